"""Where a field's values lie: along two axes, or at points given one by one."""

import hashlib
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Self
from weakref import WeakValueDictionary

import numpy as np

from zdsub.errors import InputError
from zdsub.grid import Bounds, Grid, wrap_longitude

SNAP = 1e-3
"""Of a cell: positions that differ by less are the same position."""

_FLOAT32_NOISE = 2e-7  # relative
# Of a step: centres this close to even are even, and even those that float32 blurs are this close.
_EVEN_SCATTER, _MOST_SCATTER = 0.01, 0.2
_SAME_DEGREES = 1e-4  # as near as float32 comes to 360
_WIDEST_GLOBAL_GAP = 1.5  # in steps: a wider one means that a column is missing
_STRAIGHT_DEGREES = 1e-5  # 2-D coordinates that vary less along a row or column are axes
_MOST_LATITUDE, _MOST_LONGITUDE = 90.001, 720  # Larger numbers are not degrees.
_PROBES = 50  # along each axis of a projection, to find its extent

# Files of one model repeat its coordinates, which are then held once.
_shared: "WeakValueDictionary[str, CurvilinearMesh]" = WeakValueDictionary()


def _tidy(centres: np.ndarray) -> tuple[np.ndarray, float | None]:
    """Evenly spaced centres as the round numbers that they stand for, and their step."""
    noise = _FLOAT32_NOISE * max(float(np.abs(centres).max()), 1.0)
    if len(centres) == 1:
        return np.round(centres, 5), None
    count = np.arange(len(centres))
    step = float(centres[-1] - centres[0]) / (len(centres) - 1)
    scatter = float(np.abs(centres - centres[0] - step * count).max())
    if scatter > max(_EVEN_SCATTER * step, min(2 * noise, _MOST_SCATTER * step)):
        return centres, None
    tolerance = min(max(noise, 2 * scatter), _MOST_SCATTER * step)
    steps = [round(step, 3), 1 / max(round(1 / step), 1), round(step, 6), step]
    for nice in filter(None, steps):
        first = float(centres[0])
        for origin in (round(2 * first / nice) * nice / 2, round(first, 3), round(first, 4), first):
            if np.abs(origin + nice * count - centres).max() <= tolerance:
                return origin + nice * count, nice
    return centres[0] + step * count, step


@dataclass(frozen=True, eq=False)
class Axis:
    """Cell centres in increasing order, and the position in the file of each."""

    centres: np.ndarray
    positions: np.ndarray
    step: float | None
    """None unless the centres are evenly spaced."""
    periodic: bool = False

    @classmethod
    def of(cls, values: np.ndarray, *, longitude: bool = False) -> Self:
        values = np.asarray(values, dtype=np.float64)
        if not len(values) or not np.isfinite(values).all():
            raise InputError("its coordinates have missing values. Save it again with all of them.")
        centres, positions = np.unique(values, return_index=True)
        periodic = False
        if longitude and len(centres) > 1:
            # A global file may repeat its first column at the end.
            inside = centres < centres[0] + 360 - _SAME_DEGREES
            centres, positions = centres[inside], positions[inside]
            gaps = np.diff(centres, append=centres[0] + 360)
            periodic = len(centres) > 2 and bool(gaps.max() < _WIDEST_GLOBAL_GAP * np.median(gaps))
            if not periodic and gaps.max() > gaps[-1]:
                # A box across the file's seam starts after the widest gap.
                first = int(gaps.argmax()) + 1
                centres = np.concatenate([centres[first:], centres[:first] + 360])
                positions = np.roll(positions, -first)
        centres, step = _tidy(centres)
        return cls(centres, positions, step, periodic)

    @property
    def spacing(self) -> float:
        """The usual distance between centres; zero if there is only one."""
        if len(self.centres) == 1:
            return 0.0
        return self.step or float(np.median(np.diff(self.centres)))

    @property
    def edges(self) -> np.ndarray:
        centres = self.centres
        if len(centres) == 1:
            return np.repeat(centres, 2)
        middles = (centres[1:] + centres[:-1]) / 2
        return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _digest(*parts: np.ndarray) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(f"{part.shape}".encode() + part.tobytes())
    return digest.hexdigest()


def _bounds(west: float, south: float, east: float, north: float) -> Bounds:
    if east - west > 360 - 1e-6:
        west, east = -180, 180
    turn = float(wrap_longitude(west)) - west
    edges = np.round([west + turn, max(south, -90), east + turn, min(north, 90)], 6).tolist()
    return edges[0], edges[1], edges[2], edges[3]


