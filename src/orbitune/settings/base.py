"""What all settings share: strictness, element ranges, and messages that name the key.

Sizes past which input is refused at once. Each is well above real use.
"""

import difflib
import math
import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError, ValidationInfo
from pydantic import field_validator as validates

MAX_FILE_BYTES = 200_000_000  # also for what a zip archive or an xlsx file unpacks to
MAX_NESTING = 64  # levels of JSON or XML
MAX_LINES = 5_000_000
MAX_COLUMNS = 16_384  # as in Excel
MAX_JSON_VALUES = 20_000_000
MAX_JSON_CONTAINERS = 6_000_000  # lists and objects; a GeoJSON point has four
MAX_XML_ELEMENTS = 3_000_000  # an OMM has 30 to 60
MAX_FEATURES = 1_000_000
MAX_RINGS = 200_000
MAX_CORNERS = 4_000_000  # Natural Earth's finest map of all countries has about 550,000
MAX_TARGETS = 1_000_000
MAX_SATELLITES = 100_000
MAX_WINDOW_HOURS = 366 * 24
MAX_OFFSET_DAYS = 3660
MAX_SAMPLES = 2_000_000
MIN_PERIGEE_KM = 100.0
MAX_ALTITUDE_KM = 200_000.0


# A number fixes an element, a pair frees it within bounds, and "start" holds each starting value.
Span: TypeAlias = float | tuple[float, float] | Literal["start"]

_UNIT = re.compile(r"_(min|mins|minutes|h|hr|hrs|hours|s|pct|percent|deg|rad|km|m|km_s|m_s|kg)$")
_MOST_SUGGESTED = 3


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    @validates("*", mode="before")
    @classmethod
    def _flags_are_not_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation is not bool:
            raise ValueError("must not be true or false (in YAML, quote words such as NO)")
        return value


class Conflict(ValueError):
    """A key is wrong in the light of others in its section."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


def within(lowest: float, highest: float) -> PlainValidator:
    """The check of a `Span` whose numbers lie between these limits."""

    def check(value: Any) -> Span | None:
        if value is None:
            return None
        if isinstance(value, str) and value == "start":
            return "start"
        is_pair = isinstance(value, (list, tuple)) and len(value) == 2
        numbers = list(value) if is_pair else [value]
        if not all(isinstance(x, (int, float)) and not isinstance(x, bool) for x in numbers):
            raise ValueError("must be a number, or [low,high] to free it")
        if not all(math.isfinite(x) and lowest <= x <= highest for x in numbers):
            raise ValueError(f"must lie between {lowest:g} and {highest:g}")
        low, high = float(numbers[0]), float(numbers[-1])
        if low > high:
            raise ValueError(f"has its bounds reversed; write [{high:g},{low:g}]")
        return low if low == high else (low, high)

    return PlainValidator(check)


def _as_list(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if value is None or isinstance(value, (list, tuple)) else [value]


one_or_more = BeforeValidator(_as_list)
Numbers: TypeAlias = Annotated[tuple[float, ...] | None, one_or_more]


def explain(error: ValidationError, known_keys: list[str], prefix: str = "") -> str:
    """One line for each wrong key."""
    lines = []
    for item in error.errors():
        cause = item.get("ctx", {}).get("error")
        path = [*item["loc"], cause.key] if isinstance(cause, Conflict) else item["loc"]
        key = prefix + ".".join(str(part) for part in path)
        if item["type"] == "extra_forbidden":
            lines.append(unknown_key(key, known_keys))
        elif isinstance(cause, Conflict):
            lines.append(f"{key}: {cause}" + "." * (not str(cause).endswith("?")))
        else:
            problem = str(cause) if cause else item["msg"].replace("Input should", "must")
            lines.append(f"{key}: {problem} (got {item['input']!r:.80}).")
    return "\n".join(lines)


def unknown_key(key: str, known_keys: list[str]) -> str:
    same_name = [known for known in known_keys if known.endswith("." + key.rpartition(".")[2])]
    elsewhere = difflib.get_close_matches(key, same_name, n=1, cutoff=0.0)
    if same_name and "." not in key:
        near = [min(same_name, key=lambda known: known.count("."))]  # of equals, the first
    else:
        near = names_like(key, known_keys) or elsewhere
    advice = f"Did you mean {' or '.join(near)}?" if near else "`orbitune optimize --cfg job` lists them all."
    return f"{key}: no such setting. {advice}"


def names_like(typed: str, names: Iterable[str]) -> list[str]:
    """The few that have each typed word, but for a slip or the unit. So max never stands for min."""

    def words(name: str) -> list[str]:
        return re.split("[._]", _UNIT.sub("", name.lower()))

    def is_slip(word: str, other: str) -> bool:
        is_cut_short = len(word) > 2 and other.startswith(word)
        return is_cut_short or difflib.SequenceMatcher(None, word, other).ratio() >= 0.75

    own = words(typed)
    fitting = [name for name in names if all(any(is_slip(w, each) for each in words(name)) for w in own)]
    near = [name for name in fitting if len(words(name)) == len(own)] or fitting
    return near if len(near) <= _MOST_SUGGESTED else []


def dotted(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings as one mapping from "a.b.c" to a value."""
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        if isinstance(value, dict) and value:
            flat |= dotted(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat
