"""Summing a file's cells into a grid's. Each goes whole to the cell that holds its centre."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from zdsub.errors import InputError
from zdsub.grid import EARTH_RADIUS_KM, Grid, wrap_longitude
from zdsub.notices import Notice, Remedy, quoted_key
from zdsub.readers.weather import limits
from zdsub.readers.weather.fields import Window
from zdsub.readers.weather.mesh import Axis, CurvilinearMesh, LonLatMesh, Mesh

_UNEVEN_SHARE = 0.15  # of a cell's area: a larger surplus or shortfall shows as stripes
_OVERHANG_CELLS = 0.501  # A cell may overhang the file by up to half of one of the file's own.


@dataclass(frozen=True)
class CellSums:
    """`members` are places in the flattened window, in the order of their `cells` on the grid."""

    grid: Grid
    window: Window
    members: np.ndarray
    cells: np.ndarray
    km2: np.ndarray
    is_covered: np.ndarray  # for each cell of the grid: whether the file reaches over all of it

    @classmethod
    def of(cls, mesh: Mesh, grid: Grid) -> Self:
        lon, lat, km2 = _centres_and_areas(mesh)
        with np.errstate(invalid="ignore"):
            cells = grid.locate(lon, lat)
        rows, columns = (np.flatnonzero((cells >= 0).any(axis=along)) for along in (1, 0))
        if not rows.size:
            raise InputError(
                Notice(
                    "off_the_grid",
                    f"it spans about {[round(edge, 1) for edge in mesh.extent()[0]]}, and none of "
                    "its cells lies on the grid.",
                    Remedy(
                        "Check the grid's ", quoted_key("bounds"), " (west, south, east, north)."
                    ),
                )
            )
        runs = np.split(columns, 1 + np.flatnonzero(np.diff(columns) > 1))
        window = Window(slice(rows[0], rows[-1] + 1), [slice(run[0], run[-1] + 1) for run in runs])
        inside = window.cut(cells).ravel()
        members = np.argsort(inside, kind="stable")[np.count_nonzero(inside < 0) :]
        areas = window.cut(km2).ravel()[members]
        return cls(grid, window, members, inside[members], areas, _is_covered(mesh, grid, cells))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From (record, member) to (record, cell)."""
        firsts = np.flatnonzero(np.diff(self.cells, prepend=-1))
        sums = np.zeros((len(values), self.grid.n_cells))
        sums[:, self.cells[firsts]] = np.add.reduceat(values, firsts, 1, np.float64)
        return sums

    @property
    def is_uneven(self) -> bool:
        """Whether some cells get clearly more of the file's area than their own, or less."""
        shares = self(self.km2[None])[0] / self.grid.areas().ravel()
        return bool((np.abs(shares[self.is_covered] - 1) > _UNEVEN_SHARE).any())


def _in_file_order(axis: Axis, values: np.ndarray) -> np.ndarray:
    ordered = np.full(axis.positions.max() + 1, np.nan)
    ordered[axis.positions] = values
    return ordered


def _edges(mesh: LonLatMesh) -> list[np.ndarray]:
    """A single row or column is taken to be of square cells."""
    half = np.array([-0.5, 0.5]) * mesh.extent()[1]
    return [axis.edges if axis.spacing else axis.edges + half for axis in (mesh.lon, mesh.lat)]


def _centres_and_areas(mesh: Mesh) -> list[np.ndarray]:
    """Longitude, latitude and km² for each row and column of the file."""
    limits.check_size("cells", math.prod(mesh.shape), limits.MAX_FIELD_POINTS)
    if isinstance(mesh, LonLatMesh):
        lon_edges, lat_edges = map(np.radians, _edges(mesh))
        widths = _in_file_order(mesh.lon, np.diff(lon_edges))
        bands = _in_file_order(mesh.lat, np.diff(np.sin(lat_edges.clip(-np.pi / 2, np.pi / 2))))
        lon, lat = (_in_file_order(axis, axis.centres) for axis in (mesh.lon, mesh.lat))
        return [
            *np.broadcast_arrays(lon, lat[:, None]),
            EARTH_RADIUS_KM**2 * np.outer(bands, widths),
        ]
    if isinstance(mesh, CurvilinearMesh):
        lon, lat = mesh.lon, mesh.lat
    else:
        from pyproj import Transformer

        to_degrees = Transformer.from_crs(mesh.crs, "EPSG:4326", always_xy=True)
        lon, lat = to_degrees.transform(*np.meshgrid(mesh.x, mesh.y))
    lon, lat = np.where(np.isfinite(lon) & np.isfinite(lat), [lon, lat], np.nan)
    east, north = np.radians(lon), np.radians(lat)
    points = np.stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1
    )
    sides = np.gradient(points, axis=(0, 1))
    return [lon, lat, EARTH_RADIUS_KM**2 * np.linalg.norm(np.cross(*sides), axis=-1)]


def _is_covered(mesh: Mesh, grid: Grid, cells: np.ndarray) -> np.ndarray:
    covered = np.bincount(cells[cells >= 0], minlength=grid.n_cells) > 0
    if not isinstance(mesh, LonLatMesh):
        rim = np.concatenate([cells[[0, -1]].ravel(), cells[:, [0, -1]].ravel()])
        covered[rim[rim >= 0]] = False
        return covered
    (lon_edges, lat_edges), slack = _edges(mesh), _OVERHANG_CELLS * mesh.extent()[1]
    west = wrap_longitude(grid.lon_edges[:-1], lon_edges[0] - slack)
    columns = (west + grid.lon_step <= lon_edges[-1] + slack) | mesh.lon.periodic
    south, north = grid.lat_edges[:-1], grid.lat_edges[1:]
    rows = (south >= lat_edges[0] - slack) & (north <= lat_edges[-1] + slack)
    return covered & np.outer(rows, columns).ravel()
