"""A name for a user's object that tells it from one with other values, as T(1) from T(3), or other code."""

import ast
import dis
import hashlib
import inspect
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property, partial
from importlib.util import find_spec, resolve_name
from numbers import Number, Real
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

FRAMEWORKS = ("orbitune", "torch", "lightning")  # their code is not the user's, wherever it is installed
_CODE = " code="
_WRITES = {"append", "extend", "insert", "add", "update", "setdefault", "pop", "clear"}
_DEPTH = 8
_ATOMS = (Number, str, bytes, PurePath, date, timedelta, range, slice, np.generic, type(None))


def name_of(thing: Any) -> str:
    """Its dotted name, its public numbers and words, and digests of its other values and of its code."""
    values, kind = _opened(thing)
    plain = {key: value for key, value in values.items() if isinstance(value, (Real, str)) and key[0] != "_"}
    name = f"{kind.__module__}.{kind.__qualname__}"
    if plain:
        name += f"({', '.join(f'{key}={value}' for key, value in plain.items())})"
    if rest := {key: value for key, value in values.items() if key not in plain} | _unseen(thing):
        name += f" #{digest_of(rest)}"
    if digest := code_digest(thing):
        name += _CODE + digest
    return name


def split_code(name: str) -> tuple[str, str]:
    """The rest of a name, and the digest of its code, which is empty if it has none."""
    found = re.fullmatch(rf"(.*){_CODE}([0-9a-f]{{12}})", name, re.DOTALL)
    return (found[1], found[2]) if found else (name, "")


def code_digest(thing: Any, named_in: ModuleType | None = None) -> str:
    """A digest of the user's code that an object runs, or empty text if there is none.

    It covers the loaded functions and classes that the object names, and the files that they come from with
    those that these import. A script's or a notebook's own file is left out, as it also holds the settings.
    """
    reader = _CodeReader(getattr(_opened(thing)[1], "__module__", ""))
    reader.read(thing)
    reader.read(named_in)
    return digest_of(reader.parts) if reader.parts else ""


def digest_of(value: Any) -> str:
    return hashlib.sha256(b"\0".join(_parts(value, _DEPTH, set()))).hexdigest()[:12]


class _CodeReader:
    """Collects the user's code, without its comments, line numbers and paths.

    Installed libraries do not count, apart from the module `home`, in which the object itself is defined.
    """

    def __init__(self, home: str) -> None:
        self.parts: list[Any] = []
        self._home = home
        self._seen: dict[int, Any] = {}  # holding the objects keeps their ids from being used again
        self._files: set[str] = set()

    def read(self, thing: Any) -> None:
        if isinstance(thing, _ATOMS) or id(thing) in self._seen:
            return
        self._seen[id(thing)] = thing
        if isinstance(thing, ModuleType):
            self._read_file(thing.__name__)
        elif isinstance(thing, FunctionType):
            self._read_function(thing)
        elif isinstance(thing, type):
            self._read_class(thing)
        else:
            self.read(type(thing))
            for part in self._held_by(thing):
                self.read(part)

    def _held_by(self, thing: Any) -> list[Any]:
        if isinstance(thing, partial):
            return [thing.func, *thing.args, *thing.keywords.values()]
        if inspect.ismethod(thing):
            return [thing.__func__, thing.__self__]
        if isinstance(thing, property):
            return [thing.fget]
        if isinstance(thing, cached_property):
            return [thing.func]
        if isinstance(thing, (list, tuple, dict)):
            return list(thing.values() if isinstance(thing, dict) else thing)
        if isinstance(thing, (staticmethod, classmethod)):
            return [thing.__func__]
        held = getattr(thing, "__dict__", {})
        if self._is_users(type(thing).__module__):
            return [held]
        return [held.get("__wrapped__"), held.get("function")]  # a decorator's, or a FunctionTerm's

    def _read_class(self, kind: type) -> None:
        for base in kind.__mro__:
            if not self._is_users(base.__module__):
                continue
            self._read_file(base.__module__)
            methods = [member for member in vars(base).values() if isinstance(member, FunctionType)]
            for name, member in vars(base).items():
                if callable(member) or hasattr(member, "__get__"):
                    self.read(member)
                elif _is_script(base.__module__) and not name.startswith("__") and _is_fixed(member, methods):
                    self.parts.append((name, digest_of(member)))

    def _read_function(self, function: FunctionType) -> None:
        self.read(getattr(function, "__wrapped__", None))
        module = function.__globals__.get("__name__", "")
        if not self._is_users(module):
            return
        self._read_file(module)
        steps = list(_instructions(function.__code__))
        self.parts.append([(step.opname, _argument(step)) for step in steps])
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        self.parts.append([digest_of(value) for value in defaults if _is_constant(value)])
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                self.read(cell.cell_contents)
        counters = {step.argval for step in steps if step.opname == "STORE_GLOBAL"}
        for step in steps:
            if step.opname == "IMPORT_NAME":
                self._read_file(step.argval)
            if step.opname == "LOAD_GLOBAL" and step.argval not in counters:
                value = function.__globals__.get(step.argval)
                self.read(value)
                if _is_script(module) and _is_fixed(value, [function]):
                    self.parts.append(digest_of(value))

    def _read_file(self, module: str) -> None:
        if module in self._files or not self._is_users(module) or _is_script(module):
            return
        self._files.add(module)
        path = _file_of(module)
        if path is None or path.suffix != ".py":
            return
        try:
            tree = ast.parse(path.read_bytes())
        except (OSError, SyntaxError):  # it has changed since it was loaded
            return
        self.parts.append(ast.unparse(tree))
        package = module if path.stem == "__init__" else module.rpartition(".")[0]
        for name in _imports(tree, package):
            self._read_file(name)

    def _is_users(self, module: str) -> bool:
        top = str(module).partition(".")[0]
        if top in FRAMEWORKS or top in sys.builtin_module_names:
            return False
        if module == self._home:
            return True
        path = _file_of(top)
        if path is None or top == "__main__":  # or a namespace package, or code that `exec` has run
            return top not in sys.stdlib_module_names
        return not ("site-packages" in path.parts or path.is_relative_to(sysconfig.get_path("stdlib")))


def _is_script(module: str) -> bool:
    """Whether it is the program or the notebook itself, and no module that is imported from a file."""
    return module in ("__main__", "__mp_main__") or _file_of(module) is None


def _file_of(module: str) -> Path | None:
    try:
        spec = find_spec(module)
    except (ImportError, ValueError, AttributeError):
        return None
    return Path(spec.origin) if spec and spec.has_location and spec.origin else None


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    """The names of the modules that a file may import."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (source, *(f"{source}.{alias.name}" for alias in node.names))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of a function, and of the functions and comprehensions within it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _argument(step: dis.Instruction) -> str:
    return "" if isinstance(step.argval, CodeType) else digest_of(step.argval)


def _is_fixed(value: Any, functions: list[FunctionType]) -> bool:
    """Whether it is data that these functions only read. A list that they add to grows as the run goes on."""
    if not isinstance(value, (list, dict)):
        return _is_constant(value)
    steps = (step for function in functions for step in _instructions(function.__code__))
    return not any(step.opname == "STORE_SUBSCR" or str(step.argval) in _WRITES for step in steps)


def _is_constant(value: Any) -> bool:
    """Whether it is plain data that cannot grow, as a list that serves as a log does."""
    return isinstance(value, (Number, str, tuple)) or hasattr(value, "__array__")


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
        name: value for name, value in inspect.getclosurevars(thing).globals.items() if _is_constant(value)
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
