"""Units of time, and times given as a count of some unit from an origin.

`SECOND`, `HOUR` and `DAY` are in nanoseconds, as events' times are. Weather is timed in seconds.
"""

import re
from typing import Final, NamedTuple, Self

import numpy as np

from zdsub.periods import YEARS

SECONDS_PER_HOUR: Final = 3600
SECONDS_PER_DAY: Final = 24 * SECONDS_PER_HOUR

SECOND: Final = 10**9
HOUR: Final = SECONDS_PER_HOUR * SECOND
DAY: Final = SECONDS_PER_DAY * SECOND

_UNITS = {
    **dict.fromkeys(("day", "d"), DAY),
    **dict.fromkeys(("hour", "hr", "h"), HOUR),
    **dict.fromkeys(("minute", "min"), 60 * SECOND),
    **dict.fromkeys(("second", "sec", "s"), SECOND),
    **dict.fromkeys(("millisecond", "msec", "ms"), 10**6),
    **dict.fromkeys(("microsecond", "usec", "us"), 10**3),
    **dict.fromkeys(("nanosecond", "nsec", "ns"), 1),
}
_SINCE = re.compile(
    r"""
    \b(?P<unit>\w+?) (?:\s+|_) since (?:\s+|_)
    (?P<year>\d+)
    (?: [-_/] (?P<month>\d\d?) (?![\d:])
        (?: [-_/] (?P<day>\d\d?)
            # A sign starts an offset from UTC, unless seconds follow.
            (?: (?:\s+|[^\d+-]|[+-](?=\d+:\d+:))
                (?P<hour>\d\d?)
                # As in 06:30:00 and 063000, or a bare 06.
                (?: (?::|(?<=\d\d)(?=\d\d)) (?P<minute>\d\d?) (?: :? (?P<second>\d+\.?\d*|\.\d+) )?
                  | (?:(?<=[\sT_]\d)|(?<=[\sT_]\d\d)) (?![\d:])
                )
            )?
        )?
    )?
    \s* (?:Z|UTC|GMT)?
    (?: [^\d+-]? (?P<sign>[-+]) (?P<zone_hour>\d\d?) :? (?P<zone_minute>\d\d)? (?!\d) )?
    """,
    re.IGNORECASE | re.VERBOSE,
)
_ATOMIC_ORIGINS = {"tai93": "1993-01-01", "gps": "1980-01-06"}
# The months that began after a leap second, since 1980 (IERS Bulletin C).
_LEAPS = np.array(
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 "  # noqa: SIM905
    "1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01".split(),
    "datetime64[ns]",
).view(np.int64)


def unit_nanoseconds(unit: str) -> int | None:
    """Of such as "hours" or "ms". None for a word that is no unit, or one of no fixed length."""
    word = unit.strip().lower()
    return _UNITS.get(word) or _UNITS.get(word.removesuffix("s"))


class TimeUnits(NamedTuple):
    """The parts of a text such as "hours since 1900-01-01 06:00 +02:00", in any calendar."""

    before: str
    unit: str
    date: tuple[int, int, int]
    has_day: bool
    clock: int
    """Nanoseconds from the date's midnight in UTC to the origin."""
    after: str

    @classmethod
    def find(cls, text: str) -> Self | None:
        """`before` and `after` are the text around it. A missing month or day is the first."""
        match = _SINCE.search(text)
        if match is None:
            return None

        def minutes(hour: str, minute: str) -> int:
            return 60 * int(match[hour] or 0) + int(match[minute] or 0)

        offset = minutes("zone_hour", "zone_minute") * (-1 if match["sign"] == "-" else 1)
        seconds = 60 * (minutes("hour", "minute") - offset)
        return cls(
            before=text[: match.start()].strip(),
            unit=match["unit"],
            date=(int(match["year"]), int(match["month"] or 1), int(match["day"] or 1)),
            has_day=match["day"] is not None,
            clock=seconds * SECOND + round(float(match["second"] or 0) * SECOND),
            after=text[match.end() :].strip(),
        )


class Epoch(NamedTuple):
    """In nanoseconds, with the origin from 1970. An atomic clock also counts leap seconds."""

    unit: int
    origin: int = 0
    is_atomic: bool = False

    @classmethod
    def parse(cls, text: str) -> "Epoch | None":
        """From "tai93", "gps", or a text that ends like "seconds since 2000-01-01"."""
        if origin := _ATOMIC_ORIGINS.get(text.lower()):
            return cls(SECOND, int(np.datetime64(origin, "ns").view(np.int64)), is_atomic=True)
        found = TimeUnits.find(text)
        # Further words might name a zone. A column's name may close a bracket.
        if found is None or found.after not in ("", ")", "]"):
            return None
        year, month, day = found.date
        unit = unit_nanoseconds(found.unit.rpartition("_")[2])  # as in time_seconds_since_2000
        if unit is None or year not in YEARS:
            return None
        first = np.datetime64(str(year), "M") + np.timedelta64(month - 1, "M")
        days = int(first.astype("datetime64[D]").astype(np.int64)) + day - 1
        return cls(unit, days * DAY + found.clock)

    def to_utc(self, elapsed: np.ndarray) -> np.ndarray:
        """From nanoseconds since the origin to nanoseconds since 1970."""
        instants = elapsed + self.origin
        if not self.is_atomic:
            return instants
        leaps = _LEAPS[self.origin < _LEAPS]
        on_its_clock = leaps + SECOND * np.arange(1, len(leaps) + 1)
        return instants - SECOND * np.searchsorted(on_its_clock, instants, "right")
