"""Events summed in the bins of a lattice, which can be merged into ever wider ones.

Only bins with events are held, so a fine lattice costs no more on a large grid than on a small one.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from operator import call
from typing import Self

import numpy as np
from scipy import sparse

from zdsub.grid import EARTH_RADIUS_KM, Grid
from zdsub.parallel import thread_map

_ROW = 2**32  # a bin's key is row × this + column
_BATCH = 2**16  # points, so that the arrays in between stay in the CPU's cache
_REACH = 2
_SQUARE = np.array(
    sorted(product(range(-_REACH, _REACH + 1), repeat=2), key=lambda step: math.hypot(*step))
)
"""The steps to the places round a bin. It comes first itself, and then the eight that touch it."""


def positions(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Rows of x, y and z, in km from the Earth's centre."""
    lon, lat = np.radians(lon, dtype=float), np.radians(lat, dtype=float)
    cosine = np.cos(lat)
    return EARTH_RADIUS_KM * np.stack([cosine * np.cos(lon), cosine * np.sin(lon), np.sin(lat)], 1)


def grouping(groups: np.ndarray, size: int) -> sparse.csr_array:
    """Multiplying by this sums columns into `size` groups, and by its transpose, rows."""
    ones, starts = np.ones(len(groups), np.float32), np.arange(len(groups) + 1, dtype=np.int32)
    return sparse.csr_array((ones, groups.astype(np.int32), starts), (len(groups), size))


def _in_batches(size: int) -> list[slice]:
    return [slice(start, start + _BATCH) for start in range(0, size, _BATCH)]


def _places(grid: Grid, across: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """On the whole lattice, counted row by row."""
    west, south, east, north = grid.bounds
    places = np.empty(len(lon), np.int64)
    for rows in _in_batches(len(lon)):
        offsets, spans = (lon[rows] - west, lat[rows] - south), (east - west, north - south)
        column, row = (
            np.clip(offset * (n / span), 0, n - 1).astype(np.int64)
            for offset, n, span in zip(offsets, across, spans, strict=True)
        )
        places[rows] = row * int(across[0]) + column
    return places


def _keys(places: np.ndarray, across: np.ndarray) -> np.ndarray:
    row, column = np.divmod(places, int(across[0]))
    return row * _ROW + column


def _unique(places: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique` and its inverse. Places that outnumber the lattice's need no sorting."""
    if len(places) < size:
        return np.unique(places, return_inverse=True)
    taken = np.bincount(places) > 0
    return np.flatnonzero(taken), (np.cumsum(taken, dtype=np.int32) - 1)[places]


def _moments(
    bins: np.ndarray, size: int, lon: np.ndarray, lat: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    sums = np.zeros((3, size))
    for rows in _in_batches(len(lon)):
        for total, axis in zip(sums, positions(lon[rows], lat[rows]).T, strict=True):
            np.add.at(total, bins[rows], axis * weights[rows])
    return sums.T.copy()


@dataclass(frozen=True)
class Bins:
    """Pairs are (east, north)."""

    km: np.ndarray  # a bin's size at the middle of the grid
    across: np.ndarray  # how many span the grid; the last may reach beyond it
    keys: np.ndarray  # sorted
    moments: np.ndarray  # the weighted sum of the `positions` in each bin
    values: tuple[sparse.csr_array, ...]  # each by (bin, time)

    @classmethod
    def of_points(
        cls,
        grid: Grid,
        km: float | None,
        lon: np.ndarray,
        lat: np.ndarray,
        times: np.ndarray,
        n_times: int,
        *values: np.ndarray,
    ) -> Self:
        """Bins about `km` wide, or else the grid's cells. The first `values` are the weights."""
        west, south, east, north = grid.bounds
        degrees = np.array([east - west, north - south])
        extent = EARTH_RADIUS_KM * np.radians(degrees) * [np.cos(np.radians(grid.lat.mean())), 1]
        across = np.ceil(extent / km) if km else np.array([grid.n_lon, grid.n_lat], float)
        taken, bins = _unique(_places(grid, across, lon, lat), across.prod())
        keys, shape = _keys(taken, across), (len(taken), n_times)
        cells = np.asarray(bins, np.int32), np.asarray(times, np.int32)
        steps = [partial(sparse.csr_array, (each, cells), shape, np.float32) for each in values]
        weighted = partial(_moments, bins, len(keys), lon, lat, values[0])
        moments, *sums = thread_map(call, [weighted, *steps])
        return cls(extent / across, across, keys, moments, tuple(sums))

    def rows_of(self, grid: Grid, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The bin of each of the points that `of_points` was given."""
        return np.searchsorted(self.keys, _keys(_places(grid, self.across, lon, lat), self.across))

    @property
    def centres(self) -> np.ndarray:
        """Of each bin's events, so that a mast stays where it stands."""
        return EARTH_RADIUS_KM * self.moments / np.linalg.norm(self.moments, axis=1, keepdims=True)

    def merged(self, km: float) -> tuple[Self, np.ndarray]:
        """Bins about so wide, or these if they are wider, and where each of these went."""
        steps = 2 ** np.maximum(np.round(np.log2(km / self.km)), 0).astype(np.int64)
        if steps.max() == 1:
            return self, np.arange(len(self.keys))
        row, column = np.divmod(self.keys, _ROW)
        keys, parents = np.unique(row // steps[1] * _ROW + column // steps[0], return_inverse=True)
        add = grouping(parents, len(keys)).T.tocsr()
        sums = add @ self.moments, tuple(thread_map(add.dot, self.values))
        return type(self)(self.km * steps, self.across / steps, keys, *sums), parents

    def scaled(self, shares: np.ndarray) -> Self:
        """A share of each bin. Those with none are dropped."""
        rows = np.flatnonzero(shares)
        shares = shares[rows]

        def scale(value: sparse.csr_array) -> sparse.csr_array:
            value = value[rows]
            value.data *= np.repeat(shares.astype(np.float32), np.diff(value.indptr))
            return value

        values = tuple(thread_map(scale, self.values))
        moments = self.moments[rows] * shares[:, None]
        return replace(self, keys=self.keys[rows], moments=moments, values=values)

    def by_groups(self, column: int, groups: sparse.csr_array) -> Self:
        """Only one of the values, summed over a `grouping` of the times."""
        return replace(self, values=(self.values[column] @ groups,))

    def around(self, source: Self, *values: np.ndarray) -> list[np.ndarray]:
        """Values of the bins of `source` round each of these, by (place, bin). No bin gives 0."""
        keys = (_SQUARE @ [1, _ROW])[:, None] + self.keys
        rows = np.searchsorted(source.keys, keys)
        rows[np.append(source.keys, -1)[rows] != keys] = len(source.keys)
        return [np.append(each, 0).astype(np.float32)[rows] for each in values]

    def on_grid_around(self) -> np.ndarray:
        """The share of each of those places that lies on the grid."""
        shares = []
        for axis, index in enumerate(np.divmod(self.keys, _ROW)[::-1]):
            index = index + np.arange(-_REACH, _REACH + 1)[:, None]
            inside = np.clip(self.across[axis] - index, 0, 1) * (index >= 0)
            shares.append(inside.astype(np.float32)[_SQUARE[:, axis] + _REACH])
        return shares[0] * shares[1]
