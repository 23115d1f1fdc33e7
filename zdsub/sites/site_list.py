"""The sites that a user gives: a file, a table, typed coordinates or a town's name.

A list has `name`, `lon` and `lat`. If some sites are more than a point, `geometry` has their shapes
in degrees, and their `lon` and `lat` are those of a place on each. `height_m` has any heights.
"""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from numpy.typing import ArrayLike

from zdsub.catalog.events import EventColumns
from zdsub.errors import InputError, suggest
from zdsub.geography.basemap import find_town, towns_within
from zdsub.grid import Grid, wrap_longitude
from zdsub.notices import Notice, Remedy, Setting, as_notice, joined
from zdsub.readers.events.advice import likely_positions
from zdsub.readers.events.column_names import words
from zdsub.readers.events.columns import Sample, find_position, resolve
from zdsub.readers.events.coordinates import parse_numbers, parse_points, projection, within_degrees
from zdsub.readers.events.formats import FileError, naming_file, tables_in
from zdsub.readers.events.rows import PROJECTED, SWAPPED, WRONG_CRS
from zdsub.readers.events.sources import ByteSource, Subject, file_source, unpack_source
from zdsub.readers.events.table import (
    SAMPLE_ROWS,
    RawTable,
    RowBatch,
    as_text,
    columns_setting,
    text_sample,
)
from zdsub.readers.shapes import checked_in_degrees, holds_features, read_features
from zdsub.shapes import parts_of
from zdsub.sites.ground import middle
from zdsub.sites.structures import height_column, is_height, parse_heights
from zdsub.text import argument_text, counted, quoted_list, short_list, shorten

SitesLike: TypeAlias = pd.DataFrame | str | os.PathLike[str] | ArrayLike

MAX_SITES, MAX_SHAPES = 200_000, 5_000

_NAME_WORDS = (
    "name", "nom", "nombre", "nome", "naam", "site", "station", "label", "town", "city", "place",
    "location", "ville", "commune", "lieu", "standort", "ort", "id",
)  # fmt: skip
_NUMBER_WORDS = ("no", "nr", "num", "number", "code", "fid")
_ROLES = ("name", "lon", "lat", "height")
_CRS, _DEGREES = Setting("crs"), "EPSG:4326"
_SITES = Subject("site", "name")
_PLAIN_SIGNS = str.maketrans("−–—‐‑˚’‘”“", "-----°''\"\"")
_LONGEST_POSITION = 80  # characters
_WANTED = "Give a table whose header has name, lon and lat."
_SHAPE_WKT = re.compile(
    r"(?i)(?:SRID=\d+;)?((?:MULTI(?:POINT|LINESTRING|POLYGON)|LINESTRING|POLYGON|GEOMETRYCOLLECTION)"
    r"\s*Z?M?\s*\(.*)",
    re.DOTALL,
)
_LONG_WKT = rb"(?:POLYGON|LINESTRING)[^\n]{30000}"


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


class ListKeys(NamedTuple):
    """What settles a list's doubts. Of several lists, each takes the keys that fit it."""

    columns: Mapping[str, str] = {}
    crs: str | None = None


_NO_KEYS = ListKeys()


def list_keys(columns: Mapping[str, Any] | None, crs: str | int | None) -> ListKeys:
    """From a user's `columns` and `crs`, which are checked."""
    if not isinstance(columns, Mapping | None):
        example = '{"lon": "x", "lat": "y"}'
        raise InputError(f"columns must be like {example}, and not {argument_text(columns)}.")
    for role in columns or ():
        if role not in _ROLES:
            raise InputError(f"columns has no role '{role}'. {suggest(role, _ROLES)}")
    if not isinstance(crs, str | int | None):
        raise InputError(f'crs must be like "EPSG:2154", and not {argument_text(crs)}.')
    if crs:
        projection(str(crs))
    named = {role: str(name) for role, name in (columns or {}).items() if name is not None}
    return ListKeys(named, str(crs) if crs else None)


def as_sites(sites: SitesLike, keys: ListKeys = _NO_KEYS) -> pd.DataFrame:
    """A list from a file, a DataFrame, or one or more (lon, lat)."""
    if isinstance(sites, str | os.PathLike):
        return read_sites(Path(sites), keys=keys)
    if isinstance(sites, pd.DataFrame):
        return _from_frame(sites, keys)
    try:
        if np.iscomplexobj(sites):  # NumPy would drop the imaginary part
            raise TypeError(sites)
        lon, lat = np.array(sites, float, ndmin=2).T
        names = [position_text(x, y) for x, y in zip(lon, lat, strict=True)]
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            "The sites must be (lon, lat), a list of such pairs, a DataFrame or a file's path."
        ) from None
    if keys.crs:
        return _from_frame(pd.DataFrame({"lon": lon, "lat": lat}), keys)
    return pd.DataFrame({"name": names, "lon": lon, "lat": lat})


