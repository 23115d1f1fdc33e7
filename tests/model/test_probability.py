import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import nbinom
from statsmodels.discrete.discrete_model import NegativeBinomialP

import zdsub
from tests.support import DATA
from zdsub.errors import FitError
from zdsub.model.extensions.probability import (
    Dispersion,
    fit_curve,
    fit_dispersion,
    occupancy_histogram,
)

PROBES = np.geomspace(1e-3, 20, 30)


def curve_of(counts, expected):
    return fit_curve(occupancy_histogram(counts[None], expected[None]))


def test_the_curve_is_a_logistic_regression_with_bends():
    random = np.random.default_rng(0)
    logs = random.uniform(-8, 4, 600_000)
    truth = expit(-1.5 + 0.8 * logs + 0.3 * np.maximum(logs - 1, 0))
    counts = random.binomial(1, truth) * 5

    def design(x):
        return np.column_stack(
            [x**0, x, *(np.maximum(x - k, 0) for k in (-6, -4, -2, -1, 0, 1, 2, 3))]
        )

    peer = sm.Logit(counts > 0, design(logs)).fit(disp=0)
    ours = curve_of(counts, np.exp(logs))(PROBES)
    assert_allclose(ours, peer.predict(design(np.log(PROBES))), atol=0.003)


def test_gaps_are_not_taken_for_calm():
    counts, expected = np.array([0, 0, 3, -1, -1]), np.full(5, 0.5)
    assert occupancy_histogram(counts[None], expected[None]).sum(axis=1).tolist() == [3, 1]


@pytest.mark.parametrize("stormy", [[], [-1], [0], [0, 1, 2, -1], range(150)])
def test_few_or_perverse_events_still_give_a_rising_probability(stormy):
    counts, expected = np.zeros(1000, int), np.geomspace(1e-12, 0.05, 1000)
    counts[list(stormy)] = 1
    chances = curve_of(counts, expected)(np.array([0, 1e-35, *np.sort([*expected, *PROBES]), 1e38]))
    assert (np.diff(chances) >= 0).all()
    assert 0 <= chances[0] <= chances[-1] <= 1


@pytest.mark.parametrize("method", ["pl", "clrl", "wclrl", "brl_logit", "brl_cloglog"])
def test_every_method_gives_the_probability_of_events_that_come_in_storms(method):
    random = np.random.default_rng(1)
    table = {"x": random.normal(size=40_000)}
    truth = expit(-3.5 + table["x"])
    counts = random.binomial(1, truth) * random.geometric(0.25, truth.size)
    fit = zdsub.fit(table, counts, method=method, pi0=0.2)
    assert fit.probability(table).sum() == pytest.approx(np.count_nonzero(counts), rel=0.01)
    assert np.abs(fit.probability(table) - truth).mean() < 0.003


def test_a_fit_of_format_1_says_that_it_has_no_probabilities():
    fit = zdsub.load_fit(DATA / "format-1" / "model.json")
    with pytest.raises(FitError, match="saved without probabilities"):
        fit.probability({name: [0.0] for name in fit.names})


@pytest.mark.parametrize("power", [1, 2])
def test_the_likelihood_of_totals_matches_statsmodels(power):
    random = np.random.default_rng(2)
    expected, observed = random.gamma(2, 20, 50), random.negative_binomial(1, 0.03, 50)
    peer = NegativeBinomialP(observed, np.ones(50), p=power, exposure=expected)
    ours = Dispersion(1.2, *((0.7, 0) if power == 1 else (0, 0.7)))
    wanted = peer.loglike(np.array([np.log(1.2), 0.7]))
    assert ours.log_likelihood(observed, expected) == pytest.approx(wanted)


def test_the_interval_is_between_scipys_quantiles():
    mean = np.geomspace(1e-6, 1e5, 200)
    share = mean / (mean + 7 * mean + 0.3 * mean**2)
    wanted = nbinom.interval(0.9, mean * share / (1 - share), share)
    assert_allclose(Dispersion(2, 7, 0.3).interval(mean / 2), wanted)


def test_intervals_cover_new_days_of_another_distribution():
    """Storms of random size, at a rate with a log-normal factor for each day."""
    random = np.random.default_rng(3)
    expected = random.lognormal(5, 1, 6000)
    storms = random.poisson(expected / 8 * random.lognormal(-0.125, 0.5, expected.size))
    observed = storms + random.poisson(7 * storms)
    low, high = fit_dispersion(observed[:500], expected[:500], 1.0).interval(expected[500:])
    assert np.mean((low <= observed[500:]) & (observed[500:] <= high)) == pytest.approx(
        0.9, abs=0.03
    )


def test_two_days_with_events_give_no_interval():
    assert fit_dispersion(np.array([0, 5, 0, 90]), np.ones(4), 1.0) is None
