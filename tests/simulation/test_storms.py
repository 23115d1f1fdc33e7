import numpy as np
import pytest
from scipy.spatial import KDTree

from zdsub.grid import Grid
from zdsub.simulation.intensity import daily_profile
from zdsub.simulation.random_field import KM_PER_DEGREE_EAST, KM_PER_DEGREE_NORTH
from zdsub.simulation.storms import outbreak_factor, simulate_strikes


def test_the_storm_process_has_mean_one_at_edges_and_in_sharp_gradients():
    # Storms outrun this small map, on which neighbouring voxels differ up to 50 times.
    grid, days = Grid.from_bounds((2, 46, 3, 46.75), 0.25), 6000
    generator = np.random.default_rng(0)
    day = 1e-4 * 50 ** generator.random((4, *grid.shape))
    intensity = np.tile(day, (days, 1, 1)).astype(np.float32)
    steering = np.tile([8.0, 4.0], (4 * days, 1))
    hours, lon, lat = simulate_strikes(intensity, grid, steering, generator)

    voxels = (hours // 6).astype(int) * grid.n_cells + grid.locate(lon, lat)
    counts = np.bincount(voxels, minlength=intensity.size).reshape(days, -1)
    expected = (day * grid.areas() * 6).ravel()
    scores = (counts.mean(axis=0) - expected) / (counts.std(axis=0) / np.sqrt(days))
    assert np.abs(scores).max() < 4
    totals = counts.sum(axis=1) / expected.sum()
    assert abs(totals.mean() - 1) < 3 * totals.std() / np.sqrt(days) < 0.04
    assert (counts.var(axis=0) > 3 * expected).all()  # far from Poisson


def test_outbreaks_have_mean_one():
    grid = Grid.from_bounds((-5, 41, 10, 51), 1)
    means = outbreak_factor(0, grid, 36.0 * np.arange(1000)).mean(axis=(1, 2))
    assert abs(means.mean() - 1) < 3 * means.std() / np.sqrt(len(means)) < 0.04


@pytest.mark.parametrize("wind", [(10.0, 5.0), (-4.0, -9.0)])
def test_storms_move_with_the_steering_wind(wind):
    grid = Grid.from_bounds((0, 44, 6, 49), 1)
    intensity = np.full((200, *grid.shape), 1e-4, np.float32)
    generator = np.random.default_rng(1)
    hours, lon, lat = simulate_strikes(intensity, grid, np.tile(wind, (200, 1)), generator)
    places = np.column_stack([lon * KM_PER_DEGREE_EAST, lat * KM_PER_DEGREE_NORTH, 60 * hours])
    first, second = KDTree(places).query_pairs(40, output_type="ndarray").T
    moves = places[second] - places[first]
    velocity = 1000 / 60 * moves[:, :2].sum(axis=0) / moves[:, 2].sum()
    np.testing.assert_allclose(velocity, wind, atol=2)


def test_the_daily_profile_joins_the_periods_without_steps():
    periods = np.array([0.11, 0.08, 0.5, 0.31], np.float32)
    profile = daily_profile(periods[:, None, None])[0, 0]
    np.testing.assert_allclose(profile.mean(axis=1), 1, rtol=1e-6)
    curve = np.log(periods[:, None] * profile).ravel()
    assert 14 < curve.argmax() / 2 < 18
    assert np.abs(np.roll(curve, 1) - 2 * curve + np.roll(curve, -1)).max() < 0.05


def test_no_intensity_gives_no_strikes():
    grid = Grid.from_bounds((0, 44, 1, 45), 1)
    nothing = np.zeros((4, 1, 1), np.float32)
    hours, _, _ = simulate_strikes(nothing, grid, np.ones((4, 2)), np.random.default_rng(0))
    assert hours.size == 0
