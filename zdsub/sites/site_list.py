"""The sites that a user gives: a file, a table, typed coordinates or a town's name."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from zdsub.catalog.events import EventColumns
from zdsub.errors import InputError
from zdsub.geography.basemap import find_town, towns_within
from zdsub.grid import Grid, wrap_longitude
from zdsub.notices import as_notice
from zdsub.readers.events.column_names import words
from zdsub.readers.events.columns import find_position
from zdsub.readers.events.coordinates import parse_numbers, parse_points, projection
from zdsub.readers.events.formats import naming_file, open_tables
from zdsub.readers.events.sources import Subject, file_source, unpack_source
from zdsub.readers.events.table import RawTable, RowBatch, as_text, text_sample
from zdsub.text import short_list, shorten

SitesLike: TypeAlias = pd.DataFrame | str | os.PathLike[str] | ArrayLike

MAX_SITES = 200_000

_NAME_WORDS = (
    "name", "nom", "nombre", "nome", "naam", "site", "station", "label", "town", "city", "place",
    "location", "ville", "commune", "lieu", "standort", "ort", "id",
)  # fmt: skip
# The readers know a table by three columns, and here a name stands where events have a time.
_COLUMNS = EventColumns(time=("name",))
_SITES = Subject("site", "name")
_PLAIN_SIGNS = str.maketrans("−–—‐‑˚’‘”“", "-----°''\"\"")
_LONGEST_POSITION = 80  # characters
_WANTED = "Give a table whose header has name, lon and lat."


def parse_site(text: str) -> tuple[float, float]:
    """Longitude and latitude from such as "2.35,48.85" or "47°13'N 1°33'W".

    The longitude comes first, unless a hemisphere says otherwise.
    """
    plain = " ".join(text.translate(_PLAIN_SIGNS).upper().split()).lstrip("([").rstrip(")].")
    for pairs in _partings(plain) if len(plain) <= _LONGEST_POSITION else ():
        found = {position for pair in pairs if (position := _position(*pair))}
        if len(found) == 1:
            return found.pop()
    raise InputError(
        f"'{shorten(text)}' is not a longitude and a latitude. Give them in that order, in degrees "
        "with decimal points, such as 2.35,48.85, or with hemispheres, such as 2.35°E, 48.85°N."
    )


def _partings(text: str) -> Iterator[list[tuple[str, str]]]:
    """The ways to cut it in two, by the plainest separator first. A comma may be a decimal one."""
    comma = "," if text.count(",") == 1 else "(?<=[NSEW°]),"
    for separator in ("[;/]", ", ", comma, " ", "(?<=[NSEW])|(?=[NSEW])"):
        yield [(text[: cut.start()], text[cut.end() :]) for cut in re.finditer(separator, text)]


def _position(first: str, second: str) -> tuple[float, float] | None:
    is_swapped = re.search("[NS]", first) or re.search("^[EW]|[EW]$", second.strip())
    lon, lat = map(_degrees, (second, first) if is_swapped else (first, second), ("lon", "lat"))
    return (lon, lat) if np.isfinite([lon, lat]).all() else None


def _degrees(text: str, axis: str) -> float:
    if re.search("[NSEW]", text):  # Spaces or colons may then stand for ° and '.
        text = re.sub(r"(?<![\d.,])(\d+)[ :](\d\d?(?:[.,]\d+)?)(?:[ :](?=\d))?", r"\1°\2'", text)
    return float(parse_numbers(pa.array([text.strip()]), axis)[0])


def position_text(lon: float, lat: float) -> str:
    """Such as "1.55°W, 47.22°N", which `parse_site` reads."""
    return f"{abs(lon):.8g}°{'W' if lon < 0 else 'E'}, {abs(lat):.8g}°{'S' if lat < 0 else 'N'}"


def as_sites(sites: SitesLike) -> pd.DataFrame:
    """`name`, `lon` and `lat` from a file, a DataFrame, or one or more (lon, lat)."""
    if isinstance(sites, str | os.PathLike):
        return read_sites(Path(sites))
    if isinstance(sites, pd.DataFrame):
        return _from_frame(sites)
    try:
        if np.iscomplexobj(sites):  # NumPy would drop the imaginary part
            raise TypeError(sites)
        lon, lat = np.array(sites, float, ndmin=2).T
        names = [position_text(x, y) for x, y in zip(lon, lat, strict=True)]
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            "The sites must be (lon, lat), a list of such pairs, a DataFrame or a file's path."
        ) from None
    return pd.DataFrame({"name": names, "lon": lon, "lat": lat})


def read_sites(path: Path, name: str | None = None) -> pd.DataFrame:
    """`name`, `lon` and `lat`, with NaN where a row cannot be read. Messages call it `name`.

    `.attrs["warnings"]` lists any doubts about the file.
    """
    name = name or path.name
    with naming_file(name):
        if not path.exists():
            raise InputError("there is no such file. Check its path.")
        tables = [
            table
            for source in unpack_source(file_source(path, name, _SITES))
            if not source.is_paperwork
            for table in open_tables(source, _COLUMNS)
            if any(table.sample.values())
        ]
        if not tables:
            raise InputError(f"it lists no site. {_WANTED}")
        sites = pd.concat(map(_from_table, tables), ignore_index=True)
    sites.attrs["warnings"] = [
        as_notice(text).prefixed(f"{name}: ") for table in tables for text in table.warnings
    ]
    return sites


def _from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.empty:
        raise InputError(f"The table lists no site. {_WANTED}")
    if frame.index.name is not None or frame.index.inferred_type == "string":
        frame = frame.reset_index(names=frame.index.name or "name", allow_duplicates=True)
    columns = {str(key): pa.array(cells.astype("string")) for key, cells in frame.items()}
    batch = RowBatch(columns, np.arange(1, len(frame) + 1))
    with naming_file("The table of sites"):
        return _from_table(RawTable("", text_sample(columns), lambda _: iter([batch]), "row"))


def _from_table(table: RawTable) -> pd.DataFrame:
    try:
        lon, lat = find_position(table.sample, table.known, projected=False)
    except InputError:
        raise InputError(
            "it needs one column of longitudes and one of latitudes, and its columns are "
            f"{short_list(table.sample, 12)}. {_WANTED}"
        ) from None
    label = _name_column([column for column in table.sample if column not in (lon, lat)])
    parts, total = [], 0
    for batch in table.chunks(list(dict.fromkeys([lon, lat, label or lon]))):
        if (total := total + len(batch.places) + len(batch.broken)) > MAX_SITES:
            raise InputError(f"it lists more than {MAX_SITES:,} sites. Split it.")
        if lon == lat:
            x, y = parse_points(batch.columns[lon])
            x, y = projection(table.crs)[0](x, y) if table.crs else (x, y)
        else:
            x, y = (
                parse_numbers(batch.columns[lon], "lon"),
                parse_numbers(batch.columns[lat], "lat"),
            )
        names = as_text(batch.columns[label]).to_pylist() if label else ""
        rows = pd.DataFrame({"name": names, "lon": x, "lat": y}, batch.places)
        parts.append(rows.reindex(np.union1d(batch.places, np.array(batch.broken, int))))
    sites = pd.concat(parts)
    named = zip(sites["name"].fillna(""), sites.index, strict=True)
    sites["name"] = [name or f"{table.place_word} {place}" for name, place in named]
    return sites.reset_index(drop=True)


def _name_column(columns: list[str]) -> str | None:
    """The one that is most plainly called a name, or else the first."""
    called = (column for word in _NAME_WORDS for column in columns if word in words(column))
    return next(called, columns[0] if columns else None)


class Site(NamedTuple):
    name: str
    lon: float
    lat: float


def site_text(lon: float, lat: float, name: str = "") -> str:
    """What `locate_site` reads."""
    position = f"{lon:.8g},{lat:.8g}"
    return f"{name} @ {position}" if name else position


def locate_site(text: str, grid: Grid) -> Site:
    """From "lon, lat", "name @ lon, lat" or a town's name. By default, the grid's largest town."""
    name, _, position = (part.strip() for part in text.rpartition("@"))
    if re.search(r"\d", position):
        lon, lat = parse_site(position)
    elif position or len(towns_within(grid.bounds)):
        return Site(*find_town(position or towns_within(grid.bounds)["name"][0], grid.bounds))
    else:
        lon = round(float(wrap_longitude(grid.lon[grid.n_lon // 2], -180)), 4)
        lat = round(float(grid.lat[grid.n_lat // 2]), 4)
    return Site(name or position_text(lon, lat), lon, lat)
