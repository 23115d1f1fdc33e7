"""What all parts of the catalog share: strict keys, and paths relative to the catalog."""

import glob
import os
import re
import reprlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails

from zdsub.catalog.yaml_document import KeyPath, dotted
from zdsub.errors import InputError, suggest
from zdsub.notices import Notice, Setting, as_notice, joined
from zdsub.text import shorten

_MOST_SHOWN = 8
# The keys below these are names of the user's choosing.
_FREE_NAMES = {"datasets", "covariates", "seasons", "regions", "keep"}
_EXPECTED = {
    "model_type": "keys with values, such as {key: value}",
    "dict_type": "keys with values, such as {key: value}",
    "tuple_type": "a list in square brackets",
    "string_type": "text (put it in quotes)",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
}


class UnknownKey(ValueError):
    """Carries the key, so that the message can give its line."""

    def __init__(self, key: str, valid: Iterable[str]) -> None:
        self.key = key
        # In braces, YAML reads "step: 0,1" as "step: 0" and a key "1".
        hint = (
            "Write decimals with a point, and lists in square brackets."
            if key.isdecimal()
            else suggest(key, valid)
        )
        super().__init__(f"unknown key '{key}'. {hint}")


class Section(BaseModel):
    """A mapping in the catalog. An unknown key is an error that names the nearest valid one."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, entries: Any) -> Any:
        if isinstance(entries, dict):
            for key in entries:
                if key not in cls.model_fields:
                    raise UnknownKey(str(key), cls.model_fields)
        return entries


def as_list(value: Any) -> Any:
    """Let a single value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def _path_text(value: Any) -> str:
    """Empty for what is no path. YAML reads a file called 2015 as a number."""
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    return str(value) if isinstance(value, int) else ""


def _anchor(value: Any, info: ValidationInfo) -> Any:
    folder = Path(glob.escape(str((info.context or {}).get("folder", ""))))
    anchored = []
    for pattern in as_list(value):
        text = _path_text(pattern)
        if not text.strip():
            raise ValueError("give a path, a glob such as 'data/*.csv', or a list of them.")
        if "://" in text:
            raise ValueError("zdsub downloads nothing: fetch the file, and give its path.")
        # Unlike Path's, this expanduser leaves a file name that merely starts with "~" alone.
        anchored.append(str(folder / os.path.expanduser(text)))  # noqa: PTH111
    return anchored


Patterns = Annotated[tuple[str, ...], BeforeValidator(_anchor), Field(min_length=1)]
"""Paths or globs. Those in a catalog file are anchored at its folder."""


def find_files(patterns: tuple[str, ...]) -> list[Path]:
    """The files (or Zarr folders) that `patterns` match: in name order, each once."""
    found: dict[Path, None] = {}
    for pattern in patterns:
        # A name such as "strikes [2015].csv" is a file before it is a glob.
        literal = Path(re.sub(r"\[([*?[])\]", r"\1", pattern))
        try:
            is_there = literal.exists()
        except OSError as error:  # such as a file's content given in place of its name
            raise InputError(
                f"The path '{shorten(str(literal), 200)}' cannot be used: {error.strerror}."
            ) from None
        matches = [literal] if is_there else sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207
        if not matches:
            raise InputError(
                f"No file matches {literal}. Paths in a catalog are relative to its folder."
            )
        found.update(dict.fromkeys(Path(match).absolute() for match in matches))
    return list(found)


def describe_faults(
    error: ValidationError, place: Callable[[KeyPath], str] | None = None
) -> Notice:
    """One line for each faulty key; `place` tells where in a file a key stands.

    `values["cause"]` is the same without the place and the "datasets.NAME" of each line.
    """
    faults: dict[KeyPath, ErrorDetails] = {}
    for fault in error.errors(include_url=False):
        # One line for a list, though each wrong item and then its length are all reported.
        faults.setdefault(tuple(key for key in _keys(fault) if isinstance(key, str)), fault)
    lines, causes = [], []
    for fault in list(faults.values())[:_MOST_SHOWN]:
        keys = _keys(fault)
        is_in_dataset = len(keys) > 1 and keys[0] == "datasets"
        dataset, own = (keys[:2], keys[2:]) if is_in_dataset else ((), keys)
        cause = as_notice(_sentence(fault))
        if own:
            cause = cause.prefixed(_key_path(own), ": ")
        line = cause.prefixed(dotted(dataset), "." if own else ": ") if dataset else cause
        if place:
            line = line.prefixed(f"{place(keys)}: ")
        lines.append(line)
        causes.append(cause if dataset else line)
    all_causes = Notice("faulty_keys", *joined("\n", causes))
    return Notice("faulty_keys", *joined("\n", lines), cause=all_causes)


def _key_path(keys: KeyPath) -> str | Setting:
    """Such as events.timezone. An interface's own term for it must not hide a user's name."""
    names = [key for key in keys if isinstance(key, str)]
    if not names or _FREE_NAMES.intersection(names[:-1]):
        return dotted(keys)
    return Setting("columns" if "columns" in names else names[-1], text=dotted(keys))


def _keys(fault: ErrorDetails) -> KeyPath:
    keys = fault["loc"]
    if isinstance(unknown := fault.get("ctx", {}).get("error"), UnknownKey):
        return (*keys, unknown.key)
    # pydantic ends the path with the member of a union that it tried.
    if keys and re.fullmatch(r"bool|int|float|str|.*\[.*\]", str(keys[-1])):
        return keys[:-1]
    return keys


def _sentence(fault: ErrorDetails) -> str:
    kind, given, context = fault["type"], fault["input"], fault.get("ctx", {})
    if kind == "value_error":
        cause = context["error"]
        return cause.args[0] if cause.args and isinstance(cause.args[0], Notice) else str(cause)
    if kind == "missing":
        return "is missing: add it."
    if given is None:
        return "has no value: give it one, or remove it."
    if kind == "too_short" and context["min_length"] > 1:
        return f"needs at least {context['min_length']} values."
    if kind == "too_short":
        return "is empty: give at least one value."
    if kind == "too_long":
        return f"has {context['actual_length']} entries, and the most is {context['max_length']}."
    wanted = fault["msg"].removeprefix("Input ").removeprefix("String ")
    if kind in _EXPECTED:
        wanted = f"should be {_EXPECTED[kind]}"
    hint = ""
    if kind.endswith("_parsing") and "," in str(given):
        hint = " Write decimals with a point, and lists in square brackets."
    return f"{wanted}, not {reprlib.repr(given)}.{hint}"
