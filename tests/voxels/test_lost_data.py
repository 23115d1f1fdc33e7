"""A rebuild says what it has less of than the store that it replaces."""

import pandas as pd
import pytest


@pytest.fixture
def monthly(toy):
    """The toy, with its warmth and its events in a file for each month."""
    for month in ("2013-06", "2013-07", "2014-06", "2014-07"):
        toy.weather[["warmth"]].sel(time=month).to_netcdf(toy.folder / f"warmth-{month}.nc")
        events = toy.events[toy.events["time"].dt.to_period("M") == pd.Period(month)]
        events.to_csv(toy.folder / f"events-{month}.csv", index=False)
    toy.entry["covariates"]["warmth"]["path"] = "warmth-*.nc"
    toy.entry["events"] = {"path": "events-*.csv", "observed": [["2013-06-01", "2014-07-31"]]}
    toy.write().open()
    return toy


@pytest.mark.parametrize(
    ("deleted", "warning"),
    [
        ("warmth-2014-06.nc", "lost 120 periods that its earlier store had (2014-06-01 to"),
        ("events-2014-06.csv", "had events in 2014-06, and there are none now"),
    ],
)
def test_a_deleted_file_is_noticed(monthly, zdsub_command, deleted, warning):
    (monthly.folder / deleted).unlink()
    fit = ("fit", *monthly.arguments, "--season", "summer", "--period", 12)
    assert warning in zdsub_command(*fit).stderr
    assert "earlier store" not in zdsub_command("build", *monthly.arguments, "--force").stderr


def test_days_that_were_left_out_on_purpose_are_no_loss(monthly):
    monthly.entry["events"]["observed"] = [["2013-06-01", "2014-06-30"]]
    assert not [each for each in monthly.write_catalog().open().warnings if "earlier" in each]
