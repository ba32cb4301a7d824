"""A name for a user's object that tells it from the same code with other values, as T(1) from T(3)."""

import hashlib
import inspect
import re
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from functools import partial
from numbers import Number, Real
from pathlib import PurePath
from typing import Any

import numpy as np

_DIGEST = re.compile(r" #[0-9a-f]{12}$")
_DEPTH = 8
_ATOMS = (Number, str, bytes, PurePath, date, timedelta, range, slice, np.generic, type(None))


def name_of(thing: Any) -> str:
    """Its dotted name, its public numbers and words, and a digest of all else that it holds."""
    values, kind = _opened(thing)
    plain = {key: each for key, each in values.items() if isinstance(each, (Real, str)) and key[0] != "_"}
    name = f"{kind.__module__}.{kind.__qualname__}"
    name += f"({', '.join(f'{key}={each}' for key, each in plain.items())})" * bool(plain)
    rest = {key: each for key, each in values.items() if key not in plain} | _unseen(thing)
    return f"{name} #{digest_of(rest)}" if rest else name


def digest_of(value: Any) -> str:
    return hashlib.sha256(b"\0".join(_parts(value, _DEPTH, set()))).hexdigest()[:12]


def without_digest(name: Any) -> Any:
    """The name as runs before format version 3 recorded it."""
    return _DIGEST.sub("", name) if isinstance(name, str) else name


def _opened(thing: Any) -> tuple[dict[str, Any], Any]:
    """The values that it was made with, and its function or class."""
    values: dict[str, Any] = {}
    while isinstance(thing, partial):
        values = {str(n): each for n, each in enumerate(thing.args)} | thing.keywords | values
        thing = thing.func
    if inspect.isfunction(thing):
        values |= inspect.getclosurevars(thing).nonlocals
    elif not hasattr(thing, "__qualname__"):
        values, thing = values | getattr(thing, "__dict__", {}), type(thing)
    return values, thing


def _unseen(thing: Any) -> dict[Any, Any]:
    """What it holds in other ways: a method's object, slots, and a function's defaults and constants."""
    while isinstance(thing, partial):
        thing = thing.func
    if inspect.ismethod(thing):
        return {"self": thing.__self__}
    if not inspect.isfunction(thing):
        slots = () if inspect.isclass(thing) else getattr(thing, "__slots__", ())
        return {name: getattr(thing, name, None) for name in slots if not name.startswith("__")}
    # A global list may be a log that grows as the run goes on, so only what cannot grow counts.
    found: dict[Any, Any] = {
        name: each
        for name, each in inspect.getclosurevars(thing).globals.items()
        if isinstance(each, (Number, str, tuple)) or hasattr(each, "__array__")
    }
    found |= dict(enumerate(thing.__defaults__ or ())) | (thing.__kwdefaults__ or {})
    if thing.__name__ == "<lambda>":  # all of them have that name
        code = thing.__code__
        found["lambda"] = code.co_names, [each for each in code.co_consts if isinstance(each, Number)]
    return found


def _parts(value: Any, depth: int, open_ids: set[int]) -> Iterator[bytes]:
    if isinstance(value, _ATOMS):
        yield repr(value).encode()
        return
    yield getattr(value, "__qualname__", type(value).__qualname__).encode()
    if not depth or id(value) in open_ids or inspect.ismodule(value) or inspect.isclass(value):
        return
    if hasattr(value, "detach") and hasattr(value, "numpy"):
        value = value.detach().cpu().numpy()
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype != object:
        yield from (repr(array.shape).encode(), array.tobytes())
        return
    if hasattr(value, "__array__"):
        items: Any = array.ravel().tolist()
    elif isinstance(value, Mapping):
        items = [each for pair in value.items() for each in pair]
    elif isinstance(value, (list, tuple, set, frozenset)):
        items = value if isinstance(value, (list, tuple)) else sorted(value, key=repr)
    else:
        items = [_opened(value)[0] | _unseen(value)]
    for item in items:
        yield from _parts(item, depth - 1, open_ids | {id(value)})
