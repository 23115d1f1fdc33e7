"""Excel workbooks. Each sheet is rewritten as CSV, so that one set of rules reads both."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from functools import partial

from python_calamine import CalamineError, CalamineWorkbook

from zdsub.catalog.events import EventColumns
from zdsub.errors import InputError
from zdsub.readers.events.column_names import N_ROLES, header_score
from zdsub.readers.events.delimited import open_delimited
from zdsub.readers.events.sources import ByteSource, check_whole_size, members
from zdsub.readers.events.table import RawTable
from zdsub.text import short_list

MAX_SHEET_CELLS = 50_000_000

_FILLED_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_UNPLACED_CELL = re.compile(rb"<(?:\w+:)?c(?![^<>]*\sr\s*=)[\s>]")


def open_workbook(source: ByteSource, columns: EventColumns) -> list[RawTable]:
    """Every sheet that holds events; failing that the longest, so that its fault is reported."""
    tables, faults, names = [], [], []
    for name, content in _sheets(source):
        names.append(name)
        try:
            sheet = open_delimited(replace(source, open=partial(io.BytesIO, content)), columns)
        except InputError as fault:
            faults.append(fault)
        else:
            tables.append(
                (len(content), replace(sheet, layout="xlsx", place_word="row", sheet=name))
            )
    if not tables:
        if faults:
            raise faults[0]
        return [RawTable("xlsx")]
    chosen = [table for _, table in tables if header_score(list(table.sample), columns) == N_ROLES]
    chosen = chosen or [max(tables, key=lambda pair: pair[0])[1]]
    if unread := [name for name in names if all(table.sheet != name for table in chosen)]:
        chosen[0].warnings.append(
            f"sheets without event columns were skipped: {short_list(unread)}."
        )
    return chosen


def _sheets(source: ByteSource) -> Iterator[tuple[str, bytes]]:
    try:
        workbook = CalamineWorkbook.from_filelike(_checked_copy(source))
        for name in workbook.sheet_names:
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if rows:
                text = io.StringIO()
                csv.writer(text, delimiter="\t").writerows(map(_cell_text, row) for row in rows)
                yield name, text.getvalue().encode()
    except CalamineError as error:
        raise InputError(f"the workbook is damaged ({error}). Save it again, or as CSV.") from None


def _checked_copy(source: ByteSource) -> io.BytesIO:
    """The workbook unpacked under our limits, since calamine would unpack it under none."""
    copy = io.BytesIO()
    with (
        source.open_seekable() as stream,
        zipfile.ZipFile(stream) as archive,
        zipfile.ZipFile(copy, "w") as unpacked,
    ):
        check_whole_size(sum(entry.file_size for entry in archive.infolist()))
        for entry, member in members(source, archive).items():
            content = member.read_whole()
            if b"sheetData" in content:
                _check_extent(content)
            unpacked.writestr(entry.filename, content)
    copy.seek(0)
    return copy


def _check_extent(sheet: bytes) -> None:
    # calamine allocates the whole rectangle from A1 to the farthest filled cell.
    n_rows, letters = 0, set()
    for cell in _FILLED_CELL.finditer(sheet):
        n_rows = max(n_rows, int(cell[2][:12]))
        letters.add(cell[1][:8].upper())
    n_columns = max(
        (
            sum((code - ord("A") + 1) * 26**at for at, code in enumerate(name[::-1]))
            for name in letters
        ),
        default=0,
    )
    if _UNPLACED_CELL.search(sheet):
        # Cells without an address follow one another, in rows that may have one.
        rows = re.split(rb"<(?:\w+:)?row\b", sheet)
        numbers = re.findall(rb"""\sr\s*=\s*["'](\d{1,12})""", sheet)
        n_rows = max(n_rows, *map(int, numbers), len(rows))
        n_columns += max(row.count(b"<") for row in rows[1:] or rows) // 2
    if n_rows * n_columns > MAX_SHEET_CELLS:
        raise InputError(
            f"a sheet spans {n_rows:,} rows and {n_columns:,} columns, and the limit is "
            f"{MAX_SHEET_CELLS:,} cells. Delete stray cells far from the table, or save it as CSV."
        )


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, timedelta):
        return str(timedelta(milliseconds=round(cell.total_seconds() * 1000)))
    return " ".join(str(cell).split())
