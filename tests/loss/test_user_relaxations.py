"""A user's relaxation is refused, before any file is written, if it would give a wrong loss or gradient."""

import pytest
import torch

from orbitune import ConstellationModule, InputError, Settings, optimize
from orbitune.loss import relaxations

SETTINGS = Settings(
    constellation={"planes": 2, "per_plane": 2},
    targets={"count": 24},
    window={"samples": 24},
    method={"name": "gradient", "effort": 0.01},
    report=False,
    steps=1,
)
WRONG = {
    "last axis": ("maximum", lambda gaps, beta: gaps.amax(-1), r"into \[3, 5\], but gave \[24, 3\].*dim=0"),
    "no reduction": ("union", lambda visible, fold: visible, "must turn .* which has the satellites"),
    "squeezed": ("maximum", lambda gaps, beta: gaps.amax(0, keepdim=True).squeeze(), r"into \[1, 1\]"),
    "a tuple": ("maximum", lambda gaps, beta: gaps.max(0), "must return one torch tensor"),
    "one argument": ("gaps", lambda covered: covered, "must take a tensor .* and a number.*TypeError"),
    "NumPy": ("gaps", lambda covered, dt: covered.numpy(), "raised RuntimeError"),
    "detached": ("maximum", lambda gaps, beta: gaps.detach().amax(0), "has no gradient"),
    "a step": ("visibility", lambda margin, tau: (margin > 0).float(), "has no gradient"),
    "a flat step": ("visibility", lambda margin, tau: (margin.sign() + 1) / 2, "has no gradient"),
    "NaN": ("visibility", lambda margin, tau: margin.sqrt(), "not finite"),
    "NaN slope": ("union", lambda visible, fold: 1 - (1 - visible).log().sum(0).exp(), "not finite"),
    "overflow": ("maximum", lambda gaps, beta: beta * (gaps / beta).exp().sum(0).log(), "not finite"),
    "right shape": ("gaps", lambda covered, dt: dt * (1 - covered).cumsum(-1), "mixes targets.*dim=0"),
    "weights": ("maximum", lambda gaps, beta: (gaps * (gaps / beta).softmax(1)).sum(0), "mixes designs"),
    "over time": ("union", lambda visible, fold: (visible * visible.softmax(1)).sum(0), "mixes times"),
    "scaled": ("visibility", lambda margin, tau: (margin / margin.std()).sigmoid(), "mixes satellites"),
}
RIGHT = {
    "ramp": ("visibility", relaxations.ramp),
    "noisy": ("visibility", lambda margin, tau: (margin / tau + torch.randn_like(margin)).sigmoid()),
    "clamped": ("union", relaxations.bounded_sum),
    "hard": ("union", lambda visible, fold: visible.topk(fold, dim=0).values[-1]),
    "leaky": ("gaps", relaxations.leaky_gaps),
    "top three": ("maximum", lambda gaps, beta: gaps.topk(3, dim=0).values.mean(0)),
    "shared scale": ("maximum", lambda gaps, beta: gaps.max() * (gaps / gaps.max()).norm(4, dim=0)),
}


def relaxation(case):
    return (WRONG | RIGHT)[case][1]


def using(case):
    keys = {"_target_": "loss.test_user_relaxations.relaxation", "case": case}
    return SETTINGS.replace({f"relaxations.{(WRONG | RIGHT)[case][0]}": keys})


@pytest.mark.parametrize("case", WRONG)
def test_a_wrong_relaxation_is_refused_before_any_file_is_written(case, tmp_path):
    name, _, message = WRONG[case]
    with pytest.raises(InputError, match=f"^relaxations.{name}: .*{message}"):
        optimize(using(case), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("case", RIGHT)
def test_a_right_one_is_taken_even_where_gradients_are_off(case):
    module = ConstellationModule(using(case))
    with torch.inference_mode():
        assert module.loss().isfinite()
