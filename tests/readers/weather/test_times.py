"""Periods from instants, forecast runs and accumulations."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tests.readers.weather.making import GRID, at, grib, series, source, uniform
from zdsub.epochs import SECONDS_PER_HOUR
from zdsub.errors import InputError
from zdsub.readers.weather.fields import make_records
from zdsub.readers.weather.timeline import Instants


def clock(hours, **attrs):
    return uniform(hours, hours, **attrs)


@pytest.mark.parametrize(
    ("aggregate", "values"),
    [(None, (2.5, 8.5)), ("first", (0, 6)), ("max", (5, 11)), ("sum", (15, 51))],
)
def test_a_period_includes_its_start_and_not_its_end(tmp_path, aggregate, values):
    covariate = source(tmp_path, clock(range(7)), clock(range(4, 12)), aggregate=aggregate)
    assert series(covariate) == {0: values[0], 6: values[1]}


def test_a_missing_step_is_a_gap(tmp_path):
    covariate = source(tmp_path, clock([hour for hour in range(21) if hour != 8]))
    assert series(covariate) == {0: 2.5, 12: 14.5}
    gaps = np.isnan(covariate.read(GRID, at(-6, 0, 6, 12, 18), 6))
    assert gaps.mean(axis=(1, 2)).tolist() == [1, 0, 1, 0, 1]


@given(st.sampled_from([1, 2, 3, 6]), st.sets(st.integers(0, 39), max_size=2), st.booleans())
def test_exactly_the_periods_that_lack_a_step_are_uncovered(step, missing, half_past):
    hours = step * np.array([index for index in range(48) if index not in missing])
    records = make_records(hours, time=hours * SECONDS_PER_HOUR + 1800 * half_past)
    starts = np.arange(0, 48 * step, 6)
    recipes = Instants.of(records, "mean").recipes(starts * SECONDS_PER_HOUR, 6 * SECONDS_PER_HOUR)
    lacking = {start for start, recipe in zip(starts, recipes, strict=True) if recipe is None}
    assert lacking == {index * step // 6 * 6 for index in missing}


def test_the_step_may_lengthen_as_forecasts_do(tmp_path):
    covariate = source(tmp_path, clock([*range(13), 15, 18, 21, 24]))
    assert series(covariate) == {0: 2.5, 6: 8.5, 12: 13.5, 18: 19.5}


def test_weather_is_never_carried_into_a_period_that_has_none(tmp_path):
    assert series(source(tmp_path, clock([0, 12, 24, 36]))) == {0: 0, 12: 12, 24: 24, 36: 36}


def forecasts(value, **attrs):
    """Runs at 00 and 06 UTC with steps 0 to 12, as cfgrib lays them out."""
    values = [[np.full(GRID.shape, value(run, step)) for step in range(13)] for run in (0, 6)]
    steps = ("step", np.arange(13), {"units": "hours"})
    return xr.Dataset(
        {"x": (("time", "step", "lat", "lon"), np.array(values, float), attrs)},
        {"time": at(0, 6), "step": steps, "lat": GRID.lat, "lon": GRID.lon},
    )


@pytest.mark.parametrize("path", ["0.nc", "g"])
def test_the_shortest_lead_wins(tmp_path, path):
    messages = [grib(100 * run + s, run=run, step=s) for run in (6, 0) for s in range(13)]
    (tmp_path / "g").write_bytes(b"".join(messages))
    covariate = source(tmp_path, forecasts(lambda run, step: 100 * run + step), path=path)
    assert series(covariate) == {0: 2.5, 6: 602.5, 12: 608.5}


@pytest.mark.parametrize("path", ["0.nc", "g"])
def test_totals_from_the_start_of_overlapping_runs(tmp_path, path):
    def total(run, step):
        return step * (2 if run else 1)

    messages = [
        grib(total(run, step), run=run, stepType="accum", stepRange=f"0-{step}")
        for run in (0, 6)
        for step in range(1, 13)
    ]
    (tmp_path / "g").write_bytes(b"".join(messages))
    covariate = source(tmp_path, forecasts(total, GRIB_stepType="accum"), path=path)
    assert series(covariate) == {0: 6, 6: 12, 12: 12}


def test_totals_and_means_that_restart_every_six_hours(tmp_path):
    spans = {"0-3": 3, "0-6": 9, "6-9": 1, "6-12": 5}
    for kind, values in [("accum", (3, 6, 1, 4)), ("avg", (3, 15, 1, 9))]:
        messages = [grib(value, stepType=kind, stepRange=span) for span, value in spans.items()]
        (tmp_path / kind).write_bytes(b"".join(messages))
        assert tuple(series(source(tmp_path, path=kind), hours=3).values()) == values


@pytest.mark.parametrize(
    ("aggregate", "values", "units"),
    [(None, (21, 57), "mm"), ("mean", (3.5, 9.5), "mm h-1"), ("max", (6, 12), "mm h-1")],
)
def test_hourly_totals_are_stamped_at_their_end(tmp_path, aggregate, values, units):
    covariate = source(tmp_path, clock(range(15), name="tp", units="mm"), aggregate=aggregate)
    assert (series(covariate), covariate.units) == ({0: values[0], 6: values[1]}, units)


def test_one_millimetre_an_hour_is_six_a_period_whatever_each_files_step(tmp_path):
    hourly = uniform(range(1, 7), 1, name="tp", units="mm")
    slower = uniform(range(9, 49, 3), 0.003, name="tp", units="m")
    assert series(source(tmp_path, hourly, slower)) == dict.fromkeys(range(0, 48, 6), 6)


def test_time_bounds_override_the_stamp(tmp_path):
    data = uniform([0, 3, 6, 9], [1, 2, 3, 4], cell_methods="time: sum")
    data = data.assign_coords(
        time=("time", [0, 3, 6, 9], {"units": "hours since 2020-06-01", "bounds": "spans"})
    ).assign(spans=(("time", "nv"), [[0, 3], [3, 6], [6, 9], [9, 12]]))
    assert series(source(tmp_path, data)) == {0: 3, 6: 7}


def test_running_totals_named_in_the_catalog(tmp_path):
    hours = np.arange(12, 37)
    source(tmp_path, uniform(hours, (hours - 1) % 24 + 1), clock(hours))
    for path, rule in [("0.nc", "day"), ("1.nc", "run")]:
        covariate = source(tmp_path, path=path, accumulation=rule)
        assert series(covariate) == {12: 6, 18: 6, 24: 6, 30: 6}


def test_doubtful_era5_totals_are_refused(tmp_path):
    sparse = clock([0, 6, 12], name="tp", units="m").assign_attrs(GRIB_centre="ecmf")
    with pytest.raises(InputError, match=r"one hour only.*accumulation: step"):
        source(tmp_path, sparse)
    assert series(source(tmp_path, accumulation="step")) == {-6: 0, 0: 6, 6: 12}
    land = clock(range(7), name="tp", units="m").assign_attrs(GRIB_centre="ecmf")
    with pytest.raises(InputError, match=r"ERA5-Land.*accumulation: day"):
        source(tmp_path, land.assign_coords(lon=land.lon / 10, lat=land.lat / 10))


def test_files_that_fill_no_period_say_why(tmp_path):
    covariate = source(tmp_path, clock([0, 24, 48], name="tp", units="mm"), accumulation="step")
    with pytest.raises(InputError, match=r"no whole period of 6 h.*every 24 h.*period_hours"):
        covariate.covered(6)


@pytest.mark.parametrize(
    ("values", "units", "calendar", "dates"),
    [
        ([0, 1], "days since 2020-02-28", "noleap", ["2020-02-28", "2020-03-01"]),
        ([17522904], "hours since 1-1-1 00:00:0.0", "standard", ["2000-01-01"]),
        ([2], "hours since 2020-06-01 00:00:00 +02:00", "gregorian", ["2020-06-01"]),
        ([18], "hours since 2020-05-31 00:00:00 -6:00", "standard", ["2020-06-01"]),
        ([0.5], "hours since 2020-06-01 05:00+5:30", "standard", ["2020-06-01"]),
        ([0], "hours since 2020-07-01 00:00:00", "JULIAN", ["2020-07-01"]),
        ([7364], "days since 2000-01-01", "julian", ["2020-02-29"]),
        (np.float32([7000 + 7 / 24]), "days since 2000-01-01", "standard", ["2019-03-02T07"]),
    ],
)
def test_calendars_and_origins(tmp_path, values, units, calendar, dates):
    time = ("time", values, {"units": units, "calendar": calendar})
    covariate = source(tmp_path, clock(range(len(values))).assign_coords(time=time))
    assert_array_equal(covariate.covered(1), np.array(dates, "datetime64[ns]"))


@pytest.mark.parametrize(
    ("attrs", "message"),
    [
        ({"units": "days since 2020-01-01", "calendar": "360_day"}, "360_day calendar"),
        ({"units": "months since 2020-01-01"}, "'months'"),
        ({}, "time has no dates"),
    ],
)
def test_unusable_times_are_refused_by_name(tmp_path, attrs, message):
    with pytest.raises(InputError, match=message):
        source(tmp_path, clock([0, 1]).assign_coords(time=("time", [0, 1], attrs)))
