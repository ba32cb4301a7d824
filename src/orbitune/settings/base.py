"""What all settings share: strict validation, facts about a key, dotted keys and error messages.

A field states the facts about its key in its annotation, as in `Annotated[int, Role.METHOD, DESCENTS_ONLY]`.
A fact about a section holds for each key in it that has no fact of that kind itself.
"""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from enum import Enum, Flag, auto
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
)

# Sizes past which input is refused at once. Each is well above real use.
MAX_TARGETS = 1_000_000
MAX_SATELLITES = 100_000
MAX_OFFSET_DAYS = 3660
MIN_PERIGEE_KM = 100.0
MAX_ALTITUDE_KM = 200_000.0

_UNIT_SUFFIX = re.compile(r"_(min|mins|minutes|h|hr|hrs|hours|s|pct|percent|deg|rad|km|m|km_s|m_s|kg)$")
_MAX_SUGGESTIONS = 3
_TYPO_SIMILARITY = 0.75  # difflib's ratio for one wrong letter in four, so "max" never stands for "min"

Value = TypeVar("Value")


class Section(BaseModel):
    """A frozen section of settings, which refuses unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    @classmethod
    def facts(cls, kind: type[Value]) -> Iterator[tuple[str, Value]]:
        """Yield each fact of this kind, such as `Role`, with its dotted key. Subsections are included."""
        for name, field in cls.model_fields.items():
            yield from ((name, fact) for fact in field.metadata if isinstance(fact, kind))
            if isinstance(field.default, Section):
                yield from ((f"{name}.{key}", fact) for key, fact in field.default.facts(kind))

    def overridden(self, changes: dict[str, Any]) -> "Section":
        """Return a validated copy with the changes of a satellite group."""
        return self.model_validate(dict(self) | changes)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_boolean(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation is not bool:
            raise ValueError("must not be true or false (in YAML, quote words such as NO)")
        return value


class Conflict(ValueError):
    """A key is wrong in the light of others. `key` is relative to the section whose validator raises it."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class Role(Enum):
    """What a key decides. It tells whether two runs are the same run, or solve the same problem."""

    PROBLEM = auto()  # the satellites, targets and requirements; the role of any key that states no other
    LOSS = auto()  # how designs are scored
    START = auto()  # the initial design
    MEASUREMENT = auto()  # how finely or widely a design is measured
    METHOD = auto()  # how a design is sought
    RECORDING = auto()  # where a run is computed and what it writes, which never changes the design


class Syntax(Enum):
    """How a key's value is read, where that differs from plain YAML."""

    TEXT = auto()  # a name or a path, even if it looks like a number or holds commas
    TEXT_LIST = auto()  # one or more of those
    CODE = auto()  # a section that may name code by `_target_`, with arguments of any name


class Job(Flag):
    """The kinds of job: one for each command, but `optimize` has one for each kind of method."""

    SEARCH = auto()
    GRADIENT = auto()
    GRADIENT_FREE = auto()
    USER_METHOD = auto()
    EVALUATE = auto()
    SIZE = auto()
    TRADE = auto()
    RECONFIGURE = auto()
    LANDSCAPE = auto()
    CALIBRATE = auto()

    LOSS_STUDIES = LANDSCAPE | CALIBRATE
    SEARCHES = SEARCH | SIZE | TRADE
    SINGLE_DESCENTS = GRADIENT | LOSS_STUDIES
    DESCENTS = SEARCHES | SINGLE_DESCENTS | RECONFIGURE


class UsedBy(NamedTuple):
    """The jobs that read a key, and the reason given to any other, whose name replaces `{command}`."""

    jobs: Job
    reason: str


DESCENTS_ONLY = UsedBy(Job.DESCENTS, "{command} takes no gradient steps")
NEEDS_RELAXED_LOSS = UsedBy(Job.DESCENTS | Job.USER_METHOD, DESCENTS_ONLY.reason)


