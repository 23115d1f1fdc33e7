"""Writing a catalog's values."""

import re
from collections.abc import Mapping
from typing import Any

import yaml

_PLAIN = re.compile(r"(?!(true|false|null|yes|no|on|off)$)[a-z][\w./*-]*", re.ASCII | re.IGNORECASE)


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
