"""A yearly rate from the sums over discs: which disc to use, and how sure its rate is.

A disc's rate is the sum, over calendar months, of its total per observed km² and day times the
month's length. Events come in storms, so the unit of chance is a week's total and not an event. The
totals are taken as a compound Poisson sum, whose variance is estimated by the sum of their squares.

A wide disc is steady, but blurs. So each smaller disc is tested against it, by a Poisson deviance
divided by the size of a storm. If one differs by more than about 3.5 standard errors, the one that
differs most is taken instead, and tested in its turn.

The interval is that of a gamma law with the rate's mean and variance. Its upper end allows for one
more stormy week, so it is above zero even where nothing fell. It takes the chosen disc as given,
and weeks as independent.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, xlogy

from zdsub.sites.discs import DiscSums

_TAIL = 0.025  # on each side of a 95% interval
_CONTRADICTION = 3.5**2  # as a deviance; high, since each site has a dozen discs to test
_DAYS_FOR_SIZE = 10  # with events, for a disc's own storms to show their size


@dataclass(frozen=True)
class Rates:
    """Per km² and year, for each site."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    months: np.ndarray  # (site, month), adding up to `value`
    disc: np.ndarray


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """0 where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)


def smooth(
    sums: DiscSums,
    *,
    month_days: np.ndarray,
    event_days: np.ndarray,
    checks: np.ndarray,
    usable: np.ndarray,
    start: np.ndarray,
    last: np.ndarray,
    typical: np.ndarray,
) -> Rates:
    """The rate in the disc `start`, unless a smaller one of the `usable` contradicts it.

    Each calendar month counts by its length in `month_days`, however often it was observed. The
    `last` disc, which is wider, divides the year's rate among the months. `typical` is a stormy
    week's sum in each disc, over the whole record.

    A disc that the grid's edge cuts is biased by any gradient. The interval therefore also spans
    that of the narrower disc which `checks` names, by (site, disc).
    """
    sites, discs = np.arange(len(start)), np.arange(sums.totals.shape[1])
    weights = ratio(month_days[:, None], sums.exposure)
    monthly = sums.totals * weights
    rate, variance = monthly.sum(axis=2), (sums.squares * weights**2).sum(axis=2)

    # What one more stormy week would add to the rate.
    well_known = usable & (event_days >= _DAYS_FOR_SIZE) & (discs <= last[:, None])
    size = _storm_sizes(sums, well_known, typical[-1])
    per_event = ratio((weights * month_days[:, None]).sum(axis=2), month_days.sum(axis=1)[:, None])
    storm = np.maximum(size * per_event, ratio(variance, rate))

    # A disc that saw only the fringes of storms would underrate them, and pass for a hollow.
    missed = np.maximum(storm, typical * per_event)
    chosen = _uncontradicted(rate, variance, missed, usable, start)
    value = rate[sites, chosen]
    check = checks[sites, chosen]
    can_check = np.broadcast_to(usable, rate.shape)[sites, check]
    both = np.array([chosen, np.where(can_check, check, chosen)])
    lows, highs = gamma_interval(rate[sites, both], variance[sites, both], storm[sites, both])
    low, high = lows.min(axis=0), highs.max(axis=0)
    cycle = monthly[sites, last]
    return Rates(value, low, high, cycle * ratio(value, cycle.sum(axis=1))[:, None], chosen)


def _storm_sizes(sums: DiscSums, well_known: np.ndarray, otherwise: float) -> np.ndarray:
    """A stormy week's total, by (site, disc): the mean of the weeks, weighted by their totals.

    A disc that is not `well_known` gets at least the size of the next wider one that is.
    """
    size = ratio(sums.squares.sum(axis=2), sums.totals.sum(axis=2))
    lends = well_known & (size > 0)
    borrowed = np.full(len(size), otherwise)
    for disc in reversed(range(size.shape[1])):
        borrowed = np.where(lends[:, disc], size[:, disc], borrowed)
        size[:, disc] = np.maximum(size[:, disc], borrowed)
    return size


def _uncontradicted(
    rate: np.ndarray, variance: np.ndarray, storm: np.ndarray, usable: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Smoothing must not wipe out a peak or a hollow that the record shows beyond doubt."""
    sites, discs, chosen = np.arange(len(start)), np.arange(rate.shape[1]), start
    while True:
        wide = rate[sites, chosen][:, None]
        deviance = 2 * (xlogy(rate, ratio(rate, wide)) - rate + wide)
        deviance = ratio(deviance, np.where(rate > wide, ratio(variance, rate), storm))
        deviance = np.where(usable & (discs < chosen[:, None]), deviance, 0)
        contradicted = deviance.max(axis=1) > _CONTRADICTION
        if not contradicted.any():
            return chosen
        chosen = np.where(contradicted, deviance.argmax(axis=1), chosen)


def gamma_interval(
    value: np.ndarray, variance: np.ndarray, storm: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A 95% interval for a sum of storms of unequal size. Its top allows for one more `storm`.

    For storms of one size it is the exact Poisson interval, and so it holds with no event too.
    """

    def quantile(mean: np.ndarray, spread: np.ndarray, level: float) -> np.ndarray:
        scale = ratio(spread, mean)
        return scale * gammaincinv(np.where(scale > 0, ratio(mean, scale), 1), level)

    return quantile(value, variance, _TAIL), quantile(value + storm, variance + storm**2, 1 - _TAIL)
