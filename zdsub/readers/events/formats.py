"""Open a file by its content; its name is never trusted."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import pyarrow as pa

from zdsub.catalog.events import EventColumns
from zdsub.errors import InputError
from zdsub.notices import Notice, Remedy
from zdsub.readers.events.column_names import FEWEST_ROLES, header_score
from zdsub.readers.events.delimited import open_delimited
from zdsub.readers.events.json_records import is_json, open_json
from zdsub.readers.events.sources import ByteSource, is_zip
from zdsub.readers.events.table import GRIDDED, RawTable, columns_setting
from zdsub.readers.unpacking import DAMAGE_ERRORS, damage_text, refuse_other_archives
from zdsub.text import short_list

_NETCDF_MARKS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
SHAPEFILE_MARK, DATABASE_MARK = b"\x00\x00\x27\x0a", b"SQLite format"
# A file is binary if more of its first characters than this are control codes.
_JUDGED_CHARACTERS, _MOST_CONTROL_CODES = 1000, 5
_METADATA = re.compile(
    r"(meta.?data|manifest|quicklook|checksum|(?<![a-z])trail(er)?(?![a-z]))[^/]*$"
    r"|\.(xml|xsd|png|jpe?g|md5|sha\d*)$",
    re.IGNORECASE,
)


def open_tables(source: ByteSource, columns: EventColumns) -> list[RawTable]:
    """The tables of an unpacked file: one, except in a workbook or a GeoPackage.

    If the file seems only to describe the data that it came with, its error `is_metadata`.
    """
    is_named_so = bool(_METADATA.search(source.name))
    try:
        tables = _open_tables(source, columns)
    except InputError as error:
        notice = error.notice
        if is_named_so or (source.nesting and notice.values.get("is_bare")):
            raise InputError(Notice(notice.code, notice, is_metadata=True)) from None
        raise
    if is_named_so and not (columns.lon or "").isdecimal():
        names = [name for table in tables for name in table.sample]
        if header_score(names, columns) < FEWEST_ROLES:
            cause = f"it is named like metadata, and its columns are {short_list(names, 12)}."
            position = columns_setting(lon="…", lat="…")
            remedy = Remedy(f"If it lists {source.subject.noun}s, give ", position, ".")
            raise InputError(Notice("no_position", cause, remedy, is_metadata=True))
    return tables


def is_metadata(error: InputError) -> bool:
    """Such a file is passed over, unless there is no other."""
    return "is_metadata" in error.notice.values


def tables_in(sources: Iterable[ByteSource], columns: EventColumns) -> Iterator[RawTable]:
    """Those that have rows, without documents and metadata."""
    skipped, is_any_open = [], False
    for source in sources:
        try:
            tables = [] if source.is_paperwork else open_tables(source, columns)
        except InputError as error:
            if not is_metadata(error):
                raise
            skipped.append(error)
        else:
            is_any_open |= bool(tables)
            yield from (table for table in tables if any(table.sample.values()))
    if skipped and not is_any_open:
        raise skipped[0]


def _open_tables(source: ByteSource, columns: EventColumns) -> list[RawTable]:
    # The libraries of the binary formats are slow to import, and most files need none.
    if is_zip(source):
        from zdsub.readers.events.workbook import open_workbook

        return open_workbook(source, columns)
    if source.head.startswith((b"PAR1", b"ARROW1")):
        from zdsub.readers.events.parquet import open_feather, open_parquet

        return [open_parquet(source) if source.head.startswith(b"PAR1") else open_feather(source)]
    if source.head.startswith(_NETCDF_MARKS):
        from zdsub.readers.events.netcdf import open_netcdf

        return [open_netcdf(source, columns)]
    if source.head.startswith((SHAPEFILE_MARK, DATABASE_MARK)):
        from zdsub.readers.events.gis import open_geopackage, open_shapefile

        is_shapefile = source.head.startswith(SHAPEFILE_MARK)
        return [open_shapefile(source)] if is_shapefile else open_geopackage(source)
    _refuse_unless_text(source)
    if is_json(source.head_text):
        return [open_json(source, columns)]
    return [open_delimited(source, columns)]


def _refuse_unless_text(source: ByteSource) -> None:
    head, noun = source.head, source.subject.noun
    export = f"Export the {noun}s as CSV."
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or password-protected Excel file. Save it as xlsx or CSV.")
    if head.startswith(b"GRIB"):
        raise InputError(Notice("not_a_table", f"it is GRIB, which lists no {noun}s.", GRIDDED))
    if head.startswith(b"%PDF"):
        raise InputError(f"it is a PDF. {export}")
    if head.startswith(b"FEA1"):
        raise InputError(
            "it is Feather of version 1. Save it again, with a current pandas or arrow."
        )
    refuse_other_archives(head)
    text = source.head_text
    if sum(letter < "\t" for letter in text[:_JUDGED_CHARACTERS]) > _MOST_CONTROL_CODES:
        raise InputError(f"it is binary, in no format that zdsub knows. {export}")
    start = text.lstrip()[:_JUDGED_CHARACTERS].lower()
    if start.startswith(("<?xml", "<!doctype", "<html", "<kml", "<gpx")):
        if re.search(r"<(!doctype html|html|error|(\w+:)?\w*exception)", start):
            raise InputError(
                "it is a web page or a server's reply, perhaps from a failed download. Download it "
                f"again, or export the {noun}s as CSV."
            )
        kind = found[1].upper() if (found := re.search("<(kml|gpx)", start)) else "XML"
        raise InputError(
            f"it is {kind}, which zdsub does not read. Export the {noun}s as CSV or GeoJSON."
        )


class FileError(InputError):
    """An InputError whose message already names its file."""


@contextmanager
def naming_file(name: str) -> Iterator[None]:
    """Put a file's name on its faults, and turn the libraries' errors into messages."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(error.notice.prefixed(f"{name}: ")) from None
    except PermissionError:
        raise FileError(f"{name}: you may not read it. Check its permissions.") from None
    except RecursionError:
        raise FileError(f"{name}: it is nested too deeply. Export the events as CSV.") from None
    # The RuntimeError is netCDF4's.
    except (*DAMAGE_ERRORS, UnicodeError, RuntimeError, pa.ArrowException) as error:
        raise FileError(f"{name}: {damage_text(error)}") from error
