"""A YAML file as plain values, without YAML 1.1's guesses and within limits.

PyYAML would read -06:00 as -360, `no` as False and 010 as 8. Here a scalar is a number only if
the number prints back as the same text. Everything else stays text, and the catalog's types
convert it where a key calls for a number or a date.
"""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from zdsub.errors import CatalogError, ZdsubWarning
from zdsub.files import LEGACY, detect_encoding

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 200_000

KeyPath = tuple[str | int, ...]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_NUMBER = re.compile(r"-?[0-9]{1,18}(\.[0-9]{1,18})?")
_QUOTE = "Put a value that starts with *, %, @ or &, or that holds ': ', in single quotes."
_HINTS = {
    "\\t": "Indent with spaces, not tabs.",
    "'`'": "Remove the lines of backticks, which are not part of the catalog.",
    "escape": "Put a Windows path in single quotes, or write it with forward slashes.",
    "alias": _QUOTE,
    "cannot start any token": _QUOTE,
    "mapping values": f"Check the indentation. {_QUOTE}",
    "single document": "Remove the second '---' line.",
}

_PLAIN = re.compile(r"(?!(true|false|null|yes|no|on|off)$)[a-z][\w./*-]*", re.ASCII | re.IGNORECASE)


@dataclass
class Document:
    """The values of a YAML file, and the line on which each key stands."""

    path: Path
    content: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    _values: int = 0

    def place(self, keys: KeyPath) -> str:
        """The file and the line of the deepest of `keys` that the file has."""
        while keys and keys not in self.lines:
            keys = keys[:-1]
        return f"{self.path}, line {self.lines[keys]}" if keys else str(self.path)

    def convert(self, node: yaml.Node, keys: KeyPath = (), depth: int = 0) -> Any:
        """The plain value of `node`. Aliases count towards the limits at each use."""
        self._values += 1
        if self._values > MAX_VALUES:
            raise CatalogError(
                f"{self.path} holds more than {MAX_VALUES:,} values once its aliases are "
                "expanded. Use fewer aliases, or split it into several catalogs."
            )
        if depth > MAX_DEPTH:
            raise _too_deep(self.path)
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _plain_scalar(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [
                self.convert(item, (*keys, at), depth + 1) for at, item in enumerate(node.value)
            ]
        return self._convert_mapping(node, keys, depth)

    def _convert_mapping(self, node: yaml.Node, keys: KeyPath, depth: int) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        seen: dict[str, int] = {}
        for key_node, value_node in node.value:
            key, line = key_node.value, key_node.start_mark.line + 1
            place = f"{self.path}, line {line}"
            if not isinstance(key, str):
                raise CatalogError(f"{place}: a key must be a name. Check the braces and brackets.")
            if key in seen:
                raise CatalogError(
                    f"{place}: '{dotted((*keys, key))}' is already given on line {seen[key]}. "
                    "Remove or rename one of the two."
                )
            seen[key] = line
            if key == "<<":
                sources = self.convert(value_node, keys, depth + 1)
                for source in sources if isinstance(sources, list) else [sources]:
                    if not isinstance(source, dict):
                        raise CatalogError(f"{place}: '<<' takes an alias of a mapping.")
                    merged = source | merged
            else:
                self.lines[(*keys, key)] = line
                entries[key] = self.convert(value_node, (*keys, key), depth + 1)
        return merged | entries


def dotted(keys: KeyPath) -> str:
    """Such as datasets.alps.train[0]."""
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")


def read_document(path: Path) -> Document:
    """Read a YAML file in any usual encoding."""
    text, document = _read_text(path), Document(path)
    try:
        root = _compose(text, path)
    except yaml.MarkedYAMLError as error:
        problem = ", ".join(filter(None, [error.context, error.problem]))
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = next(
            (hint for sign, hint in _HINTS.items() if sign in problem),
            "Check the indentation, quotes and brackets on that line and those above it.",
        )
        raise CatalogError(f"{path}, line {line}: not valid YAML ({problem}). {hint}") from None
    except yaml.YAMLError:
        raise CatalogError(
            f"{path} holds control characters, so it is not a YAML catalog. Save it as plain text."
        ) from None
    document.content = None if root is None else document.convert(root)
    return document


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise CatalogError(f"The catalog {path} cannot be read: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise CatalogError(
            f"{path} is larger than a catalog may be ({MAX_BYTES:,} bytes). Check that it is the "
            "right file, or split it into several catalogs."
        )
    encoding = detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        raise CatalogError(f"{path} is not text in a known encoding. Save it as UTF-8.") from None
    if encoding == LEGACY:
        warnings.warn(
            f"{path} is not UTF-8, and was read as Windows-1252. Save it as UTF-8 to be sure of "
            "its accented letters.",
            ZdsubWarning,
            stacklevel=2,
        )
    # Pasting from a web page brings no-break spaces, and DOS tools end a file with Ctrl-Z.
    text = re.sub(r"(?m)^[ \xa0]+|(?<=[:,])\xa0", lambda spaces: " " * len(spaces[0]), text)
    return re.sub(r"(?m)(?<![ \t])[ \t]+(?=\r?$)", "", text.rstrip("\x1a"))


@lru_cache(maxsize=16)  # the dashboard reads its catalogs for each visitor
def _compose(text: str, path: Path) -> yaml.Node | None:
    """PyYAML composes by recursion, so depth is measured on the stream of events first."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if depth > MAX_DEPTH:
            raise _too_deep(path)
    return yaml.compose(text, yaml.BaseLoader)


def _too_deep(path: Path) -> CatalogError:
    return CatalogError(
        f"{path} nests more than {MAX_DEPTH} levels deep. Look for unclosed brackets, or for an "
        "alias that refers to itself."
    )


def _plain_scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _NUMBER.fullmatch(text):
        number = float(text) if "." in text else int(text)
        if str(number) == text:
            return number
    return text


def flow_yaml(value: Any) -> str:
    """A value on one line, which the catalog reads back as it was."""
    if isinstance(value, Mapping):
        return (
            "{"
            + ", ".join(f"{flow_yaml(key)}: {flow_yaml(item)}" for key, item in value.items())
            + "}"
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(flow_yaml, value))}]"
    if value is None:
        return "null"
    if not isinstance(value, str):
        return str(value).lower()
    if _PLAIN.fullmatch(value):
        return value
    quoted = yaml.dump(value, default_style='"', allow_unicode=value.isprintable(), width=10**9)
    return quoted.strip()
