"""Quoting names and paths for Hydra's override parser, so that ordinary shell quoting is enough."""

import os
import re

from hydra.core.override_parser.types import Quote, QuotedString

from orbitune.cli.yaml_files import CONF

_TEXT_KEY = re.compile(
    r"\+{0,2}(name|design|resume|fleet\.(file|select|ignore)|logger\.(project|entity|group)"
    r"|maneuver\.(failed|fixed)"
    r"|hydra\.(run\.dir|sweep\.(dir|subdir))"
    r"|((extra_objectives\.[\w-]+\.)?targets|downlink)\."
    r"(name|file|weight|lat|lon|sheet|layer|encoding|decimal|ignore))"
)
_TAKES_SEVERAL = (
    "targets.name",
    "fleet.file",
    "fleet.select",
    ".ignore",
    "maneuver.failed",
    "maneuver.fixed",
)
_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_PIECE = re.compile(rf"(\s*(?:{_QUOTED})\s*|(?:\$\{{[^}}]*\}}|[^,])*),")
_NONE = re.compile(rf"({_QUOTED})|(?<=[=,:\[(])\s*None\s*(?=$|[,\]}})])")


def with_nulls(override: str) -> str:
    """With null for each None that is not in quotes. Python, W&B's agent and Optuna write null that way."""
    return _NONE.sub(lambda found: found[1] or "null", override)


def quoted(override: str, is_sweep: bool) -> str:
    key, _, value = override.partition("=")
    if value == "None" or not _TEXT_KEY.fullmatch(key):  # within a name, the word is text
        key, _, value = (override := with_nulls(override)).partition("=")
    if key.isidentifier() and (CONF / key).is_dir() and re.fullmatch(r"[\d.-]+|null|true|false", value):
        return f"{key}={in_quotes(value)}"  # a group's option is a name, even experiment=2030
    if not _TEXT_KEY.fullmatch(key) or value in ("", "null") or re.fullmatch(_QUOTED, value):
        return override
    if _exists(value) or key.lstrip("+").startswith("hydra."):
        return f"{key}={_text(value)}"
    if is_sweep and re.fullmatch(r"choice\(.*\)", value):
        return override
    if key.endswith(_TAKES_SEVERAL) and value.startswith("[") and value.endswith("]"):
        lists = re.split(r"\],\s*\[", value[1:-1]) if is_sweep else [value[1:-1]]
        return f"{key}=" + ",".join(f"[{','.join(_items(each, in_brackets=True))}]" for each in lists)
    items = _items(value, in_brackets=False)
    if len(items) > 1 and is_sweep:
        return f"{key}={','.join(items)}"
    if len(items) > 1 and key.endswith(_TAKES_SEVERAL):
        return f"{key}=[{','.join(items)}]"
    return f"{key}={_text(value)}"


def as_typed(override: str) -> str:
    """Without the quotes that `quoted` would put back."""
    plain = override.replace("'", "")
    return plain if quoted(plain, is_sweep=False) == override else override


def in_quotes(text: str) -> str:
    return str(QuotedString(text, Quote.single).with_quotes())


def literal(text: str) -> str:
    """Text in which OmegaConf finds no interpolation."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _items(text: str, in_brackets: bool) -> list[str]:
    """Split at commas, but not within a file's name, nor (outside brackets) as in "Korea, Republic of"."""
    pieces, items = _PIECE.findall(text + ","), []
    while pieces:
        ends = range(len(pieces), 0, -1)
        count = next((end for end in ends if _exists(",".join(pieces[:end]).strip())), 0)
        if not count:
            count = 1
            while not in_brackets and count < len(pieces) and re.match(r" +[^'\"]", pieces[count]):
                count += 1
        items.append(",".join(pieces[:count]).strip())
        pieces = pieces[count:]
    items = ["null" if item == "None" else item for item in items]
    return [item if item == "null" or re.fullmatch(_QUOTED, item) else _text(item) for item in items if item]


def _text(value: str) -> str:
    return in_quotes(literal(value) if _exists(value) else value)


def _exists(name: str) -> bool:
    return os.path.exists(os.path.expanduser(name))  # noqa: PTH110, PTH111  (pathlib raises for odd names)
