"""Read all the event files of a dataset into one table, or preview the first rows of one."""

import json
import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd
from pydantic import ValidationError

from zdsub.catalog.base import describe_faults, find_files
from zdsub.catalog.events import EventColumns, EventsSpec
from zdsub.errors import InputError, ZdsubWarning
from zdsub.notices import Notice, Setting, as_notice
from zdsub.progress import report_progress
from zdsub.readers.events.advice import with_advice
from zdsub.readers.events.columns import find_count, find_position, find_time
from zdsub.readers.events.formats import is_metadata, naming_file, open_tables, tables_in
from zdsub.readers.events.read_report import (
    FileReport,
    ReadReport,
    Span,
    overlaps,
    repeated_rows,
    report_repeats,
)
from zdsub.readers.events.row_filters import FlagEvidence, FlagFound
from zdsub.readers.events.rows import EventRows, table_events
from zdsub.readers.events.sources import ByteSource, file_source, unpack_source
from zdsub.readers.events.table import RawTable
from zdsub.readers.events.time_reader import named_zone
from zdsub.readers.events.times import epoch_unit
from zdsub.readers.sidecars import is_sidecar
from zdsub.text import short_list

_MOST_REMARKS = 30
_NO_EVENTS = "no rows, so no events."

PathLike = str | os.PathLike[str]

_OFFSET = re.compile(r"\d:\d\d[\d:.,]* ?(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)$", re.IGNORECASE)


class _Appendable(Protocol):
    def append(self, rows: EventRows, /) -> None: ...


Sink = TypeVar("Sink", bound=_Appendable)


def read_events(
    path: PathLike | Sequence[PathLike],
    *,
    columns: Mapping[str, Any] | None = None,
    timezone: str | None = None,
    date_format: str | None = None,
    crs: str | int | None = None,
    keep: Mapping[str, Any] | None = None,
    duplicates: str = "keep",
) -> pd.DataFrame:
    """Read strikes or other events from files, in any layout that zdsub knows.

    Use it to look at a network's export without a catalog. The options are needed only where a
    file leaves a doubt. Whatever is left out or doubtful is reported as a `ZdsubWarning`.

    Parameters
    ----------
    path
        A file, a glob, or a list of them. Formats may be mixed.
    columns
        The columns of "time", "lon" and "lat", where the header does not make them plain. Give
        each by name, or by position from 1. The time can be a list, such as ["date", "clock"].
        "count" names a column that says how many events each row stands for, or is "none".
    timezone
        The zone of times that carry no offset, such as "Europe/Paris" or "-06:00". By default
        it is the zone that the header names, or else UTC.
    date_format
        How dates are written, such as "%d/%m/%Y", or "excel" for a spreadsheet's day numbers.
        Counts of time take "tai93", "gps", or a text such as "seconds since 2000-01-01".
    crs
        The coordinate system of positions that are not in degrees, such as "EPSG:2154".
    keep
        The rows to keep, such as {"type": ["G", "C"]}, {"kA": ">=100"} or {"size": "1..2"}. By
        default in-cloud discharges are left out where the file flags them, and {} keeps every
        row.
    duplicates
        Whether to "keep" or "drop" an event with the same time and place as an earlier one.

    Returns
    -------
    pandas.DataFrame
        `time` in UTC, `lon` from −180 to 180, and `lat`, in the files' order. Files of counts
        also give `count`.

    Examples
    --------
    >>> import pathlib, zdsub
    >>> _ = pathlib.Path("strikes.csv").write_text("time,lat,lon\\n2015-07-14 14:00,47.5,1.2\\n")
    >>> zdsub.read_events("strikes.csv", timezone="Europe/Paris")
                           time  lon   lat
    0 2015-07-14 12:00:00+00:00  1.2  47.5
    """
    frame, read_report = load_events(
        events_spec(
            path=path,
            columns=columns,
            timezone=timezone,
            date_format=date_format,
            crs=crs,
            keep=keep,
            duplicates=duplicates,
        )
    )
    messages = list(read_report.warnings)
    if read_report.left_out:
        reasons = "; ".join(f"{reason}: {n:,}" for reason, n in read_report.left_out.items())
        messages.append(
            f"{read_report.read - len(frame):,} of {read_report.read:,} rows left out ({reasons})."
        )
    for message in messages:
        warnings.warn(message, ZdsubWarning, stacklevel=2)
    return frame


