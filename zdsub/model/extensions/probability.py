"""From an expected count to the probability of an event, and to an interval for a total.

Both are our extensions. The paper's model gives only a mean μ, and a Poisson law would take events
for independent, where one storm brings many. So 1 − exp(−μ) is too high, and its intervals are far
too narrow.

The probability curve is a logistic regression of "any event" on log μ, over all training voxels and
never a subsample. It is a broken line with fixed knots. Normal priors pull it towards odds of μ,
and towards no bend, where voxels with events are few. It is then flattened wherever it would fall.
The voxels enter through a histogram of μ, so that blocks can be summed in one pass.

The dispersion is that of a negative binomial law for a day's total. Its mean is the expected total
times a given scale, and its variance has a linear and a quadratic term, both fitted by maximum
likelihood. Intervals are that law's quantiles.

Both are only as honest as the μ that they are fitted to, which for a dataset is that of held-out
days. They hold for voxels, and for totals, of about the size that they were fitted to.
"""

from typing import Final, NamedTuple

import numpy as np
from scipy.special import betaln, expit, nbdtrik

from zdsub.effective_days import FEWEST_EVENT_DAYS

# The probability curve. A bin is a run of float32 bit patterns, about 2% wide: finding it
# needs no logarithm.
_SHIFT = 18
_BINS = 1 << (31 - _SHIFT)
_SMALLEST = np.float32(1e-30)  # of μ, so that its logarithm is finite
_KNOTS = np.array([-6.0, -4, -2, -1, 0, 1, 2, 3])  # of log μ
_POINTS = np.array([-70, *_KNOTS, 70])  # the ends lie beyond any μ that matters
_LARGEST_LOGIT = 30  # the probability is 1 to float32 well before that
# Normal priors around p = μ, for the level, the slope and each bend. They matter where few voxels
# have events. docs/outlook.md says how the last two were chosen.
_PRIOR_SD = np.array([2.0, 0.5, *np.full(_KNOTS.size, 0.3)])

# The dispersion.
LEVEL: Final = 0.9
_SMALLEST_MEAN = 1e-12  # a negative binomial needs a mean above zero
_LARGEST_MEAN = 1e12  # only a model that has run wild gets beyond, where the quantiles would fail
_LOG_BOUNDS = (-9.0, 14.0)  # of both terms of the variance, which are as good as 0 at the first
_LOG_START = (1.0, -1.0)


class ProbabilityCurve(NamedTuple):
    """logit p against log μ: straight between these points, and never falling."""

    log_expected: tuple[float, ...]
    logits: tuple[float, ...]

    def __call__(self, expected: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(expected, _SMALLEST, dtype=np.float32))
        odds = np.interp(logs, self.log_expected, self.logits).astype(np.float32)
        np.exp(np.minimum(odds, _LARGEST_LOGIT, out=odds), out=odds)
        return np.divide(odds, odds + 1, out=odds)


def occupancy_histogram(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The voxels with data, and those with an event, in bins of μ. Histograms can be added."""
    bins = expected.astype(np.float32).view(np.int32) >> _SHIFT
    known = bins.ravel() if counts.min(initial=0) >= 0 else bins[counts >= 0]
    return np.array([np.bincount(each, minlength=_BINS) for each in (known, bins[counts > 0])])


def filled_bins(histogram: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The middle μ, the voxels and those with an event, for each bin that holds any."""
    bins = np.flatnonzero(histogram[0])
    middles = ((2 * bins + 1) << (_SHIFT - 1)).astype(np.int32).view(np.float32)
    return middles, histogram[0, bins], histogram[1, bins]


def fit_curve(histogram: np.ndarray) -> ProbabilityCurve:
    """Logistic regression on all the voxels of an `occupancy_histogram`."""
    from scipy.optimize import minimize

    middles, voxels, occupied = filled_bins(histogram)
    logs = np.log(np.maximum(middles, _SMALLEST), dtype=np.float64)
    # The line turns about the log μ at which events are expected, where it is best known.
    centre = np.average(logs, weights=voxels * np.exp(np.minimum(logs, 0)))
    design, prior = _basis(logs, centre), np.array([centre, 1, *np.zeros(_KNOTS.size)])

    def loss(beta: np.ndarray) -> tuple[float, np.ndarray]:
        logits, shift = beta @ design, (beta - prior) / _PRIOR_SD
        value = voxels @ np.logaddexp(0, logits) - occupied @ logits + shift @ shift / 2
        return value, design @ (voxels * expit(logits) - occupied) + shift / _PRIOR_SD

    def curvature(beta: np.ndarray) -> np.ndarray:
        p = expit(beta @ design)
        return design * (voxels * p * (1 - p)) @ design.T + np.diag(_PRIOR_SD**-2)

    beta = minimize(loss, prior, jac=True, hess=curvature, method="trust-exact").x
    return _never_falling(beta, centre)


def _never_falling(beta: np.ndarray, centre: float) -> ProbabilityCurve:
    """The fitted line, held level wherever it would turn back on its way out from the centre."""
    logits, is_above = beta @ _basis(_POINTS, centre), centre < _POINTS
    below = np.minimum.accumulate(np.minimum(logits[~is_above], beta[0])[::-1])[::-1]
    above = np.maximum.accumulate(np.maximum(logits[is_above], beta[0]))
    return ProbabilityCurve(tuple(_POINTS.tolist()), (*below.tolist(), *above.tolist()))


def _basis(logs: np.ndarray, centre: float) -> np.ndarray:
    """A line, and a bend at each knot that acts on the side away from the centre."""
    outwards = np.where(centre < _KNOTS, 1, -1)[:, None]
    bends = np.maximum(outwards * (logs - _KNOTS[:, None]), 0)
    return np.vstack([np.ones_like(logs), logs - centre, bends])


class Dispersion(NamedTuple):
    """A negative binomial with mean m = scale × expected, and variance m + storms·m + days·m².

    `storms` allows for events that come in bunches, and `days` is the variance of a factor that
    a whole day shares. `scale` is 1 unless the method gets the training total wrong.
    """

    scale: float
    storms: float
    days: float

    def _size_and_share(self, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = np.clip(self.scale * np.asarray(expected, float), _SMALLEST_MEAN, _LARGEST_MEAN)
        excess = self.storms + self.days * mean
        return mean / excess, 1 / (1 + excess)

    def log_likelihood(self, observed: np.ndarray, expected: np.ndarray) -> float:
        size, share = self._size_and_share(expected)
        ways = -betaln(size, observed + 1) - np.log(size + observed)
        return float(np.sum(ways + size * np.log(share) + observed * np.log1p(-share)))

    def interval(self, expected: np.ndarray) -> np.ndarray:
        """The lower and upper ends, both included, of the central interval at `LEVEL`."""
        size, share = self._size_and_share(expected)
        return np.ceil([nbdtrik(p, size, share) for p in ((1 - LEVEL) / 2, (1 + LEVEL) / 2)])


def fit_dispersion(observed: np.ndarray, expected: np.ndarray, scale: float) -> Dispersion | None:
    """By maximum likelihood, from each day's totals. None if too few days have events."""
    from scipy.optimize import minimize

    if np.count_nonzero(observed) < FEWEST_EVENT_DAYS:
        return None

    def loss(logs: np.ndarray) -> float:
        return -Dispersion(scale, *np.exp(logs)).log_likelihood(observed, expected)

    best = minimize(loss, _LOG_START, bounds=[_LOG_BOUNDS] * 2).x
    return Dispersion(scale, *np.exp(best).tolist())
