"""Array types for annotations, and helpers for code that takes either NumPy arrays or torch tensors.

Such code also takes the module, as `xp`. One formula then serves both the gradient and the commands that
never import torch.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
AnyArray: TypeAlias = Any  # a NumPy array or a torch tensor
# A run's history. A row lacks the metrics that were not measured at its step.
Rows: TypeAlias = list[dict[str, float]]


def constants_like(other: AnyArray, values: Any) -> AnyArray:
    """Return constants with the type and the device of `other` if that is a tensor, and else unchanged."""
    if not hasattr(other, "new_tensor"):
        return values
    return sent_to(other, other.new_tensor(np.array(values, float), device="cpu"))


def sent_to(other: AnyArray, values: AnyArray) -> AnyArray:
    """Return an array or a tensor of the host on the GPU of `other`, if that is on one, and else unchanged.

    A plain copy would make the host wait until the GPU had done all of its work so far.
    """
    if getattr(other, "is_cpu", True):
        return values
    import torch

    tensor = torch.as_tensor(values)
    return (tensor.pin_memory() if other.is_cuda else tensor).to(other.device, non_blocking=True)


def detached(values: AnyArray) -> AnyArray:
    """Return the values outside the autograd graph."""
    return values.detach() if hasattr(values, "detach") else values


def to_numpy(values: AnyArray) -> Floats:
    """Return the values as a float64 NumPy array, outside the autograd graph."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().double().numpy()
    return np.asarray(values, float)
