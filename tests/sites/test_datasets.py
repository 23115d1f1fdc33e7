"""Sites on datasets: the table, the command, the maps and one site's history."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

import zdsub
from tests.models import predict
from tests.sites.checks import unit_vectors
from tests.toy import Toy
from tests.voxels.test_counts import OBSERVED, binned, with_grid
from zdsub.analysis.spec import ModelSpec
from zdsub.date_ranges import DateRanges
from zdsub.grid import EARTH_RADIUS_KM
from zdsub.sites.estimates import site_maps
from zdsub.sites.history import (
    events_around,
    expected_counts,
    hourly_cycle,
    monthly_cycle,
    yearly_counts,
)
from zdsub.sites.record import record_summary
from zdsub.sites.site_list import as_sites
from zdsub.sites.table import site_table

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning", "error::RuntimeWarning")

SITE = 2.2, 45.15


@pytest.fixture(scope="module")
def summers(tmp_path_factory):
    """Only June and July were observed, and one cell lacks weather for part of the test year."""
    toy = Toy(tmp_path_factory.mktemp("sites") / "toy")
    toy.entry["events"]["observed"] = OBSERVED
    toy.weather.cape[300:400, 1, 1] = np.nan
    return toy.write()


@pytest.fixture(scope="module")
def dataset(summers):
    return summers.open()


def within(events, km, site=SITE):
    chords = unit_vectors(events["lon"], events["lat"]) - unit_vectors(*site)
    return events[EARTH_RADIUS_KM * np.linalg.norm(chords, axis=1) <= km]


def test_missing_months_are_said_and_are_not_calm(summers, dataset):
    with pytest.warns(zdsub.ZdsubWarning, match="lacks Jan, Feb, Mar, Apr, May, Aug"):
        site = zdsub.site_statistics(dataset, SITE).iloc[0]
    assert "only the other 2 months" in site["note"]
    assert monthly_cycle(site).dropna()["month"].tolist() == [6, 7]
    whole_grid = len(summers.events) / 2 / dataset.grid.areas().sum()
    assert site["density_low"] < whole_grid < site["density_high"] < 2 * whole_grid


def test_a_list_goes_on_past_bad_sites_and_names_stay_text(summers, tmp_path, zdsub_command):
    file = tmp_path / "sites.csv"
    file.write_text("name;lat;lon\n=1+1;45,15;2,2\nswap;2,2;45,15\nedge;45,01;2,2\nbad;?;2\n")
    result = zdsub_command("sites", *summers.arguments, "--sites", file, "--at", "2.2,45.15")
    typed, formula, swap, edge, bad = csv.DictReader(io.StringIO(result.stdout))
    assert formula["name"] == "'=1+1"
    assert float(formula["density"]) == float(typed["density"]) > 0
    assert (swap["density"], bad["density"]) == ("", "")
    assert "may be swapped" in swap["note"]
    assert "cannot be read" in bad["note"]
    assert "crosses the grid's edge" in edge["note"]
    assert "crosses" not in typed["note"]
    assert "No figures for swap" in result.stderr
    assert "Simulated" not in result.output


def test_json_equals_python_for_the_chosen_years(summers, dataset, zdsub_command):
    options = "--at", "2.2,45.15", "--at", "-9,9", "--radius", 3, "--years", 2014, "--json"
    found = json.loads(zdsub_command("sites", *summers.arguments, *options).stdout)
    row = zdsub.site_statistics(dataset, [SITE], radius_km=3, years=2014).iloc[0]
    site, outside = found["sites"]
    assert (found["dataset"], found["simulated"], site["radius_km"]) == ("toy", False, 3)
    assert site["density_interval"] == [row["density_low"], row["density_high"]]
    assert site["observed_events"] == len(within(summers.events.query("time >= '2014'"), 3))
    names = "density", "thunder_days", "probability"
    assert [site[name] for name in names] == [row[name] for name in names]
    assert site["months"][6] == {"month": 7} | {name: row[f"{name}_07"] for name in names}
    assert site["months"][0]["density"] is outside["density"] is outside["observed_events"] is None


def test_simulated_data_is_labelled(demo, zdsub_command):
    result = zdsub_command("sites", demo.name, "--at", "2,47", "--years", "2015-01-01..2015-01-31")
    assert next(csv.DictReader(io.StringIO(result.stdout)))["Source"].startswith("Simulated data")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "Give a site"),
        (("--at", "9,9"), "outside the grid"),
        (("--at", "2.2,95"), "cannot be read"),
        (("--sites", "absent.csv"), "no such file"),
        (("--at", "2.2,45.1", "--radius", "0"), "The radius"),
        (("--at", "2.2,45.1", "--radius", "nan"), "The radius"),
        (("--at", "2.2,45.1", "--years", "1999"), "has none in 1999"),
    ],
)
def test_bad_input_is_named(summers, zdsub_command, options, message):
    assert message in zdsub_command("sites", *summers.arguments, *options, status=2).stderr


def test_a_radius_wider_than_the_grid_gives_density_alone(dataset):
    site = zdsub.site_statistics(dataset, SITE, radius_km=50).iloc[0]
    assert site["density"] > 0
    assert site[["thunder_days", "probability", "probability_07"]].isna().all()
    assert "Use a smaller one" in site["note"]


def test_the_date_line_changes_nothing(pacific, dataset):
    years = [2013, 2014]
    moved = zdsub.site_statistics(pacific.open(), (-179.99, 45.15), years=years)
    home = zdsub.site_statistics(dataset, (2.21, 45.15), years=years)
    names = ["density", "thunder_days", "observed_events"]
    assert moved[names].to_numpy(float) == pytest.approx(home[names].to_numpy(float), rel=0.03)


def test_the_maps_hold_the_figures_of_the_cells_centres(workspace, dataset):
    maps = site_maps(workspace, dataset, 3)
    site = site_table(workspace, dataset, as_sites((2.35, 45.15)), 3).iloc[0]
    expected = site["density"], site["thunder_days"], 2
    found = maps.density[1, 3], maps.thunder_days[1, 3], maps.months_covered[1, 3]
    assert found == pytest.approx(expected)


def test_a_sites_history_counts_its_events(workspace, summers, dataset):
    near = within(summers.events, 5).sort_values("time")
    times = near["time"].dt
    around = events_around(workspace, dataset, *SITE)
    assert around["time"].tolist() == near["time"].tolist()
    assert 4 < around["distance_km"].max() <= 5
    hours = hourly_cycle(workspace, dataset, *SITE)
    assert hours["events"].tolist() == np.bincount(times.hour, minlength=24).tolist()
    assert yearly_counts(workspace, dataset, *SITE).to_dict("list") == {
        "year": [2013, 2014],
        "events": times.year.value_counts(sort=False).tolist(),
        "thunder_days": times.date.groupby(times.year).nunique().tolist(),
        "observed_share": [61 / 365] * 2,
    }
    record = record_summary(workspace, dataset, DateRanges.parse(2014))
    assert (str(record.dates), record.length_years) == ("2014-06-01 to 2014-07-31", 61 / 365.25)
    assert "IEC 62858" in record.notes[-1]
    with pytest.raises(zdsub.ZdsubError, match="outside the grid"):
        yearly_counts(workspace, dataset, 9, 9)


def test_expected_counts_cover_the_same_voxels_as_the_observed(workspace, summers, dataset):
    prediction = predict(workspace, dataset, ModelSpec(season="summer", period="all"))
    daily = prediction.totals().daily()
    whole = expected_counts(prediction, *SITE, 25)  # the disc holds the whole grid
    assert whole["observed"].tolist() == daily["observed"].tolist()
    assert whole["expected"].to_numpy() == pytest.approx(daily["predicted"], rel=0.02)

    inner = expected_counts(prediction, 2.35, 45.25, 2)  # and this one lies in the last cell
    share = np.pi * 4 / dataset.grid.areas()[-1, -1]
    assert inner["expected"].sum() == pytest.approx(prediction.totals().predicted[-1] * share)
    tested = summers.events.query("time >= '2014'")
    assert inner["observed"].sum() == len(within(tested, 2, (2.35, 45.25)))


def test_gridded_counts_without_weather_give_what_they_support(workspace, toy, zdsub_command):
    lightning = binned(toy, step=0.1, hours=6)
    lightning.loc["2013", :, :][:, 1, 2] = np.nan
    lightning[:, 0, 0] = np.nan
    dataset, place = with_grid(toy, lightning, covariates={}, train=[], test=[]), (2.23, 45.17)
    table = site_table(workspace, dataset, as_sites([place, (2.05, 45.05)]))
    site, own = table.iloc[0], lightning.loc["2014"][:, 1, 2].to_series()
    stormy = own[own > 0].index.normalize().nunique()
    assert site[["thunder_days", "probability"]].isna().all()
    assert (site["cell_observed_events"], site["cell_observed_thunder_days"]) == (own.sum(), stormy)
    mean = float(lightning.mean()) * 4 * 61 / dataset.grid.areas().mean()
    assert site["density"] == pytest.approx(mean, rel=0.15)
    assert site["cell_thunder_days_low"] < stormy * 1.3 and site["cell_thunder_days"] > stormy * 0.7
    assert monthly_cycle(site)["thunder_days"].sum() == pytest.approx(site["cell_thunder_days"])
    assert "observed on fewer than" in table["note"][1]

    years = yearly_counts(workspace, dataset, *place)
    assert years[["year", "events"]].to_numpy().tolist() == [[2014, own.sum()]]
    hours = hourly_cycle(workspace, dataset, *place).set_index("hour")["events"]
    assert hours.to_dict() == own.groupby(pd.DatetimeIndex(own.index).hour).sum().to_dict()
    with pytest.raises(zdsub.ZdsubError, match="only counts"):
        events_around(workspace, dataset, *place)
    result = zdsub_command("sites", *toy.arguments, "--at", "2.23,45.17", "--json")
    (printed,) = json.loads(result.stdout)["sites"]
    assert printed["thunder_days"] is None
    assert printed["months"][6]["cell_probability"] == site["cell_probability_07"]
