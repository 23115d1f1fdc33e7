"""Log-likelihood, gradient and information of the five methods, in one pass over the voxels.

All five estimate the intensity exp(βᵀx). For a voxel with N events, let η = offset + βᵀx,
μ = exp(η), p = μ/(1 + μ), and I = 1 if N > 0 and else 0. The voxel adds:

- "pl": N·η − μ, as in a Poisson regression of the counts.
- "clrl" and "wclrl": N·log p + log(1 − p), a logistic regression of the events against one dummy
  point in each voxel. The last term is dropped where a subsample drops the dummy. One method
  repeats a row N times and the other weights it by N, so here they are the same sum.
- "brl_logit": I·log p + (1 − I)·log(1 − p), a logistic regression of presence.
- "brl_cloglog": the same with the odds (π₁/π₀)·(exp(μ) − 1) in place of μ. Without subsampling
  that is the complementary log-log link.

These are composite likelihoods: they take voxels as independent, which they are not. The scores of
the first three have mean zero however events cluster. "brl_cloglog" needs Poisson counts for that,
and "brl_logit" needs a small μ too. Both underrate the total where events come several at a time.
For the same reason the inverse information is no covariance: see `extensions/standard_errors.py`.

Coefficients are those of standardised terms, and the offsets come from `sampling.py`.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from zdsub.model.engine.kernels import (
    COUNT,
    DUMMIES,
    INTERCEPT,
    OFFSET,
    TILE,
    WEIGHT,
    add_terms,
    exp_row,
    fetch_ahead,
    kernel,
    load,
    log1p_row,
    new_tile,
    summing_kernel,
)
from zdsub.model.engine.rows import Rows
from zdsub.parallel import Parts

POISSON, DUMMY_LOGIT, PRESENCE_LOGIT, CLOGLOG, CLOGLOG_EXPECTED, MOMENTS = range(6)
"""Families. CLOGLOG's information is the observed one; that of MOMENTS is Σ x xᵀ."""

FAMILIES = {
    "pl": POISSON,
    "clrl": DUMMY_LOGIT,
    "wclrl": DUMMY_LOGIT,
    "brl_logit": PRESENCE_LOGIT,
    "brl_cloglog": CLOGLOG,
}

LOG_LIMIT = 300.0
"""A wild step's log mean is held within ± this, so that even the mean's square is finite."""
_SERIES_BELOW = 0.01  # of μ: 1 − exp(−μ) would lose digits to cancellation

_VALUE, _SCORE, _CURVATURE = range(3)  # rows of the working tile, unweighted, one entry per voxel
_NO_DERIVATIVES = np.empty((2, 0))


class LikelihoodSums(NamedTuple):
    value: float
    gradient: np.ndarray
    information: np.ndarray


