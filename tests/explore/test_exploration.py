"""Each summary against the same sum done plainly with pandas, on the events as written."""

from datetime import date
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import zdsub
from tests.patterns.samples import plain_j_above
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.explore import clustering, strikes, weather
from zdsub.explore.event_filter import EventFilter
from zdsub.grid import Grid
from zdsub.regions import Region
from zdsub.workspace.workspace import Workspace


def in_east(events):
    return events[(events["lon"] >= 180) & (events["lat"] < 45.2)]


def test_a_scope_narrows_by_period_region_and_dates(event_filter, pacific):
    narrow = event_filter.but(
        season="summer",
        period=12,
        region=Region("East"),
        dates=DateRanges.between(date(2012, 7, 3), date(2013, 6, 9)),
    )
    events = in_east(pacific.events)
    wanted = events[
        events["time"].between("2012-07-03", "2013-06-10") & (events["time"].dt.hour // 6 == 2)
    ]
    assert len(wanted) > 5
    assert np.sort(narrow.events().lon) == pytest.approx(np.sort(wanted["lon"]))
    assert narrow.text == "summer, 12–18 UTC, East, 2012-07-03 to 2013-06-09"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"season": "winter"}, "No day was observed"),
        ({"region": Region(box=(10.0, 0.0, 11.0, 1.0))}, "outside the grid"),
        ({"region": Region(box=(179.8, 45.0, 179.8001, 45.0001))}, "No strike lies"),
        ({"dates": DateRanges.between(date(9999, 1, 1), None)}, "No day was observed"),
    ],
)
def test_an_empty_selection_says_why(event_filter, change, message):
    with pytest.raises(InputError, match=message):
        event_filter.but(**change).some_events()


def test_dates_must_be_in_order():
    with pytest.raises(InputError, match="end before they start"):
        DateRanges.between(date(2014, 1, 1), date(2013, 1, 1))


def test_unobserved_days_are_gaps(event_filter, pacific):
    daily = strikes.daily_counts(event_filter).set_index("day")["daily"]
    assert daily["2012-08-01":"2013-05-31"].isna().all()
    assert (daily.count(), daily.sum()) == (3 * 61, len(pacific.events))
    monthly = strikes.monthly_intensity(event_filter).values
    assert np.flatnonzero(np.isfinite(monthly).all(axis=(1, 2))).tolist() == [5, 6]
    july = (pacific.events["time"].dt.month == 7).sum()
    assert monthly[6].mean() * event_filter.dataset.grid.areas().sum() * 93 / 30 == pytest.approx(
        july, rel=0.02
    )


def test_counts_by_hour_and_by_stratum(event_filter, pacific):
    events = in_east(pacific.events)
    hourly = strikes.hourly_counts(event_filter.but(season="winter", period=0))
    assert hourly[Region("East")]["summer"].tolist() == np.bincount(events["time"].dt.hour).tolist()

    events = events[events["time"].dt.hour >= 18]
    voxels = events.groupby([events["time"].dt.date, events["lon"] // 0.1, events["lat"] // 0.1])
    table = strikes.stratum_counts(event_filter.but(region=Region("East"))).set_index(
        ["season", "period"]
    )
    assert table.loc["summer", 18].tolist() == pytest.approx(
        [len(events), 4 * 183, 1 - voxels.ngroups / (4 * 183)]
    )
    assert table.loc["winter", ["events", "empty"]].isna().all(axis=None)


def test_pixels_agree_with_numpy():
    x, y = np.random.default_rng(0).random((2, 500))
    expected = np.histogram2d(y, x, (3, 5), [(0.1, 0.7), (0.2, 0.9)])[0]
    assert (strikes.count_pixels(x, y, (0.2, 0.1, 0.9, 0.7), (3, 5)) == expected).all()


@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_few_points_are_counted_as_datashader_counts_many_even_on_the_edges(kind):
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 5000)).round(1).astype(kind)
    x[0], arguments = np.nan, ((-0.7, 0.1, 0.7, 0.7), (6, 14))
    np.testing.assert_array_equal(
        strikes.count_pixels(x, y, *arguments), strikes.datashade(x, y, *arguments), strict=True
    )


