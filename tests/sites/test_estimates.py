"""The estimates against a known storm process, and against plain arithmetic."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree
from scipy.stats import chi2, gamma, norm

from tests.sites import checks
from tests.sites.checks import CASES, EDGE, INSIDE, USUAL, brier, left_out_years, recovery
from tests.sites.storms import GRID, KM, SEASON, Storms
from zdsub.explore.event_filter import Events
from zdsub.grid import Grid
from zdsub.periods import month_numbers, year_numbers
from zdsub.sites.discs import EventIndex
from zdsub.sites.estimates import estimate, month_columns
from zdsub.sites.record import MONTH_DAYS, Record
from zdsub.sites.smoothing import gamma_interval

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def record():
    return replace(USUAL, years=4).record(0)


def empty(grid=GRID):
    days = np.arange("2001", "2005", dtype="datetime64[D]")
    return Record(grid, Events(np.zeros(0, "datetime64[ns]"), np.zeros(0), np.zeros(0)), days)


def at(record, lon, lat, radius_km=5):
    return estimate(EventIndex(record, radius_km), np.array([lon]), np.array([lat])).iloc[0]


def test_a_sparse_records_density_and_interval_equal_plain_arithmetic():
    """Events too few for any narrower kernel, far from the edges, and each in a week of its own."""
    record = empty(Grid.from_bounds((-9, -9, 9, 9), 1))
    lon, lat = (axis.ravel() for axis in np.meshgrid([-0.9, 0, 0.8], [-1, -0.1, 0.9]))
    site = at(checks.with_events(record, record.days[:270:30], lon, lat), 0.1, 0.0)

    def kernels(km):
        return norm.pdf(KM * (lon - 0.1), scale=km) * norm.pdf(KM * lat, scale=km) / 4

    weeks = 0.95 * kernels(48) + 0.05 * kernels(96)
    mean, variance = weeks.sum(), 1.25 * (weeks**2).sum()
    storm = 2 * (weeks**2).sum() / mean
    scale = (variance + storm**2) / (mean + storm)
    high = gamma.ppf(0.975, (mean + storm) / scale, 0, scale) + (mean - kernels(96).sum()) / 2
    assert site.density == pytest.approx(mean, rel=0.01)
    assert site.density_low == pytest.approx(
        gamma.ppf(0.025, mean**2 / variance, 0, variance / mean), rel=0.02
    )
    assert site.density_high == pytest.approx(high, rel=0.05)


@pytest.mark.parametrize("radius_km", [2, 5, 25])
def test_thunderstorm_days_average_to_those_counted_at_many_places(record, radius_km):
    events, sites = record.events, checks.random_sites((-1.2, -1.2, 1.2, 1.2), 1500)
    table = estimate(EventIndex(record, radius_km), *sites, months=False)
    tree = KDTree(checks.unit_vectors(events.lon, events.lat))
    found = tree.query_ball_point(checks.unit_vectors(*sites), np.radians(radius_km / KM))
    days = [len(np.unique(events.time[rows])) for rows in found]
    assert table["observed_events"].tolist() == [len(rows) for rows in found]
    assert table["observed_thunder_days"].tolist() == days
    assert table["thunder_days"].mean() == pytest.approx(np.mean(days) / 4, rel=0.03)


@pytest.mark.parametrize("place", [(0, 0), (-1.0, 1.1), (1.499, -1.499)])
@pytest.mark.parametrize("n_events", [3, 300])
def test_the_total_is_kept_wherever_the_events_heap(place, n_events):
    record = checks.with_events(empty(), empty().days[::4][:n_events], *place)
    # Steps that shrink towards the heap, to resolve its peak.
    offsets = np.sinh(np.linspace(-6, 6, 81)) / 60
    edges = [np.unique(np.clip(centre + offsets, -1.5, 1.5)) for centre in place]
    lon, lat = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges))
    areas = KM**2 * np.outer(np.diff(edges[1]), np.diff(edges[0])).ravel()
    table = estimate(EventIndex(record, 5), lon.ravel(), lat.ravel(), months=False)
    assert 4 * table["density"] @ areas == pytest.approx(n_events, rel=0.02)


def test_a_grid_round_the_earth_has_no_edge_at_the_date_line():
    record = empty(Grid.from_bounds((-180, -30, 180, 30), 1))
    sites = [
        at(checks.with_events(record, record.days[:3], lon, 0), lon, 0.0) for lon in (10.0, 179.99)
    ]
    assert sites[1].density == pytest.approx(sites[0].density, rel=0.02)


@pytest.mark.parametrize("count", [0, 1, 7])
def test_the_interval_of_single_events_is_poissons_exact_one(count):
    low, high = gamma_interval(*np.array([[count], [count], [1]], float))
    assert low[0] == pytest.approx(chi2.ppf(0.025, 2 * count) / 2 if count else 0)
    assert high[0] == pytest.approx(chi2.ppf(0.975, 2 * count + 2) / 2)


@pytest.mark.parametrize(("sites", "radius_km"), [(INSIDE, 1), (INSIDE, 10), (EDGE, 5)])
def test_a_storm_process_is_recovered_by_year_and_by_month(sites, radius_km):
    storms = Storms(density=0.05, size=10, years=12)
    tables = [estimate(EventIndex(storms.record(seed), radius_km), *sites) for seed in range(3)]
    mean = pd.concat(tables).mean()
    for name, truth in storms.truth(0.0, 0.0, radius_km).items():
        assert mean[name] == pytest.approx(truth, rel=0.1), name
    chances = 1 - (1 - storms.daily_chance(radius_km)) ** MONTH_DAYS
    assert mean[month_columns("probability")].to_numpy() == pytest.approx(chances, abs=0.05)
    shares = mean[month_columns("density")].to_numpy() / mean["density"]
    assert shares == pytest.approx(SEASON, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("first_seed", [0, 1000])
@pytest.mark.parametrize("case", CASES)
def test_the_intervals_cover_the_truth(case, first_seed):
    storms, sites = CASES[case]
    # Where events are few, the sites share their storms, so more records are needed.
    records = 100 if storms.density < 0.01 else 12 if storms.years == 6 else 25
    for name, found in recovery(storms, sites, range(first_seed, first_seed + records)).items():
        assert found["coverage"] >= 0.9, name
        assert storms.years < 6 or found["width"] < 3, name


@pytest.mark.slow
def test_the_demos_monthly_chances_hold_in_a_year_left_out(workspace, demo):
    chances = left_out_years(workspace, demo, 5, 300)["month"]
    assert chances["ours"].mean() == pytest.approx(chances["occurred"].mean(), abs=0.04)
    assert brier(chances, "ours") <= 0.85 * brier(chances, "independent")


def test_a_month_counts_once_however_often_it_was_observed():
    """Three of four Julys were unobserved, so a July's event counts four times a March's."""
    days = empty().days
    days = days[(month_numbers(days) != 7) | (year_numbers(days) == 2001)]
    times = np.array(["2001-03-05", "2001-07-05"], "datetime64[D]")
    site = at(checks.with_events(replace(empty(), days=days), times, 0, 0), 0.0, 0.0)
    assert site.density_07 == pytest.approx(4 * site.density_03)
    assert site.density == pytest.approx(site.density_07 + site.density_03)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_lone_mast_shows_and_leaves_its_surroundings_alone(seed):
    site, away = checks.mast(seed, days_a_year=30)
    assert site.smoothing_km < 5
    assert site.density > 8 * USUAL.density
    assert site.thunder_days == pytest.approx(site.observed_thunder_days / USUAL.years, rel=0.15)
    assert away.density_low < USUAL.density < away.density_high
    assert away.smoothing_km > 20


@pytest.mark.parametrize("n_days", [1, 5])
def test_five_flashes_at_sea_make_no_peak(record, n_days):
    """Nor where a mast on the land shows that some peaks are real."""
    coast = replace(record, events=record.events[record.events.lon < -0.5])
    for land in (empty(), checks.with_events(coast, record.days[::10], -1, 0)):
        assert checks.five_flashes(land, 1.0, 0.0, n_days) < 1.1


def test_the_figures_have_no_step_even_beside_a_mast(record):
    index = EventIndex(checks.with_events(record, record.days[::10], 0, 0), 5)
    lon = np.arange(0, 100, 0.05) / KM
    table = estimate(index, lon, 0 * lon).filter(regex="^(dens|thunder|prob|smoothing)[a-z_]*$")
    assert table.shape[1] == 10
    assert np.abs(np.diff(np.log(table), axis=0)).max() < 0.1  # in 50 m


def test_a_sites_figures_do_not_depend_on_the_other_sites(record):
    index, (lon, lat) = EventIndex(record, 5), checks.random_sites(GRID.bounds, 600)
    together = estimate(index, lon, lat).iloc[[7]].reset_index(drop=True)
    pd.testing.assert_frame_equal(estimate(index, lon[[7]], lat[[7]]), together, rtol=1e-12)


def test_a_lull_between_large_storms_is_no_hollow_but_a_calm_lake_is(record):
    storms, sites = CASES["few, large storms"]
    tables = [estimate(EventIndex(storms.record(seed), 5), *sites) for seed in range(8)]
    assert pd.concat(tables)["smoothing_km"].min() >= 90
    ashore = KM * np.hypot(record.events.lon, record.events.lat) > 32
    lake = at(replace(record, events=record.events[ashore]), 0.0, 0.0)
    assert lake.density < USUAL.density / 5


def test_the_density_does_not_depend_on_the_radius(record):
    names = ["density", "density_low", "density_high", *month_columns("density")]
    narrow, wide = (at(record, 0.5, 0.5, km)[names].to_numpy() for km in (2.5, 20))
    assert narrow == pytest.approx(wide)


def test_no_event_at_all_gives_zero_with_an_upper_limit(record):
    site = at(replace(record, events=record.events[:0]), 0.0, 0.0)
    assert (site.density, site.thunder_days, site.probability) == (0, 0, 0)
    assert site.density_high == pytest.approx(3.689 / (4 * 2 * np.pi * 48**2), rel=3e-3)
    assert 0 < site.probability_high < 0.01


def test_a_few_sites_see_the_same_events_as_among_many(record):
    lon, lat = (axis[:: len(axis) // 40] for axis in (record.events.lon, record.events.lat))
    few, many = (EventIndex(record, 20).seen(lon[:n], lat[:n]) for n in (3, 40))
    assert np.min(few) > 0
    np.testing.assert_array_equal(few, np.array(many)[:, :3])
