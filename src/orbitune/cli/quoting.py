"""Quoting names and paths for Hydra's override parser, so that ordinary shell quoting is enough."""

import os
import re

from hydra.core.override_parser.types import Quote, QuotedString

_TEXT_KEY = re.compile(
    r"\+{0,2}(name|design|resume|fleet\.(file|select)|logger\.(project|entity|group)|hydra\.(run|sweep)\.dir"
    r"|(extra_objectives\.[\w-]+\.)?targets\.(name|file|weight|lat|lon|sheet|encoding|decimal))"
)
_TAKES_SEVERAL = ("targets.name", "fleet.file", "fleet.select")
_QUOTED = r"""'[^']*'|"[^"]*\""""
_ITEM = re.compile(rf"\s*({_QUOTED}|[^,]+?)\s*(?:,|$)")


def quoted(override: str, is_sweep: bool) -> str:
    key, _, value = override.partition("=")
    if not _TEXT_KEY.fullmatch(key) or value in ("", "null") or re.fullmatch(_QUOTED, value):
        return override
    if os.path.exists(value):  # noqa: PTH110  (Path.exists raises for a long name)
        return f"{key}={_text(value.replace('${', chr(92) + '${'))}"
    if is_sweep and re.fullmatch(r"choice\(.*\)|\[.*\],\s*\[.*\]", value):
        return override
    if value.startswith("[") and value.endswith("]"):
        return f"{key}=[{_items(value[1:-1])}]"
    # A comma before a space is part of a name, as in "Korea, Republic of".
    if re.search(r".,\S", value) and not key.startswith("hydra."):
        if is_sweep:
            return f"{key}={_items(value)}"
        if key.endswith(_TAKES_SEVERAL):
            return f"{key}=[{_items(value)}]"
    return f"{key}={_text(value)}"


def _items(text: str) -> str:
    return ",".join(
        item if item == "null" or re.fullmatch(_QUOTED, item) else _text(item) for item in _ITEM.findall(text)
    )


def _text(value: str) -> str:
    return str(QuotedString(value, Quote.single).with_quotes())
