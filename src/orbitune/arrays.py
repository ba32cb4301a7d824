"""Names for the array types used in annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Rows: TypeAlias = list[
    dict[str, float]
]  # of a run's history; a row lacks the figures that it did not measure

# A NumPy array or a torch tensor. Functions that take either also take the module, as `xp`, so that one
# formula serves both the gradient and the commands that never import torch.
AnyArray: TypeAlias = Any


def like(other: AnyArray, values: Any) -> AnyArray:
    """Constants as the same kind of array as another, and on its device."""
    return other.new_tensor(np.array(values, float)) if hasattr(other, "new_tensor") else values


def detached(values: AnyArray) -> AnyArray:
    return values.detach() if hasattr(values, "detach") else values


def plain(values: AnyArray) -> Floats:
    """The values in NumPy, outside any graph."""
    return np.asarray(values.detach().cpu().double().numpy() if hasattr(values, "detach") else values, float)
