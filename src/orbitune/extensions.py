"""Users' code as objects: those that a program passes in, and those that the settings name by `_target_`.

The global random generators, from which users' optimizers, terms and methods may draw.
"""

import inspect
import logging
import random
import sys
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from orbitune.errors import InputError
from orbitune.fingerprint import FRAMEWORKS, code_digest, name_of
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.settings.running import INERT, TARGET, Keys, targets_in
from orbitune.term import FunctionTerm, Term, WeightedTerm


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


log = logging.getLogger(__name__)

UserTerms = Mapping[str, Term | Callable[..., Any]]


@dataclass(frozen=True)
class Extensions:
    """What a program passes beside the settings. It takes the place of what they name for the same key."""

    terms: UserTerms = field(default_factory=dict)
    callbacks: Sequence[Any] = ()
    optimizer: Callable[..., Any] | None = None
    scheduler: Callable[..., Any] | None = None
    method: Callable[..., Any] | None = None

    def recorded_in(self, settings: Settings) -> Settings:
        """The settings with a record of these objects, by which a run's folder knows what it was given."""
        if not isinstance(self.terms, Mapping):
            raise InputError('terms: must map names to terms, as in terms={"launch": my_function}.')
        terms = dict(settings.terms)
        for name, term in self.terms.items():
            given = {"weight": getattr(term, "weight", 1.0)} | terms.get(name, {})
            terms[name] = given | {TARGET: INERT + name_of(term)}
        changes: dict[str, Any] = {"terms": terms} if self.terms else {}
        for key in ("optimizer", "scheduler"):
            if (factory := getattr(self, key)) is not None:
                changes[key] = {TARGET: INERT + name_of(factory)}
        if self.method is not None:
            changes[f"method.{TARGET}"] = INERT + name_of(self.method)
        return settings.replace(changes) if changes else settings


def build_terms(settings: Settings, given: UserTerms | None = None) -> tuple[WeightedTerm, ...]:
    """Every term of the settings, each taken from `given` if it is there, and else imported."""
    found = []
    for name, keys in settings.every_term.items():
        arguments = {key: value for key, value in keys.items() if key != "weight"}
        term = given[name] if given and name in given else load_callable(f"terms.{name}", arguments, settings)
        if inspect.isclass(term) or not (isinstance(term, Term) or callable(term)):
            raise InputError(
                f"terms.{name}: must be a function of the orbits or an instance of orbitune.Term "
                f"(got {term!r:.80})."
            )
        term = term if isinstance(term, Term) else FunctionTerm(term)
        if term.objective not in (MAIN_OBJECTIVE, *settings.extra_objectives):
            raise InputError(
                f"terms.{name}: its objective {term.objective!r:.80} is not in extra_objectives."
            )
        weight: Any = keys.get("weight", term.weight)
        found.append(WeightedTerm(name, float(weight), term))
    return tuple(found)


def code_digests(settings: Settings, terms_only: bool = False) -> dict[str, str]:
    """A digest of the code of each `_target_` in the settings, by its dotted name. This imports them."""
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


def with_blanks(settings: Settings, given: UserTerms | None) -> UserTerms:
    """The given terms, and a blank one for each that only a run's files name. A warning says which."""
    terms = dict(given or {})
    for name, keys in settings.terms.items():
        if str(keys.get(TARGET)).startswith(INERT) and name not in terms:
            log.warning(
                "terms.%s is left out, as code is never loaded from a run's files. Give it again to keep it.",
                name,
            )
            terms[name] = Term()
    return terms


def load_factory(key: str, keys: Keys) -> partial[Any]:
    """The class or function that `_target_` names, with the other keys as its arguments."""
    if TARGET not in keys:
        raise InputError(f"{key}.{TARGET}: is needed: the dotted path of a class or a function.")
    if stored := [target for target in targets_in(keys) if str(target).startswith(INERT)]:
        raise InputError(
            f"{key}: the run used {stored[0].removeprefix(INERT)}, and code is never loaded from a run's "
            "files. Give it again, in the command, the config or the program, as that run did."
        )
    module, _, name = str(keys[TARGET]).rpartition(".")
    if module.startswith("orbitune.metrics.") and len(list(targets_in(keys))) == 1:
        with suppress(ImportError, AttributeError):  # our own terms need no import of Hydra
            ours = getattr(import_module(module), name)
            return partial(ours, **{key: value for key, value in keys.items() if key != TARGET})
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


def call_factory(key: str, factory: Callable[..., Any], *arguments: Any, **more: Any) -> Any:
    """The factory's result. Arguments that it refuses are wrong input."""
    try:
        return factory(*arguments, **more)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{key}: {str(error).rstrip('.')}.") from error


def load_callable(key: str, keys: Keys, settings: Settings | None = None) -> Any:
    """What `_target_` names, ready to call.

    A function that still lacks an argument is that function, with the other keys bound. A class, or a
    function that lacks none, is called to make it. A class that lacks `settings` is given these.
    """
    factory = load_factory(key, keys)
    parameters = call_factory(key, inspect.signature, factory).parameters.values()
    lacking = [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    if lacking and not inspect.isclass(factory.func):
        return factory
    with seeded(settings.seed if settings else 0, zlib.crc32(key.encode())):  # as for a network's weights
        try:
            return (
                call_factory(key, factory, settings=settings)
                if "settings" in lacking
                else call_factory(key, factory)
            )
        except Exception as error:
            if not isinstance(error, InputError):
                error.add_note(f"{key}: this was raised in {keys[TARGET]}, which was called to make it.")
            raise
