"""Damped Newton steps to the maximum of a likelihood, with or without an elastic-net penalty.

Each step solves information × step = gradient, and is shortened until the likelihood rises by a
fair share of what its slope promised. With a penalty, the step goes to the maximum of the penalised
quadratic model, found by coordinate descent. The subsampled cloglog likelihood is not concave
everywhere: where its observed information fails, the expected one takes over (Fisher scoring).

Every evaluation is a pass over the voxels, so the last steps are made cheap. Near the maximum the
information hardly changes, and is used again with new gradients only. A step's size is judged by
its "movement": a bound on how far it shifts any voxel's log rate.

Where there is no maximum, the solver says why rather than return numbers. A Cholesky pivot near
zero means constant or collinear terms. Steps that stay long while they gain nothing, or an
information that vanishes along the way, mean separation. Both are tests with thresholds, so data
that are very nearly collinear or separated are refused too.

Terms are standardised, so that the thresholds mean the same whatever the covariates' units.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from zdsub.model.engine.diagnosis import check_rank, no_convergence, separation
from zdsub.model.engine.kernels import kernel
from zdsub.model.engine.likelihood import (
    CLOGLOG,
    CLOGLOG_EXPECTED,
    MOMENTS,
    Likelihood,
    LikelihoodSums,
)

MAX_STEPS = 100

# When to stop.
_SETTLED = 1e-4  # a step with no more movement than this leaves about its square
_REMAINING_ERROR = 2e-8  # of a standardised coefficient

# When the information at hand serves for the remaining steps.
_NEAR_MOVEMENT = 0.3  # the information then changes by this share at most
_NEAR_STEP = 3e-3  # of a standardised coefficient
_NEAR_PILOT_STEP = 0.3  # the same, where a pilot sample shows how the information changes
_PILOT_ERROR = _REMAINING_ERROR / 5  # its noise can make steps shrink more slowly than they seem to
_POLISHING_STEPS = 4
_SHRINKAGE = 0.25  # steps that shrink less than this are better made with a new information

# When there is no maximum. A pivot is the share of a term's information that is its own.
_WEAK_PIVOT = 1e-8  # worth a pass to look for collinear terms
_LOST_PIVOT = 1e-13  # little more than rounding
_DRIFT_GAIN = 1e-7  # of log-likelihood: next to nothing
_DRIFT_MOVEMENT = 0.1  # still a long step
_DRIFT_STEPS = 4  # in a row, since a single one may be the last before the maximum

# How a step is shortened.
_MAX_RETREATS = 40
_SUFFICIENT_RISE = 0.1  # of what the slope promises (Armijo's rule)
_STEEP_FALL = 100  # times that promise: after such an overshoot, halving would take too long
_ROUNDING = 1e-12  # of a sum over the voxels

# With a penalty. A touch of damping lets collinear terms through, and does not move the maximum.
_DAMPING, _LEAST_DAMPING = 1e-10, 1e-300
_MAX_SWEEPS = 100_000  # of coordinate descent, which reads no voxel
_SWEEP_SETTLED = 1e-12  # of a standardised coefficient


class Penalty(NamedTuple):
    """`lasso`·Σ|β| + `ridge`·Σβ²/2 over the standardised terms, in units of log-likelihood."""

    lasso: float = 0.0
    ridge: float = 0.0

    def __call__(self, beta: np.ndarray) -> float:
        if not any(self):
            return 0.0
        slopes = beta[1:]
        return self.lasso * np.abs(slopes).sum() + self.ridge * (slopes @ slopes) / 2


NO_PENALTY = Penalty()


def maximise(
    likelihood: Likelihood,
    start: np.ndarray,
    reach: np.ndarray,
    owners: Sequence[str],
    penalty: Penalty = NO_PENALTY,
    settled: float = _SETTLED,
) -> np.ndarray:
    """The standardised coefficients at the maximum, or a FitError that says why there is none.

    `reach` is each term's largest absolute value, and `owners` names the covariate of each slope.
    """
    beta, sums = start, likelihood(start)
    penalised, rank_checked, drifting = any(penalty), False, 0
    previous = start
    for _ in range(MAX_STEPS):
        step, pivot = _direction(sums, beta, penalty)
        exact = pivot > 0 or likelihood.family != CLOGLOG
        if not exact:  # the subsampled cloglog likelihood is not concave everywhere
            step, pivot = _direction(likelihood(beta, CLOGLOG_EXPECTED), beta, penalty)
        if pivot < _WEAK_PIVOT and not penalised:
            if not rank_checked:
                check_rank(likelihood(beta, MOMENTS).information, owners)
                rank_checked = True
            if pivot < _LOST_PIVOT:
                if beta is start:
                    raise no_convergence("a few voxels outweigh all the others")
                raise separation(previous, owners)
        movement = float(np.abs(step) @ reach)
        if movement < (settled if exact else settled**2):
            return beta + step
        size = np.abs(step).max()
        if exact and not penalised and movement < _NEAR_MOVEMENT and size < _NEAR_STEP:
            # The information changes by a share `movement` at most, and so does the step.
            if movement * size < _REMAINING_ERROR:
                return beta + step
            polished, arrived = _polish(likelihood, sums.information, beta, step)
            if arrived:
                return polished
        gain = float(sums.gradient @ step) - penalty(beta + step) + penalty(beta)
        # Under separation the steps stay long while they gain ever less.
        drifts = gain < _DRIFT_GAIN and movement > _DRIFT_MOVEMENT and not penalised
        drifting = drifting + 1 if drifts else 0
        if drifting == _DRIFT_STEPS:
            raise separation(step, owners)
        beta, sums = advance(likelihood, penalty.__call__, beta, sums, step, gain)
        previous = step
    raise no_convergence(f"the coefficients still moved after {MAX_STEPS} steps")


def refine(
    likelihood: Likelihood, pilot_sample: Likelihood, beta: np.ndarray
) -> tuple[np.ndarray, bool]:
    """From the pilot sample's maximum towards that of all voxels, and whether it has arrived.

    Only the first pass adds up the information. The sample shows how it changes on the way.
    """
    sums = likelihood(beta)
    step, pivot = _direction(sums, beta, NO_PENALTY)
    if pivot < _WEAK_PIVOT or not np.abs(step).max() < _NEAR_PILOT_STEP:
        return beta, False
    here, there = pilot_sample(beta), pilot_sample(beta + step)
    unforeseen = there.gradient - here.gradient + here.information @ step
    information = sums.information + there.information - here.information
    _, bend, failed = dposv(information, unforeseen)
    if failed or not np.abs(bend).max() < np.abs(step).max():
        return beta + step, False
    return _polish(likelihood, information, beta, step + bend, _PILOT_ERROR)


def _polish(
    likelihood: Likelihood,
    information: np.ndarray,
    beta: np.ndarray,
    step: np.ndarray,
    error: float = _REMAINING_ERROR,
) -> tuple[np.ndarray, bool]:
    """Take `step` and finish with the information at hand, which hardly changes so near the end.

    It has not arrived if the steps do not shrink quickly.
    """
    size = np.abs(step).max()
    for _ in range(_POLISHING_STEPS):
        beta = beta + step
        step = dposv(information, likelihood.gradient(beta))[1]
        size, before = np.abs(step).max(), size
        if not size < _SHRINKAGE * before:
            return beta, False
        if 2 * size * size / before < error:  # twice the next step, if it shrinks as this did
            return beta + step, True
    return beta + step, False


def advance(
    likelihood: Callable[[np.ndarray], LikelihoodSums],
    penalty: Callable[[np.ndarray], float],
    beta: np.ndarray,
    sums: LikelihoodSums,
    step: np.ndarray,
    gain: float,
) -> tuple[np.ndarray, LikelihoodSums]:
    """Go along `step`, no further than the likelihood rises. `gain` is its slope at the start."""
    before = sums.value - penalty(beta)
    rounding = _ROUNDING * (abs(before) + abs(sums.information[0, 0]) + 1)
    length = 1.0
    for _ in range(_MAX_RETREATS):
        trial = beta + length * step
        sums = likelihood(trial)
        rise = sums.value - penalty(trial) - before
        if math.isfinite(rise) and rise >= _SUFFICIENT_RISE * length * gain - rounding:
            return trial, sums
        length *= 0.5 if rise > -_STEEP_FALL * length * gain else 0.25
    raise no_convergence("no step raises the likelihood")


def _direction(
    sums: LikelihoodSums, beta: np.ndarray, penalty: Penalty
) -> tuple[np.ndarray, float]:
    """The Newton step, and the smallest share of a term's information that is its own.

    That share is 0 where the information is not positive definite.
    """
    information = sums.information
    if any(penalty):
        damping = _DAMPING * np.abs(information.diagonal()) + _LEAST_DAMPING
        information = information + np.diag(damping)
    factor, step, failed = dposv(information, sums.gradient)
    pivot = 0.0 if failed else float((factor.diagonal() ** 2 / information.diagonal()).min())
    if not pivot > 0:
        return np.full(beta.size, np.nan), 0.0
    if any(penalty):
        # With the intercept profiled out, coordinates are far less correlated.
        lean = information[0, 1:] / information[0, 0]
        curvature = information[1:, 1:] - np.outer(lean, information[0, 1:])
        slopes = beta[1:].copy()
        _descend(curvature, sums.gradient[1:] - lean * sums.gradient[0], slopes, *penalty)
        step[1:] = slopes - beta[1:]
        step[0] = sums.gradient[0] / information[0, 0] - lean @ step[1:]
    return step, pivot


@kernel
def _descend(
    curvature: np.ndarray, gradient: np.ndarray, slopes: np.ndarray, lasso: float, ridge: float
) -> None:
    """Coordinate descent on the penalised quadratic model, in place."""
    for _ in range(_MAX_SWEEPS):
        largest = 0.0
        for j in range(slopes.size):
            pull = gradient[j] + curvature[j, j] * slopes[j]
            shrunk = pull - lasso if pull > lasso else pull + lasso if pull < -lasso else 0.0
            value = shrunk / (curvature[j, j] + ridge)
            change = value - slopes[j]
            slopes[j] = value
            for k in range(slopes.size):
                gradient[k] -= curvature[j, k] * change
            if abs(change) > largest:
                largest = abs(change)
        if largest < _SWEEP_SETTLED:
            return
