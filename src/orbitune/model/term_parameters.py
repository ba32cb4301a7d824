"""Parameters that belong to terms, and not to the design."""

import inspect
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor

from orbitune.errors import InputError
from orbitune.term import WeightedTerm

_DEPTH = 4


def parameters_of(terms: Iterable[WeightedTerm]) -> list[torch.nn.Parameter]:
    """Each `nn.Parameter` that wants a gradient, in the terms or in the modules that they hold."""
    found = {id(each): each for weighted in terms for each in _within(weighted.term, _DEPTH)}
    return [each for each in found.values() if each.requires_grad]


def check_all_are_trained(name: str, value: Tensor, trained: Iterable[Tensor], advice: str) -> None:
    """Refuse a term whose value would give a gradient to a tensor that no optimizer moves."""
    known, seen, nodes = {id(each) for each in trained}, set(), [value.grad_fn]
    while nodes:
        if (node := nodes.pop()) is None or node in seen:
            continue
        seen.add(node)
        if hasattr(node, "variable") and id(node.variable) not in known:
            raise InputError(
                f"terms.{name}: has a parameter of the shape {list(node.variable.shape)} that would get a "
                f"gradient and never be trained. {advice}, or freeze it with requires_grad_(False)."
            )
        nodes += [following for following, _ in node.next_functions]


def _within(thing: Any, depth: int) -> Iterator[torch.nn.Parameter]:
    if isinstance(thing, torch.nn.Parameter):
        yield thing
    elif isinstance(thing, torch.nn.Module):
        yield from thing.parameters()
    elif depth and not (inspect.ismodule(thing) or inspect.isclass(thing) or isinstance(thing, Tensor)):
        for each in _held_by(thing):
            yield from _within(each, depth - 1)


def _held_by(thing: Any) -> Iterable[Any]:
    if isinstance(thing, (list, tuple, Mapping)):
        return thing.values() if isinstance(thing, Mapping) else thing
    if isinstance(thing, partial):
        return thing.func, *thing.args, *thing.keywords.values()
    if inspect.isfunction(thing):
        return inspect.getclosurevars(thing).nonlocals.values()
    return [thing.__self__] if inspect.ismethod(thing) else getattr(thing, "__dict__", {}).values()
