"""Strokes grouped into flashes. A flash has the time and place of its first stroke.

One pass takes the strokes in time order. A stroke can join a flash if it comes within the rule's
duration of the flash's first stroke, within its interval of the latest one, and within its
great-circle distance of the first. It joins the nearest such flash, and otherwise starts a new one.

Flashes are never merged or split afterwards, and polarity and peak current play no part. The
intervals are fractions of a second, so times that are rounded to seconds give an unreliable count.
"""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from zdsub.catalog.events import FlashRule
from zdsub.epochs import SECOND
from zdsub.errors import InputError
from zdsub.grid import EARTH_RADIUS_KM
from zdsub.notices import Notice, Remedy, Setting
from zdsub.text import short_list

# Each stroke is compared with those just before it. Real ones have a few hundred at most.
_MOST_PAIRS, _MOST_PAIRS_PER_STROKE = 100_000_000, 500


def first_strokes(
    times: np.ndarray, lon: np.ndarray, lat: np.ndarray, rule: FlashRule
) -> np.ndarray:
    """The rows that start a flash, in time order. `times` are datetime64[ns], in any order."""
    order = np.argsort(times, kind="stable")
    instants, duration = times[order].view(np.int64), round(rule.duration_s * SECOND)
    pairs = (np.arange(len(order)) - np.searchsorted(instants, instants - duration)).sum()
    if pairs > max(_MOST_PAIRS, _MOST_PAIRS_PER_STROKE * len(order)):
        raise _too_rough("The times are so rounded that thousands of strokes share one")
    starts = _flash_starts(
        instants,
        np.radians(lon[order]),
        np.radians(lat[order]),
        duration,
        round(rule.interval_s * SECOND),
        math.sin(rule.distance_km / EARTH_RADIUS_KM / 2) ** 2,
    )
    return order[starts]


def refuse_dates_alone(files: Sequence[str]) -> None:
    if files:
        raise _too_rough(f"There are dates without times in {short_list(files, 3)}")


def _too_rough(cause: str) -> InputError:
    return InputError(
        Notice(
            "flashes_without_times",
            f"{cause}, so ",
            Setting("flashes"),
            " cannot tell which strokes belong together. Export the times with milliseconds",
            Remedy(", or remove ", Setting("flashes")),
            ".",
        )
    )


def coarse_time_warnings(times: np.ndarray) -> list[str]:
    if (times.view(np.int64) % SECOND).any():
        return []
    return [
        Notice(
            "coarse_times",
            "The times have no fractions of a second, so ",
            Setting("flashes"),
            " cannot tell which strokes belong together, and the count of flashes is unreliable. "
            "Export the times with milliseconds.",
        )
    ]


@njit(nogil=True, cache=True)
def _flash_starts(
    times: np.ndarray, lon: np.ndarray, lat: np.ndarray, duration: int, interval: int, reach: float
) -> np.ndarray:
    """A stroke joins the nearest flash that can take it. `reach` is a haversine."""
    first, latest = np.empty(len(times), np.int64), np.empty(len(times), np.int64)
    oldest = flashes = 0
    for stroke in range(len(times)):
        while oldest < flashes and times[stroke] - times[first[oldest]] > duration:
            oldest += 1
        joined, nearest = -1, reach
        for flash in range(oldest, flashes):
            if times[stroke] - latest[flash] > interval:
                continue
            start = first[flash]
            apart = math.sin((lat[stroke] - lat[start]) / 2) ** 2
            if apart > nearest:
                continue
            across = math.sin((lon[stroke] - lon[start]) / 2) ** 2
            apart += math.cos(lat[stroke]) * math.cos(lat[start]) * across
            if apart <= nearest:
                joined, nearest = flash, apart
        if joined < 0:
            joined, first[flashes] = flashes, stroke
            flashes += 1
        latest[joined] = times[stroke]
    return first[:flashes]
