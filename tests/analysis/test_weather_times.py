"""New weather's steps and runs: interpolation, overlaps, and what is said of them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import zdsub
from tests import forecasts as f
from tests.forecasts import only, read, said, trained_on, values, write_run
from tests.readers.weather.making import at, grib, uniform
from tests.support import real_data
from zdsub.analysis import weather_warnings
from zdsub.analysis.new_weather import open_weather

AGGREGATES = ("mean", "first", "max", "sum")


@pytest.fixture(scope="module")
def hourly(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hourly")
    f.era5(folder / "past.nc", cape="J kg**-1", tp="m")
    covariates = {
        f"{name}_{aggregate}": {"path": "past.nc", "variable": name, "aggregate": aggregate}
        for name in ("cape", "tp")
        for aggregate in AGGREGATES
    }
    return trained_on(folder, covariates | {"rise": {"change": "cape_mean"}})


def rising(step, **more):
    """CAPE is the lead in hours, so interpolation is exact."""
    return f.ifs(step, step, **more)


def hours(*numbers):
    return list(at(*numbers).astype("M8[h]"))


@pytest.mark.parametrize(
    ("day_start", "length"),
    [
        (-11, 6),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [(0, 6), (0, 3), (5, 24)]),
    ],
)
def test_a_run_that_turns_coarser_gives_what_hourly_steps_would(
    hourly, tmp_path, day_start, length
):
    origin = only(hourly, *list(hourly.covariates)[:-1])
    origin = origin.model_copy(update={"day_start": day_start, "period_hours": length})
    weather = read(origin, write_run(tmp_path, rising, [*range(0, 19, 3), 24, 30]))
    starts = np.arange(day_start % length, 31 - length, length)
    mean, rain = starts + (length - 1) / 2, np.full(len(starts), f.RAIN / 1000)
    wanted = [mean, starts, starts + length - 1, mean * length, rain, rain, rain, rain * length]
    for name, expected in zip(origin.covariates, wanted, strict=True):
        assert values(weather, name) == approx(expected.tolist(), rel=1e-4), name
    three, six = said(weather, "coarser_steps")
    assert "every 3 h at leads of 0 to 18 h" in three
    assert "every 6 h at leads of 18 to 30 h" in six
    assert ("tp_sum" in three) == bool(day_start)  # otherwise no period cuts a total
    assert not said(weather, "other_resolution")


def test_a_missing_file_is_not_made_up(hourly, tmp_path):
    run = write_run(tmp_path, rising, [0, 3, 6, 12, 15, 18, 21, 24, 27])
    weather = read(only(hourly, "cape_mean"), run)
    assert values(weather, "cape_mean") == approx([2.5, 14.5, 20.5])
    hole, end = said(weather, "missing_steps")
    assert "leaves out 1 period, from 1 Jun 2020, 06 UTC" in hole
    assert "from 2 Jun 2020, 00 UTC is left out" in end


def test_steps_of_half_a_day_are_not_interpolated(hourly, tmp_path):
    weather = read(only(hourly, "cape_mean"), write_run(tmp_path, rising, [0, 12, 24]))
    assert values(weather, "cape_mean") == [0, 12, 24]
    assert "too coarse" in said(weather, "coarser_steps")[0]


@pytest.mark.slow
def test_a_sum_of_finer_steps_has_as_many_as_in_training(tmp_path):
    f.era5(tmp_path / "past.nc", range(0, 24, 3), cape="J kg**-1")
    origin = trained_on(tmp_path, {"cape": {"path": "past.nc", "aggregate": "sum"}})
    weather = read(origin, write_run(tmp_path, f.ifs, range(6)))
    assert values(weather, "cape") == approx([3000])
    assert "Finer weather" in said(weather, "other_resolution")[0]


def as_cfgrib(path, runs, steps, totals):
    one = uniform(steps, totals, "tp", units="m", GRIB_stepType="accum").rename(time="step")
    one["step"] = pd.to_timedelta(list(steps), "h")
    data = one.expand_dims(time=at(*runs)).assign_attrs(GRIB_centre="ecmf")
    data.assign_coords(valid_time=data.time + data.step).to_netcdf(path)
    return [path]


@pytest.mark.parametrize(
    ("run", "steps"),
    [(0, range(0, 25, 3)), (6, range(0, 25, 3)), (18, range(25)), (6, range(1, 13))],
)
def test_a_run_from_06_or_18_utc_is_not_taken_for_era5(hourly, tmp_path, run, steps):
    weather = read(only(hourly, "tp_sum"), as_cfgrib(tmp_path / "run.nc", [run], steps, steps))
    assert values(weather, "tp_sum") == [6] * (steps[-1] // 6)


def test_era5_names_no_run(hourly, tmp_path):
    netcdf = as_cfgrib(tmp_path / "era5.nc", [6, 18], range(1, 13), [1, 3] * 6)
    weather = read(only(hourly, "tp_sum"), netcdf)
    assert (values(weather, "tp_sum"), weather.runs) == ([12] * 4, {})

    def messages(step):
        return [grib(5, 1, paramId=59, stepRange=str(step), marsClass="ea")]

    assert read(only(hourly, "cape_mean"), write_run(tmp_path, messages, range(6))).runs == {}


def test_each_period_has_its_run_and_a_superseded_one_is_not_used(hourly, tmp_path):
    origin = only(hourly, "cape_mean", "tp_sum")
    older = write_run(tmp_path, f.ifs, [0, 6, 12, 18], "older")
    newer = write_run(tmp_path, f.ifs, [0, 6, 12], "newer", run=6)
    runs = read(origin, older + newer).runs
    assert runs == dict(zip(hours(0, 6, 12), hours(0, 6, 6), strict=True))
    assert read(origin, older[1:] + newer).files == newer


def test_files_that_name_no_run_and_differ_get_a_warning(hourly, tmp_path):
    files = [tmp_path / f"{name}.nc" for name in ("a", "copy", "b")]
    for path, last in zip(files, (1, 1, 2), strict=True):
        uniform(range(6), [1] * 5 + [last], "cape", units="J kg**-1").to_netcdf(path)
    origin = only(hourly, "cape_mean")
    assert read(origin, files[:2]).warnings == []
    weather = open_weather(origin, files[::-1], {}, shown=lambda text: text.replace("b.nc", "B"))
    assert (values(weather, "cape_mean"), weather.files) == (approx([7 / 6]), files[2:])
    assert "Those of B are used" in said(weather, "files_disagree")[0]
    assert said(read(origin, write_run(tmp_path, f.ifs, range(6)) + files[:1]), "files_disagree")


def test_a_tendency_says_that_it_loses_the_first_period(hourly, tmp_path):
    weather = read(only(hourly, "rise"), write_run(tmp_path, rising, [0, 6, 12]))
    assert values(weather, "rise") == approx([6])
    assert "from 1 Jun 2020, 00 UTC is left out" in said(weather, "no_period_before")[0]


@pytest.mark.parametrize(
    ("now", "words"), [(20, None), (50, "is over two days old"), (54, "is past: its last period")]
)
def test_a_run_that_is_past_is_named(hourly, tmp_path, monkeypatch, now, words):
    monkeypatch.setattr(weather_warnings, "now", lambda: at(now)[0])
    run = as_cfgrib(tmp_path / "run.nc", [0], range(0, 55, 6), range(10))
    found = said(read(only(hourly, "tp_sum"), run), "past_run")
    assert [f"run of 1 Jun 2020, 00 UTC {words}" in each for each in found] == [True] * bool(words)


@pytest.mark.slow
def test_three_hourly_era5_gives_the_hail_of_hourly(hail, tmp_path):
    """The figures are in docs/forecasts.md. July and August alone miss the 3%."""
    model, totals = zdsub.fit_dataset(hail, form="additive"), {}
    for step in (1, 3):
        (folder := tmp_path / str(step)).mkdir()
        for path in real_data("plains-hail/era5").glob("*_2021_*.nc"):
            data = xr.load_dataset(path)
            data.isel(valid_time=slice(None, None, step)).to_netcdf(folder / path.name)
        weather = open_weather(model.origin, sorted(folder.iterdir()), {})
        totals[step] = model.predict(weather).groupby("time")["expected"].sum()
    table = pd.DataFrame(totals).dropna()
    by_period = table.groupby([table.index.month, table.index.hour]).sum()
    assert len(by_period) == 24
    assert by_period[3].tolist() == approx(by_period[1].tolist(), rel=0.15)
    for part in (table, *(table[table.index.month == month] for month in (4, 5, 6))):
        assert part[3].sum() == approx(part[1].sum(), rel=0.03)
