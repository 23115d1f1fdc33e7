"""Choices as URL parameters, and back. A value that cannot be used is ignored, with a notice."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, cast

from zdsub.figures.choices import AUTOMATIC, PARSERS, PERIOD, one_of, written
from zdsub.figures.view import PAGES
from zdsub.model.options import MODEL_OPTIONS, ModelOptions, WholeNumber
from zdsub.periods import ALL
from zdsub.text import short_list, shorten

# Lower than the library's limits, since a server is shared and a browser's integers are short.
MAX_BAGS = 100
MAX_SEED = 2**31 - 1
OPTIONS = MODEL_OPTIONS | {
    name: replace(cast(WholeNumber, MODEL_OPTIONS[name]), high=high)
    for name, high in (("bags", MAX_BAGS), ("seed", MAX_SEED))
}

_EXPECTED = {name: option.expected for name, option in (OPTIONS | {"period": PERIOD}).items()}


def _model_option(name: str, text: str) -> Any:
    if text == AUTOMATIC and getattr(ModelOptions, name) is None:
        return None
    return OPTIONS[name].parse(name, text)


_PARSERS: dict[str, Callable[[str], Any]] = {
    "dataset": str,
    "page": lambda text: one_of(PAGES)(text.lower()),
    "season": str,
    "period": lambda text: ALL if text == ALL else PERIOD.parse("period", text),
    **{name: partial(_model_option, name) for name in OPTIONS},
    **PARSERS,
}
NAMES = tuple(_PARSERS)


def _is_known(name: str) -> bool:
    """Besides ours, the names that Panel, Bokeh and a login add."""
    return name in (*NAMES, "theme", "code", "state") or name.startswith("bokeh-")


def read_query(query: Mapping[str, str]) -> tuple[dict[str, Any], list[str]]:
    """The values that could be read, and a notice for each of the others."""
    values, notices = {}, []
    for name, parse in _PARSERS.items():
        if not query.get(name):
            continue
        try:
            values[name] = parse(query[name])
        except ValueError:
            reason = f"it must be {_EXPECTED[name]}" if name in _EXPECTED else "it cannot be read"
            notices.append(f"The link's {name} '{shorten(query[name])}' was ignored: {reason}.")
    if unknown := [shorten(name, 30) for name in query if not _is_known(name)]:
        notices.append(f"The link's {short_list(unknown)} was ignored: there is no such setting.")
    if values.get("start", date.min) > values.get("end", date.max):
        del values["start"], values["end"]
        notices.append("The link's dates were ignored: they end before they start.")
    return values, notices


def write_query(values: Mapping[str, Any]) -> dict[str, str]:
    return {name: written(value) for name, value in values.items()}