def evaluate(
    rows: Rows,
    beta: np.ndarray,
    family: int,
    ratio: float,
    scaling: np.ndarray,
    derivatives: np.ndarray = _NO_DERIVATIVES,
    informed: bool = True,
) -> LikelihoodSums:
    """The sums at standardised coefficients `beta`; `ratio` is π₁/π₀.

    `derivatives`, if given, receives two rows: each voxel's score and curvature with respect to its
    linear predictor.
    Unless `informed`, the information is left empty, which saves nearly half the time.
    """
    size = beta.size
    padded = -(-size // 3) * 3
    layout, space = rows.layout, new_tile(INTERCEPT + padded + 3)
    gradient, information = np.zeros(size), np.zeros((padded, padded) if informed else (0, 0))
    voxels = (layout.table, scaling, layout.steps, layout.cells)
    value = accumulate(
        *voxels, beta, family, ratio, space[3:], space[:3], gradient, information, derivatives
    )
    return LikelihoodSums(value, gradient, information[:size, :size])


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of the rows that `rows_of` finds in each part, wherever the parts lie."""

    parts: Parts[Any]
    rows_of: Callable[[Any], Rows]
    family: int
    ratio: float
    scaling: np.ndarray  # (2, terms): centres and scales

    def __call__(self, beta: np.ndarray, family: int | None = None) -> LikelihoodSums:
        return self._sum(beta, self.family if family is None else family, informed=True)

    def gradient(self, beta: np.ndarray) -> np.ndarray:
        return self._sum(beta, self.family, informed=False).gradient

    def _sum(self, beta: np.ndarray, family: int, informed: bool) -> LikelihoodSums:
        arguments = (beta, family, self.ratio, self.scaling, _NO_DERIVATIVES, informed)
        results = self.parts.map(partial(_evaluate_part, self.rows_of, arguments))
        total = next(results)
        for sums in results:
            with np.errstate(over="ignore", invalid="ignore"):  # the solver rejects a wild step
                total = LikelihoodSums(*map(operator.add, total, sums))
        return total


def _evaluate_part(rows_of: Callable[[Any], Rows], arguments: tuple, part: Any) -> LikelihoodSums:
    return evaluate(rows_of(part), *arguments)


@kernel
def _poisson(tile: np.ndarray, work: np.ndarray, size: int) -> None:
    """Like the next two, it fills `work` from the linear predictor in the tile's OFFSET row."""
    for i in range(size):
        work[_CURVATURE, i] = LOG_LIMIT if tile[OFFSET, i] > LOG_LIMIT else tile[OFFSET, i]
    exp_row(work, np.int64(_CURVATURE), size)
    for i in range(size):
        count, mean = tile[COUNT, i], work[_CURVATURE, i]
        work[_VALUE, i] = count * tile[OFFSET, i] - mean
        work[_SCORE, i] = count - mean


@kernel
def _logit(tile: np.ndarray, work: np.ndarray, size: int, presence: bool) -> None:
    """Through exp(−|η|), the odds of the less likely outcome, which cannot overflow."""
    for i in range(size):
        work[_SCORE, i] = -abs(tile[OFFSET, i])
    exp_row(work, np.int64(_SCORE), size)
    for i in range(size):
        work[_VALUE, i] = work[_SCORE, i]
    log1p_row(work, np.int64(_VALUE), size)
    for i in range(size):
        logit, odds, count, dummies = (
            tile[OFFSET, i],
            work[_SCORE, i],
            tile[COUNT, i],
            tile[DUMMIES, i],
        )
        occupied = 1.0 if count > 0 else 0.0
        ones = occupied if presence else count
        zeros = 1.0 - occupied if presence else dummies
        likely = 1.0 / (1.0 + odds)
        unlikely = odds * likely
        rising = logit > 0
        work[_VALUE, i] = (-zeros if rising else ones) * logit - (ones + zeros) * work[_VALUE, i]
        work[_SCORE, i] = (
            ones * unlikely - zeros * likely if rising else ones * likely - zeros * unlikely
        )
        work[_CURVATURE, i] = (ones + zeros) * likely * unlikely


@kernel
def _cloglog(tile: np.ndarray, work: np.ndarray, size: int, ratio: float, observed: bool) -> None:
    """Among the kept voxels, the odds of being non-empty are ratio × (exp(μ) − 1)."""
    for i in range(size):
        linear = tile[OFFSET, i]
        work[_CURVATURE, i] = (
            -LOG_LIMIT if linear < -LOG_LIMIT else LOG_LIMIT if linear > LOG_LIMIT else linear
        )
    exp_row(work, np.int64(_CURVATURE), size)
    for i in range(size):
        work[_SCORE, i] = -work[_CURVATURE, i]
    exp_row(work, np.int64(_SCORE), size)
    for i in range(size):
        mean, none, occupied = work[_CURVATURE, i], work[_SCORE, i], tile[COUNT, i] > 0
        series = 1.0
        for power in range(7, 1, -1):
            series = 1.0 - mean * (1.0 / power) * series
        some = mean * series if mean < _SERIES_BELOW else 1.0 - none  # 1 − exp(−μ)
        inverse_some, inverse_total = 1.0 / some, 1.0 / (none + ratio * some)
        yes, no = ratio * some * inverse_total, none * inverse_total
        slope = mean * inverse_some  # of the log odds
        score = (no if occupied else -yes) * slope
        bend = score * (1.0 - slope * none) if observed else 0.0
        work[_VALUE, i] = none * inverse_some * (1.0 / ratio) if occupied else (ratio - 1.0) * some
        work[_SCORE, i] = score
        work[_CURVATURE, i] = yes * no * slope * slope - bend
        below_limit = tile[OFFSET, i] + LOG_LIMIT if tile[OFFSET, i] < -LOG_LIMIT else 0.0
        tile[OFFSET, i] = below_limit if occupied else -mean
    log1p_row(work, np.int64(_VALUE), size)
    for i in range(size):
        work[_VALUE, i] = tile[OFFSET, i] - work[_VALUE, i]


@summing_kernel
def _reduce(
    tile: np.ndarray, work: np.ndarray, size: int, gradient: np.ndarray, information: np.ndarray
) -> float:
    """Add a tile's weighted sums to `gradient` and `information`, and return its value."""
    value = 0.0
    for i in range(size):
        weight = tile[WEIGHT, i]
        value += weight * work[_VALUE, i]
        work[_SCORE, i] *= weight
        work[_CURVATURE, i] *= weight
    threes = information.shape[0] // 3
    for term in range(gradient.size):
        fetch_ahead(tile, INTERCEPT + term, 1 if threes else 2, 2 if threes else 4)
        total = 0.0
        for i in range(size):
            total += work[_SCORE, i] * tile[INTERCEPT + term, i]
        gradient[term] += total
    # Nine sums at a time stay in registers, even in the sixteen of AVX2.
    fetched, squares = 0, threes * (threes + 1) // 2
    for down in range(threes):
        for across in range(down + 1):
            while fetched * squares < (down * (down + 1) // 2 + across + 1) * gradient.size:
                fetch_ahead(tile, INTERCEPT + fetched, 2, 4)
                fetched += 1
            j, k = 3 * down, 3 * across
            aa = ab = ac = ba = bb = bc = ca = cb = cc = 0.0
            for i in range(size):
                a, b = tile[INTERCEPT + k, i], tile[INTERCEPT + k + 1, i]
                c, curvature = tile[INTERCEPT + k + 2, i], work[_CURVATURE, i]
                x = curvature * tile[INTERCEPT + j, i]
                aa, ab, ac = aa + x * a, ab + x * b, ac + x * c
                x = curvature * tile[INTERCEPT + j + 1, i]
                ba, bb, bc = ba + x * a, bb + x * b, bc + x * c
                x = curvature * tile[INTERCEPT + j + 2, i]
                ca, cb, cc = ca + x * a, cb + x * b, cc + x * c
            totals = (aa, ab, ac, ba, bb, bc, ca, cb, cc)
            for entry in range(9):
                information[j + entry // 3, k + entry % 3] += totals[entry]
    return value


@kernel
def accumulate(
    table: np.ndarray,
    scaling: np.ndarray,
    steps: int,
    cells: int,
    beta: np.ndarray,
    family: int,
    ratio: float,
    tile: np.ndarray,
    work: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
    derivatives: np.ndarray,
) -> float:
    """The compiled loop of `evaluate`. It adds to `gradient` and `information` in place."""
    value = 0.0
    for step in range(steps):
        for start in range(0, cells, TILE):
            size = TILE if cells - start > TILE else cells - start
            if not load(table, scaling, step, start, size, tile):
                continue
            add_terms(tile, beta, size, 1 if information.size else 2)
            if family == POISSON:
                _poisson(tile, work, size)
            elif family <= PRESENCE_LOGIT:
                _logit(tile, work, size, family == PRESENCE_LOGIT)
            elif family <= CLOGLOG_EXPECTED:
                _cloglog(tile, work, size, ratio, family == CLOGLOG)
            else:
                for i in range(size):
                    work[_CURVATURE, i] = 1.0
            value += _reduce(tile, work, size, gradient, information)
            if derivatives.size:
                for i in range(size):
                    derivatives[0, step * cells + start + i] = work[_SCORE, i]
                    derivatives[1, step * cells + start + i] = work[_CURVATURE, i]
    for j in range(information.shape[0]):
        for k in range(j):
            information[k, j] = information[j, k]
    return value
