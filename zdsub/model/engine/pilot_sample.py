"""A few weighted voxels that stand in for a block, so that a full fit starts next to its answer.

A fit without subsampling reads every voxel at each Newton step. It therefore first maximises the
likelihood of this pilot sample, in which each voxel is weighted by the inverse of its chance, and
then needs only about three passes over all voxels. This is our extension.

The empty voxels that matter are those that look like the occupied ones, and a uniform draw misses
them. So an empty voxel's chance is the exponential of Fisher's linear discriminant between the two
kinds, plus a small constant that bounds the weights. The discriminant comes from several hundred
evenly spaced voxels of each kind. Occupied voxels are all kept, unless they are very many.

The draw is systematic, uses no seed, and shares its pass with the block's summary statistics.
The final coefficients are always those of all voxels: a poor sample costs passes, never accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from zdsub.model.engine.blocks import Block
from zdsub.model.engine.guided_sampling import gain_for
from zdsub.model.engine.kernels import (
    COUNT,
    FIRST_TERM,
    OFFSET,
    TILE,
    fetch_ahead,
    kernel,
    load,
    new_tile,
    reinterpret,
)
from zdsub.model.engine.rows import Rows
from zdsub.model.engine.sampling import Sampler
from zdsub.model.engine.summary_stats import RunningSums, SummaryStats, add_tile, unit_scaling

# Shares of the block's voxels.
_GUIDED, _UNIFORM = 0.015, 0.005  # empty ones drawn by the discriminant, and regardless of it
_MOST_OCCUPIED = 0.03
_ROOM = 0.1  # the whole sample is cut off here, should the discriminant mislead

# Voxels from which the discriminant is estimated. With too few of a kind, the draw is uniform.
_DISCRIMINANT_EMPTY, _DISCRIMINANT_OCCUPIED, _FEWEST_OF_A_KIND = 1000, 400, 10
_RIDGE = 1e-3  # lets collinear terms through
_LOWEST_LOG_CHANCE = -30.0  # nothing beside the uniform chance, and safe for the rough exp


class PilotSample(NamedTuple):
    places: np.ndarray  # in the flattened block
    weight: np.ndarray

    def rows(self, sampler: Sampler, block: Block) -> Rows:
        terms, offset = sampler.values(block, self.places)
        return Rows(terms, block.counts.take(self.places), offset, self.weight)


def summarise_and_sample(sampler: Sampler, block: Block) -> tuple[SummaryStats, PilotSample]:
    """Summarise the block and draw its pilot sample, in one pass."""
    counts = block.counts.reshape(-1)
    occupied = np.flatnonzero(counts > 0)
    spaced = np.linspace(0, counts.size - 1, _DISCRIMINANT_EMPTY).astype(np.int64)
    kinds = spaced[counts[spaced] == 0], occupied[:: occupied.size // _DISCRIMINANT_OCCUPIED + 1]
    size = len(sampler.terms.owners)
    beta = np.append(np.log(_GUIDED), np.zeros(size))
    if size and min(map(len, kinds)) >= _FEWEST_OF_A_KIND:
        terms = np.array(sampler.values(block, np.concatenate(kinds))[0], np.float64)
        with np.errstate(all="ignore"):  # values that are not finite are refused after this pass
            guided = _log_chance(*np.split(terms, [kinds[0].size], axis=1))
        beta = guided if np.isfinite(guided).all() else beta
    pi1 = min(1.0, _MOST_OCCUPIED * counts.size / max(occupied.size, 1))
    layout = Rows(sampler.terms.of(block), block.counts, block.log_volume).layout
    room, sums = int(_ROOM * counts.size), RunningSums.of(size)
    places, weight = np.empty(room, np.int64), np.empty(room)
    voxels = (layout.table, unit_scaling(size), layout.steps, layout.cells)
    tile = new_tile(FIRST_TERM + size)
    kept = _summarise_and_sample(*voxels, tile, *sums, beta, pi1, places, weight)
    return sums.stats(), PilotSample(places[:kept].copy(), weight[:kept].copy())


def _log_chance(empty: np.ndarray, occupied: np.ndarray) -> np.ndarray:
    """The intercept and slopes of an empty voxel's log chance. Both samples are (terms, voxels)."""
    covariance = np.atleast_2d(np.cov(empty) + np.cov(occupied)) / 2
    variance = covariance.diagonal()
    covariance = covariance + np.diag(np.where(variance > 0, _RIDGE * variance, 1))
    if not np.isfinite(covariance).all():
        return np.full(1, np.nan)
    slopes = np.linalg.solve(covariance, occupied.mean(axis=1) - empty.mean(axis=1))
    scores = slopes @ empty
    histogram = np.array([np.ones(scores.size), np.exp(scores - scores.max())])
    gain = gain_for(histogram, _UNIFORM, wanted=_GUIDED * scores.size)
    return np.append(np.log(gain) - scores.max(), slopes)


@kernel
def _rough_chance(log: float) -> float:
    """Its exp is linear between powers of two (Schraudolph 1999), which does for a draw."""
    log = 0.0 if log > 0.0 else log if log > _LOWEST_LOG_CHANCE else _LOWEST_LOG_CHANCE
    bits = reinterpret(log * (1 / math.log(2)) + (2.0**32 + 1023), np.int64) << 32
    chance = reinterpret(bits, np.float64) + _UNIFORM
    return chance if chance < 1.0 else 1.0


@kernel
def _summarise_and_sample(
    table: np.ndarray,
    scaling: np.ndarray,
    steps: int,
    cells: int,
    tile: np.ndarray,
    totals: np.ndarray,
    moments: np.ndarray,
    beta: np.ndarray,
    pi1: float,
    places: np.ndarray,
    weight: np.ndarray,
) -> int:
    """Fill `places` and `weight`, and return how many are kept. `beta` gives the log chances."""
    kept, owed = 0, 0.5
    for step in range(steps):
        for start in range(0, cells, TILE):
            size = TILE if cells - start > TILE else cells - start
            if not load(table, scaling, step, start, size, tile):
                continue
            add_tile(tile, size, totals, moments, np.int64(3))
            for i in range(size):
                tile[OFFSET, i] = beta[0]
            for term in range(beta.size - 1):
                fetch_ahead(tile, FIRST_TERM + term, 3, 4)
                slope = beta[1 + term]
                for i in range(size):
                    tile[OFFSET, i] += slope * tile[FIRST_TERM + term, i]
            for i in range(size):
                count, chance = tile[COUNT, i], _rough_chance(tile[OFFSET, i])
                tile[OFFSET, i] = chance if count == 0 else pi1 if count > 0 else 0.0
            # Systematic sampling: a voxel is kept whenever the chances have added up to one more.
            for i in range(size):
                owed += tile[OFFSET, i]
                if owed >= 1.0 and kept < places.size:
                    places[kept], weight[kept] = step * cells + start + i, 1.0 / tile[OFFSET, i]
                    kept, owed = kept + 1, owed - 1.0
    return kept
