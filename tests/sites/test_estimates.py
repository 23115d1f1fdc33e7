"""The estimates against a known storm process, and against plain arithmetic."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree
from scipy.stats import chi2, gamma

from tests.sites.checks import CASES, EDGE, INSIDE, USUAL, brier, left_out_years, recovery
from tests.sites.storms import GRID, KM, SEASON, Storms
from zdsub.explore.event_filter import Events
from zdsub.periods import month_numbers, year_numbers
from zdsub.sites.discs import EventIndex
from zdsub.sites.estimates import estimate, month_columns
from zdsub.sites.record import MONTH_DAYS, Record
from zdsub.sites.smoothing import gamma_interval

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def record():
    return replace(USUAL, years=4).record(0)


def at(record, lon, lat, radius_km=5):
    return estimate(EventIndex(record, radius_km), np.array([lon]), np.array([lat])).iloc[0]


def test_density_and_its_interval_equal_plain_arithmetic(record):
    site, events = at(record, 0.2, -0.1), record.events
    table = pd.DataFrame(
        {"time": events.time, "km": KM * np.hypot(events.lon - 0.2, events.lat + 0.1)}
    )
    near = table["time"][table["km"] <= 5]
    assert (site.observed_events, site.observed_thunder_days) == (len(near), near.dt.date.nunique())

    times = table["time"][table["km"] <= site.smoothing_km].dt
    weeks = times.day.groupby([times.year, times.month, (times.day - 1) // 8]).size()
    weeks = weeks.to_numpy() / (4 * np.pi * site.smoothing_km**2)
    mean, variance = weeks.sum(), (weeks**2).sum()
    storm = variance / mean
    assert site.density == pytest.approx(mean, rel=1e-3)
    assert site.density_low == pytest.approx(gamma.ppf(0.025, mean / storm, 0, storm), rel=1e-3)
    assert site.density_high == pytest.approx(
        gamma.ppf(0.975, mean / storm + 1, 0, storm), rel=1e-3
    )


def test_thunderstorm_days_equal_those_counted_at_many_places_nearby(record):
    site, events = at(record, 0.2, -0.1), record.events
    random = np.random.default_rng(0)
    places = site.smoothing_km * np.sqrt(random.random(3000)) * np.exp(7j * np.arange(3000))
    tree = KDTree(KM * np.column_stack([events.lon - 0.2, events.lat + 0.1]))
    found = tree.query_ball_point(np.column_stack([places.real, places.imag]), 5)
    days = [len(np.unique(events.time[rows])) for rows in found]
    assert site.thunder_days == pytest.approx(np.mean(days) / 4, rel=0.03)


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
    """One event on each July day and none on the others, with three of four Julys unobserved."""
    days = np.arange("2001", "2005", dtype="datetime64[D]")
    days = days[(month_numbers(days) != 7) | (year_numbers(days) == 2001)]
    times = days[month_numbers(days) == 7].astype("datetime64[ns]")
    site = at(Record(GRID, Events(times, np.zeros(31), np.zeros(31)), days), 0.0, 0.0)
    assert site.density * np.pi * site.smoothing_km**2 == pytest.approx(31)


def test_a_tower_that_is_struck_again_and_again_is_not_smoothed_away(record):
    times = np.append(record.events.time, record.days[::10].astype("datetime64[ns]"))
    lon, lat = (np.append(axis, np.zeros(147)) for axis in (record.events.lon, record.events.lat))
    site = at(replace(record, events=Events(times, lon, lat)[np.argsort(times)]), 0.0, 0.0)
    assert site.smoothing_km == 1
    assert site.thunder_days > 30


def test_a_lull_between_large_storms_is_no_hollow_but_a_calm_lake_is(record):
    storms, sites = CASES["few, large storms"]
    tables = [estimate(EventIndex(storms.record(seed), 5), *sites) for seed in range(8)]
    assert pd.concat(tables)["smoothing_km"].min() == 90
    ashore = KM * np.hypot(record.events.lon, record.events.lat) > 32
    assert at(replace(record, events=record.events[ashore]), 0.0, 0.0).density == 0


def test_the_density_does_not_depend_on_the_radius(record):
    names = ["density", "density_low", "density_high", *month_columns("density")]
    narrow, wide = (at(record, 0.5, 0.5, km)[names].to_numpy() for km in (2.5, 20))
    assert narrow == pytest.approx(wide)


def test_no_event_at_all_gives_zero_with_an_upper_limit(record):
    site = at(replace(record, events=record.events[:0]), 0.0, 0.0)
    assert (site.density, site.thunder_days, site.probability) == (0, 0, 0)
    assert site.density_high == pytest.approx(3.689 / (4 * np.pi * 90**2), rel=1e-3)
    assert 0 < site.probability_high < 0.01
