"""A regular grid of longitude and latitude cells."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from zdsub.errors import InputError
from zdsub.notices import Notice, Remedy, Setting

EARTH_RADIUS_KM = 6371.0088
MAX_CELLS = 10_000_000
CF_LAT = {"standard_name": "latitude", "units": "degrees_north"}
CF_LON = {"standard_name": "longitude", "units": "degrees_east"}

# Degrees, about 0.1 mm: absorbs float rounding, so that 2.3 starts a cell of a 0.1° grid.
_EDGE_TOLERANCE = 1e-9
_SMALLEST_STEP = 1e-6  # degrees: still far above that tolerance
_CELL_TOLERANCE = 1e-3  # of a cell, so that a step of 1/12° can be written in decimals
_STEP, _BOUNDS = Setting("step", text="step"), Setting("bounds", text="bounds")

Bounds = tuple[float, float, float, float]
"""West, south, east, north, in degrees."""


def wrap_longitude(lon: ArrayLike, west: float = -180.0) -> np.ndarray:
    """Longitudes moved by whole turns into [west, west + 360); those inside are untouched."""
    degrees = np.asarray(lon, dtype=np.float64)
    return degrees - 360.0 * np.floor((degrees - west + _EDGE_TOLERANCE) / 360.0)


def normalise_bounds(bounds: Bounds) -> Bounds:
    """The same box with west in [-180, 180) and east beyond west, past 180 if it crosses there."""
    west, south, east, north = bounds
    if not -90 <= south < north <= 90:
        raise InputError(
            f"bounds are west, south, east, north: south ({south:g}) must be below "
            f"north ({north:g}), and both within ±90."
        )
    width = east - west if east >= west else east - west + 360
    if not (0 < width <= 360 and -360 <= west <= 360):
        raise InputError(f"west ({west:g}) and east ({east:g}) do not enclose a range of degrees.")
    start = float(wrap_longitude(west))
    return round(start, 9), south, round(start + width, 9), north


def split_edges(text: str) -> Bounds:
    """Raises ValueError unless the text is four numbers."""
    west, south, east, north = map(float, re.split(r"[,\s]+", text.strip(" []").replace("−", "-")))
    return west, south, east, north


def parse_bounds(text: str) -> Bounds:
    try:
        edges = split_edges(text)
    except ValueError:
        raise InputError(
            "Give the box as four numbers: west, south, east, north, such as -103, 33, -94, 42."
        ) from None
    return normalise_bounds(edges)


@dataclass(frozen=True)
class Grid:
    """Cells that include their west and south edge. They are numbered row by row from the south.

    Longitudes always increase eastwards, so a grid across the date line runs past 180.
    """

    west: float
    south: float
    lon_step: float
    lat_step: float
    n_lon: int
    n_lat: int

    def __post_init__(self) -> None:
        if self.n_cells > MAX_CELLS:
            raise InputError(
                Notice(
                    "too_many_cells",
                    f"a step of {self.lon_step:g}° gives {self.n_cells:,} cells, and the limit is "
                    f"{MAX_CELLS:,}.",
                    Remedy("Use a larger ", _STEP, " or smaller ", _BOUNDS, "."),
                )
            )

    @classmethod
    def from_bounds(cls, bounds: Bounds, step: float) -> Self:
        """Square cells of `step` degrees that fill the outer edges `bounds`."""
        west, south, east, north = normalise_bounds(bounds)
        if not _SMALLEST_STEP <= step <= 180:
            raise InputError(f"a step of {step:g}° is not a usable cell size.")
        sizes = ((east - west) / step, (north - south) / step)
        grid = cls(west, south, step, step, round(sizes[0]), round(sizes[1]))
        if any(abs(size - round(size)) > _CELL_TOLERANCE or size < 0.5 for size in sizes):
            raise InputError(
                Notice(
                    "partial_cells",
                    f"bounds span {east - west:g}° × {north - south:g}°, which is not a whole "
                    f"number of {step:g}° cells. Bounds are the cells' outer edges",
                    Remedy(": move ", Setting("bounds", text="them"), ", or the ", _STEP),
                    ".",
                )
            )
        return grid

    @classmethod
    def of_pixels(cls, bounds: Bounds, shape: tuple[int, int]) -> Self:
        """So many rows and columns that fill `bounds`."""
        west, south, east, north = bounds
        return cls(west, south, (east - west) / shape[1], (north - south) / shape[0], *shape[::-1])

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_lat, self.n_lon

    @property
    def n_cells(self) -> int:
        return self.n_lat * self.n_lon

    @property
    def lon_edges(self) -> np.ndarray:
        return np.round(self.west + self.lon_step * np.arange(self.n_lon + 1), 9)

    @property
    def lat_edges(self) -> np.ndarray:
        return np.round(self.south + self.lat_step * np.arange(self.n_lat + 1), 9)

    @property
    def lon(self) -> np.ndarray:
        """Cell centres, west to east."""
        return np.round(self.west + self.lon_step * (np.arange(self.n_lon) + 0.5), 9)

    @property
    def lat(self) -> np.ndarray:
        """Cell centres, south to north."""
        return np.round(self.south + self.lat_step * (np.arange(self.n_lat) + 0.5), 9)

    @property
    def bounds(self) -> Bounds:
        return self.west, self.south, float(self.lon_edges[-1]), float(self.lat_edges[-1])

    def areas(self) -> np.ndarray:
        """Each cell's area on the sphere in km², shaped (n_lat, n_lon)."""
        bands = np.diff(np.sin(np.radians(np.clip(self.lat_edges, -90, 90))))
        row_areas = EARTH_RADIUS_KM**2 * np.radians(self.lon_step) * bands
        return np.repeat(row_areas[:, None], self.n_lon, axis=1)

    def cells_within(self, box: Bounds) -> np.ndarray:
        """The numbers of the cells whose centres lie in the box."""
        west, south, east, north = box
        rows = (self.lat >= south) & (self.lat < north)
        return np.flatnonzero(np.outer(rows, wrap_longitude(self.lon, west) < east))

    def locate(self, lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
        """The number of the cell that holds each point, or -1 outside the grid."""
        east_of_edge = wrap_longitude(lon, self.west) - self.west + _EDGE_TOLERANCE
        north_of_edge = np.asarray(lat, dtype=np.float64) - self.south + _EDGE_TOLERANCE
        column = np.floor(east_of_edge / self.lon_step)
        row = np.floor(north_of_edge / self.lat_step)
        inside = (column >= 0) & (column < self.n_lon) & (row >= 0) & (row < self.n_lat)
        return np.where(inside, row * self.n_lon + column, -1).astype(np.int64)
