"""Gridded lightning and weather are read rightly, or come with advice that works when followed."""

import re

import numpy as np
import pytest
import xarray as xr
import yaml
from pytest import approx

from tests import forecasts as f
from tests.readers.weather.making import GRID, at, grib, uniform, weather
from zdsub.analysis.origin import ModelOrigin
from zdsub.catalog.loader import load_catalog
from zdsub.errors import CatalogError, InputError
from zdsub.ingest.candidate_covariates import list_candidates
from zdsub.notices import Remedy, Setting, as_notice
from zdsub.readers.weather import describe_files
from zdsub.readers.weather.markers import Tally
from zdsub.regions import Region
from zdsub.sites.record import record_summary
from zdsub.voxels.dataset import open_entry
from zdsub.workspace.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.errors.ZdsubWarning")

BOX = {"bounds": [-2, 44, 2, 47], "step": 1}
HALVES = {"lon": np.arange(-1.75, 2, 0.5), "lat": np.arange(44.25, 47, 0.5)}


def flashes(calm=0.0, hours=range(0, 240, 24), name="flashes", units="count", **axes):
    """Ten in one cell at every fifth step."""
    data = weather(hours, name=name, units=units, **axes)
    data[name].values[:] = calm
    data[name].values[::5, 1, 1] = 10
    return data


def spotted(marker, others=None, hours=range(12), name="x", **attrs):
    """One in each cell's four points holds the marker."""
    data = weather(hours, name=name, **HALVES, **attrs)
    values = data[name].values
    values[:] = np.random.default_rng(0).gamma(1, 300, values.shape) if others is None else others
    values[:, ::2, ::2] = marker
    return data


def once(data, value):
    next(iter(data.values())).values[3, 1, 2] = value
    return data


def entry_for(folder, data, keys):
    """Lightning if `keys` has `lightning`, and else the weather `x`. Others' keys go where due."""
    for number, each in enumerate(data if isinstance(data, list) else [data]):
        if isinstance(each, bytes):
            (folder / f"{number}.data").write_bytes(each)
        else:
            each.to_netcdf(folder / f"{number}.data")
    keys = {"path": "*.data"} | {key: value for key, value in keys.items() if value is not None}
    entry = {"grid": BOX | {key: keys.pop(key) for key in BOX if key in keys}}
    entry |= {key: keys.pop(key) for key in ("period_hours", "day_start") if key in keys}
    if keys.pop("lightning", False):
        return {"period_hours": 24, **entry, "events": {"variable": "flashes"} | keys}
    (folder / "a.csv").write_text("time,lon,lat\n2020-06-01 01:30,0.5,45.5")
    events = {"path": "a.csv", "observed": ["2020-06-01", "2020-06-01"]}
    return entry | {"events": events, "covariates": {"x": keys}}


def opened(folder, entry):
    catalog = folder / "data_catalog.yaml"
    catalog.write_text(yaml.safe_dump({"datasets": {"a": entry}}))
    return open_entry("a", load_catalog(catalog).dataset("a"), catalog)


def build(folder, data, **keys):
    return opened(folder, entry_for(folder, data, keys))


def said(folder, data, keys):
    try:
        return list(map(as_notice, build(folder, data, **keys).manifest.build_report.warnings))
    except InputError as error:
        return [error.notice]


def advised(notice):
    parts = [p for part in notice.parts for p in (part.parts if isinstance(part, Remedy) else [])]
    return [part for part in parts if isinstance(part, Setting)]


def stored(dataset):
    values = xr.open_zarr(dataset.path)["x"].values
    return values[~np.isnan(values)]


def rain(hours, values=1.0, **attrs):
    data = uniform(hours, np.broadcast_to(values, len(hours)), "tp", units="mm")
    return data.assign_attrs(attrs)


def falling_run():
    data = rain(range(7), [0, 3, 1, 3, 1, 3, 1])
    return data.assign_coords(forecast_reference_time=at(0)[0]).assign_attrs(
        coordinates="forecast_reference_time"
    )


