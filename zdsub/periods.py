"""Seasons, days, periods of the day, and the strata that they form.

A dataset's day starts `day_start` hours after 00 UTC. Inside zdsub, a dataset's times are
*shifted*: they are UTC less those hours. Every day then starts at midnight, so a time's date, month
and year are those of its day, and no statistic needs to know of `day_start`. Times are shifted as
they are read (`Calendar.shifted`), and turned back wherever they are shown or written
(`Calendar.utc`). A period's name is never shifted: it is its first hour in UTC.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from statistics import mode
from typing import Final, NamedTuple, TypeVar

import numpy as np

from zdsub.errors import InputError, suggest
from zdsub.text import argument_text

ALL: Final = "all"

YEARS: Final = range(1700, 2251)
"""The years that dates may have: well within what datetime64[ns] can hold."""

PERIOD_HOURS: Final = (1, 2, 3, 4, 6, 8, 12, 24)

DAY_STARTS: Final = range(-12, 13)

# NumPy 2.5 deprecates adding a bare number to a date.
ONE_DAY: Final = np.timedelta64(1, "D")
ONE_MONTH: Final = np.timedelta64(1, "M")

# A label without a date takes a zone's rules from this year. It names the offset that it took.
_YEAR_OF_CLOCKS = 2025

Times = TypeVar("Times")

PAPER_SEASONS: Final[Mapping[str, tuple[int, ...]]] = {
    "winter": (12, 1, 2, 3),
    "spring": (4, 5),
    "summer": (6, 7, 8),
    "fall": (9, 10, 11),
}


class Stratum(NamedTuple):
    """One season, and one period of the day named by its first hour in UTC."""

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
    days = [np.arange(np.datetime64(a, "D"), np.datetime64(b, "D") + ONE_DAY) for a, b in spans]
    return np.unique(np.concatenate([np.empty(0, "datetime64[D]"), *days]))


@dataclass(frozen=True)
class Calendar:
    """How a dataset divides the year and the day."""

    seasons: Mapping[str, tuple[int, ...]] = field(default_factory=lambda: dict(PAPER_SEASONS))
    period_hours: int = 6
    day_start: int = 0
    zone: tzinfo | None = None  # of the local hours in labels

    @property
    def periods(self) -> tuple[int, ...]:
        """Their first hours in UTC, in the day's order."""
        return tuple((self.day_start + hour) % 24 for hour in range(0, 24, self.period_hours))

    def shifted(self, times: Times) -> Times:
        """From UTC, for numpy's or pandas' times."""
        return _later(times, -self.day_start)

    def utc(self, times: Times) -> Times:
        """From shifted times. A date becomes its day's start."""
        return _later(times, self.day_start)

    def hours_into_day(self, period: int | str) -> int:
        return 0 if period == ALL else (int(period) - self.day_start) % 24

    def start_of(self, day: date | np.datetime64, period: int | str) -> np.datetime64:
        """The shifted time at which a day's period starts, or the whole day."""
        return np.array(day, "M8[D]")[()] + np.timedelta64(self.hours_into_day(period), "h")

    def utc_start(self, day: date | np.datetime64, period: int | str) -> np.datetime64:
        return self.utc(self.start_of(day, period))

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
        """The first hour in UTC of the period that holds each shifted time."""
        hours = times.astype("datetime64[h]").astype(np.int64) % 24
        return (hours - hours % self.period_hours + self.day_start) % 24

    def usual_clock(self, season: str = ALL) -> timezone:
        """The local time's fixed offset in most of the season's months; UTC if there is none."""
        months = [m for name, own in self.seasons.items() if season in (ALL, name) for m in own]
        middles = (datetime(_YEAR_OF_CLOCKS, m, 15, tzinfo=self.zone or UTC) for m in months or [7])
        return timezone(*mode((at.utcoffset() or timedelta(), at.tzname() or "") for at in middles))

    @property
    def clock_name(self) -> str:
        """Of the usual clock, which plots by hour keep all year, so that seasons compare."""
        return _clock_name(datetime.now(self.usual_clock()))

    def on_clock(self, times: np.ndarray) -> np.ndarray:
        """Shifted times as the usual clock shows them."""
        return self.utc(times) + np.timedelta64(self.usual_clock().utcoffset(None), "m")

    def clock_hour(self, times: np.ndarray | np.datetime64) -> np.ndarray:
        """The hour that the usual clock shows at shifted times, with its fraction."""
        return self.on_clock(np.asarray(times)).astype("M8[m]").astype(np.int64) / 60 % 24

    def clock_label(self, period: int) -> str:
        """A period's hours on the usual clock, such as "07–13", for an axis that names it."""
        start = datetime(_YEAR_OF_CLOCKS, 1, 1, period, tzinfo=UTC).astimezone(self.usual_clock())
        return _hours_text(start, start + timedelta(hours=self.period_hours), None).split()[0]

    def hours_label(
        self, period: int | str, season: str = ALL, day: date | np.datetime64 | None = None
    ) -> str:
        """Such as "12–18 UTC (07–13 CDT)". `ALL` gives the hours of the whole day.

        With a `day`, the local hours are that day's, and hours that start on another date name it.
        """
        dated = None if day is None else np.array(day, "M8[D]").item()
        midnight = datetime.combine(dated or date(_YEAR_OF_CLOCKS, 1, 1), time(), UTC)
        start = midnight + timedelta(hours=self.day_start + self.hours_into_day(period))
        end = start + timedelta(hours=24 if period == ALL else self.period_hours)
        text = _hours_text(start, end, dated)
        if self.zone is None:
            return text
        zone = self.zone if dated else self.usual_clock(season)
        local = _hours_text(start.astimezone(zone), end.astimezone(zone), dated)
        return text if local == text else f"{text} ({local})"

    def period_label(self, period: int | str, season: str = ALL) -> str:
        """Such as "12–18 UTC", or "all day"."""
        return "all day" if period == ALL else self.hours_label(period, season)

    def label(self, season: str, period: int | str) -> str:
        """Such as "summer, 12–18 UTC"."""
        return f"{'all seasons' if season == ALL else season}, {self.period_label(period, season)}"


def days_text(day_start: int) -> str:
    """Such as "days from 12 UTC", or "days from 15 UTC of the date before"."""
    return f"days from {day_start % 24:02d} UTC{' of the date before' if day_start < 0 else ''}"


def days_sentence(day_start: int) -> str:
    return f"These are {days_text(day_start)}." if day_start else "Days are in UTC."


def _later(times: Times, hours: int) -> Times:
    return times + np.timedelta64(hours, "h") if hours else times  # type: ignore[operator]


def _clock_name(moment: datetime) -> str:
    """Such as "CDT" or, for a zone that has no letters, "UTC−3"."""
    if (name := moment.tzname() or "").isalpha():
        return name
    offset = f"{moment:%z}"
    return f"UTC{offset[0].replace('-', '−')}{int(offset[1:3])}:{offset[3:5]}".removesuffix(":00")


def _hours_text(start: datetime, end: datetime, day: date | None) -> str:
    """Such as "18–24 UTC", "17:30–23:30 IST", "00 CST–07 CDT" or "19–01 CDT from Mon"."""
    first, last = (f"{each:%H:%M}".removesuffix(":00") for each in (start, end))
    if _clock_name(start) != _clock_name(end):
        first += f" {_clock_name(start)}"
    text = f"{first}–{'24' if last == '00' else last} {_clock_name(end)}"
    if day in (None, start.date()):
        return text
    return f"{text} {'on' if end.date() == start.date() or last == '00' else 'from'} {start:%a}"