def read_sites(path: Path, name: str | None = None, keys: ListKeys = _NO_KEYS) -> pd.DataFrame:
    """A list, with NaN where a row cannot be read. Messages call the file `name`.

    `.attrs["warnings"]` lists any doubts about it.
    """
    name = name or path.name
    with naming_file(name):
        if not path.exists():
            raise InputError("there is no such file. Check its path.")
        has_features = any(map(holds_features, _sources(path, name)))
        layers, faults = _layers(path, name, keys) if has_features else ([], [])
        if any("geometry" in layer for layer in layers):
            return joined_lists(layers, faults, name)
        # The readers of events take points in more forms, and in greater numbers.
        try:
            # The readers know a table by three columns, and a name stands where events have a time.
            label, lon, lat = map(keys.columns.get, ("name", "lon", "lat"))
            columns = EventColumns(time=(label or "name",), lon=lon, lat=lat)
            lists = [
                _in_crs(partial(_from_table, table), keys)
                for table in tables_in(_sources(path, name), columns)
            ]
            if not lists:
                raise InputError(f"it lists no site. {_WANTED}")
        except InputError as error:
            if faults:
                raise FileError(faults[0]) from None
            if error.notice.code == "not_a_table":  # Its advice is about lightning.
                raise InputError(
                    error.notice.without_remedies().followed_by(f" {_WANTED}")
                ) from None
            if any(re.search(_LONG_WKT, source.head) for source in _sources(path, name)):
                advice = (
                    " Shapes of thousands of vertices do not fit a table. Save them as GeoJSON."
                )
                raise InputError(error.notice.followed_by(advice)) from None
            raise
        is_whole = all(each["lon"].notna().all() for each in lists) and not layers
        return joined_lists(lists, [] if is_whole else faults, name)


def _sources(path: Path, name: str) -> Iterator[ByteSource]:
    members = unpack_source(file_source(path, name, _SITES))
    return (source for source in members if not source.is_paperwork)


def joined_lists(
    lists: Sequence[pd.DataFrame], warnings: Sequence[str] = (), file: str = ""
) -> pd.DataFrame:
    """One after another, with all their warnings. Those of the lists get the `file`'s name."""
    sites = pd.concat(lists, ignore_index=True)
    own = [as_notice(text) for each in lists for text in each.attrs.get("warnings", [])]
    sites.attrs["warnings"] = [*warnings, *(n.prefixed(f"{file}: ") if file else n for n in own)]
    if "geometry" in sites:
        _check_shapes(sites["geometry"].count())
    return sites


def list_name(files: Sequence[str]) -> str:
    """What to call the sites of some files together."""
    stems = [re.sub(r"(\.\w{1,7}){1,2}$", "", file).replace("_", " ") for file in files]
    return short_list(dict.fromkeys(stems), 3) or "the chosen sites"


def _check_shapes(count: int) -> None:
    if count > MAX_SHAPES:
        raise InputError(f"the list has more than {MAX_SHAPES:,} lines and polygons. Split it.")


def _layers(
    path: Path, name: str, keys: ListKeys, layer: str | None = None
) -> tuple[list[pd.DataFrame], list[Notice]]:
    """A list for each layer that can be read, and the faults of the others.

    A farm's turbines, boundary and cables are usually three layers, so all of them are taken.
    """
    try:
        return [_in_crs(partial(_from_layer, path, name, layer), keys)], []
    except InputError as error:
        if error.notice.code == "needs_crs":
            return [], [error.notice.without_remedies().followed_by(_crs_remedy(keys))]
        if error.notice.code != "several_layers":
            return [], [error.notice.without_remedies()]
        names = error.notice.values["layers"]
        if len(set(names)) < len(names):
            return [], [as_notice(f"{name}: two of its layers have the same name. Rename one.")]
        found = [_layers(path, name, keys, each) for each in names]
        return [each for lists, _ in found for each in lists], [n for _, ns in found for n in ns]


def _in_crs(read: Callable[[ListKeys], pd.DataFrame], keys: ListKeys) -> pd.DataFrame:
    """A projected `crs` is for the lists that need one, and not for one in degrees beside them."""
    if keys.crs and projection(keys.crs)[1]:
        with suppress(InputError):
            sites = read(keys._replace(crs=_DEGREES))
            if sites["lon"].notna().any():
                text = "its positions are already degrees, so "
                sites.attrs["warnings"].append(Notice("crs_unused", text, _CRS, " is not applied."))
                return sites
    return read(keys)


