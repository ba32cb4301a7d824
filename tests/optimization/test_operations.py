"""What a step of the PyTorch back end would ask of a GPU, counted on the CPU."""

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from orbitune import Settings
from orbitune.build import optimization_problem
from orbitune.extensions import Extensions
from orbitune.optimization.schedule import Descent, RunContext
from orbitune.optimization.training import train

# The host needs a value to go on from these.
WAITING_OPERATIONS = {"_local_scalar_dense", "nonzero", "masked_select", "equal", "is_nonzero"}
WAITING_METHODS = {torch.Tensor.cpu, torch.Tensor.tolist}


class Counts(Callback):
    """Of all that happens from the start of a run's second step to the start of its third."""

    def __init__(self):
        self.operations = self.waits = 0
        counts = self

        class Operations(TorchDispatchMode):
            def __torch_dispatch__(self, function, types, arguments=(), options=None):
                counts.operations += 1
                counts.waits += function.overloadpacket.__name__ in WAITING_OPERATIONS
                return function(*arguments, **options or {})

        class Methods(TorchFunctionMode):
            def __torch_function__(self, function, types, arguments=(), options=None):
                counts.waits += function in WAITING_METHODS
                return function(*arguments, **options or {})

        self.modes = Operations(), Methods()

    def on_train_batch_start(self, trainer, module, batch, index):
        for mode in self.modes if index in (1, 2) else ():
            mode.__enter__() if index == 1 else mode.__exit__(None, None, None)


class SideBySide(Descent):
    def __init__(self, problem, width):
        super().__init__(problem)
        self.width = width

    def stage_after(self, stage, designs):
        starts = np.random.default_rng(0).normal(size=(self.width, self.problem.space.size))
        return super().stage_after(stage, designs)[0], starts


def counted(designs, keys):
    settings = Settings(targets={"count": 16}, objective={"backend": "chunked"}, steps=3, **keys)
    problem, counts = optimization_problem(settings), Counts()
    train(problem, SideBySide(problem, designs), RunContext(given=Extensions(callbacks=[counts])))
    return counts


@pytest.mark.parametrize(
    "keys",
    [
        {"constellation": {"planes": 2, "per_plane": 3, "inclination_deg": [30, 90]}, "window": {"hours": 6}},
        {
            "constellation": {"planes": 3, "per_plane": 1, "perigee_km": [400, 800], "excess_km": [0, 9000]},
            "sensor": {"max_off_nadir_deg": 40, "min_sun_elevation_deg": 0},
            "window": {"hours": 6, "offsets_days": [0, 30]},
        },
    ],
)
def test_32_designs_take_hardly_more_operations_than_one(keys):
    one, many = counted(1, keys), counted(32, keys)
    assert one.operations > 500
    assert many.operations <= 1.3 * one.operations
    assert 0 < many.waits <= 15
