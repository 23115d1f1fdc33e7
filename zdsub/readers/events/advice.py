"""For a table that was refused: options that are known to work, having been tried on its start."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from zdsub.catalog.events import EXCEL_DAYS, EventColumns, EventsSpec
from zdsub.catalog.yaml_document import flow_yaml
from zdsub.errors import InputError
from zdsub.notices import Remedy, Setting, joined
from zdsub.readers.events.column_names import meaning
from zdsub.readers.events.columns import Sample, time_kind
from zdsub.readers.events.coordinates import parse_numbers
from zdsub.readers.events.row_filters import FlagEvidence, FlagFound
from zdsub.readers.events.rows import table_events
from zdsub.readers.events.table import RawTable, RowBatch

_MOST_CHOICES = 4
_MOST_COLUMNS = 60
_MOST_FORMATS = 6  # none, and each order of day, month and year
_AFTER_YEAR = 5  # month, day, hour, minute and second
_DEGREES_SHARE = 0.9  # of a column's cells, since a few may be faulty
# The codes of errors that already say what would work.
_COMPLETE = ("other_epoch", "misspelt_column")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}")

_Keys = dict[str, Any]


def with_advice(error: InputError, table: RawTable, spec: EventsSpec) -> InputError:
    """The error with working options in place of its general hints, if any are found."""
    sample = dict(list(table.sample.items())[:_MOST_COLUMNS])
    start = replace(table, sample=sample, chunks=lambda names: _one_batch(sample, names))
    # If the start can be read, the fault is further down, and is not one of options.
    if _try(start, spec, {})[0] or error.notice.code in _COMPLETE:
        return error
    is_placed = spec.columns.lon and spec.columns.lat
    trials = []
    for time in _times(sample, spec):
        taken = time.get("columns", {}).get("time", spec.columns.time or ())
        for place in [{}, *([] if is_placed else likely_positions(sample, taken))]:
            keys = time | {"columns": time.get("columns", {}) | place}
            trials.append((*_try(start, spec, keys), keys))
    most = max(rows for rows, _, _ in trials)
    found: dict[str, _Keys] = {}
    for rows, event, keys in trials:
        if rows == most > 0:
            found.setdefault(event, keys)
    if not found:
        return error
    lead = "This reads it:" if len(found) == 1 else "Each of these reads it. Choose the right one:"
    choices: list[str | Setting] = []
    for event, keys in list(found.items())[:_MOST_CHOICES]:
        settings = [
            Setting(key, value, f"`{key}: {flow_yaml(value)}`")
            for key, value in keys.items()
            if value
        ]
        choices += ["\n  ", *joined(" ", settings), f"  (the first event is then {event})"]
    return InputError(error.notice.without_remedies().followed_by(Remedy(lead, *choices)))


def _one_batch(sample: Sample, names: list[str]) -> Iterator[RowBatch]:
    columns = {name: pa.array(sample[name], pa.string()) for name in names}
    yield RowBatch(columns, 1 + np.arange(len(sample[names[0]])))


def _try(start: RawTable, spec: EventsSpec, keys: _Keys) -> tuple[int, str]:
    """How many rows these further keys read, and the first in words."""
    columns = EventColumns(**(dict(spec.columns) | keys.get("columns", {})))
    trial = spec.model_copy(update=keys | {"columns": columns, "keep": {}})
    with suppress(InputError, FlagFound, IndexError):
        time, lon, lat, _ = table_events(start, trial, FlagEvidence()).chunks[0]
        when = f"{pd.Timestamp(time[0]):%Y-%m-%d %H:%M}"
        return len(time), f"{when} at longitude {lon[0]:g}, latitude {lat[0]:g}"
    return 0, ""


def likely_positions(sample: Sample, taken: Sequence[str]) -> list[_Keys]:
    """By names such as gps_lon and gps_lat; failing those, the neighbours most like degrees."""
    lower = {name.lower(): name for name in sample}
    partners = {k: re.sub("long?|lng", "lat", k.replace("longitude", "latitude")) for k in lower}
    pairs = [(lower[k], lower[p]) for k, p in partners.items() if p != k and p in lower]
    decimals = {name: 0 if name in taken else _decimals(cells) for name, cells in sample.items()}
    scores = {pair: min(map(decimals.__getitem__, pair)) for pair in pairwise(sample)}
    if not pairs and any(scores.values()):
        one, other = max(scores, key=scores.__getitem__)
        # Tables mostly give the latitude first, and GeoJSON's "coordinates" the longitude.
        pairs = [(other, one), (one, other)]
        if "coord" in one.lower():
            pairs.reverse()
    return [{"lon": lon, "lat": lat} for lon, lat in pairs[:_MOST_CHOICES]]


def _decimals(cells: list[str]) -> int:
    """Up to three, if the cells could be degrees."""
    if np.mean(np.abs(parse_numbers(pa.array(cells, pa.string()))) <= 360) < _DEGREES_SHARE:
        return 0
    return max((len(match) for match in re.findall(r"[.,](\d{1,3})", " ".join(cells))), default=0)


def _times(sample: Sample, spec: EventsSpec) -> Iterator[_Keys]:
    """Each choice of columns that look like a time, with each format that their dates may have."""
    names, firsts = list(sample), {name: next(filter(None, c), "") for name, c in sample.items()}
    choices: list[tuple[str, ...]] = [()]
    for at, name in enumerate([] if spec.columns.time else names):
        after = names[at + 1 : at + 1 + _AFTER_YEAR]
        if re.fullmatch(r"(19|20)\d\d", firsts[name]) and len(after) == _AFTER_YEAR:
            choices.append((name, *after))
        elif _DATE.match(firsts[name]) or time_kind("time", sample[name], None) in (
            "stamp",
            "date",
        ):
            has_clock = after and time_kind(after[0], sample[after[0]], None) == "clock"
            choices.append((name, *after[:1]) if has_clock else (name,))
    formats: dict[str | None, None] = {None: None}
    for name, cell in {} if spec.date_format else firsts.items():
        if date := _DATE.match(cell):
            orders = ("dmY", "mdY", "dmy", "mdy", "ymd")
            formats |= dict.fromkeys(date[1].join(f"%{code}" for code in each) for each in orders)
        elif meaning(name) == "time" and re.fullmatch(r"[2-5]\d{4}([.,]\d+)?", cell):
            formats[EXCEL_DAYS] = None
    for time, date_format in product(choices[: _MOST_CHOICES + 1], list(formats)[:_MOST_FORMATS]):
        keys = {"columns": {"time": list(time)} if time else {}, "date_format": date_format}
        yield {key: value for key, value in keys.items() if value}