def _crs_remedy(keys: ListKeys) -> Remedy:
    return WRONG_CRS if keys.crs else PROJECTED


def _given_columns(sample: Sample, keys: ListKeys) -> tuple[dict[str, str], list[str]]:
    """Those that this list has, by role, and warnings about the others."""
    given, warnings = {}, list[str]()
    for role, name in keys.columns.items():
        try:
            given[role] = resolve(name, sample, f"columns.{role}")
        except InputError as error:
            warnings.append(error.notice)
    return given, warnings


def _label_and_height(
    sample: Sample, given: dict[str, str], warnings: list[str]
) -> tuple[str | None, str | None]:
    """The columns of names and heights. Doubts are added to `warnings`."""
    height = given.get("height")
    if height is None:
        height, doubts = height_column(sample)
        warnings += doubts
    others = {column: cells for column, cells in sample.items() if column != height}
    return given.get("name") or _name_column(others), height


def _from_layer(path: Path, name: str, layer: str | None, keys: ListKeys) -> pd.DataFrame:
    shown = name if layer is None else f"{name}, layer {shorten(layer)}"
    features = read_features(path, crs=keys.crs, layer=layer, noun="site", shown=shown)
    cells = features.attributes
    sample = {str(column): list(values) for column, values in cells.head(SAMPLE_ROWS).items()}
    given, warnings = _given_columns(sample, keys)
    label, height = _label_and_height(sample, given, warnings)
    sites = _placed(features.geometries, cells.index)
    sites.insert(0, "name", cells[label] if label else "")
    if height:
        sites["height_m"] = parse_heights(height, cells[height])
    if features.left_out:
        warnings.append(f"{counted(features.left_out, 'feature')} without a geometry left out.")
    return _finished(sites, layer or "feature", warnings)


def _placed(geometries: np.ndarray, index: Any) -> pd.DataFrame:
    """`lon` and `lat`, and `geometry` if some are more than a point."""
    _check_shapes(int((shapely.get_num_coordinates(geometries) > 1).sum()))
    sites, shapes = np.full((len(geometries), 2), np.nan), np.full(len(geometries), None)
    is_point = shapely.get_num_coordinates(geometries) == 1
    sites[is_point] = shapely.get_coordinates(geometries[is_point])
    for row in np.flatnonzero(~is_point & ~shapely.is_empty(geometries)):
        parts = parts_of(geometries[row])
        shapes[row] = parts[0] if len(parts) == 1 else geometries[row]
        sites[row] = middle(shapes[row])
    placed = pd.DataFrame(sites, index, ["lon", "lat"])
    return placed.assign(geometry=shapes) if shapely.is_geometry(shapes).any() else placed


def _finished(sites: pd.DataFrame, place_word: str, warnings: list[str]) -> pd.DataFrame:
    named = zip(sites["name"].fillna(""), sites.index, strict=True)
    sites["name"] = [name or f"{place_word} {place}" for name, place in named]
    if "height_m" in sites and sites["height_m"].isna().all():
        del sites["height_m"]
    sites.attrs["warnings"] = warnings
    return sites.reset_index(drop=True)


def _from_frame(frame: pd.DataFrame, keys: ListKeys) -> pd.DataFrame:
    if frame.empty:
        raise InputError(f"The table lists no site. {_WANTED}")
    # A GeoDataFrame's, which it has only with a column of geometries.
    crs = next((cells.array.crs for _, cells in frame.items() if hasattr(cells.array, "crs")), None)
    if frame.index.name is not None or frame.index.inferred_type == "string":
        frame = frame.reset_index(names=frame.index.name or "name", allow_duplicates=True)
    columns = {str(key): pa.array(_texts(cells)) for key, cells in frame.items()}
    batch = RowBatch(columns, np.arange(1, len(frame) + 1))
    table = RawTable("", text_sample(columns), lambda _: iter([batch]), "row")
    table.crs = crs.to_wkt() if crs else None
    with naming_file("The table of sites"):
        return _in_crs(partial(_from_table, table), keys)


def _texts(cells: pd.Series) -> pd.Series:
    """Geometries become WKT in full: pandas would take shapely's shortened text."""
    if cells.dtype.kind == "O" and (found := shapely.is_geometry(cells.to_numpy(object))).any():
        geometries = np.where(found, cells.to_numpy(object), None)
        cells = pd.Series(shapely.to_wkt(geometries, rounding_precision=-1), dtype=object)
    return cells.astype("string")


def _no_position(sample: Sample) -> Notice:
    cause = (
        "it needs one column of longitudes and one of latitudes, and its columns are "
        f"{short_list(sample, 12)}. {_WANTED}"
    )
    likely = [columns_setting(**pair) for pair in likely_positions(sample, ())]
    choices = joined(" or ", likely or [columns_setting(lon="…", lat="…")])
    return Notice("no_position", cause, Remedy("Or name them with ", *choices, "."))


