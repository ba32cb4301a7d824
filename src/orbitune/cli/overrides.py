"""Quoting names and paths for Hydra's override parser, so that ordinary shell quoting is enough.

Config files, read so that each number, time and name means what was typed.

Hydra reads YAML 1.1, in which 060 is 48, 10:30 is 630, NO is false and None is text. It also misses a
`# @package` line that stands below a byte-order mark, a `---` or another comment.
"""

import io
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from orbitune.errors import InputError
from orbitune.io.text import decode
from orbitune.settings.running import SECTIONS

_IN_WHEEL, _IN_CHECKOUT = (Path(__file__).parents[up] / "conf" for up in (1, 3))
CONF = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT

_WHOLE_PROBLEMS = ("experiment/", "ablation/", "sweep/")  # groups whose files set keys of any section
_TEXT_KEYS = {
    *("name", "design", "resume", "file", "select", "failed", "fixed", "project", "entity", "group"),
    *("weight", "lat", "lon", "sheet", "layer", "encoding", "ignore"),
}
_PACKAGE = re.compile(r"#+\s*@package:?\s+(\S+)")
_ABOVE_CONTENT = re.compile(r"$|#|%|---\s*(?:$|#)")
_PADDED = re.compile(r"([-+]?)0[0_]*(\d[\d_]*)")
_BARE_FRACTION = re.compile(r"([-+])(\.\d+)")
_SEXAGESIMAL = re.compile(r"([-+]?)(\d[\d_]*(?::\d\d?)+(?:\.\d*)?)")
_WITH_COMMA = re.compile(r"[-+]?\d+(?:,\d+)+(?:\.\d+)?")
_NOT_TEXT = tuple(f"tag:yaml.org,2002:{kind}" for kind in ("int", "float", "bool"))

_Keys = tuple[str | int, ...]


class FileConfigSource(file_config_source.FileConfigSource):
    """Hydra's source of config files, with our reading. Its registry insists on the same class name."""

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        if not path.is_file():
            return super().load_config(config_path)
        text = decode(path.read_bytes(), path)
        package = _package(text) or ("_global_" if config_path.startswith(_WHOLE_PROBLEMS) else None)
        section = re.split("[./]", (package or config_path).removeprefix("_global_."))[0]
        section = "hydra" if config_path.startswith("hydra/") else section
        try:
            config = OmegaConf.load(io.StringIO(as_typed_yaml_files(text, path, section)))
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise InputError(f"{path}, line {line}: not valid YAML ({error.problem}). Correct it.") from None
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, {"package": package})


@contextmanager
def read_as_typed() -> Iterator[None]:
    """Have Hydra read config files with our source. Its plugins must have been loaded."""
    sources = SourcesRegistry.instance().types
    usual, sources["file"] = sources["file"], FileConfigSource
    try:
        yield
    finally:
        sources["file"] = usual


def as_typed_yaml_files(text: str, path: Path, section: str = "") -> str:
    """`text`, line for line, with a safe spelling for each value that YAML 1.1 would misread."""
    root = yaml.compose(text, yaml.SafeLoader)
    scalars = _scalars(root, (section,) * (section in ("hydra", *SECTIONS)), set()) if root else ()
    for keys, node in sorted(scalars, key=lambda each: -each[1].end_mark.index):
        end = node.end_mark.index
        start = end - len(node.value) - 2 * bool(node.style)
        # Those who know of the trap put a time in quotes.
        is_time = node.style in ("'", '"') and _is_sexagesimal(keys) and _SEXAGESIMAL.fullmatch(node.value)
        has_tag = "!" in text[node.start_mark.index : start]
        if (not node.style or is_time) and not has_tag and (spelled := _spelled(node, keys, path)):
            text = text[:start] + spelled + text[end:]
    return text


def _package(text: str) -> str | None:
    for line in map(str.strip, text.split("\n")):
        if not _ABOVE_CONTENT.match(line):
            break
        if package := _PACKAGE.match(line.removeprefix("---").strip()):
            return package[1]
    return None


def _scalars(node: yaml.Node, keys: _Keys, seen: set[int]) -> Iterator[tuple[_Keys, yaml.ScalarNode]]:
    """Each value with the keys and indices that lead to it, and only once if it has aliases."""
    if id(node) in seen:
        return
    seen.add(id(node))
    if isinstance(node, yaml.ScalarNode):
        yield keys, node
    elif isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            yield from _scalars(item, (*keys, index), seen)
    else:
        for key, item in node.value:
            yield from _scalars(item, (*keys, str(key.value)), seen)


def _is_sexagesimal(keys: _Keys) -> bool:
    """Whether the value is in hours or degrees, which have 60 minutes."""
    key = next((key for key in reversed(keys) if isinstance(key, str)), "")
    return key.endswith(("_h", "_deg")) or key in ("hours", "sites")


def _spelled(node: yaml.ScalarNode, keys: _Keys, path: Path) -> str | None:
    """A safe spelling of a value, or None if it needs none."""
    value, names = node.value, [key for key in keys if isinstance(key, str)] or [""]
    key, is_hydras = names[-1], names[0] == "hydra"
    is_site_name = key == "sites" and keys[-1] == 0
    if value == "None" and not is_site_name:
        return "null"
    if (
        is_site_name
        or (key in _TEXT_KEYS and not is_hydras and names[0] not in SECTIONS)  # a term's weight is a number
        or (names[0] == "defaults" and key != "optional")
    ):
        return json.dumps(value) if node.tag in _NOT_TEXT or re.fullmatch(r"\d+[eE]\d+", value) else None
    if padded := _PADDED.fullmatch(value):
        return padded[1] + padded[2]
    if fraction := _BARE_FRACTION.fullmatch(value):
        return f"{fraction[1]}0{fraction[2]}"
    sexagesimal = _SEXAGESIMAL.fullmatch(value)
    if is_hydras:  # a time limit, or the choices of a sweep
        return json.dumps(value) if sexagesimal else None
    where = f"{path}, line {node.start_mark.line + 1}: {key} is {value[:40]}"
    if _WITH_COMMA.fullmatch(value):
        raise InputError(f"{where}. Write a number with a decimal point and no commas, and a list as [1,2].")
    if not sexagesimal:
        return None
    parts = [float(part.replace("_", "")) for part in sexagesimal[2].split(":")]
    if not _is_sexagesimal(keys) or len(parts) > 3 or max(parts[1:]) >= 60:
        raise InputError(f"{where}, which is not a time in hours or an angle. Write it as a plain number.")
    return sexagesimal[1] + repr(sum(part / 60**place for place, part in enumerate(parts)))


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
