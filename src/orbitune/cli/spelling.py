"""Respelling overrides and config files, so that Hydra reads their values as they were meant.

Its override grammar refuses a name like `São Paulo.csv` without quotes. Its files are YAML 1.1, in which 060
is 48, 10:30 is 630 and NO is false.
"""

import io
import json
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from omegaconf import OmegaConf

from orbitune.errors import InputError
from orbitune.settings.base import Syntax
from orbitune.settings.root import CODE_SECTIONS, Settings

_CONF_IN_WHEEL = Path(__file__).parents[1] / "conf"
CONF = _CONF_IN_WHEEL if _CONF_IN_WHEEL.is_dir() else Path(__file__).parents[3] / "conf"

_TEXT_KEYS = {key: syntax for key, syntax in Settings.facts(Syntax) if syntax is not Syntax.CODE}
_TEXT_NAMES = {key.rpartition(".")[2] for key in _TEXT_KEYS}

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_QUOTED_OR_NONE = re.compile(rf"({_QUOTED})|(?<=[=,:\[(])\s*None\s*(?=$|[,\]}})])")
_UP_TO_COMMA = re.compile(rf"(\s*(?:{_QUOTED})\s*|(?:\$\{{[^}}]*\}}|[^,])*),")  # outside quotes and ${...}

_SEXAGESIMAL = re.compile(r"([-+]?)(\d[\d_]*(?::\d\d?)+(?:\.\d*)?)")  # 10:30
_NON_TEXT_TAGS = tuple(f"tag:yaml.org,2002:{kind}" for kind in ("int", "float", "bool"))

_Address = tuple[str | int, ...]  # the keys and list indices that lead to a value


def respell_override(override: str, is_sweep: bool) -> str:
    """Return an override from the shell with the quotes that Hydra's parser needs."""
    key, _, value = override.partition("=")
    is_null = value in ("", "null", "None")
    if key.lstrip("+") in ("hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir") and not is_null:
        return f"{key}={_as_text(value)}"
    syntax = _TEXT_KEYS.get(re.sub(r"^\+*(extra_objectives\.[\w-]+\.)?", "", key))
    if key.isidentifier() and (CONF / key).is_dir() and re.fullmatch(r"[\d.-]+|None|null|true|false", value):
        return f"{key}={in_quotes(value)}"  # a group's option is a name, even in experiment=2030
    if syntax is None or is_null:
        return with_nulls(override)
    if _exists(value):
        return f"{key}={_as_text(value)}"
    if is_sweep and re.fullmatch(r"choice\(.*\)", value):
        return override
    if syntax is Syntax.TEXT_LIST and value.startswith("[") and value.endswith("]"):
        lists = re.split(r"\],\s*\[", value[1:-1]) if is_sweep else [value[1:-1]]
        return f"{key}=" + ",".join(f"[{','.join(_items(text, in_brackets=True))}]" for text in lists)
    items = _items(value, in_brackets=False)
    if len(items) > 1 and is_sweep:
        return f"{key}={','.join(items)}"
    if len(items) > 1 and syntax is Syntax.TEXT_LIST:
        return f"{key}=[{','.join(items)}]"
    return f"{key}={_as_text(value)}"


def as_typed(override: str) -> str:
    """Return an override without the quotes that `respell_override` would put back."""
    plain = override.replace("'", "")
    return plain if respell_override(plain, is_sweep=False) == override else override


def with_nulls(override: str) -> str:
    """Replace each unquoted None by null. Python, W&B's agent and Optuna write null that way."""
    return _QUOTED_OR_NONE.sub(lambda match: match[1] or "null", override)


def key_of(override: str) -> str:
    """Return the key or the group that an override sets."""
    return re.split("[=@]", override.lstrip("+~"))[0]


@cache  # parsing is slow, and a sweep's jobs share most of their overrides
def parse_override(override: str) -> Override:
    return OverridesParser.create().parse_override(override)


def in_quotes(text: str) -> str:
    return str(QuotedString(text, Quote.single).with_quotes())


def escape_interpolation(text: str) -> str:
    """Return text in which OmegaConf finds no ${...}."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _items(text: str, in_brackets: bool) -> list[str]:
    """Split at commas and quote each item, but keep whole a file's name and "Korea, Republic of"."""
    pieces = _UP_TO_COMMA.findall(text + ",")
    items = []
    while pieces:
        count = next((end for end in range(len(pieces), 0, -1) if _exists(",".join(pieces[:end]).strip())), 0)
        if not count:
            count = 1
            while not in_brackets and count < len(pieces) and re.match(r" +[^'\"]", pieces[count]):
                count += 1
        items.append(",".join(pieces[:count]).strip())
        pieces = pieces[count:]
    return ["null" if item in ("null", "None") else _as_text(item) for item in items if item]