def events_spec(**options: Any) -> EventsSpec:
    """Check options that come from a call or a command line; None means the default."""
    given = {key: value for key, value in options.items() if value is not None}
    for key, value in given.items():
        if key != "path" and not _is_writable(value):  # A file's name may hold any bytes.
            fault = ": it cannot be written as text. Check its value and its encoding."
            raise InputError(Notice("unwritable_option", Setting(key, text=key), fault))
    try:
        return EventsSpec.model_validate(given)
    except ValidationError as error:
        raise InputError(describe_faults(error)) from None


def _is_writable(value: Any) -> bool:
    """Bytes of another encoding reach Python as half characters, which pydantic cannot report."""
    try:
        json.dumps(value, ensure_ascii=False, skipkeys=True, default=lambda _: None).encode()
    except ValueError:
        return False
    return True


def load_events(spec: EventsSpec) -> tuple[pd.DataFrame, ReadReport]:
    """The events that `spec` describes, and what became of each row. `observed` is not applied."""
    chunks, read_report = gather_events(spec, list[EventRows])
    return events_frame(chunks, spec, read_report), read_report


def gather_events(spec: EventsSpec, new_sink: Callable[[], Sink]) -> tuple[Sink, ReadReport]:
    """Append all the rows to a sink, a file at a time. Duplicates are left to the caller."""
    paths, evidence = find_files(spec.path), FlagEvidence()
    while True:
        with suppress(FlagFound):
            sink = new_sink()
            return sink, _EventCollector(spec, evidence, sink.append).read(paths)


def events_frame(
    chunks: list[EventRows], spec: EventsSpec, read_report: ReadReport
) -> pd.DataFrame:
    """Join the chunks, emptying their list to save memory, and settle the duplicates."""
    parts: list[list[Any]] = [
        [chunk[at] for chunk in chunks] or [np.empty(0, kind)] for at, kind in enumerate("qdd")
    ]
    if any(chunk.counts is not None for chunk in chunks):
        parts.append([chunk.weights for chunk in chunks])
    chunks.clear()
    columns = []
    while parts:
        columns.append(np.concatenate(parts.pop(0)))
    repeats, dropped = repeated_rows(columns[:3]), spec.duplicates == "drop"
    report_repeats(read_report, len(repeats), dropped=dropped)
    time, *rest = (np.delete(column, repeats) for column in columns) if dropped else columns
    stamps = pd.DatetimeIndex(time.view("datetime64[ns]"), copy=False).tz_localize("UTC")
    named = dict(zip(("lon", "lat", "count"), rest, strict=False))
    if "count" in named:
        named["count"] = named["count"].astype(np.int64)
    return pd.DataFrame({"time": stamps, **named}, copy=False)


def _short_names(paths: list[Path]) -> list[str]:
    """Names below the folder that the files share, so that no report holds a server's paths."""
    try:
        shared = os.path.commonpath([path.parent for path in paths])
    except ValueError:  # Different drives.
        return [path.name for path in paths]
    return [path.relative_to(shared).as_posix() for path in paths]


@dataclass
class _Remarks:
    """Sentences about files. One that holds for a thousand files is said once."""

    files: dict[str, list[str]] = field(default_factory=dict)

    def add(self, name: str, sentences: Iterable[str]) -> None:
        for sentence in sentences:
            self.files.setdefault(sentence, []).append(name)

    def lines(self) -> list[str]:
        lines: list[str] = [
            as_notice(sentence).prefixed(f"{short_list(names, 3)}: ")
            for sentence, names in self.files.items()
        ]
        if (more := len(lines) - _MOST_REMARKS) > 0:
            lines[_MOST_REMARKS:] = [f"And {more:,} more; `zdsub events FILE` shows a file's own."]
        return lines


