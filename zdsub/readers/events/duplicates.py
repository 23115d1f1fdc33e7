"""Events that appear twice, and files that cover the same time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from zdsub.readers.events.dates import SECOND
from zdsub.readers.events.rows import EventArrays

# Consecutive GLM files share a few seconds, since a flash is filed by its end.
_TOLERATED_OVERLAP = 10 * SECOND


class Span(NamedTuple):
    """The first and last time in the file `name`."""

    first: int
    last: int
    name: str


def repeated_rows(events: EventArrays) -> np.ndarray:
    """Positions of the events whose time and place an earlier event has."""
    # Sorting one hash is far cheaper than sorting by three keys. Its ties are then checked.
    hashes = np.zeros(len(events[0]), np.uint64)
    for column in events:
        hashes ^= column.view(np.uint64)
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(32)
    ordered = np.sort(hashes)
    tied = ordered[1:][ordered[1:] == ordered[:-1]]
    rows = (
        np.flatnonzero(pd.Series(hashes, copy=False).isin(tied))
        if len(tied)
        else np.empty(0, np.intp)
    )
    candidates = pd.DataFrame({at: column[rows] for at, column in enumerate(events)})
    return rows[candidates.duplicated().to_numpy()]


def overlaps(spans: list[Span]) -> Iterator[str]:
    """Such as "a.csv and b.csv (from 2015-07-14)", for files whose times overlap."""
    reach = None
    for span in sorted(spans):
        if reach and (reach.last - span.first > _TOLERATED_OVERLAP or reach[:2] == span[:2]):
            yield f"{reach.name} and {span.name} (from {pd.Timestamp(span.first):%Y-%m-%d})"
        if reach is None or span.last > reach.last:
            reach = span
