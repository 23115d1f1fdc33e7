"""A fitted model without its training data: small enough to send to workers."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from zdsub.model.engine.blocks import Block
from zdsub.model.engine.kernels import (
    COUNT,
    FIRST_TERM,
    OFFSET,
    TILE,
    add_terms,
    exp_row,
    kernel,
    load,
    new_tile,
)
from zdsub.model.engine.rows import Rows
from zdsub.model.engine.summary_stats import unit_scaling
from zdsub.model.engine.terms import Terms, with_contrasts

LARGEST_LOG = 69.0  # 1e30: sums of such counts stay finite, even as float32


@dataclass(frozen=True, eq=False)
class Predictor:
    """`coefficients` are in the covariates' units; `low` and `high` are their training range."""

    terms: Terms
    coefficients: np.ndarray
    low: np.ndarray
    high: np.ndarray
    neighbourhood_km: float | None = None  # if some of its covariates are local contrasts

    @property
    def key(self) -> Hashable:
        """Names what it predicts in a cache, whether it was fitted here or loaded."""
        numbers = (array.tobytes() for array in (self.coefficients, self.low, self.high))
        return self.terms, self.neighbourhood_km, *numbers

    def complete(self, block: Block) -> Block:
        """The block with the contrasts that the model needs. Its other methods expect them."""
        if self.neighbourhood_km is None:
            return block
        return with_contrasts(self.terms.names, self.neighbourhood_km, block)

    def expected(self, block: Block) -> np.ndarray:
        """Expected counts as (steps, cells), and 0 where a voxel is left out."""
        terms, slopes = self.terms, self.coefficients[1:]
        owners, offset = np.array(terms.owners, str), block.log_volume
        # Terrain comes first, while the sum still has one value for each cell.
        for spline in sorted(terms.splines, key=lambda each: block.column(each.name).ndim):
            values = block.column(spline.name)
            if offset is block.log_volume or offset.shape != values.shape:
                offset = np.array(np.broadcast_to(offset, values.shape), np.float64, order="C")
            spline.add_curve(values, slopes[owners == spline.name], offset)
        lines = [name for name in terms.names if not terms.spline(name)]
        beta, size = np.append(self.coefficients[0], slopes[np.isin(owners, lines)]), len(lines)
        layout = Rows([block.column(name) for name in lines], block.counts, offset).layout
        result = np.empty(block.counts.shape)
        voxels = (layout.table, unit_scaling(size), layout.steps, layout.cells)
        _expect(*voxels, beta, new_tile(FIRST_TERM + size), result)
        return result

    def outside_range(self, block: Block) -> int:
        """How many voxels with data have a covariate beyond its training range."""
        ranges = (self.terms.names, self.low.tobytes(), self.high.tobytes())
        return block.remember("outside range", ranges, partial(self._count_outside, block))

    def _count_outside(self, block: Block) -> int:
        outside = np.zeros(block.counts.shape, bool)
        for name, low, high in zip(self.terms.names, self.low, self.high, strict=True):
            column = block.column(name)
            # Most columns lie wholly within the range, and their extremes are quick to find.
            if np.fmin.reduce(column, axis=None, initial=np.inf) < low:
                outside |= column < low
            if np.fmax.reduce(column, axis=None, initial=-np.inf) > high:
                outside |= column > high
        return int(np.count_nonzero(outside & (block.counts >= 0)))


@kernel
def _expect(
    table: np.ndarray,
    scaling: np.ndarray,
    steps: int,
    cells: int,
    beta: np.ndarray,
    tile: np.ndarray,
    result: np.ndarray,
) -> None:
    for step in range(steps):
        for start in range(0, cells, TILE):
            size = TILE if cells - start > TILE else cells - start
            load(table, scaling, step, start, size, tile)
            add_terms(tile, beta, size, np.int64(4))
            for i in range(size):
                linear = tile[OFFSET, i]
                tile[OFFSET, i] = LARGEST_LOG if linear > LARGEST_LOG else linear
            exp_row(tile, np.int64(OFFSET), size)
            for i in range(size):
                result[step, np.uint64(start + i)] = tile[OFFSET, i] if tile[COUNT, i] >= 0 else 0.0
