"""Dates and times written as text, parsed a column at a time."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from zdsub.catalog.events import MAX_OFFSET_HOURS
from zdsub.epochs import DAY, SECOND, SECONDS_PER_HOUR
from zdsub.errors import InputError
from zdsub.notices import Notice, Remedy, Setting
from zdsub.periods import YEARS
from zdsub.readers.events.date_patterns import TO_SHAPE, ZONE_HOURS, match_shape, month_number

NO_TIME = np.iinfo(np.int64).min
FIRST_YEAR, LAST_YEAR = YEARS[0], YEARS[-1]

_CENTURY_PIVOT = 69  # As in strptime, 68 is 2068 and 69 is 1969.


class Times(NamedTuple):
    """Nanoseconds since 1970, or NO_TIME: in UTC where `absolute`, else on a local clock."""

    nanoseconds: np.ndarray
    absolute: np.ndarray


class MonthComesFirst(Exception):
    """The file was being read day first, and must be read again."""


@dataclass
class DateParser:
    """Parses the chunks of one file, and gathers the evidence on the order of day and month."""

    date_format: str | None = None
    month_first: bool = False
    settled_by: str | None = None
    in_doubt: str | None = None

    def parse(self, texts: pa.Array) -> Times:
        """`texts` are trimmed, and none is null."""
        times = Times(np.full(len(texts), NO_TIME), np.zeros(len(texts), bool))
        _, offsets, content = texts.buffers()
        if not len(texts) or content is None:
            return times
        starts = np.frombuffer(offsets, np.int32)[texts.offset :][: len(texts)]
        shaped = pa.py_buffer(content.to_pybytes().translate(TO_SHAPE))
        shapes = pa.StringArray.from_buffers(len(texts), offsets, shaped, offset=texts.offset)
        coded = shapes.dictionary_encode()
        codes = coded.indices.to_numpy()
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        for shape, rows in zip(coded.dictionary.to_pylist(), groups, strict=True):
            if match := match_shape(shape, self.date_format):
                fields = _Fields(match, np.frombuffer(content, np.uint8), starts[rows])
                times.nanoseconds[rows] = self._instants(fields)
                times.absolute[rows] = fields.has("zone") or fields.has("sign")
        return times

    def finish(self) -> None:
        """Refuse a file in which nothing told the day from the month."""
        if self.in_doubt and not self.settled_by:
            raise InputError(
                Notice(
                    "day_or_month_first",
                    f"'{self.in_doubt}' could be day first or month first, and no date in the "
                    "file settles it.",
                    Remedy(*_ask_format(self.in_doubt)),
                )
            )

    def _instants(self, fields: "_Fields") -> np.ndarray:
        year = fields["year"]
        if len(fields.match["year"]) == 2:
            year = year + np.where(year < _CENTURY_PIVOT, 2000, 1900)
        month, day = self._month_and_day(fields)
        valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
        months = np.where(valid, (year - FIRST_YEAR) * 12 + month - 1, 0)
        days = _MONTH_STARTS[months] + day - 1
        valid &= (day >= 1) & (days < _MONTH_STARTS[months + (12 if fields.has("ordinal") else 1)])
        seconds, valid_clock = _clock_seconds(fields)
        digits = min(len(fields.match["fraction"]), 9) if fields.has("fraction") else 0
        instants = days * DAY + seconds * SECOND + fields["fraction"] * 10 ** (9 - digits)
        return np.where(valid & valid_clock, instants, NO_TIME)

    def _month_and_day(self, fields: "_Fields") -> tuple[np.ndarray, np.ndarray]:
        if fields.has("ordinal"):
            return fields["month"] + 1, fields["ordinal"]
        if fields.has("name"):
            return fields["month"] + month_number(fields.match["name"]), fields["day"]
        if not fields.has("first"):
            return fields["month"], fields["day"]
        month, day = fields["next"], fields["first"]
        if self.month_first:
            month, day = day, month
        possible = (np.minimum(month, day) >= 1) & (np.minimum(month, day) <= 12)
        possible &= np.maximum(month, day) <= 31
        self.settled_by = self.settled_by or fields.example(possible & (day > 12))
        self.in_doubt = self.in_doubt or fields.example(possible & (day != month))
        if contrary := fields.example(possible & (month > 12)):
            if not self.settled_by and not self.month_first:
                raise MonthComesFirst
            raise InputError(
                Notice(
                    "mixed_dates",
                    f"its dates mix day first and month first: '{contrary}' against "
                    f"'{self.settled_by or 'others'}'. Correct the file.",
                    Remedy("Or, to leave out the dates that do not fit: ", *_ask_format(contrary)),
                )
            )
        return month, day


def _ask_format(example: str) -> tuple[str | Setting, ...]:
    found = re.search(r"\d([-/.])", example)
    day_first, month_first = (
        (found[1] if found else "/").join(codes)
        for codes in (["%d", "%m", "%Y"], ["%m", "%d", "%Y"])
    )
    choices = f" to '{day_first}' (day first) or '{month_first}' (month first)."
    return "Set ", Setting("date_format"), choices


_MONTH_STARTS = (
    np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 2}-02", dtype="datetime64[M]")
    .astype("datetime64[D]")
    .astype(np.int64)
)


@dataclass
class _Fields:
    """The rows of one shape. A field that the shape lacks reads as zeros."""

    match: re.Match[str]
    content: np.ndarray
    starts: np.ndarray

    def has(self, name: str) -> bool:
        return self.match.groupdict().get(name) is not None

    def __getitem__(self, name: str) -> np.ndarray:
        number = np.zeros(len(self.starts), np.int64)
        if self.has(name):
            first = len(self.match.string[: self.match.start(name)].encode())
            for at in range(first, first + min(len(self.match[name]), 9)):
                number *= 10
                number += self.content[at:].take(self.starts) - ord("0")
        return number

    def example(self, chosen: np.ndarray) -> str | None:
        if not chosen.any():
            return None
        start = self.starts[chosen.argmax()]
        return self.content[start:][: len(self.match.string.encode())].tobytes().decode()


def _clock_seconds(fields: _Fields) -> tuple[np.ndarray, np.ndarray]:
    """Seconds after midnight, less any offset from UTC, and which rows are possible."""
    hour, minute, second = fields["hour"], fields["minute"], fields["second"]
    # 24:00:00 ends a day, and second 60 is a leap second or a rounded 59.9999.
    valid = (minute < 60) & (second <= 60) & ((hour < 24) | ((hour == 24) & (minute + second == 0)))
    if fields.has("half"):
        valid &= hour <= 12
        hour = hour % 12 + (12 if fields.match["half"].lower() == "p" else 0)
    seconds = hour * SECONDS_PER_HOUR + minute * 60 + second
    if fields.has("sign"):
        hours, minutes = fields["zone_hour"], fields["zone_minute"]
        valid &= (hours <= MAX_OFFSET_HOURS) & (minutes < 60)
        seconds -= (hours * SECONDS_PER_HOUR + minutes * 60) * (
            1 if fields.match["sign"] == "+" else -1
        )
    elif fields.has("zone"):
        seconds -= SECONDS_PER_HOUR * ZONE_HOURS[fields.match["zone"].casefold()]
    return seconds, valid
