"""A dataset with a `day_start` gives the results of the same files with their clocks put back."""

import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import zdsub
from tests.golden import differences
from tests.test_golden import Commands, folder_content
from tests.toy import LAT, LON, Toy, toy_events
from zdsub.analysis.spec import ModelSpec
from zdsub.errors import InputError
from zdsub.explore.event_filter import EventFilter
from zdsub.explore.strikes import hourly_counts
from zdsub.explore.weather import timeline
from zdsub.figures.strikes_map import event_dots
from zdsub.figures.view import View
from zdsub.figures.weather import chosen_maps
from zdsub.regions import WHOLE_GRID
from zdsub.sites.history import events_around, hourly_cycle

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")


def hourly_toy(folder, hours_back=0, **keys):
    """Seasons, splits and observed days all end in the middle of its record."""
    random, times = np.random.default_rng(0), pd.date_range("2013-06-09", "2013-07-22", freq="h")
    shape, dims = (len(times), len(LAT), len(LON)), ("time", "lat", "lon")
    spells = np.repeat(random.gamma(1, 400, (len(times), *shape[1:])), 6, axis=0)[: len(times)]
    toy = Toy(folder)
    toy.weather = xr.Dataset(
        {
            "cape": (dims, spells.astype("f4"), {"units": "J kg-1"}),
            "warmth": (dims, random.normal(290, 5, shape).astype("f4"), {"units": "K"}),
            "tp": (dims, random.gamma(1, 1, shape).astype("f4"), {"units": "mm"}),
        },
        {"time": times, "lat": LAT, "lon": LON},
    )
    toy.events = toy_events(toy.weather.isel(time=slice(None, None, 3)))
    toy.weather["time"] = times - pd.Timedelta(hours=hours_back)
    toy.events["time"] -= pd.Timedelta(hours=hours_back)
    toy.entry["events"]["observed"] = [["2013-06-10", "2013-06-24"], ["2013-06-26", "2013-07-20"]]
    toy.entry["covariates"] |= {
        "rain": {"path": "weather.nc", "variable": "tp", "accumulation": "step"},
        "warming": {"change": "warmth"},
    }
    toy.entry |= {
        "seasons": {"early": [6], "summer": [7]},
        "train": ["2013-06-01..2013-06-26", "2013-07-06..2013-07-31"],
        "test": ["2013-06-27..2013-07-05"],
        "regions": {"West": [2.0, 45.0, 2.23, 45.3]},
    }
    toy.entry |= keys
    return toy.write()


class Pair:
    """`true` has the key, and `moved` has files whose clocks were put back in its place."""

    def __init__(self, folder, hours):
        self.hours, self.shift = hours, np.timedelta64(hours, "h")
        self.true = hourly_toy(folder / "true", day_start=hours)
        self.moved = hourly_toy(folder / "moved", hours)

    def put_back(self, value, key=None):
        """What `true` says, with its periods named as `moved` would name them."""
        if isinstance(value, dict):
            return {name: self.put_back(item, name) for name, item in value.items()}
        if isinstance(value, list):
            return [self.put_back(item) for item in value]
        if isinstance(value, str):
            return re.sub(r"(\d\d)–(\d\d) UTC( (on|from) \w{3}\b)?", self._hours_back, value)
        return (value - self.hours) % 24 if key == "period" and value is not None else value

    def _hours_back(self, match):
        first, last = (int(match[each]) - self.hours for each in (1, 2))
        return f"{first % 24:02d}–{last % 24 or 24:02d} UTC"


# 12 keeps the usual periods in another order. The others are no multiple of their length.
@pytest.fixture(
    scope="module", params=[-9, *(pytest.param(h, marks=pytest.mark.slow) for h in (12, 5))]
)
def pair(request, tmp_path_factory):
    return Pair(tmp_path_factory.mktemp("day"), request.param)


def only(hours):
    """For the slow tests, which need not try every start."""
    return pytest.mark.parametrize("pair", hours, indirect=True)


