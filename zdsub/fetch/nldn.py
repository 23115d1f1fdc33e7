"""NOAA's daily counts of ground strikes in tiles of 0.1°, for the contiguous United States.

Each national file is cut to the box on arrival. A day that the national file lacks was not
observed, whereas one that it has only elsewhere was calm in the box. The cut file keeps them apart
by giving each calm day a row with a count of zero.
"""

import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
import pandas as pd

from zdsub.date_ranges import DateRanges
from zdsub.fetch.pieces import Piece
from zdsub.fetch.service import Absent, Interrupted, Service
from zdsub.geography.basemap import usual_zone
from zdsub.grid import Bounds, Grid
from zdsub.progress import checkpoint

SERVICE = Service(
    "NOAA's lightning tiles",
    "ZDSUB_NLDN_URL",
    "https://www.ncei.noaa.gov/pub/data/swdi/database-csv/v2",
    "NOAA NCEI, from Vaisala's NLDN",
    "NOAA's terms of use",
)
TILES = Grid(-180.05, -90.05, 0.1, 0.1, 3600, 1801)  # centred on the tenths
KEYS: dict[str, Any] = {}

_COLUMNS = _DAY, _LON, _LAT, _COUNT = "ZDAY", "CENTERLON", "CENTERLAT", "TOTAL_COUNT"
_HEADER = "#" + ",".join(_COLUMNS)
_FIRST_YEAR = 1986
_NETWORK = (-126, 24, -66, 50)
_AMERICAN_ZONE = re.compile(
    "America/(New_York|Chicago|Denver|Los_Angeles|Phoenix|Boise|Detroit|Menominee"
    "|Indiana/|Kentucky/|North_Dakota/)"
)
_HEAD_BYTES = 4096
_ROWS_AT_ONCE = 200_000


def covers(bounds: Bounds) -> bool:
    """Whether the box is in the network's reach, and its commonest time zone is American."""
    west, south, east, north = bounds
    if west < _NETWORK[0] or south < _NETWORK[1] or east > _NETWORK[2] or north > _NETWORK[3]:
        return False
    lon, lat = np.meshgrid(np.linspace(west, east, 7), np.linspace(south, north, 7))
    return bool(_AMERICAN_ZONE.match(usual_zone(lon.ravel(), lat.ravel())))


def plan(tiles: Grid, days: DateRanges, folder: Path) -> tuple[list[Piece], DateRanges]:
    """The files, and those of the days that they are for. The latest year comes month by month."""
    this_month, pieces = np.datetime64(date.today(), "M"), []
    months: list[np.datetime64] = []

    def piece(stamp: str) -> Piece:
        path = folder / f"nldn-tiles-{stamp}.csv.gz"
        size = 0 if path.exists() else SERVICE.size(_url(stamp))
        return Piece(
            path, size, size * tiles.n_cells // _network_tiles(), partial(_cut, stamp, tiles)
        )

    wanted = np.unique(days.days().astype("M8[M]"))
    wanted = wanted[(wanted < this_month) & (wanted >= np.datetime64(str(_FIRST_YEAR)))]
    for year in np.unique(wanted.astype("M8[Y]")):
        stamps = {str(m).replace("-", ""): m for m in wanted[wanted.astype("M8[Y]") == year]}
        is_here = all((folder / f"nldn-tiles-{stamp}.csv.gz").exists() for stamp in stamps)
        if not is_here and year < this_month.astype("M8[Y]"):
            with suppress(Absent):
                pieces.append(piece(str(year)))
                months += stamps.values()
                continue
        for stamp, month in stamps.items():
            with suppress(Absent):
                pieces.append(piece(stamp))
                months.append(month)
    return pieces, DateRanges.of_days(days.days()[np.isin(days.days().astype("M8[M]"), months)])


def daily_totals(file: Path) -> pd.Series:
    """The events in the box on each day that was observed."""
    rows = pd.read_csv(file, compression="gzip", comment="#", names=_COLUMNS)
    totals = rows.groupby(_DAY)[_COUNT].sum()
    return totals.set_axis(pd.to_datetime(totals.index.astype(str), format="%Y%m%d"))


def check() -> str:
    stamp = str(date.today().year - 2)
    try:
        head = SERVICE.read(_url(stamp), range(_HEAD_BYTES))
        _require_header(zlib.decompressobj(wbits=31).decompress(head), stamp)
    except Absent:
        raise SERVICE.unexpected(f"it has no file for {stamp}.") from None
    except zlib.error:
        raise SERVICE.unexpected(f"its file for {stamp} is not packed by gzip.") from None
    return f"its file for {stamp} has the expected columns."


def _url(stamp: str) -> str:
    return f"{SERVICE.url}/nldn-tiles-{stamp}.csv.gz"


def _network_tiles() -> int:
    return Grid.from_bounds(_NETWORK, TILES.lon_step).n_cells


def _require_header(head: bytes, stamp: str) -> None:
    if _HEADER not in head.decode(errors="replace").split():
        raise SERVICE.unexpected(f"its file for {stamp} lacks the header {_HEADER}.")


def _cut(stamp: str, tiles: Grid, draft: Path) -> None:
    def fetch() -> None:
        with TemporaryFile(dir=draft.parent) as national:
            national.writelines(SERVICE.chunks(_url(stamp)))
            national.seek(0)
            try:
                with gzip.open(national) as text, gzip.open(draft, "wt", compresslevel=4) as cut:
                    _require_header(text.read(_HEAD_BYTES), stamp)
                    text.seek(0)
                    cut.write(f"{_HEADER}\n")
                    for rows in _rows_within(text, stamp, tiles):
                        rows.to_csv(cut, header=False, index=False, lineterminator="\n")
            except (gzip.BadGzipFile, EOFError, zlib.error):
                raise Interrupted(f"its file for {stamp} arrived damaged.") from None
            except ValueError:
                raise SERVICE.unexpected(f"its file for {stamp} is not rows of numbers.") from None

    SERVICE.trying(fetch)


def _rows_within(
    text: IO[bytes] | gzip.GzipFile, stamp: str, tiles: Grid
) -> Iterator[pd.DataFrame]:
    kinds = dict(zip(_COLUMNS, (np.int64, float, float, np.int64), strict=True))
    observed, stormy = set(), set()
    for rows in pd.read_csv(
        text, comment="#", names=_COLUMNS, dtype=kinds, chunksize=_ROWS_AT_ONCE
    ):
        checkpoint()
        # Or a day that strays into the next file would be counted twice.
        rows = rows[rows[_DAY] // 10 ** (8 - len(stamp)) == int(stamp)]
        inside = rows[tiles.locate(rows[_LON], rows[_LAT]) >= 0]
        observed.update(rows[_DAY].unique())
        stormy.update(inside[_DAY].unique())
        yield inside
    if not observed:
        raise SERVICE.unexpected(f"its file for {stamp} has no day of that time.")
    calm = sorted(observed - stormy)
    yield pd.DataFrame({_DAY: calm, _LON: tiles.lon[0], _LAT: tiles.lat[0], _COUNT: 0})