def _as_text(value: str) -> str:
    if re.fullmatch(_QUOTED, value):
        return value
    return in_quotes(escape_interpolation(value) if _exists(value) else value)


def _exists(name: str) -> bool:
    return os.path.exists(os.path.expanduser(name))  # noqa: PTH110, PTH111  (pathlib raises for odd names)


def package_header(text: str) -> str | None:
    """Return a config file's `# @package`, which Hydra misses below a `---` or another comment."""
    for line in map(str.strip, text.split("\n")):
        if not re.match(r"$|#|%|---\s*(?:$|#)", line):
            break
        if header := re.match(r"#+\s*@package:?\s+(\S+)", line.removeprefix("---").strip()):
            return header[1]
    return None


@cache  # a sweep composes each of its jobs twice, from the same files
def read_yaml(text: str, path: Path, section: str) -> Any:
    """Return a config file's contents as plain values, which the caller must not change.

    `section` is the top-level key that the file is merged into, and `path` is for messages.
    """
    try:
        return OmegaConf.to_container(OmegaConf.load(io.StringIO(_respell_yaml(text, path, section))))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: not valid YAML ({error.problem}). Correct it.") from None


def _respell_yaml(text: str, path: Path, section: str) -> str:
    """Return the text, line for line, with a safe spelling of each value that YAML 1.1 would misread."""
    root = yaml.compose(text, yaml.SafeLoader)
    top = (section,) if section in ("hydra", *CODE_SECTIONS) else ()
    scalars = _scalars(root, top, set()) if root else ()
    for address, node in sorted(scalars, key=lambda scalar: -scalar[1].end_mark.index):
        end = node.end_mark.index
        start = end - len(node.value) - (2 if node.style else 0)
        has_tag = "!" in text[node.start_mark.index : start]
        # Those who know of the trap put a time in quotes.
        is_quoted_time = (
            node.style in ("'", '"') and _has_minutes(address) and _SEXAGESIMAL.fullmatch(node.value)
        )
        if has_tag or (node.style and not is_quoted_time):
            continue
        if safe := _safe_spelling(node, address, path):
            text = text[:start] + safe + text[end:]
    return text


def _scalars(
    node: yaml.Node, address: _Address, seen: set[int]
) -> Iterator[tuple[_Address, yaml.ScalarNode]]:
    """Yield each scalar with its address, and only once if it has aliases."""
    if id(node) in seen:
        return
    seen.add(id(node))
    if isinstance(node, yaml.ScalarNode):
        yield address, node
    elif isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            yield from _scalars(item, (*address, index), seen)
    else:
        for key, item in node.value:
            yield from _scalars(item, (*address, str(key.value)), seen)


def _names(address: _Address) -> list[str]:
    return [key for key in address if isinstance(key, str)] or [""]


def _has_minutes(address: _Address) -> bool:
    """Whether the value is in hours or degrees, so that 10:30 means 10.5."""
    name = _names(address)[-1]
    return name.endswith(("_h", "_deg")) or name in ("hours", "sites")


def _safe_spelling(node: yaml.Node, address: _Address, path: Path) -> str | None:
    """Return another spelling of a scalar, or None if it needs none."""
    value, names = node.value, _names(address)
    section, name = names[0], names[-1]
    is_site_name = name == "sites" and address[-1] == 0
    if value == "None" and not is_site_name:
        return "null"
    is_text_key = name in _TEXT_NAMES and section not in ("hydra", *CODE_SECTIONS)
    if is_site_name or is_text_key or (section == "defaults" and name != "optional"):
        return json.dumps(value) if node.tag in _NON_TEXT_TAGS or re.fullmatch(r"\d+[eE]\d+", value) else None
    if padded := re.fullmatch(r"([-+]?)0[0_]*(\d[\d_]*)", value):  # 060
        return padded[1] + padded[2]
    if fraction := re.fullmatch(r"([-+])(\.\d+)", value):  # -.5
        return f"{fraction[1]}0{fraction[2]}"
    sexagesimal = _SEXAGESIMAL.fullmatch(value)
    if section == "hydra":  # a launcher's time limit, or the choices of a sweep
        return json.dumps(value) if sexagesimal else None
    where = f"{path}, line {node.start_mark.line + 1}: {name} is {value[:40]}"
    if re.fullmatch(r"[-+]?\d+(?:,\d+)+(?:\.\d+)?", value):  # 1,200
        raise InputError(f"{where}. Write a number with a decimal point and no commas, and a list as [1,2].")
    if not sexagesimal:
        return None
    parts = [float(part.replace("_", "")) for part in sexagesimal[2].split(":")]
    if not _has_minutes(address) or len(parts) > 3 or max(parts[1:]) >= 60:
        raise InputError(f"{where}, which is not a time in hours or an angle. Write it as a plain number.")
    return sexagesimal[1] + repr(sum(part / 60**place for place, part in enumerate(parts)))
