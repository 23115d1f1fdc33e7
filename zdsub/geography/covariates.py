"""The static covariates that zdsub supplies for any region: height, landforms and the sea.

Altitude is a cell's mean height. The distance to the sea runs from its centre to the nearest of
closely spaced points along the world's coasts.

The relief components describe the shape of the land round a cell, in the manner of the AURELHY
method. A cell's landscape is the mean height of 11 × 11 blocks of 10 km, less that of the central
block. Its scores on the first four principal components of all the grid's landscapes are the
covariates. The components depend on the grid that they were found on, so a model keeps its own to
apply elsewhere. The built-in relief has pixels of about 9 km, and shows nothing finer.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Self

import numpy as np
import shapely
from scipy.spatial import KDTree

from zdsub.errors import InputError, suggest
from zdsub.geography.basemap import world_lines
from zdsub.geography.relief import altitude, is_sea, mean_heights
from zdsub.grid import EARTH_RADIUS_KM, Grid
from zdsub.parallel import thread_map
from zdsub.progress import checkpoint

_COAST_SPACING_DEGREES = 0.04
_CELLS_PER_BAND = 50_000

N_COMPONENTS = 4
WINDOW_BLOCKS = 11
# In km and not in cells, so that a component means the same on every grid.
BLOCK_KM = 10.0

_FLAT_VARIANCE = 1e-3  # m²: below this, an eigenvector is rounding noise
_RAMP_EAST = 0.7  # of its northward slope: unequal, so that no symmetric shape is level with it
_LARGEST_BLOCK_KM = 1000  # in a saved basis; more can only be damage

__all__ = ["BUILTIN_ATTRIBUTES", "ReliefBasis", "builtin_fields"]

_COMPONENTS = {f"relief_{index + 1}": index for index in range(N_COMPONENTS)}

BUILTIN_ATTRIBUTES: dict[str, dict[str, str]] = {
    "altitude": {"units": "m", "long_name": "Altitude", "standard_name": "surface_altitude"},
    "distance_to_sea": {"units": "km", "long_name": "Distance to the sea"},
    **{
        name: {"units": "m", "long_name": f"Relief component {index + 1} (AURELHY-style)"}
        for name, index in _COMPONENTS.items()
    },
}


def _unit_vectors(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


@cache
def _coast_tree() -> KDTree:
    """The whole world's coasts, since the nearest may lie far outside an inland grid."""
    coasts = shapely.segmentize(world_lines("coasts"), _COAST_SPACING_DEGREES)
    points = _unit_vectors(*shapely.get_coordinates(coasts).T)
    return KDTree(points, leafsize=64, balanced_tree=False, compact_nodes=False)


