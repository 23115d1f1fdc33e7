"""The study's many small fits: the rows and likelihoods of `zdsub.fit`, with a compiled solver.

The usual solver steps in Python and explains its failures, which costs far more than the
arithmetic on a few hundred rows. This one takes the same damped Newton steps in one compiled loop,
without standardising or a penalty, and only says whether it found a maximum.
"""

import numpy as np

from zdsub.model.engine.blocks import Block
from zdsub.model.engine.kernels import INTERCEPT, kernel, new_tile
from zdsub.model.engine.likelihood import CLOGLOG, CLOGLOG_EXPECTED, FAMILIES, accumulate
from zdsub.model.engine.rows import RowCounts, count_rows
from zdsub.model.engine.sampling import Sampler
from zdsub.model.engine.solver import MAX_STEPS
from zdsub.model.engine.summary_stats import unit_scaling

OUTCOMES = FITTED, NO_EVENT, NO_EMPTY_CELL, NO_MAXIMUM = (
    "fitted",
    "no_event",
    "no_empty_cell",
    "no_maximum",
)

_SIZE = 3  # coefficients; the kernels need their information padded to a multiple of three

# `engine/solver.py` explains the like of these. Here, movement is the sum of a step's sizes.
_MAX_PASSES = 4 * MAX_STEPS  # shortened steps count too
_SUFFICIENT_RISE, _ROUNDING = 0.1, 1e-12
_SETTLED, _SETTLED_BY_SCORING = 1e-4, 1e-8  # the expected information converges more slowly
_DRIFT_GAIN, _DRIFT_MOVEMENT, _DRIFT_STEPS = 1e-7, 0.03, 4
_LOST_PIVOT = 1e-13


class SmallFitter:
    """Fits an intercept and two slopes again and again. Use one for each thread."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._scaling = unit_scaling(_SIZE - 1)
        space = new_tile(INTERCEPT + _SIZE + 3)
        self._space = (space[3:], space[:3], np.zeros((4, _SIZE)), np.zeros((_SIZE, _SIZE)))

    def fit(self, block: Block, bag: int, beta: np.ndarray) -> str:
        """One of `OUTCOMES`. `beta` holds a start, and then the estimate if there is one."""
        sampler, settings = self._sampler, self._sampler.settings
        if settings.subsampled:
            rows = next(sampler.draw(block, [bag]))
            counted = count_rows(rows, settings)
        else:
            rows, occupied = sampler.whole(block), int(np.count_nonzero(block.counts))
            background = block.counts.size - (occupied if settings.models_presence else 0)
            counted = RowCounts(occupied, occupied, background)
        if not counted.occupied:
            return NO_EVENT
        if not counted.background:
            return NO_EMPTY_CELL
        layout, family = rows.layout, FAMILIES[settings.method]
        model = (layout.table, self._scaling, layout.cells, family, 1 / settings.pi0)
        return FITTED if _maximise(*model, beta, *self._space) else NO_MAXIMUM


@kernel
def _maximise(
    table: np.ndarray,
    scaling: np.ndarray,
    cells: int,
    family: int,
    ratio: float,
    beta: np.ndarray,
    tile: np.ndarray,
    work: np.ndarray,
    vectors: np.ndarray,
    information: np.ndarray,
) -> bool:
    """Newton steps, halved until the likelihood rises. False if `beta` does not settle."""
    gradient, step, trial = vectors[0], vectors[1], vectors[2]
    no_derivatives = vectors[:0]
    best, gain, length, drifting, passing = -np.inf, 0.0, 0.0, 0, family
    for j in range(_SIZE):
        step[j] = 0.0
    for _ in range(_MAX_PASSES):
        for j in range(_SIZE):
            trial[j], gradient[j] = beta[j] + length * step[j], 0.0
            for k in range(_SIZE):
                information[j, k] = 0.0
        rows = (table, scaling, np.int64(1), cells)
        value = accumulate(
            *rows, trial, passing, ratio, tile, work, gradient, information, no_derivatives
        )
        if not value >= best + _SUFFICIENT_RISE * length * gain - _ROUNDING * (abs(best) + cells):
            length *= 0.5
            continue
        for j in range(_SIZE):
            beta[j] = trial[j]
        best, length = value, 0.0
        if not _solve(information, gradient, step):
            if passing != CLOGLOG:
                return False
            passing = CLOGLOG_EXPECTED  # the subsampled likelihood is not concave everywhere
            continue
        gain = movement = 0.0
        for j in range(_SIZE):
            gain += gradient[j] * step[j]
            movement += abs(step[j])
        if movement < (_SETTLED if passing == family else _SETTLED_BY_SCORING):
            for j in range(_SIZE):
                beta[j] += step[j]
            return True
        # Under separation the steps stay long while they gain ever less.
        drifting = drifting + 1 if gain < _DRIFT_GAIN and movement > _DRIFT_MOVEMENT else 0
        if drifting == _DRIFT_STEPS:
            return False
        length, passing = 1.0, family
    return False


@kernel
def _solve(matrix: np.ndarray, right: np.ndarray, solution: np.ndarray) -> bool:
    """Gauss-Jordan elimination, which spoils `matrix`. False unless it is positive definite."""
    scale = abs(matrix[0, 0]) + abs(matrix[1, 1]) + abs(matrix[2, 2])
    for j in range(_SIZE):
        solution[j] = right[j]
    for j in range(_SIZE):
        if not matrix[j, j] > _LOST_PIVOT * scale:
            return False
        for row in range(_SIZE):
            factor = 0.0 if row == j else matrix[row, j] / matrix[j, j]
            solution[row] -= factor * solution[j]
            for k in range(_SIZE):
                matrix[row, k] -= factor * matrix[j, k]
    for j in range(_SIZE):
        solution[j] /= matrix[j, j]
    return True