def test_k_and_j_are_the_librarys_for_each_month_and_year(event_filter, pacific):
    result = clustering.clustering(event_filter, clustering.ClusteringSettings((7,), 10, 5, 2))
    assert [s.pattern.label for s in result.summaries] == ["July 2012", "July 2013", "July 2014"]
    events, window = pacific.events[pacific.events["time"] >= "2014-07"], result.projection.window
    x, y = result.projection.forward(events["lon"], events["lat"])
    points = np.column_stack([x, y])[(abs(x) <= window[2]) & (y >= window[1]) & (y <= window[3])]
    rates, summary = zdsub.kernel_intensity(points, window, 10), result.chosen("July 2014")
    assert summary.k[-1] == pytest.approx(zdsub.k_inhom(points, rates, window, [5])[0])
    assert summary.j[-1] == pytest.approx(plain_j_above(points, window, 10, 2, result.floor), 1e-3)
    assert clustering.centred_l(np.pi * np.array([9.0]), np.array([2.0])) == pytest.approx(1)


def test_the_demos_years_have_comparable_j_curves(workspace, demo):
    afternoons = EventFilter(workspace, demo, "summer", 12)
    result = clustering.clustering(afternoons, clustering.ClusteringSettings((7, 8)))
    assert result.j_distances[-1] == 20
    assert all(len(s.pattern.points) == s.pattern.count for s in result.summaries)
    assert np.ptp([s.j[-1] for s in result.summaries]) < 0.1


def test_a_month_is_tested_against_other_years_or_else_other_days(event_filter):
    def tested_against(**dates):
        own, july = event_filter.but(**dates), clustering.ClusteringSettings((7,))
        pattern = clustering.clustering(own, july).chosen("July 2014").pattern
        return clustering.background_of(own, pattern)[1]

    assert tested_against() == "July in other years"
    assert (
        tested_against(dates=DateRanges.between(date(2014, 1, 1), None))
        == "the selection's other days"
    )
    assert tested_against(dates=DateRanges.between(date(2014, 7, 1), None)) == ""


def test_clustering_refuses_what_it_cannot_estimate(event_filter):
    one_period = event_filter.but(
        period=0,
        region=Region("East"),
        dates=DateRanges.between(date(2013, 7, 1), date(2013, 7, 5)),
    )
    with pytest.raises(InputError, match="at least 10 points"):
        clustering.clustering(one_period, clustering.ClusteringSettings((7,)))
    with pytest.raises(InputError, match="half its shorter side"):
        clustering.clustering(event_filter, clustering.ClusteringSettings((7,), k_range=50))


def test_the_stormiest_time_and_place_have_weather(event_filter, pacific):
    events = pacific.events[pacific.events["time"] > "2013"]
    starts = events["time"].dt.floor("6h")
    steps = weather.timeline(event_filter)
    assert steps.counts.sum() == len(events)
    assert steps.times[steps.find(None)] == starts.value_counts().sort_index().idxmax()
    assert pd.Timestamp(steps.times[steps.find(date(2013, 9, 1))]).date() == date(2013, 7, 31)

    cells = event_filter.dataset.grid.locate(events["lon"], events["lat"])
    cell = weather.stormiest_cell(event_filter)
    assert cell == starts.groupby(cells).nunique().idxmax()
    _, counts, table = weather.place_series(event_filter, cell)
    assert counts.sum() == (cells == cell).sum()
    assert table["cape"].to_numpy() == pytest.approx(
        pacific.weather.cape[:, cell // 4, cell % 4].values
    )


def test_a_region_across_the_seam_of_a_global_grid_is_refused(event_filter):
    grid = Grid.from_bounds((-180, -90, 180, 90), 10)
    world = event_filter.but(dataset=SimpleNamespace(grid=grid, spec=event_filter.dataset.spec))
    assert world.but(region=Region(box=(170, 0, 180, 10))).bounds == (170, 0, 180, 10)
    assert world.but(region=Region(box=(0, 0, 360, 10))).bounds == (-180, 0, 180, 10)
    with pytest.raises(InputError, match="crosses -180°E"):
        _ = world.but(region=Region(box=(170, 0, -170, 10))).bounds


def test_the_first_years_curves_come_early_and_do_not_change(toy_hail, monkeypatch):
    monkeypatch.setattr("zdsub.explore.clustering._QUICK_POINTS", 0)
    settings = clustering.ClusteringSettings((7, 8))
    early, late = (EventFilter(Workspace(), toy_hail, "summer", 18) for _ in range(2))
    preview, whole = (
        clustering.clustering_preview(early, settings),
        clustering.clustering(late, settings),
    )
    assert [each.pattern.label for each in preview.summaries] == ["July 2020", "August 2020"]
    assert len(whole.summaries) == 4
    for first, final in zip(preview.summaries, whole.summaries, strict=False):
        np.testing.assert_array_equal([first.k, first.j], [final.k, final.j])
    assert clustering.clustering_preview(late, settings) is None
