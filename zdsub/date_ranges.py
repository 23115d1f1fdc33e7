"""The days that train or test a model: whole years and ranges of dates."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Self, TypeAlias

import numpy as np

from zdsub.errors import InputError
from zdsub.periods import ONE_DAY, YEARS, days_within
from zdsub.text import counted, shorten, years_text

DatesLike: TypeAlias = int | str | Iterable[Any]
"""A year, text such as "2013, 2015-06-01..2015-07-31", or a list of those and of (first, last)."""

_DATE = r"\d{4}[-/]\d\d?[-/]\d\d?"
_RANGE = re.compile(rf"({_DATE}|\d{{4}}) ?(?:\.\.|to|[-–/:]) ?({_DATE}|\d{{4}})")
_MOST_LISTED = 2  # ranges in a title; more are counted instead


@dataclass(frozen=True)
class DateRanges:
    """Each range includes its first and last day. They are in order, and never touch."""

    ranges: tuple[tuple[date, date], ...] = ()

    @classmethod
    def of_days(cls, days: np.ndarray) -> Self:
        days = np.unique(days.astype("datetime64[D]"))
        runs = np.split(days, 1 + np.flatnonzero(np.diff(days) > ONE_DAY))
        return cls(tuple((run[0].item(), run[-1].item()) for run in runs if run.size))

    @classmethod
    def between(cls, start: date | None, end: date | None) -> Self:
        """Both are included. None, or a date beyond `YEARS`, leaves that end open."""
        if start and end and start > end:
            raise InputError("The dates end before they start. Change one of them.")
        early, late = ALL_DAYS.ranges[0]
        first, last = (min(max(day, early), late) for day in (start or early, end or late))
        return cls(((first, last),))

    @classmethod
    def parse(cls, value: "DatesLike | DateRanges") -> "DateRanges":
        """From a catalog, a command line, a URL or a program. "all" and "none" are understood."""
        if isinstance(value, DateRanges):
            return value
        entries = _entries(value)
        if len(entries) == 2 and all(map(_is_date, entries)):  # one range, without its brackets
            entries = [entries]
        merged: list[tuple[date, date]] = []
        for first, last in sorted(found for entry in entries for found in _ranges(entry)):
            if merged and first <= merged[-1][1] + timedelta(1):
                first, last = merged[-1][0], max(merged.pop()[1], last)
            merged.append((first, last))
        return cls(tuple(merged))

    def days(self) -> np.ndarray:
        return days_within(self.ranges)

    @property
    def span(self) -> tuple[np.datetime64, np.datetime64]:
        """The first day, and the day after the last."""
        return np.datetime64(self.ranges[0][0]), np.datetime64(self.ranges[-1][1]) + ONE_DAY

    def holds(self, times: np.ndarray) -> np.ndarray:
        """Whether each datetime64 falls on one of the days."""
        edges = [day for first, last in self.ranges for day in (first, last + timedelta(1))]
        places = np.searchsorted(np.array(edges, "M8[D]"), times.astype("M8[D]"), side="right")
        return places % 2 == 1

    def __bool__(self) -> bool:
        return bool(self.ranges)

    def __or__(self, other: "DateRanges") -> Self:
        return self.of_days(np.union1d(self.days(), other.days()))

    def __and__(self, other: "DateRanges") -> Self:
        return self.of_days(np.intersect1d(self.days(), other.days()))

    def __sub__(self, other: "DateRanges") -> Self:
        return self.of_days(np.setdiff1d(self.days(), other.days()))

    @property
    def years(self) -> tuple[int, ...]:
        """Those that hold any of the days."""
        spans = (range(first.year, last.year + 1) for first, last in self.ranges)
        return tuple(sorted({year for span in spans for year in span}))

    def entries(self) -> list[int | str]:
        """As a catalog lists them: whole years, and ranges such as "2015-06-01..2015-07-31"."""
        found: list[int | str] = []
        for first, last in self.ranges:
            if (first.month, first.day, last.month, last.day) == (1, 1, 12, 31):
                found += range(first.year, last.year + 1)
            else:
                found.append(f"{first}..{last}")
        return found

    def to_text(self) -> str:
        """What `parse` reads back."""
        if self == ALL_DAYS:
            return "all"
        return ",".join(map(str, self.entries())) if self else "none"

    @property
    def span_text(self) -> str:
        """Its ends, such as "2015-06-01 to 2015-07-31", "from 2015-06-01" or "all years"."""
        first, last = self.ranges[0][0], self.ranges[-1][1]
        early, late = ALL_DAYS.ranges[0]
        if first == early:
            return "all years" if last == late else f"up to {last}"
        if last == late:
            return f"from {first}"
        return str(first) if first == last else f"{first} to {last}"

    def __str__(self) -> str:
        """For titles and messages, such as "2013–2014" or "7 weeks of 2020"."""
        if not self or self == ALL_DAYS:
            return "all days" if self else "none"
        entries, years = self.entries(), years_text(self.years)
        if all(isinstance(entry, int) for entry in entries):
            return years
        if len(entries) <= _MOST_LISTED:
            return " and ".join(str(entry).replace("..", " to ") for entry in entries)
        lengths = [(last - first).days + 1 for first, last in self.ranges]
        if any(length % 7 for length in lengths):
            return f"{counted(sum(lengths), 'day')} of {years}"
        return f"{counted(sum(lengths) // 7, 'week')} of {years}"


ALL_DAYS = DateRanges(((date(YEARS[0], 1, 1), date(YEARS[-1], 12, 31)),))


def _entries(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [value]
    try:
        return list(value)
    except TypeError:  # a single year or date, even as an array without dimensions
        return [value]


def _is_date(value: Any) -> bool:
    return isinstance(value, date | np.datetime64) or bool(re.fullmatch(_DATE, str(value)))


def _ranges(entry: Any) -> list[tuple[date, date]]:
    if isinstance(entry, list | tuple) and len(entry) == 2:
        return [_between(*entry)]
    if not isinstance(entry, str):
        return [_between(entry, entry)]
    found: list[tuple[date, date]] = []
    for text in (part.strip().lower() for part in entry.split(",")):
        if text == "all":
            found += ALL_DAYS.ranges
        elif text != "none":
            ends = _RANGE.fullmatch(text)
            found.append(_between(*ends.groups()) if ends else _between(text, text))
    return found


def _between(start: Any, end: Any) -> tuple[date, date]:
    first, last = _day(start, 1, 1), _day(end, 12, 31)
    if last < first:
        raise InputError(f"The range from {start} to {end} ends before it starts.")
    return first, last


def _day(value: Any, month: int, day: int) -> date:
    """A date, or that month and day of a year."""
    text = str(value)[:10] if isinstance(value, date | np.datetime64) else str(value)
    try:
        if re.fullmatch(r"\d+(\.0*)?", text):
            found = date(int(float(text)), month, day)
        else:
            year, month, day = map(int, re.split("[-/]", text) if _is_date(text) else ())
            found = date(year, month, day)
        if found.year in YEARS:
            return found
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"'{shorten(text)}' is not a year or a date from {YEARS[0]} to {YEARS[-1]}. Give years, "
        "such as 2014, or ranges of dates, such as 2015-06-01..2015-07-31."
    )