@dataclass(frozen=True, eq=False)
class LonLatMesh:
    """Rows of one latitude and columns of one longitude."""

    lon: Axis
    lat: Axis

    @classmethod
    def of(cls, lon: np.ndarray, lat: np.ndarray) -> Self:
        if np.abs(lat).max() > _MOST_LATITUDE or np.abs(lon).max() > _MOST_LONGITUDE:
            raise InputError(
                "its coordinates are not degrees of longitude and latitude, and it names no "
                "projection. Save it again with its projection."
            )
        return cls(Axis.of(lon, longitude=True), Axis.of(lat))

    @cached_property
    def key(self) -> str:
        return _digest(self.lon.centres, self.lon.positions, self.lat.centres, self.lat.positions)

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.lat.positions.max()) + 1, int(self.lon.positions.max()) + 1

    def extent(self) -> tuple[Bounds, float]:
        """Outer edges, and the approximate size of a cell in degrees."""
        (west, east), (south, north) = self.lon.edges[[0, -1]], self.lat.edges[[0, -1]]
        return _bounds(west, south, east, north), max(self.lon.spacing, self.lat.spacing)

    @property
    def steps(self) -> tuple[float, float] | None:
        """In longitude and latitude, if both are even. A single row is of square cells."""
        lon_step = self.lon.step if len(self.lon.centres) > 1 else self.lat.step
        lat_step = self.lat.step if len(self.lat.centres) > 1 else self.lon.step
        return (lon_step, lat_step) if lon_step and lat_step else None

    def grid(self) -> Grid | None:
        """The same cells as a Grid, if they are evenly spaced."""
        if self.steps is None:
            return None
        lon, lat, (lon_step, lat_step) = self.lon, self.lat, self.steps
        edges = wrap_longitude(lon.centres - lon_step / 2)
        west = round(float(edges.min() if lon.periodic else edges[0]), 9)
        south = round(float(lat.centres[0]) - lat_step / 2, 9)
        return Grid(west, south, lon_step, lat_step, len(lon.centres), len(lat.centres))


@dataclass(frozen=True, eq=False)
class ProjectedMesh:
    """Rows and columns along the axes of a projection, given as WKT."""

    x: np.ndarray
    y: np.ndarray
    crs: str

    @cached_property
    def key(self) -> str:
        return _digest(self.x, self.y) + self.crs

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    def extent(self) -> tuple[Bounds, float]:
        from pyproj import Transformer

        x, y = (np.linspace(axis[0], axis[-1], _PROBES) for axis in (self.x, self.y))
        to_degrees = Transformer.from_crs(self.crs, "EPSG:4326", always_xy=True)
        bounds, step = CurvilinearMesh(*to_degrees.transform(*np.meshgrid(x, y))).extent()
        return bounds, step * (_PROBES - 1) / max(len(self.y) - 1, 1)


@dataclass(frozen=True, eq=False)
class CurvilinearMesh:
    """A longitude and a latitude for each row and column."""

    lon: np.ndarray
    lat: np.ndarray

    @cached_property
    def key(self) -> str:
        return _digest(self.lon, self.lat)

    @property
    def shape(self) -> tuple[int, int]:
        return self.lon.shape[0], self.lon.shape[1]

    def extent(self) -> tuple[Bounds, float]:
        known = np.isfinite(self.lon) & np.isfinite(self.lat)
        lon, lat = np.radians(np.where(known, [self.lon, self.lat], np.nan))
        middle = np.degrees(np.angle(np.exp(1j * lon[known]).mean()))
        around = wrap_longitude(self.lon[known], middle - 180)
        across = np.angle(np.exp(1j * np.diff(lon, axis=0))) * np.cos(lat[1:])
        step = np.degrees(np.nanmedian(np.hypot(np.diff(lat, axis=0), across)))
        south, north = float(self.lat[known].min()), float(self.lat[known].max())
        return _bounds(around.min(), south, around.max(), north), float(step)


Mesh = LonLatMesh | ProjectedMesh | CurvilinearMesh


def mesh_of_points(lon: np.ndarray, lat: np.ndarray) -> Mesh:
    """The simplest mesh that has these 2-D coordinates."""
    if (
        np.abs(lon - lon[:1]).max() < _STRAIGHT_DEGREES
        and np.abs(lat - lat[:, :1]).max() < _STRAIGHT_DEGREES
    ):
        return LonLatMesh.of(lon[0], lat[:, 0])
    mesh = CurvilinearMesh(lon, lat)
    return _shared.setdefault(mesh.key, mesh)


def refuse_file_references(projection: str) -> None:
    """PROJ opens the files, and even the URLs, that a projection's definition names."""
    harmless = projection.replace("nadgrids=@null", "")
    if re.search(r"(init|grids?|file|model)\s*=|PARAMETERFILE|PROJ4_GRIDS", harmless, re.I):
        raise InputError("its projection refers to another file. Save it with a plain projection.")
