"""Guided sampling, our extension: keep the empty voxels that tell most about the coefficients.

The paper keeps every empty voxel with the same chance, and so spends most of its draws on calm
weather, where an event was never likely. An empty voxel adds −μ·x to the Poisson score, and so
moves the coefficients by μ·M⁻¹x, where M is the information. Chances proportional to the length of
that vector minimise the summed variance that subsampling adds to the standardised coefficients
(A-optimal subsampling).

μ and M come from a pilot fit to one uniform subsample. A tenth of the draws stay uniform, and the
rest are scaled so that, with chances capped at 1, a share π₀ of the empty voxels is kept on
average. The scale is found from a histogram, so that no process needs all the voxels.

Each kept voxel's offset holds its own chance, so the score stays unbiased however poor the pilot
is: that only costs precision. It is offered for "pl" alone, and takes two more passes.
"""

from dataclasses import dataclass, replace

import numpy as np

from zdsub.model.engine.blocks import Block
from zdsub.model.engine.kernels import (
    COUNT,
    INTERCEPT,
    OFFSET,
    TILE,
    add_terms,
    exp_row,
    kernel,
    load,
    new_tile,
)
from zdsub.model.engine.likelihood import LOG_LIMIT, Likelihood
from zdsub.model.engine.rows import Rows
from zdsub.model.engine.sampling import Sampler
from zdsub.model.engine.solver import Penalty, maximise
from zdsub.model.engine.summary_stats import SummaryStats
from zdsub.model.engine.terms import Terms
from zdsub.parallel import Parts

UNIFORM_SHARE = 0.1  # of the draws, which bounds a voxel's weight where the pilot is wrong
_BIN_SHIFT = 50  # leaves the top bits of a positive float: four bins to each doubling
_BINS = 2 ** (63 - _BIN_SHIFT)
_PILOT_RIDGE = 1e-3  # per event: keeps a small pilot from running away, and moves only the chances
_NO_IMPORTANCE = 1e-100  # a total below this would give a gain that overflows
_SQUARES = 3  # the row of the working tile after three components


@dataclass(frozen=True, eq=False)
class Guide:
    """Gives an empty voxel the chance `gain`·μ·‖`metric` x‖ + `floor`, from a pilot fit."""

    terms: Terms
    scaling: np.ndarray
    beta: np.ndarray
    metric: np.ndarray
    gain: float = 1.0
    floor: float = 0.0

    def importance(self, block: Block) -> np.ndarray:
        """μ·‖`metric` x‖ for the empty voxels of the flattened block, and 0 for the others."""
        layout = Rows(self.terms.of(block), block.counts, block.log_volume).layout
        metric = np.pad(self.metric, (0, -self.beta.size % 3))
        result, tile = np.zeros(block.counts.size), new_tile(INTERCEPT + len(metric))
        voxels = (layout.table, self.scaling, layout.steps, layout.cells)
        _importance(*voxels, self.beta, metric, tile, new_tile(4), result)
        return result

    def histogram(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """The bins of importance that hold empty voxels, and their number and sum in each."""
        values = self.importance(block)
        bins = values.view(np.int64) >> _BIN_SHIFT
        totals = np.array([np.bincount(bins), np.bincount(bins, values)])
        used = np.flatnonzero(totals[1])
        return used, totals[:, used]

    def __call__(self, block: Block) -> np.ndarray:
        chances = self.importance(block)
        chances *= self.gain
        chances += self.floor
        return np.minimum(chances, 1.0, out=chances)


def make_guide(
    blocks: Parts[Block],
    sampler: Sampler,
    stats: SummaryStats,
    pilot: Likelihood,
    start: np.ndarray,
    reach: np.ndarray,
) -> Guide:
    """Chances that keep as many empty voxels as uniform sampling would."""
    ridge = Penalty(ridge=_PILOT_RIDGE * stats.events * sampler.settings.pi1)
    beta = maximise(pilot, start, reach, sampler.terms.owners, ridge)
    information = pilot(beta).information + ridge.ridge * np.eye(beta.size)
    # ‖M⁻¹x‖ is the A-optimal choice; its triangular factor gives it in half the work.
    metric = np.ascontiguousarray(np.linalg.qr(np.linalg.inv(information), mode="r"))
    guide = Guide(sampler.terms, pilot.scaling, beta, metric)
    pi0, totals = sampler.settings.pi0, np.zeros((2, _BINS))
    for bins, found in blocks.map(guide.histogram):
        totals[:, bins] += found
    floor = UNIFORM_SHARE * pi0
    gain = gain_for(totals, floor, wanted=(pi0 - floor) * (stats.voxels - stats.occupied))
    return replace(guide, gain=gain, floor=floor)


def gain_for(histogram: np.ndarray, floor: float, wanted: float) -> float:
    """The gain that draws `wanted` voxels beyond the floor's, given that no chance exceeds 1."""
    voxels, importance = histogram
    room = (1 - floor) * voxels
    capped, gain = np.zeros(voxels.size, bool), 0.0
    while (free := importance[~capped].sum()) > _NO_IMPORTANCE:
        gain = (wanted - room[capped].sum()) / free
        over = ~capped & (gain * importance > room)
        if not over.any():
            break
        capped |= over
    return gain


@kernel
def _importance(
    table: np.ndarray,
    scaling: np.ndarray,
    steps: int,
    cells: int,
    beta: np.ndarray,
    metric: np.ndarray,
    tile: np.ndarray,
    work: np.ndarray,
    result: np.ndarray,
) -> None:
    for step in range(steps):
        for start in range(0, cells, TILE):
            size = TILE if cells - start > TILE else cells - start
            if not load(table, scaling, step, start, size, tile):
                continue
            add_terms(tile, beta, size, np.int64(4))
            for i in range(size):
                tile[OFFSET, i] = LOG_LIMIT if tile[OFFSET, i] > LOG_LIMIT else tile[OFFSET, i]
            exp_row(tile, np.int64(OFFSET), size)
            _squared_norms(tile, metric, size, work)
            first = step * cells + start
            for i in range(size):
                value = tile[OFFSET, i] * np.sqrt(work[_SQUARES, i])
                result[np.uint64(first + i)] = value if tile[COUNT, i] == 0 else 0.0


@kernel
def _squared_norms(tile: np.ndarray, metric: np.ndarray, size: int, work: np.ndarray) -> None:
    """‖`metric` x‖², by squares of three rows and columns, whose entries stay in registers."""
    for row in range(_SQUARES + 1):
        for i in range(size):
            work[row, i] = 0.0
    for j in range(0, metric.shape[0], 3):
        for k in range(j, metric.shape[0], 3):
            aa, ab, ac = metric[j, k], metric[j, k + 1], metric[j, k + 2]
            ba, bb, bc = metric[j + 1, k], metric[j + 1, k + 1], metric[j + 1, k + 2]
            ca, cb, cc = metric[j + 2, k], metric[j + 2, k + 1], metric[j + 2, k + 2]
            row = INTERCEPT + k
            for i in range(size):
                a, b, c = tile[row, i], tile[row + 1, i], tile[row + 2, i]
                work[0, i] += aa * a + ab * b + ac * c
                work[1, i] += ba * a + bb * b + bc * c
                work[2, i] += ca * a + cb * b + cc * c
        for i in range(size):
            work[_SQUARES, i] += work[0, i] ** 2 + work[1, i] ** 2 + work[2, i] ** 2
            work[0, i] = work[1, i] = work[2, i] = 0.0
