"""What all settings share: strictness, element ranges, and messages that name the key."""

import difflib
import math
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError, ValidationInfo
from pydantic import field_validator as validates

# A number fixes an element, a pair frees it within bounds, and "start" holds each starting value.
Span: TypeAlias = float | tuple[float, float] | Literal["start"]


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
    if same_name and "." not in key:
        near = [min(same_name, key=lambda known: known.count("."))]  # of equals, the first
    else:
        near = difflib.get_close_matches(key, same_name or known_keys, n=1, cutoff=0.0 if same_name else 0.6)
    advice = f"Did you mean {near[0]}?" if near else "`orbitune optimize --cfg job` lists them all."
    return f"{key}: no such setting. {advice}"


def dotted(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings as one mapping from "a.b.c" to a value."""
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        if isinstance(value, dict) and value:
            flat |= dotted(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat
