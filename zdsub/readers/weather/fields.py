"""What every format is reduced to: fields, each a list of 2-D records on one mesh."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Final, Literal, Protocol, Self

import numpy as np

from zdsub.errors import InputError
from zdsub.readers.weather.mesh import LonLatMesh, Mesh

UNKNOWN: Final = np.iinfo(np.int64).min
"""In place of a time. Times are whole seconds since 1970, UTC."""

PRESSURE: Final = "isobaricInhPa"
ECMWF: Final = "ecmf"

UNUSABLE: Final = LonLatMesh.of(np.zeros(1), np.zeros(1))
"""In place of the mesh of a field that has a problem."""

Statistic = Literal["instant", "total", "mean", "extreme"]

RECORD: Final = np.dtype(
    [("time", "i8"), ("start", "i8"), ("run", "i8"), ("level", "f8"), ("address", "i8")]
)
"""Valid time, start of the interval that ends then, forecast run, level, and place in the file."""


def make_records(address: np.ndarray, **columns: np.ndarray | float) -> np.ndarray:
    """Records in which whatever is not given is unknown."""
    records = np.empty(len(address), RECORD)
    records[:] = (UNKNOWN, UNKNOWN, UNKNOWN, np.nan, 0)
    for column, values in {"address": address, **columns}.items():
        records[column] = values
    return records


@dataclass(frozen=True)
class Window:
    """Rows of a mesh, and runs of its columns to be put side by side, in the file's own order."""

    rows: slice
    columns: Sequence[slice]

    def cut(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values[..., self.rows, run] for run in self.columns], axis=-1)


class Loader(Protocol):
    """Reads records from one file. It is picklable, and keeps nothing open between calls."""

    def __call__(self, addresses: np.ndarray, window: Window) -> np.ndarray:
        """A new float32 array (record, row, column), with NaN for missing values."""
        ...


@dataclass(frozen=True, eq=False)
class Field:
    """One variable of one file, on one type of level and one mesh."""

    name: str
    file: str
    """The file as messages name it."""
    mesh: Mesh
    records: np.ndarray
    load: Loader
    units: str = ""
    long_name: str = ""
    standard_name: str = ""
    aliases: tuple[str, ...] = ()
    level_type: str = ""
    statistic: Statistic = "instant"
    centre: str = ""
    """The weather service that made it, as ecCodes abbreviates it, if the file says."""
    from_reanalysis: bool = False
    """Whether its file says so, which only GRIB does."""
    notes: tuple[str, ...] = ()
    problem: str = ""
    """Why it cannot be used. Said only if it is asked for, so the file's other fields work."""
    qualifiers: Mapping[str, str] = field(default_factory=dict)
    """In GRIB, what tells it from other fields of its name: the layer, the statistic and so on."""
    other_bound: float | None = None
    """Of a layer, whose first bound is its level."""
    daily: bool = False
    """Whether its file says that it holds daily statistics."""
    doubt: str = ""
    """Why it cannot be used unless the catalog gives `accumulation`."""
    bounds: np.ndarray | None = None
    """By address: the start and end that the file states, whatever it says of the statistic."""
    second_file: str = ""
    """Of a derived field, the file of its other input."""

    @property
    def from_ecmwf(self) -> bool:
        return self.centre == ECMWF

    @property
    def levels(self) -> np.ndarray:
        levels = self.records["level"]
        return np.unique(levels[~np.isnan(levels)])

    @property
    def lacks_level(self) -> bool:
        """Whether it may be aloft, on a level that its file does not state."""
        return self.level_type in ("", PRESSURE) and not len(self.levels)

    @property
    def has_time(self) -> bool:
        return bool((self.records["time"] != UNKNOWN).any())

    @property
    def from_runs(self) -> bool:
        """Whether its records are steps of forecast runs."""
        runs = self.records["run"]
        return bool((runs != UNKNOWN).all() and (runs != self.records["time"]).any())

    def keeping(self, wanted: np.ndarray) -> Self:
        return replace(self, records=self.records[wanted])


@contextmanager
def reading(file: str) -> Iterator[None]:
    """Turn whatever a damaged file makes a library raise into one message that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(error.notice.prefixed(f"{file}: ")) from error
    except Exception as error:
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise InputError(
            f"{file} cannot be read ({reason}). If it is damaged or incomplete, fetch it again."
        ) from error