def distance_to_sea(grid: Grid) -> np.ndarray:
    """Great-circle km from each cell's centre to the nearest coast; 0 at sea."""
    tree = _coast_tree()

    def measure(band: np.ndarray) -> np.ndarray:
        lon, lat = np.meshgrid(grid.lon, band)
        land = ~is_sea(lon, lat)
        chords, _ = tree.query(_unit_vectors(lon[land], lat[land]))
        distances = np.zeros(lon.shape, np.float32)
        distances[land] = 2 * EARTH_RADIUS_KM * np.arcsin(chords / 2)
        return distances

    bands = np.array_split(grid.lat, min(grid.n_lat, 1 + grid.n_cells // _CELLS_PER_BAND))
    return np.concatenate(list(thread_map(measure, bands)))


@dataclass(frozen=True, eq=False)
class ReliefBasis:
    """The components found on one grid. Keep it with a model, to apply that on another grid.

    The window has `window` × `window` blocks of `block_km`, numbered row by row from the
    south-west. `means` has one value per block, and `loadings` one row per component.
    """

    window: int
    block_km: float
    means: np.ndarray
    loadings: np.ndarray

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ReliefBasis) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for JSON."""
        return {
            "window": self.window,
            "block_km": self.block_km,
            "means": self.means.tolist(),
            "loadings": self.loadings.tolist(),
        }

    @classmethod
    def from_dict(cls, entries: Mapping[str, Any]) -> Self:
        damaged = InputError(
            "The saved relief components are damaged. Fit and save the model again."
        )
        try:
            window, block_km = int(entries["window"]), float(entries["block_km"])
            means = np.array(entries["means"], float).reshape(window**2)
            loadings = np.array(entries["loadings"], float).reshape(N_COMPONENTS, window**2)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise damaged from error
        finite = np.isfinite(means).all() and np.isfinite(loadings).all()
        if not (finite and window > 0 and window % 2 == 1 and 0 < block_km <= _LARGEST_BLOCK_KM):
            raise damaged
        return cls(window, block_km, means, loadings)


def landscapes(grid: Grid, window: int, block_km: float) -> Iterator[np.ndarray]:
    """For each row of cells, (n_lon, window²): each block's height above the central block."""
    offsets = np.degrees((np.arange(window + 1) - window / 2) * block_km / EARTH_RADIUS_KM)
    lon = grid.lon[:, None]
    for lat in grid.lat:
        checkpoint()
        # Beside a pole, the window goes once round it and no more.
        shrink = max(np.cos(np.radians(lat)), offsets[-1] / 180)
        blocks = mean_heights(lon + offsets / shrink, lat + offsets)
        heights = blocks.transpose(1, 0, 2).reshape(grid.n_lon, window**2)
        yield heights - heights[:, [window**2 // 2]]


@lru_cache(maxsize=1)  # a simulation and its build both ask
def fit_basis(grid: Grid) -> ReliefBasis:
    """Centred, unscaled principal components of the landscapes of all the grid's cells."""
    size = WINDOW_BLOCKS**2
    sums, products = np.zeros(size), np.zeros((size, size))
    for row in landscapes(grid, WINDOW_BLOCKS, BLOCK_KM):
        sums += row.sum(axis=0)
        products += row.T @ row
    means = sums / grid.n_cells
    variances, vectors = np.linalg.eigh(products / grid.n_cells - np.outer(means, means))
    loadings = vectors.T[::-1][:N_COMPONENTS]
    # An eigenvector's sign is arbitrary. Siding with a ramp that steepens to the north-east makes
    # the usual shapes (a hollow, two slopes, a saddle) point the same way on every grid.
    side = np.linspace(-1, 1, WINDOW_BLOCKS)
    ramp = np.exp(side[:, None] + _RAMP_EAST * side).ravel()
    signs = np.sign(loadings @ ramp) * (variances[::-1][:N_COMPONENTS] > _FLAT_VARIANCE)
    return ReliefBasis(WINDOW_BLOCKS, BLOCK_KM, means, loadings * signs[:, None])


def component_scores(grid: Grid, basis: ReliefBasis) -> np.ndarray:
    """Each cell's scores in metres, shaped (component, n_lat, n_lon)."""
    scores = np.empty((N_COMPONENTS, *grid.shape), np.float32)
    for index, row in enumerate(landscapes(grid, basis.window, basis.block_km)):
        scores[:, index] = basis.loadings @ (row - basis.means).T
    return scores


def builtin_fields(
    grid: Grid, names: Iterable[str], relief_basis: ReliefBasis | None = None
) -> tuple[dict[str, np.ndarray], ReliefBasis | None]:
    """The named fields as float32 (n_lat, n_lon), and the basis of any relief component among them.

    The basis is found on `grid`, unless that of a saved model is given.
    """
    names = list(names)
    for name in names:
        if name not in BUILTIN_ATTRIBUTES:
            raise InputError(
                f"There is no builtin covariate {name!r}. {suggest(name, BUILTIN_ATTRIBUTES)}"
            )
    fields = {}
    if "altitude" in names:
        fields["altitude"] = altitude(grid)
    if "distance_to_sea" in names:
        fields["distance_to_sea"] = distance_to_sea(grid)
    basis = None
    if any(name in _COMPONENTS for name in names):
        basis = relief_basis or fit_basis(grid)
        fields.update(zip(_COMPONENTS, component_scores(grid, basis), strict=True))
    return {name: fields[name] for name in names}, basis
