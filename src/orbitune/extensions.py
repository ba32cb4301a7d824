"""Users' code: the objects that a program passes in, and those that the settings name by `_target_`.

A `_target_` that was read from a run's files has the prefix `INERT`, and is never imported.
"""

import inspect
import logging
import random
import sys
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from orbitune.errors import InputError
from orbitune.fingerprint import FRAMEWORKS, code_digest, name_of
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.settings.running import INERT, TARGET, Keys, targets_in
from orbitune.term import FunctionTerm, Term, WeightedTerm

log = logging.getLogger(__name__)

UserTerms: TypeAlias = Mapping[str, Term | Callable[..., Any]]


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
        if self.optimizer is not None:
            changes["optimizer"] = {TARGET: INERT + name_of(self.optimizer)}
        if self.scheduler is not None:
            changes["scheduler"] = {TARGET: INERT + name_of(self.scheduler)}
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
    """Return the passed terms, and with a warning a blank one for each that only a run's files name."""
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


def _torch_generators() -> list[Any]:
    torch = sys.modules.get("torch")
    return [torch.default_generator, *torch.cuda.default_generators] if torch else []
