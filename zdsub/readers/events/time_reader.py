"""One table's times: how they are read, and what is worth saying about that."""

import re
from datetime import UTC
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
import pyarrow as pa

from zdsub.catalog.events import EXCEL_DAYS, EventColumns, EventsSpec, parse_timezone
from zdsub.epochs import DAY, Epoch
from zdsub.notices import Notice, Remedy, Setting
from zdsub.readers.events.column_names import meaning, words
from zdsub.readers.events.columns import find_time
from zdsub.readers.events.dates import DateParser
from zdsub.readers.events.table import RawTable, columns_setting, date_format_setting
from zdsub.readers.events.times import ADDED_PARTS, epoch_unit, find_epoch, read_times, to_utc
from zdsub.text import counted

UTC_WORDS = {"utc", "gmt", "tu", "ut", "z"}

_OFFSETS = {
    "+02:00": "cest mesz sast",
    "+03:00": "eest msk eat",
    "+05:00": "pkt",
    "+05:45": "npt",
    "+07:00": "wib ict",
    "+08:00": "hkt sgt pht myt awst wita",
    "+09:00": "jst kst",
    "+09:30": "acst",
    "+10:00": "aest",
    "+10:30": "acdt",
    "+11:00": "aedt",
    "+12:00": "nzst",
    "+13:00": "nzdt",
    "-03:00": "brt",
    "-04:00": "edt",
    "-06:00": "mdt",
    "-07:00": "pdt",
    "-08:00": "akdt",
    "-09:00": "akst",
    "-10:00": "hst",
}
_ZONES = {word: offset for offset, names in _OFFSETS.items() for word in names.split()}
# Several zones share these, or people use them all year for a clock that changes in summer.
_DOUBTFUL = re.compile(
    r"lo[ck]al\w*|legale|orts\w*|civil|l[sd]?t|cet|mez|eet|wet|[abcegimnps]st|[acin]dt|[ecmp]t|wat|cat"
    r"|bjt|beijing|eastern|pacific|mountain|central"
)
_TIME_WORDS = re.compile("date|time|stamp|obs|heure|hour|hora|zeit")

_DATE_PARTS = ("date", "year", "month", "day")
_FEWEST_DATES = 3  # fewer rows may all be at midnight by chance
_YEAR_2000 = pd.Timestamp("2000").value


def clock_words(name: str) -> set[str]:
    """The words of a name, with those run together as in LOCALDATETIME taken apart."""
    return set(_TIME_WORDS.sub(" ", " ".join(words(name))).split())


def named_zone(name: str) -> str | None:
    """A value for `timezone`, if the name gives one beyond doubt."""
    if offset := re.search(
        r"(?:UTC|GMT) ?([-+−](?:1[0-4]|0?\d)(?::?[03][05]|:?45)?)(?![\d.,])", name, re.I
    ):
        return offset[1]
    if (place := re.search(r"[A-Z][a-z]+(/\w+)+", name)) and place[0] in available_timezones():
        return place[0]
    said = clock_words(name)
    zones = {_ZONES[word] for word in said & _ZONES.keys()}
    doubtful = any(_DOUBTFUL.fullmatch(word) for word in said - {"local"})  # as in "local (JST)"
    return zones.pop() if len(zones) == 1 and not doubtful else None


def suggests_local_clock(name: str) -> bool:
    said = clock_words(name)
    is_shifted = bool(re.search(r"(?i)(utc|gmt)[ _]?(plus|minus)?[-+_]?0?[1-9]", name))
    return is_shifted or any(word in _ZONES or _DOUBTFUL.fullmatch(word) for word in said)


def title_suggests_local_clock(title: str) -> bool:
    """Prose is full of words such as "cat", so only capitals count as a zone's name."""
    lines = [line for line in title.split("\n") if re.search("(?i)time|zone|heure|zeit|hora", line)]
    marks = re.findall(r"\b(?:UTC|GMT) ?[-+]\d+|\b[A-Z]{3,4}\b|\b[Ll]ocal\w*", " ".join(lines))
    return any(map(suggests_local_clock, marks))


