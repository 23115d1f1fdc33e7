"""JSON: one record on each line, GeoJSON, or lists of records anywhere in a document."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from zdsub.catalog.events import EventColumns
from zdsub.errors import InputError
from zdsub.files import detect_encoding
from zdsub.readers.events.column_names import N_ROLES, header_score, meaning
from zdsub.readers.events.columns import time_kind
from zdsub.readers.events.delimited import read_blocks
from zdsub.readers.events.sources import ByteSource
from zdsub.readers.events.table import SAMPLE_ROWS, RawTable, RowBatch
from zdsub.text import short_list

_BATCH = 20_000
_JUDGED_LINES, _JUDGED_RECORDS = 4, 20
_MOST_COORDINATES = 3  # A list this short may be a position, so its items become columns.
# Numbers stay text, so that nanoseconds are not rounded to a float.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_BLANKS = re.compile(r"(?:[\s\x1a\x1e\ufeff]|(?://|#|```).*)*+")  # Comment lines count too.
_LAST_COMMA = re.compile(r'("(?:[^"\\]|\\.)*+"?)|(?<!,),(?=\s*[}\]])')  # outside any text
_STATIONS = "sig"  # Blitzortung's list of the stations that heard a strike, each with a position.

_Records = Callable[[], Iterator[tuple[int, Any]]]


def is_json(text: str) -> bool:
    return bool(re.match(_BLANKS.pattern + r'(\{\s*["}]|\[\s*[\[{\]])', text))


def open_json(source: ByteSource, columns: EventColumns) -> RawTable:
    """Nested keys become columns with dotted names, such as "location.lat"."""
    lines = [line for line in source.head_text.split("\n") if not _BLANKS.fullmatch(line)]
    lines = lines[:_JUDGED_LINES]
    starts = [_parse_line(line) for line in lines]
    # The first line alone may be damaged.
    whole = [start for start in starts if start is not None]
    by_line = len(lines) > 1 and (starts[0] is not None or len(whole) == _JUDGED_LINES - 1)
    if by_line and not _event_lists(whole[0], columns):
        return record_table("JSON lines", partial(_line_records, source), "line")
    documents = list(json_documents(source.read_whole(), _DECODER))
    lists: dict[str, list[Any]] = {}
    for document in documents:
        for path, records in _event_lists(document, columns):
            lists.setdefault(path, []).extend(records)
    records = [record for found in lists.values() for record in found]
    if not lists:
        records = [record for document in documents for record in _other_records(document, columns)]
        records = [] if _is_quiet_day(documents, records) else records
    table = record_table("JSON", lambda: enumerate(records, 1), "record")
    if len(lists) > 1:
        table.warnings.append(f"the lists {short_list(lists)} were all read as events.")
    if isinstance(documents[0], dict) and documents[0].get("type") == "FeatureCollection":
        table.layout = "GeoJSON"
        if "geometry" in table.sample:
            table.known = EventColumns(lon="geometry", lat="geometry")
        table.crs = geojson_crs(documents[0])
    return table


def geojson_crs(document: dict[str, Any]) -> str | None:
    """Only a code is taken: the member may also be a link to another file."""
    code = re.search(r"(EPSG|ESRI)[:/](?:[\d.]*[:/])?(\d+)", str(document.get("crs")).upper())
    return f"{code[1]}:{code[2]}" if code else None


def _is_quiet_day(documents: list[Any], records: list[Any]) -> bool:
    """Whether there is an empty list where events would be, and nothing like a position besides."""

    def has_empty_list(value: Any) -> bool:
        children = value.values() if isinstance(value, dict) else value
        return value == [] or (
            isinstance(value, dict | list) and any(map(has_empty_list, children))
        )

    def has_position(record: Any) -> bool:
        flat = _flatten(record)
        numbers = sum(len(re.findall(r"(?<![\w:.])\d+\.\d+(?![\w.])", x)) for x in flat.values())
        return numbers >= 2 or any(meaning(name) in ("lon", "x", "point") for name in flat)

    return any(map(has_empty_list, documents)) and not any(map(has_position, records[:SAMPLE_ROWS]))


def _parse_line(line: str) -> dict[str, Any] | None:
    try:
        record = _DECODER.decode(line.strip("\x1e\ufeff, \t"))
    except ValueError:
        mended = _LAST_COMMA.sub(r"\1", line)
        return None if mended == line else _parse_line(mended)
    return record if isinstance(record, dict) else None


def _line_records(source: ByteSource) -> Iterator[tuple[int, Any]]:
    for first, block in read_blocks(source):
        for number, line in enumerate(block.split("\n"), first):
            if not _BLANKS.fullmatch(line):
                yield number, _parse_line(line)


def json_documents(content: bytes, decoder: json.JSONDecoder) -> Iterator[Any]:
    """Most files hold one."""
    text, at = content.decode(detect_encoding(content), "replace"), 0
    while (blanks := _BLANKS.match(text, at)) and blanks.end() < len(text):
        try:
            document, at = decoder.raw_decode(text, blanks.end())
        except json.JSONDecodeError as error:
            raise InputError(
                f"it is not valid JSON ({error.msg}: line {error.lineno}, column {error.colno}). "
                "Correct it there, or export it again."
            ) from None
        yield document


def _event_lists(value: Any, columns: EventColumns, path: str = "") -> list[tuple[str, list[Any]]]:
    """The lists of records that have a time and a position, with their paths."""
    if isinstance(value, dict):
        children = [
            (f"{path}.{key}".lstrip("."), child) for key, child in value.items() if key != _STATIONS
        ]
    elif isinstance(value, list):
        names = {name: None for record in value[:_JUDGED_RECORDS] for name in _flatten(record)}
        if header_score(list(names), columns) == N_ROLES or (value and path.endswith("features")):
            return [(path, value)]
        children = [(path, child) for child in value if isinstance(child, dict | list)]
    else:
        return []
    return [found for name, child in children for found in _event_lists(child, columns, name)]


def _other_records(document: Any, columns: EventColumns) -> list[Any]:
    """A table stored by columns, by rows or by time, a lone event, or else the longest list."""
    if isinstance(document, list):
        return [_by_position(row) for row in document]
    if not isinstance(document, dict):
        return [None]
    header, rows = document.get("columns"), document.get("data")
    if isinstance(header, list) and isinstance(rows, list):
        return [
            dict(zip(map(str, header), row, strict=True))
            if isinstance(row, list) and len(row) == len(header)
            else None
            for row in rows
        ]
    series = {
        key: _by_position(value)
        for key, value in document.items()
        if isinstance(value, dict | list)
    }
    if header_score(list(series), columns) == N_ROLES:
        labels = {label: None for column in series.values() for label in column}
        return [{key: column.get(label) for key, column in series.items()} for label in labels]
    if series and time_kind("time", list(document)[:SAMPLE_ROWS], None) in (
        "stamp",
        "midnight",
        "date",
    ):
        return [
            {"time": time} | _by_position(each) if isinstance(each, dict | list) else None
            for time, value in document.items()
            for each in (value if isinstance(value, list) and list(_lists(value)) else [value])
        ]
    if header_score(list(_flatten(next(iter(document.values()), None))), columns) == N_ROLES:
        return list(document.values())
    lists = list(_lists(document))
    if not document or (lists and header_score(list(_flatten(document)), columns) < N_ROLES):
        return _other_records(max(lists, key=len, default=[]), columns)
    return [document]


def _lists(value: Any) -> Iterator[list[Any]]:
    if isinstance(value, dict):
        for child in value.values():
            yield from _lists(child)
    elif isinstance(value, list) and all(isinstance(item, dict | list) for item in value[:1]):
        yield value


def _by_position(row: Any) -> Any:
    return {str(at): cell for at, cell in enumerate(row, 1)} if isinstance(row, list) else row


def _flatten(record: Any, prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in record.items() if isinstance(record, dict) else ():
        name = prefix + key.strip()
        if name == "type" and "properties" in record:
            continue  # GeoJSON's "Feature" must not hide a property called "type".
        if isinstance(value, str):
            flat[name] = value.strip()
        elif isinstance(value, dict):
            if "coordinates" in value and "type" in value:
                flat[f"{prefix}geometry"] = _as_wkt(value)
            else:
                flat |= _flatten(value, "" if name == "properties" else f"{name}.")
        elif isinstance(value, list):
            if len(value) <= _MOST_COORDINATES and all(isinstance(item, str) for item in value):
                flat |= _flatten(_by_position(value), f"{name}.")
        else:
            flat[name] = "" if value is None else str(value).lower()
    return flat


def _as_wkt(geometry: dict[str, Any]) -> str:
    kind, numbers = str(geometry["type"]).upper(), geometry["coordinates"]
    if kind == "MULTIPOINT" and isinstance(numbers, list) and len(numbers) == 1:
        kind, numbers = "POINT", numbers[0]
    if kind == "POINT" and isinstance(numbers, list):
        return f"POINT ({' '.join(map(str, numbers[:2]))})"
    return kind


def record_table(layout: str, records: _Records, place_word: str) -> RawTable:
    """From numbered records whose values are text."""
    rows = [_flatten(record) for _, record in islice(records(), SAMPLE_ROWS)]
    names = {name: None for row in rows for name in row}
    if rows and not names:
        raise InputError("it holds no records with named fields. Export it as CSV or GeoJSON.")
    sample = {name: [row.get(name, "") for row in rows] for name in names}
    sample = {storable(name): [storable(cell) for cell in cells] for name, cells in sample.items()}
    return RawTable(layout, sample, lambda wanted: _chunks(records(), wanted), place_word)


def storable(text: str) -> str:
    # JSON's escapes can spell half a character, which UTF-8 cannot hold.
    return text if text.isascii() else text.encode(errors="replace").decode()


def _chunks(records: Iterable[tuple[int, Any]], names: list[str]) -> Iterator[RowBatch]:
    while batch := list(islice(records, _BATCH)):
        rows = {place: _flatten(record) for place, record in batch if isinstance(record, dict)}
        yield RowBatch(
            {
                name: pa.array([storable(row.get(name, "")) for row in rows.values()], pa.string())
                for name in names
            },
            np.fromiter(rows, np.int64),
            [place for place, _ in batch if place not in rows],
        )