class _EventCollector:
    def __init__(
        self, spec: EventsSpec, evidence: FlagEvidence, take: Callable[[EventRows], None]
    ) -> None:
        self.spec, self._evidence, self._take = spec, evidence, take
        self.files: list[FileReport] = []
        self.spans: list[Span] = []
        self.dates_only: dict[str, set[int]] = {}
        self.left_out: Counter[str] = Counter()
        self.notes, self.warnings = _Remarks(), _Remarks()
        self._metadata: list[InputError] = []

    def read(self, paths: list[Path]) -> ReadReport:
        for done, (path, name) in enumerate(zip(paths, _short_names(paths), strict=True)):
            report_progress("Reading events", done, len(paths))
            if is_sidecar(path):
                continue
            with naming_file(name):
                known = len(self.files) + len(self._metadata)
                for source in unpack_source(file_source(path, name)):
                    self.add_source(source)
                if len(self.files) + len(self._metadata) == known:
                    self.add_table(name, RawTable("zip"))
        if self._metadata and not self.files:
            raise self._metadata[0]
        report_progress("Reading events", len(paths), len(paths))
        return self._finish()

    def add_source(self, source: ByteSource) -> None:
        if source.is_paperwork:
            self.notes.add(source.name, ["skipped as documentation."])
            return
        try:
            with naming_file(source.name):
                tables = open_tables(source, self.spec.columns)
        except InputError as error:
            if not is_metadata(error):
                raise
            self._metadata.append(error)
            self.notes.add(source.name, ["skipped as metadata."])
            return
        for table in tables:
            name = f"{source.name} [{table.sheet}]" if len(tables) > 1 else source.name
            with naming_file(name):
                self.add_table(name, table)

    def add_table(self, name: str, table: RawTable) -> None:
        if not any(table.sample.values()):
            self.files.append(FileReport(name, table.layout if table.sample else "empty"))
            self.notes.add(name, [_NO_EVENTS])
            return
        try:
            reader = table_events(table, self.spec, self._evidence)
        except InputError as error:
            raise with_advice(error, table, self.spec) from None
        flag = reader.flag.column if reader.flag else None
        time = list(reader.time.values())
        self.files.append(
            FileReport(
                name, table.layout, time, reader.lon, reader.lat, flag, reader.read, reader.count
            )
        )
        self.left_out += reader.left_out
        if reader.midnights:
            self.dates_only[name] = reader.midnights
        self.notes.add(name, reader.notes)
        self.warnings.add(name, reader.warnings)
        if times := [chunk[0] for chunk in reader.chunks if len(chunk[0])]:
            first, last = min(t.min() for t in times), max(t.max() for t in times)
            self.spans.append(Span(int(first), int(last), name))
        while reader.chunks:
            self._take(reader.chunks.pop(0))

    def _finish(self) -> ReadReport:
        doubts = self.warnings.lines()
        if shared := list(overlaps(self.spans)):
            doubts.append(
                f"Files overlap in time: {short_list(shared, 3)}. Check that they do not hold the "
                "same events."
            )
        read = sum(file.read for file in self.files)
        notes = self.notes.lines()
        return ReadReport(read, dict(self.left_out), notes, doubts, self.files, self.dates_only)


@dataclass
class Preview:
    """Cells are the file's own text. The roles are set where they are plain."""

    layout: str
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    time: list[str] = field(default_factory=list)
    lon: str | None = None
    lat: str | None = None
    count: str | None = None
    needs_zone: bool = False
    """Whether `timezone` would apply, as far as the first rows tell."""


def preview_events(path: str | os.PathLike[str], *, rows: int = 10) -> Preview:
    """The header and first rows of the first table in a file, even if it cannot be understood.

    Every name in the header is valid under `columns`.
    """
    file = Path(path)
    if is_sidecar(file):
        return Preview("empty")
    with naming_file(file.name):
        for table in tables_in(unpack_source(file_source(file, file.name)), EventColumns()):
            return _preview(table, rows)
    return Preview("empty")


def _preview(table: RawTable, rows: int) -> Preview:
    cells = zip(*(column[:rows] for column in table.sample.values()), strict=True)
    preview = Preview(table.layout, list(table.sample), [list(row) for row in cells])
    with suppress(InputError):
        preview.time = list(find_time(table.sample, table.known, None).values())
    with suppress(InputError):
        preview.lon, preview.lat = find_position(table.sample, table.known, projected=False)
    with suppress(InputError):
        preview.count, _ = find_count(table.sample, None, {*preview.time})
    times = [table.sample[name] for name in preview.time]
    absolute = any(epoch_unit(cells) or any(map(_OFFSET.search, cells[:rows])) for cells in times)
    preview.needs_zone = not (table.always_utc or absolute or named_zone(" + ".join(preview.time)))
    return preview