L = {"lightning": True}
ROOT = {"transform": "sqrt"}
ECMWF = {"GRIB_centre": "ecmf"}
NO_TIME = weather([0]).isel(time=0, drop=True)
TWO = xr.merge([weather(name=n, standard_name="air_temperature") for n in ("a", "b")])
TYPES = b"".join(f.message(f.GFS, f.HEIGHT, 1, 0, (kind, 0)) for kind in (4, 7))
RUNNING = b"".join(f.message(f.GFS, (0, 1, 8), s, s, since=0) for s in (3, 6))
STEP = {"accumulation": "step"}
ALOFT = xr.merge(
    [uniform(range(12), [value] * 12, name, units=units).expand_dims(level=[850])
     for name, value, units in [("t", 285, "K"), ("r", 70, "%")]]
)  # fmt: skip
ALOFT["level"].attrs["units"] = "hPa"
KINDS = b"".join(
    f.message(f.GFS, f.CAPE, 1, step, (108, 18000), (108, bottom))
    for step in (0, 6)
    for bottom in (0, 9000)
)
# The code, the files, the keys at first, and those that follow the advice. None removes a key.
ADVICE = [
    ("no_calm_voxel", flashes(np.nan), L, {"fill": 0}),
    ("no_calm_voxel", flashes(-1), L, {"fill": 0}),
    ("no_calm_voxel", flashes(np.nan, **HALVES), L, {"fill": 0}),
    ("no_units", flashes(name="x", units=""), L | {"variable": "x"}, {"units": "count"}),
    (
        "no_units",
        flashes(units="").rename(flashes="density"),
        L | {"variable": "density"},
        {"units": "count"},
    ),
    ("not_a_count", flashes(units="kA"), L, {"units": 1}),
    ("possible_marker", once(flashes(), 65535), L, {"missing": 65535}),
    ("off_the_grid", flashes(), L | {"bounds": [20, 44, 24, 47]}, {"bounds": BOX["bounds"]}),
    (
        "no_whole_voxel",
        flashes(),
        L | {"bounds": [-2, 44, 4, 50], "step": 6},
        {"bounds": [-2, 44, 1, 47], "step": 3},
    ),
    ("nothing_observed", flashes(), L | {"observed": ["2019-01-01"] * 2}, {"observed": None}),
    ("coarse_counts", flashes(), L | {"period_hours": 6}, {"period_hours": 24}),
    ("steps_cross_midnight", flashes(hours=range(6, 240, 24)), L, {"day_start": 6}),
    ("day_cuts_totals", flashes(), L | {"day_start": 6}, {"day_start": 0}),
    ("possible_marker", spotted(-999, 30), {}, {"missing": -999}),
    ("possible_marker", spotted(-1), {}, {"missing": -1, "fill": 0}),
    ("possible_marker", spotted(20000), {"fill": 0}, {"missing": 20000}),
    ("possible_marker", once(spotted(-99), -999), {"missing": -99}, {"missing": [-99, -999]}),
    ("outside_transform", spotted(-1, 0), ROOT, {"missing": -1, "fill": 0}),
    ("outside_transform", -weather(), ROOT, {"transform": None}),
    ("no_whole_voxel", spotted(np.nan), {}, {"fill": 0}),
    ("costly_covariate", weather().where(weather().lon > 0), {}, {"fill": 0}),
    ("several_variables", TWO, {}, {"variable": "a"}),
    ("several_variables", TWO, {"variable": "air_temperature"}, {"variable": "a"}),
    ("several_levels", weather().expand_dims(level=[500, 850]), {}, {"level": 850}),
    ("no_such_level", weather(), {"level": 850}, {"level": None}),
    (
        "no_such_level",
        weather().expand_dims(level=[850]),
        {"level": 850, "level_type": "b"},
        {"level_type": "level"},
    ),
    ("several_level_types", TYPES, {}, {"level_type": "tropopause"}),
    ("no_such_qualifier", RUNNING, {"variable": "tp:stepType=avg"}, {"variable": "tp"}),
    ("undated_series", [NO_TIME, NO_TIME + 1], {}, {"path": "0.data"}),
    (
        "no_field",
        [xr.Dataset({"x": ("a", [1])}), weather()],
        {"path": "0.data"},
        {"path": "1.data"},
    ),
    ("no_theta_w", ALOFT, {"variable": "theta_w", "level": 700}, {"level": 850}),
    ("several_fields", KINDS, {"variable": "cape"}, {"variable": "cape:layer=18000-0"}),
    (
        "day_cuts_totals",
        rain([0, 24, 48, 72]),
        STEP | {"period_hours": 24, "day_start": -6},
        {"day_start": 0},
    ),
    ("no_time", NO_TIME, {"static": False}, {"static": True}),
    ("no_whole_period", rain([1, 2]), {}, {"period_hours": 1}),
    ("fill_in_running_total", RUNNING, {"fill": 0}, {"fill": None}),
    ("daily_values", rain([0, 24, 48]), {"period_hours": 24}, STEP),
    ("era5_hours_missing", rain([3, 6, 9], **ECMWF), {}, STEP),
    ("era5_or_land", rain(range(1, 13), range(1, 13), **ECMWF), {}, {"accumulation": "day"}),
    ("falls_during_run", falling_run(), {}, STEP),
    (
        "unknown_accumulation",
        uniform(range(7), [1] * 7, "tp", units="mm", cell_methods="time: point"),
        {},
        STEP,
    ),
]


