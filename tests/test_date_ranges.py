import json
from datetime import date

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import zdsub
from zdsub.date_ranges import DateRanges
from zdsub.errors import CatalogError, InputError

JUNE = ["2013-06-05..2013-06-20"]


@pytest.mark.parametrize(
    ("value", "entries", "text"),
    [
        (2013, [2013], "2013"),
        ("2014, 2013", [2013, 2014], "2013–2014"),
        ("2013-2015", [2013, 2014, 2015], "2013–2015"),
        (np.array([2013, 2015]), [2013, 2015], "2013, 2015"),
        (["2013-06-05", "2013-06-20"], JUNE, "2013-06-05 to 2013-06-20"),
        ([[date(2013, 6, 5), "2013/6/20"]], JUNE, "2013-06-05 to 2013-06-20"),
        ("2013-06-05 to 2013-06-12,2013-06-10/2013-06-20", JUNE, "2013-06-05 to 2013-06-20"),
        ("none", [], "none"),
    ],
)
def test_years_and_ranges_are_read_however_they_are_written(value, entries, text):
    dates = DateRanges.parse(value)
    assert (dates.entries(), str(dates)) == (entries, text)
    assert DateRanges.parse(dates.to_text()) == dates


@pytest.mark.parametrize("value", ["june", "2013-02-30", "2014..2013", 13, "", [None], "9" * 500])
def test_anything_else_is_refused(value):
    with pytest.raises(InputError, match=r"not a year or a date|ends before it starts"):
        DateRanges.parse(value)


def test_a_range_holds_its_first_and_last_day_whole():
    times = ["2013-06-04T23:59", "2013-06-05", "2013-06-20T23:59", "2013-06-21"]
    assert DateRanges.parse(JUNE).holds(np.array(times, "M8[ns]")).tolist() == [0, 1, 1, 0]


@pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")
def test_ranges_within_a_month_fit_and_score_just_their_days(toy, zdsub_command, tmp_path):
    toy.entry |= {"train": [["2013-06-03", "2013-07-10"], 2014], "test": "2013-07-11..2013-07-20"}
    dataset, selection = toy.write().open(), ("--season", "summer", "--period", 12)
    voxels = dataset.voxels("summer", 12)
    day = voxels["time"].dt.strftime("%F")
    train = voxels[day.between("2013-06-03", "2013-07-10") | (day > "2014")]
    test = voxels[day.between("2013-07-11", "2013-07-20")]
    fit = zdsub.fit(train[["cape", "warmth"]], train["count"], train["volume"], pi0=0.5)
    command = (*toy.arguments, *selection, "--pi0", 0.5)
    result = json.loads(zdsub_command("fit", *command, "--json").stdout)
    assert result["strata"][0]["params"] == pytest.approx(fit.params.to_dict())
    assert result["scores"]["observed"] == test["count"].sum()
    assert result["climatology"]["scores"]["observed"] == test["count"].sum()
    zdsub_command("predict", *command, "--out", tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as written:
        assert_allclose(written.expected.values.ravel(), fit.predict(test, test["volume"]), 1e-5)


def test_flags_override_the_catalog_without_a_rebuild(toy, zdsub_command):
    built = (toy.write().open().folder / "manifest.json").stat().st_mtime_ns

    def fit(*flags):
        return json.loads(zdsub_command("fit", *toy.arguments, "--json", *flags).stdout)

    swapped = fit("--train", 2014, "--test", 2013)
    assert swapped["scores"]["observed"] == (toy.events["time"] < "2014").sum()
    assert fit("--test", "2013-07-01..2013-07-31")["train"] == ["2013-01-01..2013-06-30"]
    assert fit("--train", "all", "--test", 2013)["train"] == [2014]
    everything = fit("--train", "all")
    assert (everything["test"], everything["scores"]["auc"]) == ([], None)
    assert everything["in_sample"]["scores"]["predicted"] == pytest.approx(len(toy.events))
    assert "in-sample" in zdsub_command("fit", *toy.arguments, "--train", "2013,2014").stdout
    refused = zdsub_command("fit", *toy.arguments, "--train", 2013, "--test", *JUNE, status=2)
    assert "overlap (2013-06-05 to 2013-06-20)" in refused.stderr
    assert (toy.open().folder / "manifest.json").stat().st_mtime_ns == built


def test_a_catalog_cannot_test_on_training_days(toy):
    toy.entry["test"] = JUNE
    with pytest.raises(CatalogError, match="2013-06-05 to 2013-06-20 is in both"):
        toy.write().open()
