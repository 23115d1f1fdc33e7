"""pydantic's findings in the words of someone who edits a catalog."""

import re
import reprlib
from collections.abc import Callable

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from zdsub.catalog.base import UnknownKey
from zdsub.catalog.yaml_document import KeyPath, dotted

_MOST_SHOWN = 8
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


def describe_faults(error: ValidationError, place: Callable[[KeyPath], str] | None = None) -> str:
    """One line for each faulty key; `place` tells where in a file a key stands."""
    faults: dict[KeyPath, str] = {}
    for fault in error.errors(include_url=False):
        keys = _keys(fault)
        # One line for a list, though each wrong item and then its length are all reported.
        name = tuple(key for key in keys if isinstance(key, str))
        if name not in faults:
            parts = [place(keys) if place else "", dotted(keys), _sentence(fault)]
            faults[name] = ": ".join(filter(None, parts))
        if len(faults) == _MOST_SHOWN:
            break
    return "\n".join(faults.values())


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
        return str(context["error"])
    if kind == "missing":
        return "is missing: add it."
    if given is None:
        return "has no value: give it one, or remove it."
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