@pytest.mark.parametrize(("code", "data", "keys", "change"), ADVICE, ids=[a[0] for a in ADVICE])
def test_advice_works_when_followed(tmp_path, code, data, keys, change):
    (notice,) = said(tmp_path, data, keys)
    assert notice.code == code
    settings = advised(notice) or [part for part in notice.parts if isinstance(part, Setting)]
    assert change.keys() & {each.name for each in settings}
    for setting in settings:
        assert setting.value is None or setting.value != keys.get(setting.name)
        if setting.name in ("missing", "fill", "period_hours") and setting.value is not None:
            assert change.get(setting.name, setting.value) == setting.value
    assert said(tmp_path, data, keys | change) == []


def test_a_guessed_accumulation_can_be_overruled(tmp_path):
    data = rain(range(1, 13), [1, 2, 3, 2, 1, 2] * 2)
    guessed, told = (
        build(tmp_path, data, **keys).manifest.build_report.notes for keys in ({}, STEP)
    )
    assert any("set 'accumulation'" in note for note in guessed)
    assert not any("'accumulation'" in note for note in told)


def curved(data):
    lon, lat = np.meshgrid(data["lon"], data["lat"])
    sides = ("y", "x_")
    data = data.drop_vars(["lon", "lat"]).rename(lat="y", lon="x_")
    return data.assign_coords(lon=(sides, lon + 0.02 * (lat - 45)), lat=(sides, lat))


def test_a_curved_mesh_gets_a_grid(tmp_path):
    entry = entry_for(tmp_path, curved(weather(**HALVES)), {})
    with pytest.raises(InputError) as refusal:
        opened(tmp_path, {key: entry[key] for key in entry if key != "grid"})
    assert {each.name for each in advised(refusal.value.notice)} == BOX.keys()
    assert len(stored(opened(tmp_path, entry)))


def test_a_larger_step_evens_out_cells_that_do_not_nest(tmp_path):
    data = curved(flashes(lon=np.arange(-1.9, 2, 0.2), lat=np.arange(44.1, 47, 0.2)))
    (notice,) = said(tmp_path, data, L | {"step": 0.25})
    assert (notice.code, advised(notice)[0].name) == ("cells_do_not_nest", "step")
    assert said(tmp_path, data, L | {"step": 1}) == []


@pytest.mark.parametrize(
    ("data", "keys", "cause"),
    [
        (flashes(hours=[11]), L, "has a single time"),
        (flashes(hours=[10, 11]), L, "cover at most 2 h of one"),
        (flashes(hours=range(0, 2160, 720)), L | {"day_start": 6}, "steps of 720 h"),
        (flashes().drop_vars("time").rename(time="Month"), L, "has no dates, only Month"),
        (flashes().expand_dims(kind=[0, 1]), L, "Save one of them"),
        (flashes(3), L, "No voxel is calm"),
        (rain([1, 2]).assign_coords(time=at(1, 2) + np.timedelta64(7, "m")), STEP, "no whole"),
    ],
)
def test_no_key_is_advised_where_none_would_help(tmp_path, data, keys, cause):
    (notice,) = said(tmp_path, data, keys)
    assert cause in notice
    assert not advised(notice)


@pytest.mark.parametrize(("axes", "keys"), [({}, {}), (HALVES, {}), (HALVES, {"fill": 0})])
def test_calm_cells_that_are_stored_as_missing(tmp_path, axes, keys):
    data = flashes(np.nan if keys else 0, **axes)
    data["flashes"].encoding = {"dtype": "i2", "_FillValue": -1 if keys else 0, "scale_factor": 0.5}
    dataset = build(tmp_path, data, **L, **keys)
    report = dataset.manifest.build_report
    assert (report.voxels, report.events_in_voxels, report.warnings) == (120, 20, [])