def _as_list(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if value is None or isinstance(value, (list, tuple)) else [value]


# A number fixes an element, a pair frees it within bounds, and "start" holds it at its initial values.
Span: TypeAlias = float | tuple[float, float] | Literal["start"]
one_or_more = BeforeValidator(_as_list)
Text: TypeAlias = Annotated[str | None, Syntax.TEXT]
Texts: TypeAlias = Annotated[tuple[str, ...] | None, one_or_more, Syntax.TEXT_LIST]
UserPath: TypeAlias = Annotated[Path, AfterValidator(lambda path: path.expanduser().absolute())]
OptionalPath: TypeAlias = Annotated[UserPath | None, Syntax.TEXT]


def is_number(value: Any) -> bool:
    return isinstance(value, (int, float)) and not isinstance(value, bool)


def dotted(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten nested dictionaries to one whose keys are like "a.b.c". A list or an empty dict is a value."""
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        if isinstance(value, dict) and value:
            flat |= dotted(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def nested(values: Mapping[str, Any], base: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Build nested dictionaries from dotted keys, on top of a copy of `base`."""
    tree = deepcopy(dict(base or {}))
    for key, value in values.items():
        *sections, last = key.split(".")
        branch = tree
        for section in sections:
            if not isinstance(branch.get(section), dict):
                branch[section] = {}
            branch = branch[section]
        branch[last] = value
    return tree


def is_within(key: str, sections: Iterable[str]) -> bool:
    """Whether a dotted key is one of these, or lies below one."""
    return any(f"{key}.".startswith(f"{section}.") for section in sections)


def narrowest(key: str, by_key: Mapping[str, Value]) -> Value | None:
    """Return the entry for a dotted key, or else that for the innermost section that holds it."""
    while key and key not in by_key:
        key = key.rpartition(".")[0]
    return by_key.get(key)


def explain(error: ValidationError, known_keys: list[str], prefix: str = "") -> str:
    """Word a validation error as one line for each wrong key."""
    lines = []
    for item in error.errors():
        cause = item.get("ctx", {}).get("error")
        path = [*item["loc"], cause.key] if isinstance(cause, Conflict) else item["loc"]
        key = prefix + ".".join(map(str, path))
        if item["type"] == "extra_forbidden":
            lines.append(unknown_key(key, known_keys))
        elif isinstance(cause, Conflict):
            lines.append(f"{key}: {cause}" if str(cause).endswith("?") else f"{key}: {cause}.")
        else:
            problem = str(cause) if cause else item["msg"].replace("Input should", "must")
            lines.append(f"{key}: {problem} (got {item['input']!r:.80}).")
    return "\n".join(lines)


def unknown_key(key: str, known_keys: list[str]) -> str:
    """Word the refusal of a key that is misspelled, or is in the wrong section."""
    section, _, name = key.rpartition(".")
    namesakes = [known for known in known_keys if known.endswith(f".{name}")]
    advice = "" if namesakes and not section else did_you_mean(key, known_keys)
    if namesakes and not advice:
        shallowest = min(namesakes, key=lambda known: known.count("."))
        nearest = difflib.get_close_matches(key, namesakes, n=1, cutoff=0.0)[0]
        advice = f"Did you mean {nearest if section else shallowest}?"
    return f"{key}: no such setting. {advice or '`orbitune optimize --help` lists them all.'}"


def did_you_mean(typed: str, names: Iterable[str]) -> str:
    """Return "Did you mean a or b?" for the few names like the typed one, or "" if none stands out.

    They have every typed word, but for a typo, an abbreviation or the unit. `names` may be a mapping from
    each accepted spelling to the text to show for it.
    """
    words = _words(typed)
    matches = [name for name in names if all(_has_word(name, word) for word in words)]
    matches = [name for name in matches if len(_words(name)) == len(words)] or matches
    if isinstance(names, Mapping):
        matches = list(dict.fromkeys(names[name] for name in matches))
    return f"Did you mean {' or '.join(matches)}?" if 0 < len(matches) <= _MAX_SUGGESTIONS else ""


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", _UNIT_SUFFIX.sub("", name.lower())) or [name]


def _has_word(name: str, typed: str) -> bool:
    for word in _words(name):
        is_abbreviation = len(typed) > 2 and word.startswith(typed)
        is_similar = difflib.SequenceMatcher(None, typed, word).ratio() >= _TYPO_SIMILARITY
        if is_abbreviation or (is_similar and abs(len(typed) - len(word)) <= 1):  # "median" is not "mean"
            return True
    return False
