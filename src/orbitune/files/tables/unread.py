"""Columns that are not read, but plainly change what the rows mean. Statuses do so in any kind of table."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Unread:
    """A kind of column that is refused until the user removes it, renames it or has it ignored."""

    headings: str  # a pattern to look for among a heading's words
    meaning: str
    remedy: str
    matters: Callable[[Counter[str]], object] = bool  # given how often each value, in lower case, occurs


def any_value(pattern: str) -> Callable[[Counter[str]], bool]:
    """A test of whether some value starts with the pattern."""
    return lambda values: any(map(re.compile(pattern).match, values))


def every_value(pattern: str) -> Callable[[Counter[str]], bool]:
    """A test of whether all values start with the pattern."""
    return lambda values: all(map(re.compile(pattern).match, values))


def other_than(pattern: str) -> Callable[[Counter[str]], bool]:
    """A test of whether some value is not the pattern."""
    return lambda values: not all(map(re.compile(pattern).fullmatch, values))


_YES = r"1(?:\.0)?|true|t|yes|y|on|x|ja|oui|s[ií]|sim|wahr|vrai|[✓✔✅☑]"
_NO = r"0(?:\.0)?|false|f|no|n|off|nein|nee|non|não|falsch|faux|[-✗✘❌☐]"
_IN_SERVICE = (
    "a[ckt]tie?[vf][eoa]?|enabled?|operation(?:al)?|operating|online|working|functional|healthy"
    "|in (?:service|operation|use|orbit)"
)
_NOT_YET = "planned|proposed|future|pending|stand-?by|(?:under |in )?maintenance|under construction"
_OUT_OF_SERVICE = (
    "cancell?ed|ina[ckt]tie?[vf][eoa]?|disabled|deactivated|decommissioned|retired|failed|offline|decayed"
    "|de-?orbited|re-?entered|excluded|deleted|removed|suspended|withdrawn|terminated|abandoned|destroyed"
    "|dismantled|mothballed|defunct|unavailable|annul(?:é|ad[oa])|cancelad[oa]|storniert|stillgelegt"
    "|(?:non|not|no longer)[- ]?(?:operational|active|in use|used)|out of (?:service|order)|do not use"
    "|(?:switched|turned) off|shut ?down"
)
# These also begin harmless phrases, as in "off grid" and "Dead Sea", so they count only alone.
_OUT_IF_ALONE = "dead|off|closed|lost|down|broken|drop|skip|ignored?|omit|hidden|spare"
_MOST_STATUSES = 10  # a column with more values holds names or notes
_KIND_OF_PLACE = r".*\b(?:capital|city|town|village|municipality|admin)\b"


def _switches_some_off(values: Counter[str]) -> bool:
    has_no = any_value(f"(?:{_NO})$")(values) or ("" in values and any_value(f"(?:{_YES})$")(values))
    is_a_count = any_value(r"[2-9]|1\d")(values)
    return has_no and not is_a_count


def _statuses_differ(values: Counter[str]) -> bool:
    """One status for all rows selects none of them, and a city's status is its rank."""
    has_other = other_than(f"|{_YES}|{_IN_SERVICE}|ok|nominal|open|up|go|passive")(values)
    return len(values) > 1 and has_other and not any_value(_KIND_OF_PLACE)(values)


def _has_status_words(values: Counter[str]) -> bool:
    if any_value(rf"\W*(?:launch )?(?:{_OUT_OF_SERVICE})\b")(values):
        return True
    return len(values) <= _MOST_STATUSES and (
        any_value(f"(?:{_OUT_IF_ALONE})$")(values)
        or (any_value(f"(?:{_IN_SERVICE}|{_NOT_YET})$")(values) and _statuses_differ(values))
    )


WHICH_ROWS = "which rows count", "delete the rows that should not, and the column"
STATUSES = (
    Unread(
        rf"\b(?:{_IN_SERVICE}|included?|selected|valid|available|visible|usable|alive|flying|launched"
        r"|deployed)\b|^(?:is |in )?(?:used?|keep|consider|live|on|service|switch|visibility)"
        r"(?:$| (?:per off|in|for|it|this|site|station|sat\w*|flag)\b)",
        *WHICH_ROWS,
        _switches_some_off,
    ),
    Unread(
        rf"\b(?:{_OUT_OF_SERVICE}|disable|exclude|ignored?|skip|spare)\b"
        rf"|^(?:is )?(?:{_OUT_IF_ALONE})(?: on| in| since)?$",
        *WHICH_ROWS,
        any_value(rf"(?:{_YES})$|.*\b(?:19|20)\d\d\b"),  # a year says since when
    ),
    Unread(r"(?:status|\bstatut|\bzustand)\b|^(?:sv |sat\w* )?health$", *WHICH_ROWS, _statuses_differ),
    Unread("", *WHICH_ROWS, _has_status_words),
)