def test_units_turn_a_density_in_a_local_grib_table_into_counts(tmp_path):
    values = np.zeros(GRID.shape)
    values[1, 1] = 0.001
    local = {"centre": 161, "discipline": 209, "parameterCategory": 2, "parameterNumber": 3}
    data = b"".join(grib(values, run=hour, **local) for hour in (0, 12))
    assert said(tmp_path, data, L | {"variable": "p_209_2_3"})[0].code == "no_units"
    dataset = build(tmp_path, data, **L, variable="p_209_2_3", units="km-2 min-1")
    assert dataset.voxels()["count"].sum() == approx(0.001 * GRID.areas()[1, 1] * 1440, abs=1)


def test_a_grids_keys_are_refused_for_a_table(tmp_path):
    with pytest.raises(CatalogError, match="'fill' is for grids"):
        opened(tmp_path, {"events": {"path": "a.csv", "fill": 0}})


@pytest.mark.parametrize(("keys", "mean"), [({}, 30), ({"fill": 0}, 22.5)])
def test_a_marker_is_taken_out_before_averaging(tmp_path, keys, mean):
    values = stored(build(tmp_path, spotted(-999, 30), missing=-999, **keys))
    assert values.tolist() == approx([mean] * 24, rel=0.005)


def test_a_marker_in_an_input_is_found(tmp_path):
    entry = entry_for(tmp_path, once(weather(range(48)), 9999), {"input_only": True})
    entry["covariates"]["y"] = {"product": ["x", "x"]}
    assert opened(tmp_path, entry).warnings[0].startswith("'x' holds 9999,")


@pytest.mark.parametrize(
    "values",
    [
        [0, 1],
        [*np.linspace(0, 20, 50), 100],
        range(-1, 30),
        np.linspace(-1, 30, 125),
        np.linspace(900, 999, 50),
        [*np.linspace(600, 800, 50), 0],
        [-0.03, *np.linspace(0, 3000, 50)],
    ],
)
def test_masks_limits_and_packing_are_no_markers(values):
    tally = Tally()
    tally.add(np.repeat(np.float32(values), 5))
    assert tally.markers() == []


def test_dates_without_times_are_no_fault_in_periods_of_a_day(tmp_path):
    (tmp_path / "a.csv").write_text("date,lon,lat\n2020-06-01,0.5,45.5\n2020-06-30,0.5,45.5")
    for hours in (6, 24):
        entry = {"events": {"path": "a.csv"}, "grid": BOX, "period_hours": hours}
        warnings = opened(tmp_path, entry).warnings
        assert any("no time of day" in each for each in warnings) == (hours == 6)


def test_init_takes_a_grids_keys_and_marks_missing_weather(tmp_path, zdsub_command):
    hours, catalog = range(0, 240, 6), tmp_path / "data_catalog.yaml"
    flashes(np.nan, hours, units="", name="lightning").to_netcdf(tmp_path / "a.nc")
    spotted(-1, hours=hours, name="cape").to_netcdf(tmp_path / "b.nc")
    files = ("init", tmp_path / "a.nc", tmp_path / "b.nc", "--catalog", catalog)
    first = zdsub_command(*files, "--name", "a").stderr
    assert first.count("`fill: 0`") == first.count("`units: count`") == 1
    zdsub_command(*files, "--name", "b", "--fill", 0, "--units", "count")
    spec = load_catalog(catalog).dataset("b")
    assert (spec.covariates["cape"].missing, spec.covariates["cape"].fill) == ((-1,), 0)
    report = open_entry("b", spec, catalog).manifest.build_report
    assert (report.events_in_voxels, report.warnings) == (80, [])


def test_init_takes_the_grid_that_it_proposes(tmp_path, zdsub_command):
    xr.merge([flashes(), flashes(name="strokes")]).to_netcdf(tmp_path / "a.nc")
    init = ("init", tmp_path / "a.nc", "--catalog", tmp_path / "data_catalog.yaml")
    assert "--variable flashes" in zdsub_command(*init, status=2).stderr
    assert "variable: flashes" in zdsub_command(*init, "--variable", "flashes").stdout


def test_a_region_across_a_global_grids_seam_is_whole_on_other_bounds(tmp_path):
    data = flashes(lon=np.arange(-175, 180, 10), lat=np.arange(5, 30, 10))
    seam, world = Region(box=(170, 0, 190, 20)), L | {"step": 10}
    with pytest.raises(InputError, match="give the grid 'bounds'"):
        seam.bounds_on(build(tmp_path, data, **world, bounds=[-180, 0, 180, 30]))
    assert seam.bounds_on(build(tmp_path, data, **world, bounds=[0, 0, 360, 30])) == seam.box