@pytest.fixture
def both(pair, zdsub_command, tmp_path):
    """Runs a command on each. OUT stands for a folder of its own, which is also returned."""

    def run(line):
        found = []
        for toy in (pair.true, pair.moved):
            (out := tmp_path / toy.folder.name).mkdir(exist_ok=True)
            words = line.replace("OUT", str(out)).replace("FILES", str(toy.folder))
            found.append(Commands(zdsub_command, toy, out)(words))
        assert not list(differences(found[1], pair.put_back(found[0]), line))
        return tmp_path / "true", tmp_path / "moved"

    return run


def assert_later(true, moved, shift):
    pd.testing.assert_frame_equal(true, moved.assign(time=moved["time"] + shift))


def test_the_store_and_its_tables_are_in_utc(pair):
    true, moved = pair.true.open(), pair.moved.open()
    assert_later(true.events(), moved.events(), pair.shift)
    assert true.events()["time"].dt.tz_localize(None).isin(pair.true.events["time"]).all()
    assert_later(true.voxels(), moved.voxels(), pair.shift)
    hour = (pair.hours + 18) % 24
    assert (true.voxels("early", hour)["time"].dt.hour == hour).all()
    with xr.open_zarr(true.path) as ours, xr.open_zarr(moved.path) as theirs:
        later = theirs.assign_coords(
            time=theirs["time"] + pair.shift, period=(theirs["period"] + pair.hours) % 24
        )
        xr.testing.assert_equal(ours, later)
    steps = (pd.read_parquet(each.folder / "steps.parquet") for each in (true, moved))
    assert_later(*steps, pair.shift)


@pytest.mark.parametrize("form", ["linear", pytest.param("additive", marks=pytest.mark.slow)])
def test_python_gives_the_same_fits_and_predictions(pair, form, tmp_path):
    datasets = pair.true.open(), pair.moved.open()
    true, moved = (zdsub.fit_dataset(each, form=form) for each in datasets)
    assert list(true.fits) == [(name, (hour + pair.hours) % 24) for name, hour in moved.fits]
    true.save(tmp_path / "model.json")
    true = zdsub.load_model(tmp_path / "model.json")
    for daily in (False, True):
        tables = true.predict(datasets[0], daily=daily), moved.predict(datasets[1], daily=daily)
        assert_later(*tables, pair.shift)
    assert (tables[0]["time"].dt.hour == pair.hours % 24).all()
    ours, theirs = (
        model.predict(model.open_weather(toy.folder / "weather.nc"), daily=True)
        for model, toy in ((true, pair.true), (moved, pair.moved))
    )
    assert_later(ours, theirs, pair.shift)
    with pytest.raises(InputError, match=r"for days from \d\d UTC.*has days from 00 UTC"):
        true.predict(datasets[1])


def test_regions_and_discs_have_the_same_chances(pair):
    datasets = [each.open() for each in (pair.true, pair.moved)]
    models = [zdsub.fit_dataset(each, "early", within=9) for each in datasets]
    for options in ({}, {"regions": True}, {"regions": True, "daily": True}):
        tables = (m.predict(d, **options) for m, d in zip(models, datasets, strict=True))
        assert_later(*(each.drop(columns="period", errors="ignore") for each in tables), pair.shift)


def test_netcdf_has_the_same_values_at_true_times(pair, both):
    true, moved = both("predict toy --json --out OUT/out.nc")
    with xr.open_dataset(true / "out.nc") as ours, xr.open_dataset(moved / "out.nc") as theirs:
        times = {name: theirs[name] + pair.shift for name in ("time_bounds", "day_bounds")}
        axes = {name: theirs[name] + pair.shift for name in ("time", "day")}
        xr.testing.assert_equal(ours, theirs.assign(times).assign_coords(axes))