def _from_table(table: RawTable, keys: ListKeys) -> pd.DataFrame:
    sample = table.sample
    given, warnings = _given_columns(sample, keys)
    wkt = next((name for name in sample if any(map(_SHAPE_WKT.match, sample[name]))), None)
    known = table.known
    if given.keys() & {"lon", "lat"}:
        known = EventColumns(lon=given.get("lon"), lat=given.get("lat"))
    try:
        lon, lat = find_position(sample, known, bool(keys.crs and projection(keys.crs)[1]))
    except InputError as error:
        if wkt is None:
            fault = _no_position(sample) if error.notice.code == "no_position" else error.notice
            raise InputError(warnings[0] if warnings else fault) from None
        lon = lat = wkt
    wkt = wkt or (lon if lon == lat else None)
    # A file's own crs describes its geometry, and no other column.
    crs = keys.crs or (table.crs if lon == lat else None)
    others = {name: cells for name, cells in sample.items() if name not in (lon, lat, wkt)}
    label, height = _label_and_height(others, given, warnings)
    parts, total, placed, off_earth = [], 0, 0, 0
    for batch in table.chunks(list(dict.fromkeys(filter(None, [lon, lat, label, wkt, height])))):
        if (total := total + len(batch.places) + len(batch.broken)) > MAX_SITES:
            raise InputError(f"it lists more than {MAX_SITES:,} sites. Split it.")
        if lon == lat:
            x, y = parse_points(batch.columns[lon])
        else:
            x, y = (
                parse_numbers(batch.columns[lon], "lon"),
                parse_numbers(batch.columns[lat], "lat"),
            )
        is_read = np.isfinite(x) & np.isfinite(y)
        x, y = projection(crs)[0](x, y) if crs else (x, y)
        placed += int(is_read.sum())
        off_earth += int((is_read & ~within_degrees(x, y)).sum())
        names = as_text(batch.columns[label]).to_pylist() if label else ""
        rows = pd.DataFrame({"name": names, "lon": x, "lat": y}, batch.places)
        if wkt:
            rows = _with_shapes(rows, batch.columns[wkt], keys.crs or table.crs, keys)
        if height:
            rows["height_m"] = parse_heights(height, as_text(batch.columns[height]).to_pylist())
        parts.append(rows.reindex(np.union1d(batch.places, np.array(batch.broken, int))))
    if 2 * off_earth > placed:
        columns = quoted_list([lon, lat])
        cause = f"the positions in {columns} are no places on Earth{'' if crs else ', as degrees'}."
        raise InputError(Notice("needs_crs", cause, _crs_remedy(keys), SWAPPED))
    return _finished(pd.concat(parts), table.place_word, [*table.warnings, *warnings])


def _with_shapes(
    rows: pd.DataFrame, column: pa.Array, crs: str | None, keys: ListKeys
) -> pd.DataFrame:
    """A line or a polygon in WKT goes before a row's position. If damaged, it leaves none."""
    texts = pd.Series(as_text(column).to_pylist(), rows.index, object)
    texts = texts.map(lambda text: found[1] if (found := _SHAPE_WKT.match(text)) else None).dropna()
    _check_shapes(len(texts))
    rows.loc[texts.index, ["lon", "lat"]] = np.nan
    with np.errstate(invalid="ignore"):
        shapes = pd.Series(shapely.from_wkt(texts.to_numpy(object), "ignore"), texts.index).dropna()
    if shapes.empty:
        return rows
    try:
        placed = _placed(checked_in_degrees(list(shapes), crs), shapes.index)
    except InputError as error:
        if error.notice.code != "needs_crs":
            raise
        cause = "its shapes are not in degrees of longitude and latitude."
        raise InputError(Notice("needs_crs", cause, _crs_remedy(keys))) from None
    rows.loc[placed.index, ["lon", "lat"]] = placed[["lon", "lat"]]
    return rows.join(placed.drop(columns=["lon", "lat"]))


def _name_column(sample: Sample) -> str | None:
    """The one that is most plainly called a name, or else the first. A measure is no name."""

    def may_name(column: str) -> bool:
        if (words(column) or [""])[-1] in _NAME_WORDS + _NUMBER_WORDS:
            return True
        cells = [cell for cell in sample[column] if cell]
        numbers = parse_numbers(pa.array(cells, pa.string()))
        is_numbering = len(numbers) > 1 and (np.diff(numbers) == 1).all()
        return not is_height(column) and bool(is_numbering or np.isnan(numbers).any())

    columns = list(filter(may_name, sample))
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
