"""Turn one table into events, and account for every row that does not become one."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from zdsub.catalog.events import NO_COUNT, EventColumns, EventsSpec
from zdsub.epochs import SECOND
from zdsub.errors import InputError
from zdsub.notices import Notice, Part, Remedy, Setting, joined
from zdsub.progress import checkpoint
from zdsub.readers.events import coordinates, row_filters, unused
from zdsub.readers.events.column_names import meaning
from zdsub.readers.events.columns import (
    MOST_EVENTS,
    find_count,
    find_position,
    parse_counts,
    resolve,
)
from zdsub.readers.events.dates import NO_TIME, MonthComesFirst
from zdsub.readers.events.row_filters import FlagEvidence
from zdsub.readers.events.table import (
    SAMPLE_ROWS,
    RawTable,
    RowBatch,
    as_mask,
    as_text,
    columns_setting,
    mapping_setting,
)
from zdsub.readers.events.time_reader import TimeReader
from zdsub.text import counted, short_list, shorten

MAX_ROWS = 500_000_000
FEW_ROWS, FEW_SHARE = 3, 0.05
"""Faulty rows up to either, if they are not most rows, are left out with only a warning."""

# A file with this many rows read and this share of them faulty need not be read to its end.
_HOPELESS_ROWS, _HOPELESS_SHARE = 100_000, 0.9
_MOST_PLACES_NAMED, _MOST_COLUMNS_NAMED = 10, 40
_JUDGED_TIMES = 1000

_BROKEN, _TIME, _POSITION = "damaged row", "unreadable time", "unreadable position"
_RANGE, _FLAG = "position out of range", "unreadable cloud flag"
_SKIPPED, _COUNT = "local time that a clock change skipped", "unreadable count"
_COLUMNS, _CRS, _KEEP = Setting("columns"), Setting("crs"), Setting("keep")
_EACH_ROW_IS_ONE = columns_setting(count=NO_COUNT)
PROJECTED = Remedy(
    "If these are projected coordinates, such as metres, give their ", _CRS, " (such as EPSG:2154)."
)
WRONG_CRS = Remedy("Check that ", _CRS, " is theirs.")
SWAPPED = Remedy("If latitude and longitude are swapped, set them with ", _COLUMNS, ".")
_REMEDIES: dict[str, list[Part]] = {
    _BROKEN: [
        " Each row needs the header's fields: check the separators, quotes and decimal commas."
    ],
    _TIME: [
        Remedy(
            "Give the spelling with ",
            Setting("date_format"),
            " (such as '%d/%m/%y %H:%M', or 'excel' for spreadsheet day numbers), or name other "
            "columns with ",
            _COLUMNS,
            ".",
        )
    ],
    _POSITION: [
        Remedy(
            "Positions must be numbers: correct them, or name other columns with ", _COLUMNS, "."
        )
    ],
    _RANGE: [PROJECTED, SWAPPED],
    _FLAG: [
        Remedy(
            "List the values to keep under ",
            _KEEP,
            ", or give ",
            Setting("keep", {}),
            " to keep every row.",
        )
    ],
    _COUNT: [
        " A count is a whole number, 0 or more.",
        Remedy(
            "Name another column with ",
            _COLUMNS,
            ", or give ",
            _EACH_ROW_IS_ONE,
            " if each row is one event.",
        ),
    ],
}


class EventRows(NamedTuple):
    """`time` is in UTC nanoseconds. With no `counts`, each row is one event."""

    time: np.ndarray
    lon: np.ndarray
    lat: np.ndarray
    counts: np.ndarray | None = None

    @property
    def weights(self) -> np.ndarray:
        return np.ones(len(self.time), np.int32) if self.counts is None else self.counts


def table_events(table: RawTable, spec: EventsSpec, evidence: FlagEvidence) -> "TableReader":
    """Read a table that has rows. The order of day and month holds for all of it."""
    try:
        return TableReader(table, spec, evidence, month_first=False).run()
    except MonthComesFirst:
        return TableReader(table, spec, evidence, month_first=True).run()


class TableReader:
    """One pass over a table; afterwards it holds the events and the counts of rows left out."""

    def __init__(
        self, table: RawTable, spec: EventsSpec, evidence: FlagEvidence, *, month_first: bool
    ) -> None:
        self.table, self.spec, self._evidence = table, spec, evidence
        given = EventColumns(**(dict(table.known) | spec.columns.model_dump(exclude_none=True)))
        projected = bool(spec.crs and coordinates.projection(spec.crs)[1])
        self.lon, self.lat = find_position(table.sample, given, projected)
        # A file's own crs describes its geometry, and no other column.
        self.crs = spec.crs or (table.crs if self.lon == self.lat else None)
        self.projected = bool(self.crs and coordinates.projection(self.crs)[1])
        self._clock = TimeReader(table, spec, given, month_first=month_first)
        self.time = self._clock.columns
        used = {*self.time.values(), self.lon, self.lat}
        self.count, self._possible_counts = find_count(table.sample, given.count, used)
        self.filters = [
            row_filters.keep_filter(resolve(name, table.sample, "keep"), values)
            for name, values in (spec.keep or {}).items()
        ]
        self.flag, self._watched = row_filters.find_flag(table.sample, evidence)
        if (
            self.flag
            and spec.keep != {}
            and all(f.column != self.flag.column for f in self.filters)
        ):
            self.filters.append(self.flag)
        used |= {self.count or "", *(rule.column for rule in self.filters)}
        self._unused = {name: cells for name, cells in table.sample.items() if name not in used}
        self._two_kinds = unused.TwoKinds({} if self.flag or spec.keep == {} else table.sample)

        self.chunks: list[EventRows] = []
        self.read = 0
        self.left_out: Counter[str] = Counter()
        self.notes, self.warnings = list(table.notes), list(table.warnings)
        self._places: dict[str, list[int]] = {}
        self._examples: dict[str, str] = {}
        self._beyond_degrees = False

    def run(self) -> "TableReader":
        names = [*self.time.values(), self.lon, self.lat, *(f.column for f in self.filters)]
        names += [*self._watched, *self._two_kinds.columns, *([self.count] if self.count else [])]
        for chunk in self.table.chunks(list(dict.fromkeys(names))):
            checkpoint()
            for name in self._watched:
                self._evidence.is_flag(name, as_text(chunk.columns[name]).unique().to_pylist())
            self._two_kinds.add(chunk.columns)
            self._add(chunk)
            if self.read > _HOPELESS_ROWS and self._n_faulty > _HOPELESS_SHARE * self.read:
                self._report_faults()
            if self.read > MAX_ROWS:
                raise InputError(f"it has more than {MAX_ROWS:,} rows. Cut it to your region.")
        self._clock.finish()
        self._report_faults()
        self._report_times()
        self._report_position()
        self._report_counts()
        self._report_flags()
        self._report_filters()
        if self._unused:
            self.notes.append(f"columns not used: {short_list(self._unused, _MOST_COLUMNS_NAMED)}.")
        return self

    def _add(self, chunk: RowBatch) -> None:
        self.read += len(chunk.places) + len(chunk.broken)
        self._count(_BROKEN, np.array(chunk.broken))
        alive = np.ones(len(chunk.places), bool)

        def leave_out(reason: str, rows: np.ndarray, *names: str) -> None:
            if (rows := rows & alive).any():
                alive[rows] = False
                self._count(reason, chunk.places[rows])
                cells = (
                    as_text(chunk.columns[name][int(rows.argmax()) :][:1])[0] for name in names
                )
                shown = (f"{n} '{shorten(c.as_py())}'" for n, c in zip(names, cells, strict=True))
                self._examples.setdefault(reason, ", ".join(dict.fromkeys(shown)))

        instants, skipped = self._clock.read(chunk.columns)
        x, y = self._position(chunk)
        if (instants == NO_TIME).any():
            named = [
                as_mask(pc.equal(as_text(cells), name)) for name, cells in chunk.columns.items()
            ]
            leave_out("repeated header", np.all(named, axis=0))
        unclear = []
        for rule in self.filters:
            refused, unreadable = rule.apply(chunk.columns[rule.column])
            leave_out(rule.reason, refused)
            unclear.append((unreadable, rule.column))
        leave_out(_TIME, instants == NO_TIME, *self.time.values())
        leave_out(_POSITION, ~np.isfinite(x) | ~np.isfinite(y), self.lon, self.lat)
        self._beyond_degrees |= bool((alive & ~coordinates.within_degrees(x, y)).any())
        lon, lat = coordinates.projection(self.crs)[0](x, y) if self.crs else (x, y)
        leave_out(_RANGE, ~coordinates.within_degrees(lon, lat), self.lon, self.lat)
        for unreadable, name in unclear:
            leave_out(_FLAG, unreadable, name)
        leave_out(_SKIPPED, skipped)
        counts = None
        if self.count:
            numbers = parse_counts(chunk.columns[self.count])
            leave_out("count of zero", numbers == 0)
            is_whole = (numbers > 0) & (numbers <= MOST_EVENTS) & (numbers == np.floor(numbers))
            leave_out(_COUNT, ~is_whole, self.count)
            counts = numbers[alive].astype(np.int32)
        self._clock.keep(alive)
        lon = coordinates.signed_longitude(lon[alive])
        self.chunks.append(EventRows(instants[alive], lon, lat[alive], counts))

    def _position(self, chunk: RowBatch) -> tuple[np.ndarray, np.ndarray]:
        if self.lon == self.lat:
            return coordinates.parse_points(chunk.columns[self.lon])
        x = coordinates.parse_numbers(chunk.columns[self.lon], "lon")
        return x, coordinates.parse_numbers(chunk.columns[self.lat], "lat")

    def _count(self, reason: str, places: np.ndarray) -> None:
        if len(places):
            self.left_out[reason] += len(places)
            known = self._places.setdefault(reason, [])
            known += places[: _MOST_PLACES_NAMED - len(known)].tolist()

    @property
    def _n_faulty(self) -> int:
        return sum(self.left_out[reason] for reason in _REMEDIES)

    def _where(self, reason: str) -> str:
        places, total = self._places[reason], self.left_out[reason]
        rest = f" and {total - len(places):,} more" if total > len(places) else ""
        example = f"; the first has {self._examples[reason]}" if self._examples.get(reason) else ""
        return f"{self.table.place_word} {', '.join(map(str, places))}{rest}{example}"

    def _report_faults(self) -> None:
        reasons = [reason for reason, _ in self.left_out.most_common() if reason in _REMEDIES]
        faulty = self._n_faulty
        if faulty > max(FEW_ROWS, FEW_SHARE * self.read) or 2 * faulty > self.read:
            raise InputError(
                Notice(
                    "unusable_rows",
                    f"{faulty:,} of {counted(self.read, 'row')} cannot be used, mostly for one "
                    f"reason: {reasons[0]} ({self._where(reasons[0])}).",
                    *self._remedies(reasons[0]),
                )
            )
        self.warnings += [
            f"{counted(self.left_out[reason], 'row')} left out: {reason} ({self._where(reason)})."
            for reason in reasons
        ]

    def _remedies(self, reason: str) -> list[Part]:
        """A key that is set may be wrong, but is not missing."""
        if reason == _RANGE and self.spec.crs:
            return [WRONG_CRS, SWAPPED]
        if reason == _TIME and self.spec.date_format:
            return [Remedy("Check that ", Setting("date_format"), " fits them, or remove it.")]
        return _REMEDIES[reason]

    def _report_times(self) -> None:
        self.midnights = self._clock.midnights(has_counts=bool(self.count))
        self.notes += self._clock.notes()
        self.warnings += self._clock.warnings(has_counts=bool(self.count))
        if self.left_out[_SKIPPED]:
            self.warnings.append(
                Notice(
                    "skipped_local_times",
                    f"{counted(self.left_out[_SKIPPED], 'row')} left out: {_SKIPPED} in "
                    f"{self._clock.zone_name} ({self._where(_SKIPPED)}).",
                    Remedy("Check ", Setting("timezone"), "."),
                )
            )

    @property
    def _n_kept(self) -> int:
        return self.read - self.left_out.total()

    def _report_position(self) -> None:
        if self.projected and self._n_kept and not self._beyond_degrees:
            if not self.spec.crs:
                cause = "its positions look like degrees, but it names a projected system."
                remedy = Remedy("If they are degrees, give ", Setting("crs", "EPSG:4326"), ".")
                raise InputError(Notice("degrees_with_crs", cause, remedy))
            raise InputError(
                Notice(
                    "degrees_with_crs",
                    "its positions look like degrees, but ",
                    _CRS,
                    f" {self.crs} is projected.",
                    Remedy("Remove ", _CRS, ", or name the projected columns with ", _COLUMNS, "."),
                )
            )
        if not self.crs and meaning(self.lon) == "x" and not self.spec.columns.lon:
            self.warnings.append(
                Notice(
                    "assumed_degrees",
                    f"'{self.lon}' and '{self.lat}' are read as degrees of longitude and latitude.",
                    Remedy(
                        "Confirm that with ",
                        Setting("crs", "EPSG:4326"),
                        ", or give their projection.",
                    ),
                )
            )

    def _report_counts(self) -> None:
        if self.chunks and not (self.count or self.spec.columns.count or self._possible_counts):
            time, lon, lat, _ = self.chunks[0]
            first = (each[:SAMPLE_ROWS] for each in (time, lon, lat))
            self._possible_counts = unused.like_counts(self._unused, *first)
        self.warnings += [
            Notice(
                "possible_count",
                f"the column '{name}' may be a count, but each row is read as one event.",
                Remedy(
                    "If it is, give ",
                    columns_setting(count=name),
                    "; if not, ",
                    _EACH_ROW_IS_ONE,
                    ".",
                ),
            )
            for name in self._possible_counts
        ]
        is_found = self.count and not self.spec.columns.count
        if is_found and self.chunks and (self.chunks[0].time[:_JUDGED_TIMES] % SECOND).any():
            self.warnings.append(
                Notice(
                    "possible_multiplicity",
                    f"'{self.count}' is read as a number of events, though the times are as exact "
                    "as single ones'.",
                    Remedy("If it is a multiplicity, give ", _EACH_ROW_IS_ONE, "."),
                )
            )

    def _report_flags(self) -> None:
        if self.flag or self.spec.keep == {}:
            return
        doubts = row_filters.possible_flags(self.table.sample)
        doubts |= {
            name: sorted(set(self.table.sample[name]))
            for name in self._watched
            if False in self._evidence.kinds[name]
        }
        doubts = doubts or {
            name: values
            for name, values in self._two_kinds.found().items()
            if name not in self._possible_counts
        }
        if not doubts.keys() <= self._unused.keys() and self.filters:
            return  # `keep` has settled it.
        self.warnings += [
            Notice(
                "possible_flag",
                f"the column '{name}' ({short_list(values) or 'empty'}) may tell cloud from "
                "ground, but its codes are unknown, so it is not used.",
                self._flag_remedy(name, values),
            )
            for name, values in doubts.items()
            if name in self._unused
        ]

    def _flag_remedy(self, name: str, values: list[str]) -> Remedy:
        codes = values if len(values) == 2 else ["…"]
        choices = joined(" or ", (mapping_setting("keep", {name: code}) for code in codes))
        # {} would undo what `keep` already holds.
        every_row = mapping_setting("keep", {name: values or [""]} if self.spec.keep else {})
        return Remedy(
            "If it does, keep the ground strikes with ", *choices, "; if not, give ", every_row, "."
        )

    def _report_filters(self) -> None:
        for rule in self.filters:
            if rule is not self.flag and not self._n_kept and self.left_out[rule.reason]:
                held = short_list(sorted(set(self.table.sample[rule.column])))
                text = f" left no row; '{rule.column}' holds {held}."
                if not rule.numbers and re.search("[<>=≤≥]", str(self.spec.keep)):
                    text += " Write a threshold like >=100, with no unit, and a range like 1..2."
                self.warnings.append(Notice("nothing_kept", _KEEP, text))