@pytest.mark.slow
@only([12, -9])
def test_the_commands_print_the_same(pair, both, zdsub_command):
    both("build toy --json")
    both("fit toy --json --errors --intervals")
    both("sites toy --at 2.15,45.15 --radius 4 --json")
    both("predict toy --json --year 2013 --out OUT/out.nc")
    _, moved = both("verify toy --json --against OUT/out.nc")
    other_days = "--against", moved / "out.nc"
    refusal = zdsub_command("verify", *pair.true.arguments, *other_days, status=2).stderr
    assert f"hours from {pair.hours % 24:02d} UTC." in refusal


@pytest.mark.slow
@only([-9])
def test_a_bulletin_and_a_geotiff_name_true_times(pair, both):
    both("predict toy --test 2013-06-30 --out OUT/day.tif")
    true, moved = both("predict toy --test 2013-06-30 --out OUT/")
    ours, theirs = folder_content(true), folder_content(moved)
    starts = np.datetime64("2013-06-30") + pair.shift + np.arange(0, 24, 6)
    maps = {f"outlook-{time}.png" for time in [*starts, "2013-06-30"]}
    assert {name for name in ours if name.startswith("outlook-")} == maps
    assert ours["day.tif"]["tags"]["first_period"] == f"{starts[0]}:00"
    assert ours["day.tif"]["bands"] == theirs["day.tif"]["bands"]
    undated = [
        [text for text in each["index.html"] if "by zdsub" not in text] for each in (ours, theirs)
    ]
    assert pair.put_back(undated[0]) == undated[1]


@pytest.mark.slow
def test_figures_give_true_and_local_times(pair, workspace):
    """Kathmandu is 5 h 45 min ahead of UTC."""
    dataset = hourly_toy(
        pair.true.folder.with_name("local"), day_start=pair.hours, local_time="Asia/Kathmandu"
    ).open()
    everything, times = EventFilter(workspace, dataset), dataset.events()["time"]
    local = times.dt.tz_convert("Asia/Kathmandu").dt.hour.value_counts().sort_index().tolist()
    assert hourly_counts(everything)[WHOLE_GRID].sum(axis=1).tolist() == local
    assert hourly_cycle(workspace, dataset, 2.2, 45.15, 30)["events"].tolist() == local
    utc = times.dt.tz_localize(None).tolist()
    assert events_around(workspace, dataset, 2.2, 45.15, 30)["time"].tolist() == utc
    assert event_dots(everything.events(), dataset.calendar).data["time"].tolist() == utc

    hour = dataset.calendar.periods[-1]
    chosen = everything.but(period=hour).events()
    assert len(chosen) == ((times.dt.hour - hour) % 24 < 6).sum()
    view = View(workspace, dataset, ModelSpec(), date=date(2013, 7, 2), hour=hour)
    title = chosen_maps(view, timeline(view.event_filter)).title
    assert f"2 Jul 2013, {hour:02d}–{(hour + 6) % 24 or 24:02d} UTC" in title
    start = pd.Timestamp("2013-07-02", tz="UTC") + pd.Timedelta(hours=pair.hours + 18)
    came = times.between(start, start + pd.Timedelta(hours=6), inclusive="left").sum()
    assert f" {came} strike" in title


@pytest.mark.slow
@only([5])
def test_local_time_changes_labels_and_no_number(pair, zdsub_command, tmp_path):
    toy = hourly_toy(tmp_path / "local", day_start=pair.hours, local_time="Asia/Tokyo")
    plain, local = (zdsub.fit_dataset(each.open(), "summer") for each in (pair.true, toy))
    pd.testing.assert_frame_equal(plain.predict(pair.true.open()), local.predict(toy.open()))
    local.save(model := tmp_path / "model.json")
    weather = "--weather", toy.folder / "weather.nc"
    zdsub_command("predict", "--model", model, *weather, "--out", tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as file:
        first = pair.hours + 9
        assert f"UTC ({first % 24:02d}–{(first + 6) % 24:02d} JST)" in file.attrs["strata"]
