"""The global random generators, from which users' optimizers, terms and methods may draw."""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np


def reseed(*entropy: int) -> None:
    """Seed Python's generator and NumPy's, and torch's if it has been imported."""
    python, numpy, torch = np.random.SeedSequence(entropy).generate_state(3).tolist()
    random.seed(python)
    np.random.seed(numpy)
    for generator in _torchs():  # `torch.manual_seed` formats the call stack, which is too slow for each step
        generator.manual_seed(torch)


@contextmanager
def seeded(*entropy: int) -> Iterator[None]:
    """Seed them for a block, and then give the caller's own states back."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        for generator in _torchs():
            stack.callback(generator.set_state, generator.get_state())
        reseed(*entropy)
        yield


def _torchs() -> list[Any]:
    torch = sys.modules.get("torch")
    return [torch.default_generator, *torch.cuda.default_generators] if torch else []
