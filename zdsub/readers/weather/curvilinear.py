"""Regridding weights for meshes whose rows and columns do not follow parallels and meridians.

A cell of the grid takes the area-weighted mean of bilinear values at evenly spread points inside
it: one point if the mesh is coarser, and about two along each side of a mesh's cell if it is finer.
This approximates an average by area, less closely where the limit on points thins them out.

Each point needs its fractional row and column in the mesh. A projection gives them directly. With
only 2-D coordinates, the nearest node is refined by a fixed number of Newton steps on the bilinear
surface through four nodes. A cell has no value unless all of its points lie inside the mesh.
"""

import math
from collections.abc import Callable

import numpy as np
from pyproj import CRS, Transformer
from scipy import sparse
from scipy.spatial import KDTree

from zdsub.grid import Grid, wrap_longitude
from zdsub.readers.weather.fields import Window
from zdsub.readers.weather.mesh import SNAP, CurvilinearMesh, ProjectedMesh

_MAX_POINTS = 2_000_000
_POINTS_AT_ONCE = 100_000
_NEWTON_STEPS = 3
_REACH_CELLS = 10  # A search for the nearest node is slow from far outside, and pointless.
_PROBED_CELLS = 5000
_SAME_SIZE = 1.05  # A cell this little larger than the mesh's needs no averaging.

