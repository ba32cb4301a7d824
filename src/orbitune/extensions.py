"""Users' code: the objects that a program passes in, and those that the settings name by `_target_`.

A `_target_` that was read from a run's files has the prefix `INERT`, and is never imported.

A folder knows an object by a name that changes with its values and with its code.
It reads `module.Term(weight=2) #DIGEST code=DIGEST`. Stored runs have such names, so `name_of` and
`digest_of` must go on giving just the same.
"""

import ast
import dis
import gc
import hashlib
import inspect
import logging
import pickle
import random
import re
import sys
import sysconfig
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property, partial
from importlib.util import find_spec, resolve_name
from numbers import Number, Real
from pathlib import Path, PurePath
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, TypeAlias

import numpy as np

from orbitune.errors import InputError
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.settings.running import INERT, TARGET, Keys, targets_in
from orbitune.term import FunctionTerm, Metric, Term, WeightedTerm

log = logging.getLogger(__name__)

UserTerms: TypeAlias = Mapping[str, Term | Callable[..., Any]]

FRAMEWORKS = ("orbitune", "torch", "lightning")  # their code is not the user's, wherever it is installed
_DEPTH = 8  # to which values within values are followed
_ATOMS = (Number, str, bytes, PurePath, date, timedelta, range, slice, np.generic, type(None))
# These have no code of their own, and only hold other objects.
_DESCRIPTORS = (property, cached_property, staticmethod, classmethod)
_HOLDERS = (list, tuple, dict, partial, MethodType, CellType, *_DESCRIPTORS)
_MUTATORS = {"append", "extend", "insert", "add", "update", "setdefault", "pop", "clear"}


@dataclass(frozen=True)
class Extensions:
    """What a program passes beside the settings. It takes the place of what they name for the same key."""

    terms: UserTerms = field(default_factory=dict)
    callbacks: Sequence[Any] = ()
    optimizer: Callable[..., Any] | None = None
    scheduler: Callable[..., Any] | None = None
    method: Callable[..., Any] | None = None

    def recorded_in(self, settings: Settings) -> Settings:
        """Return the settings with the names of these objects, by which a folder knows what it was given."""
        if not isinstance(self.terms, Mapping):
            raise InputError('terms: must map names to terms, as in terms={"launch": my_function}.')
        changes: dict[str, Any] = {}
        if self.terms:
            changes["terms"] = terms = dict(settings.terms)
            for name, term in self.terms.items():
                default = {"weight": getattr(term, "weight", 1.0)}
                terms[name] = default | terms.get(name, {}) | {TARGET: INERT + name_of(term)}
        for key, factory in (("optimizer", self.optimizer), ("scheduler", self.scheduler)):
            if factory is not None:
                changes[key] = {TARGET: INERT + name_of(factory)}
        if self.method is not None:
            changes[f"method.{TARGET}"] = INERT + name_of(self.method)
        return settings.replace(changes) if changes else settings


def build_terms(settings: Settings, passed: UserTerms | None = None) -> tuple[WeightedTerm, ...]:
    """Return the terms under `terms`. Each is taken from those that a program passed, or else imported."""
    terms = []
    for name, keys in settings.terms.items():
        if passed and name in passed:
            term = passed[name]
        else:
            arguments = {key: value for key, value in keys.items() if key != "weight"}
            term = load_callable(f"terms.{name}", arguments, settings)
        if inspect.isclass(term) or not (isinstance(term, Term) or callable(term)):
            raise InputError(
                f"terms.{name}: must be a function of the orbits or an instance of orbitune.Term "
                f"(got {term!r:.80})."
            )
        if not isinstance(term, Term):
            term = FunctionTerm(term)
        if term.objective not in (MAIN_OBJECTIVE, *settings.extra_objectives):
            raise InputError(
                f"terms.{name}: its objective {term.objective!r:.80} is not in extra_objectives."
            )
        weight: Any = keys.get("weight", term.weight)
        terms.append(WeightedTerm(name, float(weight), term))
    return tuple(terms)


def with_blanks(settings: Settings, passed: UserTerms | None) -> UserTerms:
    """Return the passed terms, and a blank one, with a warning, for each that only a run names."""
    terms = dict(passed or {})
    for name, keys in settings.terms.items():
        if str(keys.get(TARGET)).startswith(INERT) and name not in terms:
            log.warning(
                "terms.%s is left out, as code is never loaded from a run's files. Give it again to keep it.",
                name,
            )
            terms[name] = Term()
    return terms


