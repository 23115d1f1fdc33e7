"""Seasons, periods of the day, and the strata that they form. All times are UTC."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Final, NamedTuple

import numpy as np

from zdsub.errors import InputError, suggest
from zdsub.text import argument_text

ALL: Final = "all"

YEARS: Final = range(1700, 2251)
"""The years that dates may have: well within what datetime64[ns] can hold."""

PERIOD_HOURS: Final = (1, 2, 3, 4, 6, 8, 12, 24)

PAPER_SEASONS: Final[Mapping[str, tuple[int, ...]]] = {
    "winter": (12, 1, 2, 3),
    "spring": (4, 5),
    "summer": (6, 7, 8),
    "fall": (9, 10, 11),
}


class Stratum(NamedTuple):
    """One season, and one period of the day named by its starting hour."""

    season: str
    period: int

    def __repr__(self) -> str:
        """The keys of `Model.fits` are public, as plain pairs."""
        return repr(tuple(self))


def month_numbers(times: np.ndarray) -> np.ndarray:
    """1 to 12 for each datetime64."""
    return times.astype("datetime64[M]").astype(np.int64) % 12 + 1


def year_numbers(times: np.ndarray) -> np.ndarray:
    """The calendar year of each datetime64."""
    return times.astype("datetime64[Y]").astype(np.int64) + 1970


def days_within(spans: Iterable[tuple[date, date]]) -> np.ndarray:
    """Every day of some (first, last) spans, both ends included."""
    days = [np.arange(np.datetime64(a, "D"), np.datetime64(b, "D") + 1) for a, b in spans]
    return np.unique(np.concatenate([np.empty(0, "datetime64[D]"), *days]))


@dataclass(frozen=True)
class Calendar:
    """How a dataset divides the year and the day."""

    seasons: Mapping[str, tuple[int, ...]] = field(default_factory=lambda: dict(PAPER_SEASONS))
    period_hours: int = 6

    @property
    def periods(self) -> tuple[int, ...]:
        return tuple(range(0, 24, self.period_hours))

    def strata(self, season: str = ALL, period: int | str = ALL) -> list[Stratum]:
        """The strata of a selection, in which either part may be "all"."""
        if not isinstance(season, str):
            raise InputError(
                f"season must be one name, not {argument_text(season)}. "
                f"Choose from: {', '.join([*self.seasons, ALL])}."
            )
        if season != ALL and season not in self.seasons:
            raise InputError(
                f"There is no season {season!r}. {suggest(season, [*self.seasons, ALL])}"
            )
        hours = [hour for hour in self.periods if str(period) in (ALL, str(hour), f"{hour:02d}")]
        if not hours:
            starts = ", ".join(map(str, self.periods))
            raise InputError(
                f"No period starts at {argument_text(period)}. "
                f"Choose an hour from {starts}, or all."
            )
        names = list(self.seasons) if season == ALL else [season]
        return [Stratum(name, hour) for name in names for hour in hours]

    def season_of(self, day: date | np.datetime64) -> str | None:
        month = month_numbers(np.array(day, "datetime64[D]"))
        return next((name for name, months in self.seasons.items() if month in months), None)

    def period_starts(self, times: np.ndarray) -> np.ndarray:
        """The starting hour of the period that holds each datetime64."""
        hours = times.astype("datetime64[h]").astype(np.int64) % 24
        return hours - hours % self.period_hours

    def period_label(self, period: int | str) -> str:
        """Such as "12–18 UTC"."""
        if period == ALL:
            return "all day"
        return f"{int(period):02d}–{int(period) + self.period_hours:02d} UTC"

    def label(self, season: str, period: int | str) -> str:
        """Such as "summer, 12–18 UTC"."""
        return f"{'all seasons' if season == ALL else season}, {self.period_label(period)}"
