"""Three forecasts of simulated storms, and how often the intervals of their differences hold."""

import numpy as np
from scipy.signal import lfilter

from zdsub.parallel import LocalParts
from zdsub.scores.paired import Cases, Forecast, paired_scores

CELLS = 64
_LONG_RUN_DAYS = 40_000


def storm_cases(seed, days, stormy=1.0, persistence=0.0):
    """The first forecast knows the weather, the second part of it, and the third is a constant.

    Storms come on a share `stormy` of the days. `persistence` ties each day to the one before.
    """
    random = np.random.default_rng(seed)
    noise = random.normal(size=(2, days + 50, 1))
    known, unknown = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], noise, 1)[:, 50:]
    first, second = random.normal(size=(2, days, CELLS))
    rate = 0.03 * np.exp(0.7 * known + first + 0.5 * second - 0.87)
    day = np.exp(unknown - 0.5) * (random.random((days, 1)) < stormy)
    counts = random.poisson(rate * day / np.sqrt(stormy))
    partial = rate * np.exp(0.125 - 0.5 * second)
    means = np.sqrt(stormy) * np.array([rate, partial, np.full(rate.shape, 0.03)])
    forecasts = [Forecast(mean, mean / (1 + 2 * mean)) for mean in means]
    return Cases(np.arange(days), counts, forecasts)


def scored(cases, seed=0):
    return paired_scores([LocalParts([[cases]])], reference=2, seed=seed)


def paired_coverage(runs, days, **storms):
    """By rival and by score but the daily one, and the share of runs that had intervals."""
    long_run = storm_cases(10**6, _LONG_RUN_DAYS, **storms)
    one_day = [Forecast(*(a.reshape(1, -1) for a in each)) for each in long_run.forecasts]
    truth = scored(Cases(np.arange(1), long_run.counts.reshape(1, -1), one_day))
    truth = truth.differences[1:, :4, 0]
    found = [scored(storm_cases(run, days, **storms), run).differences for run in range(runs)]
    _, low, high = np.moveaxis(np.array(found)[:, 1:, :4], -1, 0)
    given = ~np.isnan(low[:, 0, 0])
    return ((low <= truth) & (truth <= high))[given].mean(axis=0), given.mean()
