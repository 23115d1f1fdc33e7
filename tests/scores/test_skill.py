import numpy as np
import pytest
from sklearn.metrics import mean_poisson_deviance

from tests.scores.peers import calibrated, in_parts
from zdsub.grid import Grid
from zdsub.scores.binned_counts import sum_voxels
from zdsub.scores.skill import climatology, deviance_skill, poisson_deviance, smoothed_rate

GRID = Grid.from_bounds((0, 40, 15, 50), 0.5)
DAYS = np.arange(16_000, 16_180)


def test_deviance_agrees_with_scikit_learn_and_ignores_gaps():
    counts, expected = calibrated(3000)
    answer = 2900 * mean_poisson_deviance(counts[100:], expected[100:])
    counts[:100], expected[:100] = -1, np.nan
    totals = sum_voxels(in_parts(4, counts, expected))
    assert poisson_deviance(totals) == pytest.approx(answer, rel=1e-12)


def test_skill_and_its_limits():
    assert deviance_skill(30, 40) == 0.25
    assert poisson_deviance(sum_voxels(in_parts(1, np.array([1, 0]), np.array([0.0, 1])))) == np.inf
    assert np.isnan([deviance_skill(1, 0), deviance_skill(1, np.inf)]).all()


def test_smoothing_agrees_with_a_direct_sum():
    generator = np.random.default_rng(0)
    exposure = generator.uniform(1, 9, (5, 6))
    counts = generator.poisson(exposure)
    rows, columns = np.indices(counts.shape)
    weights = np.exp(-(((rows - 1) / 1.5) ** 2 + ((columns - 4) / 2) ** 2) / 2)
    overall = counts.sum() / exposure.sum()
    answer = (np.sum(weights * counts) + 1) / (np.sum(weights * exposure) + 1 / overall)
    assert smoothed_rate(counts, exposure, (1.5, 2))[1, 4] == pytest.approx(answer, rel=1e-5)


def test_gaps_are_not_zeros_and_volume_is_divided_out():
    volume = np.linspace(1, 3, GRID.n_cells).round()
    counts = np.tile(2 * volume.astype(int), (DAYS.size, 1))
    counts[:100, :200] = -1
    counts[:, 300:400] = -1
    assert climatology(in_parts(3, counts, DAYS), GRID, volume).rate == pytest.approx(2)


def test_bandwidth_follows_the_data_and_not_the_parts():
    generator = np.random.default_rng(1)
    ridge = 0.01 + np.tile(np.exp(-((GRID.lon - 7) ** 2)), GRID.n_lat)
    counts = generator.poisson(ridge, (DAYS.size, GRID.n_cells))
    sharp = climatology(in_parts(1, counts, DAYS), GRID)
    flat = climatology(in_parts(1, generator.poisson(0.01, counts.shape), DAYS), GRID)
    assert sharp.bandwidth_km < flat.bandwidth_km
    assert np.abs(flat.rate / 0.01 - 1).mean() < 0.1  # unsmoothed cells are 60% off
    totals = counts.sum(axis=0).reshape(GRID.shape)
    for cells in (0.2, 2):  # too rough and too smooth
        other = smoothed_rate(totals, np.full(GRID.shape, DAYS.size), (cells, cells)).ravel()
        assert mean_poisson_deviance(ridge, sharp.rate) < mean_poisson_deviance(ridge, other)
    again = climatology(in_parts(7, counts, DAYS.astype("datetime64[D]")), GRID)
    assert np.array_equal(again.rate, sharp.rate)


def test_one_event_or_none_gives_a_positive_rate_everywhere():
    counts = np.zeros((DAYS.size, GRID.n_cells), int)
    assert climatology(in_parts(2, counts, DAYS), GRID).rate == pytest.approx(0.5 / counts.size)
    counts[0, 0] = 1
    rate = climatology(in_parts(2, counts, DAYS), GRID).rate
    assert rate[0] > rate[-1] > 0