def test_gridded_lightning_alone_has_the_days_that_the_weather_lacks(tmp_path):
    entry = entry_for(tmp_path, flashes(hours=range(0, 720, 24)), L)
    weather(range(0, 360, 6)).to_netcdf(tmp_path / "x.nc")
    both = opened(tmp_path, entry | {"covariates": {"x": {"path": "x.nc"}}})
    assert "without 'covariates'" in record_summary(Workspace(), both).notes[-1]
    alone = record_summary(Workspace(), opened(tmp_path, entry))
    assert alone.length_years == approx(30 / 365.25, rel=0.02)


def test_a_drafts_names_tell_pressures_from_heights(tmp_path):
    aloft = weather(name="u").expand_dims(level=[10, 100, 850])
    aloft["level"].attrs["units"] = "hPa"
    xr.merge([aloft, weather(name="u10")]).to_netcdf(tmp_path / "a.nc")
    (tmp_path / "b.grib2").write_bytes(f.message(f.CANADA, f.CAPE, 5, 0))
    found = list_candidates(describe_files(sorted(tmp_path.iterdir()), tmp_path))
    assert {each.name: each.keys for each in found if each.variable} == {
        "u10": {"variable": "u10"},
        "u10hpa": {"variable": "u", "level": 10},
        "u100hpa": {"variable": "u", "level": 100},
        "u850": {"variable": "u", "level": 850},
        "cape": {"variable": "p_0_7_6", "transform": "sqrt"},
    }


@pytest.fixture(scope="module")
def origin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("past")
    f.era5(folder / "a.nc", range(0, 25, 6), cape="J kg**-1", tcc="(0 - 1)", x="")
    f.era5(folder / "b.nc", tp="mm")
    keys = {"cape": ROOT, "tcc": {}, "x": {"missing": -5}, "tp": {"path": "b.nc", "fill": 0}}
    trained = f.trained_on(folder, {name: {"path": "a.nc"} | keys[name] for name in keys})
    return ModelOrigin.model_validate_json(trained.model_dump_json())


def forecast(origin, folder, name, data):
    entry_for(folder, data, {})
    return f.read(f.only(origin, name), sorted(folder.glob("*.data")))


def steps(centre, code, values):
    return b"".join(f.message(centre, code, values, step) for step in (0, 6))


@pytest.mark.parametrize(
    ("name", "data", "value", "code"),
    [
        ("cape", steps(f.CANADA, f.CAPE, [400, -1, -1, -1]), 0, "negative_as_zero"),
        ("cape", steps(f.CANADA, f.CAPE, [-999, 400, 400, 400]), 400, "marker_as_missing"),
        ("cape", spotted(-1, 400, (0, 6), "cape"), 300, "negative_as_zero"),
        ("tcc", steps(f.ARPEGE, (0, 6, 1), 60), 0.6, "units_converted"),
        ("tcc", spotted(9999, 1, (0, 6), "tcc"), 2500, "possible_marker"),
        ("x", spotted(-5, 30, (0, 6)), 30, "other_resolution"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_new_weather_with_codes_or_without_short_names(origin, tmp_path, name, data, value, code):
    dataset = forecast(origin, tmp_path, name, data)
    assert f.values(dataset, name)[0] == approx(value, rel=0.005)
    assert not advised(f.said(dataset, code)[0])


def test_a_models_fill_is_not_applied_to_running_totals(origin, tmp_path):
    assert f.values(forecast(origin, tmp_path, "tp", RUNNING), "tp") == approx([6])


@pytest.mark.parametrize(
    ("name", "data", "advice"),
    [
        ("cape", -weather(name="cape"), "variables={'cape': 'NAME'}"),
        ("x", NO_TIME, "Leave that file out"),
        ("tp", rain([0, 24, 48]), "time bounds"),
        ("tp", falling_run(), "time bounds"),
        ("tp", rain([3, 6, 9], **ECMWF), "Download every hour."),
        ("tp", rain([1, 2]), "Add the missing time steps."),
    ],
)
def test_new_weather_is_never_told_to_set_a_catalog_key(origin, tmp_path, name, data, advice):
    with pytest.raises(InputError, match=re.escape(advice)) as caught:
        forecast(origin, tmp_path, name, data)
    assert {each.name for each in advised(caught.value.notice)} <= {"variables"}