def load_callable(key: str, keys: Keys, settings: Settings | None = None) -> Any:
    """Return what `_target_` names, ready to call. `key` is the section's name, for messages.

    A function that still lacks an argument is returned with the other keys bound. A class, or a function that
    lacks none, is called, and its result returned. A class that lacks `settings` is given these.
    """
    factory = load_factory(key, keys)
    parameters = call_factory(key, inspect.signature, factory).parameters.values()
    lacking = [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    if lacking and not inspect.isclass(factory.func):
        return factory
    if "settings" in lacking:
        factory = partial(factory, settings=settings)
    with seeded(settings.seed if settings else 0, zlib.crc32(key.encode())):  # as for a network's weights
        try:
            return call_factory(key, factory)
        except Exception as error:
            if not isinstance(error, InputError):
                error.add_note(f"{key}: this was raised in {keys[TARGET]}, which was called to make it.")
            raise


def load_factory(key: str, keys: Keys) -> partial[Any]:
    """Import the class or function that `_target_` names, and bind the other keys as its arguments."""
    if TARGET not in keys:
        raise InputError(f"{key}.{TARGET}: is needed: the dotted path of a class or a function.")
    if stored := [target for target in targets_in(keys) if str(target).startswith(INERT)]:
        raise InputError(
            f"{key}: the run used {stored[0].removeprefix(INERT)}, and code is never loaded from a run's "
            "files. Give it again, in the command, the config or the program, as that run did."
        )
    from hydra.errors import InstantiationException
    from hydra.utils import instantiate

    try:
        factory: partial[Any] = instantiate(keys | {"_partial_": True}, _convert_="all")
    except (InstantiationException, ImportError) as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        raise InputError(
            f"{key}.{TARGET}: {keys[TARGET]} cannot be loaded ({type(cause).__name__}: {cause})."
        ) from error
    return factory


def call_factory(key: str, factory: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Return the factory's result. Arguments that it refuses are wrong input, under this key."""
    try:
        return factory(*arguments, **keywords)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{key}: {str(error).rstrip('.')}.") from error


def code_digests(settings: Settings, terms_only: bool = False) -> dict[str, str]:
    """Import each `_target_` in the settings, and return a digest of its code by its dotted name."""
    sections: dict[str, Any] = {f"terms.{name}": keys for name, keys in settings.terms.items()}
    if not terms_only:
        sections |= {f"callbacks.{name}": keys for name, keys in settings.callbacks.items()}
        sections |= {f"relaxations.{name}": keys for name, keys in settings.relaxations}
        sections |= {"optimizer": settings.optimizer, "scheduler": settings.scheduler}
        sections["method"] = settings.method.code
    digests = {}
    for key, keys in sections.items():
        for target in map(str, targets_in(keys)):
            if not target.startswith(INERT) and target.partition(".")[0] not in FRAMEWORKS:
                code = load_factory(key, {TARGET: target}).func
                digests[target] = code_digest(code, sys.modules.get(target.rpartition(".")[0]))
    return digests


@contextmanager
def seeded(*entropy: int) -> Iterator[None]:
    """Seed the global random generators for a block, and then give the caller's own states back."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        for generator in _torch_generators():
            stack.callback(generator.set_state, generator.get_state())
        reseed(*entropy)
        yield


def reseed(*entropy: int) -> None:
    """Seed the generators from which users' code may draw: Python's, NumPy's, and torch's if it is loaded."""
    python_seed, numpy_seed, torch_seed = np.random.SeedSequence(entropy).generate_state(3).tolist()
    random.seed(python_seed)
    np.random.seed(numpy_seed)
    # `torch.manual_seed` formats the call stack, which is too slow for each step.
    for generator in _torch_generators():
        generator.manual_seed(torch_seed)


def random_states() -> bytes:
    """Return the states of those generators, which change whenever users' code draws from one."""
    torch_states = [generator.get_state().numpy().tobytes() for generator in _torch_generators()]
    return pickle.dumps([random.getstate(), np.random.get_state(), torch_states])


def _torch_generators() -> list[Any]:
    torch = sys.modules.get("torch")
    return [torch.default_generator, *torch.cuda.default_generators] if torch else []


# The names of users' objects


def name_of(thing: Any) -> str:
    """Return an object's dotted name, its public numbers and words, and digests of all else that it holds."""
    values, definition = _arguments(thing)
    shown = {key: value for key, value in values.items() if isinstance(value, (Real, str)) and key[0] != "_"}
    name = f"{definition.__module__}.{definition.__qualname__}"
    if shown:
        name += f"({', '.join(f'{key}={value}' for key, value in shown.items())})"
    if others := {key: value for key, value in values.items() if key not in shown} | _hidden_values(thing):
        name += f" #{digest_of(others)}"
    if digest := code_digest(thing):
        name += f" code={digest}"
    return name


def split_code(name: str) -> tuple[str, str]:
    """Split a name before the digest of its code, which is empty if it has none."""
    match = re.fullmatch(r"(.*) code=([0-9a-f]{12})", name, re.DOTALL)
    return (match[1], match[2]) if match else (name, "")


def digest_of(value: Any) -> str:
    """Return a digest of a value: of plain data, arrays, tensors, and whatever containers or objects hold."""
    return hashlib.sha256(b"\0".join(_serialized(value, _DEPTH, set()))).hexdigest()[:12]


def _serialized(value: Any, depth: int, enclosing_ids: set[int]) -> Iterator[bytes]:
    if isinstance(value, _ATOMS):
        yield repr(value).encode()
        return
    yield getattr(value, "__qualname__", type(value).__qualname__).encode()
    if not depth or id(value) in enclosing_ids or inspect.ismodule(value) or inspect.isclass(value):
        return
    if hasattr(value, "detach") and hasattr(value, "numpy"):
        value = value.detach().cpu().numpy()
    items: Iterable[Any]
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype != object:
            yield from (repr(array.shape).encode(), array.tobytes())
            return
        items = array.ravel().tolist()
    elif isinstance(value, Mapping):
        items = [item for pair in value.items() for item in pair]
    elif isinstance(value, (list, tuple)):
        items = value
    elif isinstance(value, (set, frozenset)):
        items = sorted(value, key=repr)
    elif isinstance(value, Metric):  # its description changes no result, and stored names were made without
        items = [{key: item for key, item in vars(value).items() if key != "description"}]
    else:
        items = [_arguments(value)[0] | _hidden_values(value)]
    for item in items:
        yield from _serialized(item, depth - 1, enclosing_ids | {id(value)})


def _arguments(thing: Any) -> tuple[dict[str, Any], Any]:
    """Return the values that an object was made with, and its function or its class."""
    values: dict[str, Any] = {}
    while isinstance(thing, partial):
        values = {str(n): argument for n, argument in enumerate(thing.args)} | thing.keywords | values
        thing = thing.func
    if inspect.isfunction(thing):
        return values | dict(inspect.getclosurevars(thing).nonlocals), thing
    if hasattr(thing, "__qualname__"):
        return values, thing
    return values | getattr(thing, "__dict__", {}), type(thing)


def _hidden_values(thing: Any) -> dict[Any, Any]:
    """Return what it holds in other ways: a method's object, slots, and a function's defaults and globals."""
    while isinstance(thing, partial):
        thing = thing.func
    if inspect.ismethod(thing):
        return {"self": thing.__self__}
    if not inspect.isfunction(thing):
        slots = () if inspect.isclass(thing) else getattr(thing, "__slots__", ())
        return {name: getattr(thing, name, None) for name in slots if not name.startswith("__")}
    named = inspect.getclosurevars(thing).globals
    values: dict[Any, Any] = {name: value for name, value in named.items() if _is_constant(value)}
    values |= dict(enumerate(thing.__defaults__ or ())) | (thing.__kwdefaults__ or {})
    if thing.__name__ == "<lambda>":  # all of them have that name
        code = thing.__code__
        numbers = [constant for constant in code.co_consts if isinstance(constant, Number)]
        values["lambda"] = (code.co_names, numbers)
    return values


def _is_constant(value: Any) -> bool:
    """Return whether it is plain data that cannot grow during a run, as a list that serves as a log does."""
    return isinstance(value, (Number, str, tuple)) or hasattr(value, "__array__")


def code_digest(thing: Any, named_in: ModuleType | None = None) -> str:
    """Return a digest of the user's code that an object runs, or empty text if there is none.

    It covers the loaded functions and classes that the object uses, the files that they come from, and the
    files that those import. The file of a script or a notebook is left out, as it also holds the settings.
    The data that its functions only read count in its place.

    Args:
        named_in: the module under which the settings name the object, whose file counts too.
    """
    reader = _CodeReader(home=getattr(_arguments(thing)[1], "__module__", ""))
    reader.read(thing)
    reader.read(named_in)
    return digest_of(reader.parts) if reader.parts else ""


class _CodeReader:
    """Collects the user's code in `parts`, without its comments, line numbers and paths.

    Installed packages do not count, apart from the module `home`, which defines the object itself.
    """

    def __init__(self, home: str) -> None:
        self.parts: list[Any] = []
        self._home = home
        self._objects: dict[int, Any] = {}  # holding the objects keeps their ids from being used again
        self._modules: set[str] = set()

    def read(self, thing: Any) -> None:
        if isinstance(thing, _ATOMS) or id(thing) in self._objects:
            return
        self._objects[id(thing)] = thing
        if isinstance(thing, ModuleType):
            self._read_file(thing.__name__)
        elif isinstance(thing, FunctionType):
            self._read_function(thing)
        elif isinstance(thing, type):
            self._read_class(thing)
        elif isinstance(thing, _HOLDERS):
            self.read(type(thing))
            for held in gc.get_referents(thing):
                self.read(held)
        else:
            attributes = getattr(thing, "__dict__", {})
            if not self._is_users(type(thing).__module__):  # but a decorator or FunctionTerm may hold theirs
                attributes = [attributes.get("__wrapped__"), attributes.get("function")]
            self.read([type(thing), attributes])

    def _read_class(self, cls: type) -> None:
        for base in cls.__mro__:
            if not self._is_users(base.__module__):
                continue
            self._read_file(base.__module__)
            is_in_script = _is_script(base.__module__)
            methods = [member for member in vars(base).values() if isinstance(member, FunctionType)]
            for name, member in vars(base).items():
                if callable(member) or hasattr(member, "__get__"):
                    self.read(member)
                elif is_in_script and not name.startswith("__") and _is_only_read(member, methods):
                    self.parts.append((name, digest_of(member)))

    def _read_function(self, function: FunctionType) -> None:
        self.read(getattr(function, "__wrapped__", None))
        module = function.__globals__.get("__name__", "")
        if not self._is_users(module):
            return
        self._read_file(module)
        self.read(function.__closure__)
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        self.parts.append([digest_of(value) for value in defaults if _is_constant(value)])
        instructions = list(_instructions(function.__code__))
        assigned = {step.argval for step in instructions if step.opname == "STORE_GLOBAL"}
        for step in instructions:
            argument = "" if isinstance(step.argval, CodeType) else digest_of(step.argval)
            self.parts.append((step.opname, argument))
            if step.opname == "IMPORT_NAME":
                self._read_file(step.argval)
            elif step.opname == "LOAD_GLOBAL" and step.argval not in assigned:
                value = function.__globals__.get(step.argval)
                self.read(value)
                if _is_script(module) and _is_only_read(value, [function]):
                    self.parts.append(digest_of(value))

    def _read_file(self, module: str) -> None:
        if module in self._modules or not self._is_users(module) or _is_script(module):
            return
        self._modules.add(module)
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
        package = str(module).partition(".")[0]
        if package in FRAMEWORKS or package in sys.builtin_module_names:
            return False
        if module == self._home:
            return True
        path = _file_of(package)
        if path is None or package == "__main__":  # or a namespace package, or code that `exec` has run
            return package not in sys.stdlib_module_names
        return not ("site-packages" in path.parts or path.is_relative_to(sysconfig.get_path("stdlib")))


def _is_script(module: str) -> bool:
    """Return whether it is the program or the notebook itself, and not a module imported from a file."""
    return module in ("__main__", "__mp_main__") or _file_of(module) is None


def _file_of(module: str) -> Path | None:
    try:
        spec = find_spec(module)
    except (ImportError, ValueError, AttributeError):
        return None
    return Path(spec.origin) if spec and spec.has_location and spec.origin else None


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    """Yield the names of the modules that a file may import."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (source, *(f"{source}.{alias.name}" for alias in node.names))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the instructions of a function, and of the functions and comprehensions within it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _is_only_read(value: Any, functions: list[FunctionType]) -> bool:
    """Return whether it is data that these functions cannot change, as they might a list or a dictionary."""
    if not isinstance(value, (list, dict)):
        return _is_constant(value)
    steps = (step for function in functions for step in _instructions(function.__code__))
    return not any(step.opname == "STORE_SUBSCR" or str(step.argval) in _MUTATORS for step in steps)
