"""Read YAML as people type and save it.

Every scalar stays text, and the typed model converts it. YAML 1.1's guesses are thus never
made: 075012 is not octal, 2.73e2 is a number, and a target may be called NO.
"""

import codecs
from pathlib import Path
from typing import Any

import yaml

from fpsw.errors import FpswError

MAX_BYTES = 256 * 1024
MAX_DEPTH = 8
MAX_VALUES = 20_000

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TOO_DEEP = f": is nested deeper than the limit of {MAX_DEPTH}. Flatten it."
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAYS = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\u00a0": " "})


def read_yaml(path: Path) -> dict[str, Any]:
    """The file's mapping. Keys without a value are left out."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise FpswError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > MAX_BYTES:
        raise FpswError(f"{path}: is over the limit of {MAX_BYTES // 1024} KiB. Shorten it.")
    try:
        text = _decode(data)
        _check_depth(text)
        root = yaml.compose(text, _LOADER)
        content = _Converter().convert(root, 0) if root is not None else None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        if "depth" in cause:
            raise FpswError(f"{path}{_TOO_DEEP}") from None
        raise FpswError(
            f"{path}{where}: is not valid YAML ({cause}). Write `key: value` lines, indent with "
            "spaces, close every bracket, and put paths with backslashes in single quotes."
        ) from None
    except FpswError as error:
        raise FpswError(f"{path}{error}") from None
    if not isinstance(content, dict | None):
        raise FpswError(f"{path}: must hold `key: value` lines, with a space after each colon.")
    return content or {}


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # Bytes of an unknown code page do no harm in a comment. In a value they are refused.
    return data.decode(encoding, "replace").translate(_STRAYS)


def _check_depth(text: str) -> None:
    """Before composing, which recurses."""
    depth = 0
    for event in yaml.parse(text, _LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise FpswError(_TOO_DEEP)


class _Converter:
    def __init__(self) -> None:
        self._values = 0

    def convert(self, node: yaml.Node, depth: int) -> Any:
        self._values += 1
        if self._values > MAX_VALUES or depth > MAX_DEPTH:
            raise FpswError(
                f": holds over {MAX_VALUES} values or {MAX_DEPTH} levels, the limits, once its "
                "aliases are followed. Shorten it."
            )
        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth + 1)
        if "\ufffd" in node.value:
            raise FpswError(f"{_line(node)}: is not UTF-8 text. Save the file as UTF-8.")
        quoted = isinstance(node, yaml.ScalarNode) and node.style
        return None if not quoted and node.value.lower() in ("", "~", "null") else node.value

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = self.convert(key_node, depth)
            if not isinstance(key, str):
                raise FpswError(f"{_line(key_node)}: a key must be a plain name. Retype it.")
            if key in mapping:
                raise FpswError(f"{_line(key_node)}: duplicate key `{key}`. Keep one of the two.")
            mapping[key] = self.convert(value_node, depth)
        return {key: value for key, value in mapping.items() if value is not None}


def _line(node: yaml.Node) -> str:
    return f", line {node.start_mark.line + 1}"