class TimeReader:
    def __init__(
        self, table: RawTable, spec: EventsSpec, given: EventColumns, *, month_first: bool
    ) -> None:
        self._table, self._spec = table, spec
        date_format = None if table.always_utc else spec.date_format
        self._excel, self._epoch = date_format == EXCEL_DAYS, Epoch.parse(date_format or "")
        pattern = None if self._excel or self._epoch else date_format
        self._parser = DateParser(pattern, month_first)
        self.columns = find_time(table.sample, given, pattern)
        if self.columns.keys() - ADDED_PARTS.keys() != {"date"}:
            self._epoch = None
        elif not (pattern or self._epoch):
            self._epoch = find_epoch(self.columns["date"], table.sample[self.columns["date"]])
        if self._epoch and self._epoch.is_atomic:  # its name does not give its unit
            unit = epoch_unit(table.sample[self.columns["date"]])
            self._epoch = self._epoch._replace(unit=unit or self._epoch.unit)
        self._names = " + ".join(self.columns.values())
        self.zone_name = spec.timezone or named_zone(self._names) or "UTC"
        self._zone = UTC if table.always_utc else parse_timezone(self.zone_name)
        self._rows = self._repeated = self._unzoned = 0
        self._beyond_midnight, self._latest = False, 0
        self._midnights: set[int] = set()  # in UTC, while no row has had a time of day

    def read(self, columns: dict[str, pa.Array]) -> tuple[np.ndarray, np.ndarray]:
        """UTC nanoseconds, and which rows a clock change skipped. Call `keep` next."""
        parts = {part: columns[name] for part, name in self.columns.items()}
        self._times = read_times(parts, self._parser, self._epoch, self._excel)
        self._instants, self._is_repeated, skipped = to_utc(self._times, self._zone)
        return self._instants, skipped

    def keep(self, rows: np.ndarray) -> None:
        """Only the rows that become events count towards the remarks."""
        clock = self._times.nanoseconds[rows]
        self._rows += len(clock)
        self._beyond_midnight = self._beyond_midnight or bool((clock % DAY).any())
        if not self._beyond_midnight:
            self._midnights.update(np.unique(self._instants[rows]).tolist())
        self._latest = int(clock.max(initial=self._latest))
        self._repeated += int((self._is_repeated & rows).sum())
        self._unzoned += int((~self._times.absolute & rows).sum())

    def finish(self) -> None:
        self._parser.finish()

    def midnights(self, *, has_counts: bool) -> set[int]:
        """If the table has only dates: the times of day in UTC at which they start."""
        # Hourly counts may come in a file for each hour, one of which is midnight.
        number = len(self._midnights) if has_counts else self._rows
        has_no_times = not self._beyond_midnight and number >= _FEWEST_DATES
        return {instant % DAY for instant in self._midnights} if has_no_times else set()

    def notes(self) -> list[str]:
        found: list[str] = []
        given, epoch = self._spec.timezone, self._epoch
        if self._parser.settled_by:
            found.append(f"dates are read {'month' if self._parser.month_first else 'day'} first.")
        if epoch and epoch.origin:
            leaps = ", less leap seconds" if epoch.is_atomic else ""
            found.append(f"times count from {pd.Timestamp(epoch.origin):%Y-%m-%d}{leaps}.")
        if self._unzoned and not self._table.always_utc:
            is_named = not given and self.zone_name != "UTC"
            why = f", as the name '{self._names}' says" if is_named else ""
            found.append(f"times without an offset are read as {self.zone_name}{why}.")
        elif given not in (None, "UTC"):
            found.append(
                Notice(
                    "timezone_unused",
                    "the times are already tied to UTC, so ",
                    Setting("timezone"),
                    " is not applied.",
                )
            )
        return found

    def warnings(self, *, has_counts: bool) -> list[str]:
        found: list[str] = []
        if self._rows and not self._beyond_midnight and not has_counts:
            dates = [name for part, name in self.columns.items() if part in _DATE_PARTS]
            found.append(
                Notice(
                    "no_time_of_day",
                    "the dates have no time of day, so every event is at 00:00.",
                    Remedy(
                        "If a column holds it, give ",
                        columns_setting(time=[*dates, "…"]),
                        "; if not, use ",
                        Setting("period_hours", 24),
                        ".",
                    ),
                )
            )
        if self._repeated:
            found.append(
                f"{counted(self._repeated, 'local time')} fell in the hour that a clock change "
                "repeats. Each is read as the first of the two, in summer time."
            )
        is_guessed = self._epoch and not self._epoch.origin and not self._spec.date_format
        if self._rows and is_guessed and self._latest < _YEAR_2000:
            found.append(
                Notice(
                    "early_times",
                    f"counted from 1970, the times end in {pd.Timestamp(self._latest).year}.",
                    Remedy(
                        "If they count from another day, say so, like ",
                        date_format_setting("seconds since 2000-01-01"),
                        ".",
                    ),
                )
            )
        return found + (self._zone_doubts() if self._unzoned and not self._table.always_utc else [])

    def _zone_doubts(self) -> list[str]:
        names, given = self._names, self._spec.timezone
        is_local = suggests_local_clock(names)
        if self._zone is not UTC:
            is_utc = clock_words(names) & UTC_WORDS and not is_local
            if not (given and is_utc):
                return []
            says = f"'{names}' says UTC, but "
            return [Notice("timezone_against_name", says, Setting("timezone"), f" is {given}.")]
        hints = [f"the name '{names}'"] if is_local else []
        hints += [
            f"the column '{name}'"
            for name, cells in self._table.sample.items()
            if meaning(name) == "zone"
            and any(set(words(cell)) - UTC_WORDS - {"0", "00", "0000"} for cell in cells)
        ]
        if title_suggests_local_clock(self._table.title):
            hints.append("the text above the table")
        if not hints:
            return []
        doubt = f"the times are read as UTC, but {hints[0]} suggests a local clock."
        remedy = Remedy(f"If so, {'change' if given else 'set'} ", Setting("timezone"), ".")
        return [Notice("local_clock", doubt, remedy)]
