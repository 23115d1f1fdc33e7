"""Voxels in blocks that fit in memory."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from zdsub.errors import InputError, suggest
from zdsub.grid import Grid

Value = TypeVar("Value")

LEFT_OUT = -1
"""The count of a voxel that has a gap in its data. Its covariates may be NaN."""


@dataclass(frozen=True)
class Block:
    """Voxels as time steps × cells. What does not change in time is held once per cell.

    A plain table is a block of one step. A voxel's position, which decides its random draws, is
    `first_row` plus the number of voxels before it in the block that are not left out.
    """

    varying_names: tuple[str, ...]
    varying: np.ndarray  # (covariates, steps, cells)
    fixed_names: tuple[str, ...]
    fixed: np.ndarray  # (covariates, cells)
    counts: np.ndarray  # (steps, cells), int32
    log_volume: np.ndarray  # (cells,), float64
    days: np.ndarray  # (steps,), int64 days since 1970: the clusters of a dataset
    first_row: int
    grid: Grid | None = field(default=None, kw_only=True)  # of the cells, unless it is a table
    _kept: dict = field(default_factory=dict, init=False, repr=False, compare=False)

    def remember(self, name: str, key: Hashable, compute: Callable[[], Value]) -> Value:
        """The latest small result of that name: the dashboard fits the same blocks many times."""
        kept = self._kept.get(name)
        if kept is None or kept[0] != key:
            kept = self._kept[name] = (key, compute())
        return kept[1]

    @property
    def nbytes(self) -> int:
        return self.varying.nbytes + self.counts.nbytes

    def column(self, name: str) -> np.ndarray:
        """One covariate, uncopied: (steps, cells), or (cells,) if it is fixed in time."""
        if name in self.varying_names:
            return self.varying[self.varying_names.index(name)]
        if name in self.fixed_names:
            return self.fixed[self.fixed_names.index(name)]
        known = self.varying_names + self.fixed_names
        hint = suggest(name, known) if known else "They have none."
        raise InputError(f"The data have no covariate '{name}'. {hint}")

    def steps(self, places: np.ndarray) -> "Block":
        """Some time steps alone, to predict from."""
        varying = self.varying.take(places, axis=1)
        return replace(self, varying=varying, counts=self.counts[places], days=self.days[places])

    def clusters(self) -> np.ndarray | None:
        """Whole numbers, broadcastable to `counts`, shared by voxels that depend on each other.

        None means that each voxel stands alone.
        """
        return self.days[:, None]
