"""The keys `columns` and `keep` as one line of text, for an option or a field."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from zdsub.errors import InputError
from zdsub.text import shorten

_ALL = "all"
_PAIR = re.compile(r"(.*?[^<>!])=(.*)")
_COMPARISON = re.compile(r"([^<>≤≥]*[^<>≤≥\s])\s*([<>≤≥].*)")


def _pairs(entries: Iterable[str], example: str, *forms: re.Pattern[str]) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for entry in entries:
        key = ""
        for item in map(str.strip, entry.split(",")):
            if found := next(filter(None, (form.fullmatch(item) for form in forms)), None):
                key, item = found[1].strip(), found[2].strip()
            if not key or "!=" in item:
                raise InputError(f"Cannot read '{shorten(entry)}'. Write it like {example}.")
            pairs.setdefault(key, []).append(item)
    return pairs


def parse_columns(entries: Iterable[str]) -> dict[str, Any]:
    """From "time=date,hour,lon=x" to {"time": ["date", "hour"], "lon": "x"}."""
    roles = _pairs(entries, "lon=x,lat=y", _PAIR)
    return {role: names if role == "time" else ",".join(names) for role, names in roles.items()}


def parse_keep(entries: Iterable[str]) -> dict[str, list[str]]:
    """From "type=G,C,kA>=100" to {"type": ["G", "C"], "kA": [">=100"]}, and from "all" to {}."""
    chosen = (entry for entry in entries if entry.strip().lower() != _ALL)
    return _pairs(chosen, "type=G or kA>=100", _PAIR, _COMPARISON)


def pairs_text(pairs: Mapping[str, Any]) -> str:
    """What those two read back."""
    lists = {key: each if isinstance(each, list) else [each] for key, each in pairs.items()}
    return ",".join(f"{key}={','.join(each)}" for key, each in lists.items()) or _ALL
