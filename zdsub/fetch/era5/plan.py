"""Which files a download of ERA5 is made of, given those that are here already."""

from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from zdsub.date_ranges import DateRanges
from zdsub.errors import FetchError, suggest
from zdsub.fetch.era5.data_store import DataStore
from zdsub.fetch.era5.earthmover import Earthmover, has_icechunk
from zdsub.fetch.era5.files import HOUR, Box, Extract, hour_text, hours_in_files, write_file
from zdsub.fetch.era5.variables import VARIABLES
from zdsub.fetch.pieces import Piece
from zdsub.fetch.service import Service
from zdsub.grid import Bounds

Connection = Earthmover | DataStore

_FIRST_HOUR = np.datetime64("1940-01-01T07")  # when the first forecast gives totals and CAPE
# A day may start up to 12 h from midnight, and its last total is stamped at its end.
_HOURS_OF_A_DAY = np.arange(-12, 24 + 12 + 1) * HOUR


@dataclass(frozen=True)
class Source:
    """Connecting checks all that can be checked without fetching weather."""

    connect: type[Connection]

    @property
    def service(self) -> Service:
        return self.connect.service

    def check(self) -> str:
        return self.connect().finding()


SOURCES = {"earthmover": Source(Earthmover), "cds": Source(DataStore)}


@dataclass(frozen=True)
class Era5Plan:
    """The files also hold the 12 h before and after each span of `days`."""

    pieces: list[Piece]
    days: DateRanges
    warnings: list[str]


def usual_source() -> str:
    return "earthmover" if has_icechunk() else "cds"


def plan_era5(source: str, bounds: Bounds, days: DateRanges, folder: Path) -> Era5Plan:
    """The source is addressed only if `folder` lacks some of the hours."""
    if source not in SOURCES:
        raise FetchError(f"'{source}' is not a source of ERA5. {suggest(source, SOURCES)}")
    box, service = Box.around(bounds), SOURCES[source].service
    dates = days.days()
    dates = dates[dates >= _FIRST_HOUR]
    if not len(dates):
        raise FetchError("ERA5 starts in 1940. Choose later days.")
    warnings = [] if len(dates) == len(days.days()) else ["ERA5's first whole day is 1940-01-02."]
    files = {variable: hours_in_files(folder, variable, box) for variable in VARIABLES}
    hours, pieces = _hours_of(dates), []
    lacking = {
        variable: hours[~_among(hours, np.concatenate([*present.values()]))] if present else hours
        for variable, present in files.items()
    }
    if any(map(len, lacking.values())):
        connection = SOURCES[source].connect()
        # Later hours may be here already, from the other source.
        beyond = np.concatenate([rest[rest > connection.last_hour] for rest in lacking.values()])
        kept = dates[dates + 24 * HOUR < beyond.min()] if len(beyond) else dates
        ending = f"{service.name} ends at {hour_text(connection.last_hour)}"
        if not len(kept):
            raise FetchError(f"{ending}, before the days that were asked for. Choose earlier ones.")
        if len(kept) < len(dates):
            warnings.append(f"{ending}, so the days after {kept[-1]} are left out.")
            dates, hours = kept, _hours_of(kept)
        for variable, rest in lacking.items():
            wanted = rest[: np.searchsorted(rest, min(hours[-1], connection.last_hour), "right")]
            for extract in connection.divide(Extract(variable, box, wanted)) if len(wanted) else ():
                sizes = connection.download_bytes(extract), extract.disk_bytes
                write = partial(_write, connection, extract)
                pieces.append(Piece(folder / extract.file_name, *sizes, write))
    here = [
        Piece(path, 0, path.stat().st_size, partial(_refuse_lost, path))
        for present in files.values()
        for path, held in present.items()
        if _among(held, hours).any()
    ]
    return Era5Plan(here + pieces, DateRanges.of_days(dates), warnings)


def _hours_of(dates: np.ndarray) -> np.ndarray:
    return np.unique(dates[:, None] + _HOURS_OF_A_DAY)


def _among(hours: np.ndarray, others: np.ndarray) -> np.ndarray:
    """As whole numbers, which NumPy looks up in a table."""
    return np.isin(hours.view(np.int64), others.view(np.int64))


def _write(connection: Connection, extract: Extract, draft: Path) -> None:
    with closing(connection.blocks(extract, draft)) as blocks:
        write_file(draft, extract, blocks, connection.service)


def _refuse_lost(path: Path, _: Path) -> None:
    raise FetchError(f"'{path}' was deleted during the download. Fetch again.")
