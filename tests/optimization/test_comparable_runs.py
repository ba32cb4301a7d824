"""What a comparison of optimizers rests on: the seed, the count of evaluations, and one loss for all."""

import random
from functools import partial

import numpy as np
import pytest
import torch

from orbitune import Settings, Term, optimize

SMALL = Settings(
    constellation={"planes": 2, "per_plane": 2},
    targets={"count": 32},
    window={"hours": 3, "samples": 40},
    method={"name": "gradient", "effort": 0.01},
    descent={"jitter": False},  # so that only the noise depends on the seed
    steps=6,
    report=False,
)


class Noisy(torch.optim.SGD):
    def step(self, closure=None):
        loss = super().step(closure)
        with torch.no_grad():
            for each in self.param_groups[0]["params"]:
                each += 0.1 * (torch.randn_like(each) + np.random.normal() + random.random())
        return loss


class Drawn(Term):
    def __init__(self):
        self.value = torch.rand(()).item()

    def relaxed(self, orbits):
        return self.value + 0 * orbits.elements.raan_rad[:, 0]


def test_the_seed_decides_an_optimizers_noise_even_across_a_resume(tmp_path):
    noisy = partial(Noisy, lr=0.01)
    state = torch.get_rng_state()
    whole = optimize(SMALL, optimizer=noisy).satellites
    assert torch.equal(torch.get_rng_state(), state)
    torch.rand(3), np.random.random(), random.random()
    optimize(SMALL.replace({"steps": 3}), tmp_path, optimizer=noisy)
    assert optimize(SMALL, tmp_path, optimizer=noisy).satellites == whole
    assert optimize(SMALL.replace({"seed": 1}), optimizer=noisy).satellites != whole


def test_the_seed_decides_what_a_term_draws_as_it_is_made():
    settings = SMALL.replace({"steps": 1, "terms": {"drawn": {"_target_": f"{__name__}.Drawn"}}})
    one, same, other = (optimize(settings.replace({"seed": seed})).verified.drawn for seed in (1, 1, 2))
    assert one == same != other


def test_lbfgs_is_charged_for_each_loss_that_it_takes():
    taken = []

    class Counted(torch.optim.LBFGS):
        def step(self, closure):
            return super().step(lambda: taken.append(None) or closure())

    found = optimize(SMALL.replace({"steps": 2}), optimizer=partial(Counted, max_iter=5))
    assert found.evaluations == len(taken) > 2


def test_every_method_has_the_same_design_loss_for_the_same_design():
    settings = SMALL.replace({"method.evaluations": 20, "logger.every_steps": 1})
    results = [optimize(settings.replace({"method.name": name})) for name in ("gradient", "sa")]
    descent, annealing = (each.history for each in results)
    assert descent["design_loss"][0] == pytest.approx(annealing["design_loss"][0])
    assert np.flatnonzero(np.isfinite(annealing["design_loss"])).tolist() == [0, 1, 2, 4, 8, 16, 20]
    for each in results:  # with no life, the validation days are the configured windows
        assert each.history["design_loss"][-1] == pytest.approx(each.verified_loss)
        assert each.history["baseline_loss"][-1] == pytest.approx(each.best_symmetric_pattern.verified_loss)