Locator = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From longitudes and latitudes to fractional (row, column) in the mesh, shaped (2, n)."""


def _along(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    order = np.argsort(axis)
    margin = SNAP * abs(axis[1] - axis[0])
    inside = (values >= axis.min() - margin) & (values <= axis.max() + margin)
    return np.where(inside, np.interp(values, axis[order], order), np.nan)


def _projected_locator(mesh: ProjectedMesh) -> Locator:
    project = Transformer.from_crs("EPSG:4326", mesh.crs, always_xy=True)
    is_rotated = CRS(mesh.crs).is_geographic

    def locate(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        x, y = project.transform(wrap_longitude(lon), lat)
        if is_rotated:
            x = wrap_longitude(x, (mesh.x.min() + mesh.x.max()) / 2 - 180)
        return np.array([_along(mesh.y, y), _along(mesh.x, x)])

    return locate


def _on_sphere(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Unit vectors, in which neither 180° nor a pole is special."""
    lon, lat = np.radians(lon, dtype=np.float64), np.radians(lat, dtype=np.float64)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _corners(place: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The first row and column of the four points around each place, and how far past it lies."""
    corner = np.clip(np.floor(np.nan_to_num(place)), 0, np.array(shape)[:, None] - 2)
    return corner.astype(np.int64), place - corner


def _curved_locator(mesh: CurvilinearMesh) -> Locator:
    points = _on_sphere(mesh.lon, mesh.lat)
    known = np.flatnonzero(np.isfinite(points).all(axis=-1))
    tree = KDTree(points.reshape(-1, 3)[known], balanced_tree=False, compact_nodes=False)
    reach = _REACH_CELLS * math.radians(mesh.extent()[1])

    def refine(place: np.ndarray, targets: np.ndarray) -> np.ndarray:
        (row, column), (down, across) = _corners(place, mesh.shape)
        origin = points[row, column]
        by_row, by_column = points[row + 1, column] - origin, points[row, column + 1] - origin
        twist = points[row + 1, column + 1] - origin - by_row - by_column
        by_row += across[:, None] * twist
        here = origin + down[:, None] * by_row + across[:, None] * by_column
        by_column += down[:, None] * twist
        # Solve here + a by_row + b by_column ∥ target.
        normals = np.cross(by_column, targets), np.cross(targets, by_row)
        with np.errstate(divide="ignore", invalid="ignore"):
            moves = [np.einsum("ij,ij->i", here, normal) for normal in normals]
            return place - np.array(moves) / np.einsum("ij,ij->i", by_row, normals[0])

    def locate(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        targets = _on_sphere(lon, lat)
        distance, nearest = tree.query(targets, distance_upper_bound=reach)
        near = np.isfinite(distance)
        place = np.array(np.unravel_index(known[nearest[near]], mesh.shape), dtype=np.float64)
        for _ in range(_NEWTON_STEPS):
            place = refine(place, targets[near])
        found = np.full((2, len(lon)), np.nan)
        found[:, near] = place
        return found

    return locate


def _points_per_side(mesh: ProjectedMesh | CurvilinearMesh, grid: Grid, locate: Locator) -> int:
    """From the median number of the mesh's cells that a side of one of the grid's spans."""
    probes = np.unique(np.linspace(0, grid.n_cells - 1, _PROBED_CELLS).astype(np.int64))
    lon, lat = grid.lon[probes % grid.n_lon], grid.lat[probes // grid.n_lon]
    centre = locate(lon, lat)
    sides = 4 * np.fmax(
        np.hypot(*(locate(lon + grid.lon_step / 4, lat) - centre)),
        np.hypot(*(locate(lon, lat + grid.lat_step / 4) - centre)),
    )
    sides = sides[np.isfinite(sides)]
    ratio = float(np.median(sides)) if len(sides) else grid.lat_step / mesh.extent()[1]
    # Twice as dense as the mesh, so that the points weigh its cells evenly.
    wanted = 1 if ratio < _SAME_SIZE else math.ceil(2 * ratio)
    return max(min(wanted, math.isqrt(_MAX_POINTS // grid.n_cells)), 1)


def point_weights(
    mesh: ProjectedMesh | CurvilinearMesh, grid: Grid
) -> tuple[Window, np.ndarray, sparse.csr_array] | None:
    """The window needed, the cells that lie inside the mesh, and weights (cell, window point)."""
    if min(mesh.shape) < 2:
        return None
    locate = (
        _curved_locator(mesh) if isinstance(mesh, CurvilinearMesh) else _projected_locator(mesh)
    )
    side = _points_per_side(mesh, grid, locate)
    offsets = (np.arange(side) + 0.5) / side - 0.5
    lon, lat = np.broadcast_arrays(
        grid.lon[None, :, None, None] + grid.lon_step * offsets,
        grid.lat[:, None, None, None] + grid.lat_step * offsets[:, None],
    )
    lon, lat = lon.ravel(), np.clip(lat, -90, 90).ravel()
    blocks = [
        slice(first, first + _POINTS_AT_ONCE) for first in range(0, len(lon), _POINTS_AT_ONCE)
    ]
    place = np.concatenate([locate(lon[block], lat[block]) for block in blocks], axis=1)
    place = np.where(np.abs(place - np.rint(place)) < SNAP, np.rint(place), place)
    within = ((place >= 0) & (place <= np.array(mesh.shape)[:, None] - 1)).all(axis=0)
    inside = within.reshape(grid.n_cells, -1).all(axis=1)
    if not inside.any():
        return None
    used = np.flatnonzero(np.repeat(inside, side * side))
    cell = used // (side * side)
    area = np.cos(np.radians(lat[used]))
    area /= np.bincount(cell, area)[cell]
    (row, column), (down, across) = _corners(place[:, used], mesh.shape)
    rows, columns = (slice(int(index.min()), int(index.max()) + 2) for index in (row, column))
    width = columns.stop - columns.start
    first = (row - rows.start) * width + column - columns.start
    weights = sparse.csr_array((grid.n_cells, (rows.stop - rows.start) * width))
    for row_step, row_share in ((0, 1 - down), (width, down)):
        for column_step, column_share in ((0, 1 - across), (1, across)):
            entries = area * row_share * column_share, (cell, first + row_step + column_step)
            weights += sparse.csr_array(entries, shape=weights.shape)
    weights.eliminate_zeros()  # A gap in a point of no weight is no gap in the cell.
    return Window(rows, [columns]), inside.reshape(grid.shape), weights
