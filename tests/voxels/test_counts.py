"""Lightning as rows of counts and as grids, and datasets without weather."""

import shutil

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal

import zdsub
from tests.support import DATA
from tests.toy import BOUNDS, LAT, LON, Toy
from zdsub.catalog.loader import load_catalog
from zdsub.errors import InputError
from zdsub.grid import Grid
from zdsub.readers.density_units import Density
from zdsub.voxels.dataset import Dataset

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.errors.ZdsubWarning")

OBSERVED = [[f"{year}-06-01", f"{year}-07-31"] for year in (2013, 2014)]


def binned(toy, step=0.05, hours=3):
    """The toy's events on cells and time steps that nest in its own."""
    starts = np.add.outer(toy.weather.time.values, np.arange(0, 6, hours).astype("m8[h]")).ravel()
    grid, events = Grid.from_bounds(BOUNDS, step), toy.events
    values = np.zeros((len(starts), grid.n_cells), "f4")
    steps = np.searchsorted(starts, events["time"], "right") - 1
    np.add.at(values, (steps, grid.locate(events["lon"], events["lat"])), 1)
    axes = {"time": starts, "lat": grid.lat, "lon": grid.lon}
    return xr.DataArray(values.reshape(-1, *grid.shape), axes, name="flashes")


def with_grid(toy, lightning, **keys):
    lightning.to_netcdf(toy.folder / "lightning.nc")
    toy.entry |= {"events": {"path": "lightning.nc", "variable": "flashes"}, **keys}
    return toy.write().open()


@pytest.fixture(scope="module")
def points(tmp_path_factory):
    toy = Toy(tmp_path_factory.mktemp("points") / "toy")
    toy.entry["events"]["observed"] = OBSERVED
    return toy.write().open()


def as_rows(toy):
    toy.events = (
        binned(toy).to_dataframe("TOTAL_COUNT").reset_index().sample(frac=1, random_state=0)
    )
    toy.entry["events"]["observed"] = OBSERVED
    return toy.write().open()


def as_density(toy):
    per_day = binned(toy) / Grid.from_bounds(BOUNDS, 0.05).areas().astype("f4") * 8
    return with_grid(
        toy, per_day.assign_attrs(units="strokes km-2 d-1").isel(lat=slice(None, None, -1))
    )


def stamped_at_the_end(toy):
    file = binned(toy).to_dataset()
    file["span"] = ("time", "ends"), np.add.outer(file.time.values, np.array([0, 3], "m8[h]"))
    file["time"] = ("time", file["span"].values[:, 1], {"bounds": "span"})
    file["time"].encoding["units"] = "hours since 2013-01-01"
    return with_grid(toy, file)


@pytest.mark.parametrize(
    "build", [as_rows, lambda toy: with_grid(toy, binned(toy)), as_density, stamped_at_the_end]
)
def test_points_rows_and_grids_give_the_same_voxels_and_fits(toy, points, build):
    dataset = build(toy)
    assert_frame_equal(dataset.voxels(), points.voxels(), check_exact=True)
    assert dataset.warnings == []
    fits = (
        zdsub.fit_dataset(each, "summer", 12, pi0=0.2).fits["summer", 12]
        for each in (dataset, points)
    )
    assert next(fits).params.equals(next(fits).params)
    account = dataset.manifest.build_report
    assert account.events_read == account.events_in_voxels == len(points.events())
    assert dataset.events()["count"].sum() == len(points.events())


def test_a_missing_value_or_step_is_unobserved(toy, points):
    lightning = binned(toy)
    lightning[:2, 0, 0], lightning[2, 0, 2], lightning[0, 1, 1] = np.nan, -9999, 500
    dataset = with_grid(toy, lightning.drop_isel(time=5).isel(lon=slice(0, 6)))
    voxels = dataset.voxels()
    lost = (
        points.voxels()
        .merge(voxels, how="left", indicator=True)
        .query("_merge != 'both' and lon < 2.3")
    )
    assert sorted(zip(lost["time"].dt.hour, lost["lon"], lost["lat"], strict=True)) == sorted(
        [
            (0, 2.05, 45.05),
            (6, 2.15, 45.05),
            *((12, lon, lat) for lon in LON[:3].round(2) for lat in LAT.round(2)),
        ]
    )
    assert voxels["lon"].max() == 2.25
    account = dataset.manifest.build_report
    assert account.events_read == account.events_in_voxels + sum(account.events_left_out.values())
    assert account.events_read - account.events_in_voxels >= 500


def test_coarser_grids_are_refused_with_keys_that_work(toy):
    daily = (
        binned(toy, 0.1)
        .isel(lat=slice(2))
        .coarsen(lon=2, lat=2)
        .sum()
        .coarsen(time=8, coord_func="min")
        .sum()
    )
    wanted = r"`grid: \{bounds: \[2, 45, 2.4, 45.2\], step: 0.2\}` and `period_hours: 24`"
    with pytest.raises(InputError, match=wanted):
        with_grid(toy, daily, grid={"bounds": [2, 45, 2.4, 45.2], "step": 0.1})
    noon = daily.assign_coords(time=daily.time + np.timedelta64(12, "h"))
    dataset = with_grid(
        toy, noon, grid={"bounds": [2, 45, 2.4, 45.2], "step": 0.2}, period_hours=24
    )
    assert dataset.voxels()["count"].tolist() == daily.values.ravel().tolist()
    with pytest.raises(InputError, match="no 'period_hours' can work"):
        with_grid(toy, daily.isel(time=slice(None, None, 30)))


def test_fractions_are_rounded_without_bias_and_repeatably(toy):
    lightning = xr.full_like(binned(toy, 0.1, 6), 0.0) + np.linspace(0.01, 0.8, 12).reshape(3, 4)
    dataset = with_grid(toy, lightning)
    assert "rounded up or down at random (seed 0)" in dataset.warnings[0]
    voxels = dataset.voxels()
    means = voxels.groupby(["lat", "lon"])["count"].mean()
    assert means.tolist() == pytest.approx(np.linspace(0.01, 0.8, 12), abs=0.07)  # three errors
    assert (voxels.groupby("time")["count"].sum() - 4.86).abs().max() < 1
    assert_frame_equal(with_grid(toy, lightning).voxels(), voxels)


def test_a_projected_density_is_converted_by_each_cells_area(toy):
    crs = pyproj.CRS.from_proj4("+proj=laea +lon_0=2.2 +lat_0=45.15 +R=6371009")
    metres = np.arange(-30_000, 30_000, 500.0)
    axes = {
        n: (n, metres, {"standard_name": f"projection_{n}_coordinate", "units": "m"}) for n in "xy"
    }
    about = {"units": "flashes per km2 per hour", "grid_mapping": "crs"}
    file = xr.Dataset(
        {
            "flashes": (("time", "y", "x"), np.full((4, 120, 120), 2.0), about),
            "crs": ((), 0, crs.to_cf()),
        },
        {"time": toy.weather.time[:4], **axes},
    )
    voxels = with_grid(toy, file).voxels()
    assert len(voxels) == 48
    # A cell takes 15 or 16 columns of centres, and 22 or 23 rows.
    assert (voxels["count"] / voxels["volume"]).tolist() == pytest.approx([2] * 48, rel=0.08)
    assert voxels["count"].sum() / voxels["volume"].sum() == pytest.approx(2, rel=0.02)


def test_a_global_grid_is_summed_across_greenwich(toy):
    axes = {
        "time": toy.weather.time[:4],
        "lat": np.arange(85, -90, -10),
        "lon": np.arange(5, 360, 10),
    }
    world = xr.DataArray(np.random.default_rng(0).poisson(2, (4, 18, 36)), axes, name="flashes")
    toy.entry = {"grid": {"bounds": [-20, 30, 20, 50], "step": 20}}
    wanted = world.sel(lat=[35, 45], lon=[345, 355, 5, 15]).coarsen(lat=2, lon=2).sum()
    assert with_grid(toy, world).voxels()["count"].tolist() == wanted.values.ravel().tolist()


def test_files_of_one_step_are_dated_by_their_attributes(toy, points):
    for number, step in enumerate(binned(toy)[:8]):
        ends = (step.time.values + np.array([0, 3], "m8[h]")).astype("M8[s]")
        dates = {"time_coverage_start": f"{ends[0]}Z", "time_coverage_end": f"{ends[1]}Z"}
        step.drop_vars("time").to_dataset().assign_attrs(dates).to_netcdf(
            toy.folder / f"l{number}.nc"
        )
    toy.entry["events"] = {"path": "l*.nc", "variable": "flashes"}
    assert_frame_equal(toy.write().open().voxels(), points.voxels(years="2013-06-01..2013-06-01"))


@pytest.mark.parametrize(
    ("units", "km2", "seconds"),
    [
        ("1", None, None),
        ("strokes km-2 d-1", 1, 86_400),
        ("km**-2 day**-1", 1, 86_400),
        ("flashes/100km²/hour", 100, 3600),
        ("m-2 s-1", 1e-6, 1),
        ("flashes per square kilometre", 1, None),
        ("Count per nominal 3136 microradian^2 pixel per 1.0 min", None, 60),
    ],
)
def test_units(units, km2, seconds):
    assert Density.parse(units) == (km2, seconds)


@pytest.mark.parametrize("units", ["J kg-1", "MW", "m s-1", "1e-3 km-2", "100 km-2 h-1", "%"])
def test_other_units_are_refused(units):
    with pytest.raises(InputError, match="not those of a count"):
        Density.parse(units)


def test_rows_of_counts_warn_of_cut_tiles_and_split_days_and_drop_repeats(toy):
    daily = (
        binned(toy, 0.1).coarsen(time=8, coord_func="min").sum().to_dataframe("count").reset_index()
    )
    toy.events = pd.concat([daily, daily[:50]]).assign(lon=lambda rows: rows["lon"] + 0.05)
    toy.entry["events"] |= {"duplicates": "drop", "observed": OBSERVED}
    dataset = toy.write().open()
    assert dataset.manifest.build_report.events_in_voxels == daily.query("lon < 2.3")["count"].sum()
    assert "Set `grid: {bounds: [2.05, 45, 2.45, 45.3], step: 0.1}`" in dataset.warnings[0]
    assert "Set `period_hours: 24`" in dataset.warnings[1]


def test_events_alone_make_a_dataset(toy):
    stray = toy.events[:1].assign(lon=0.0, lat=0.0)
    toy.events, toy.entry = pd.concat([toy.events, stray]), {"events": toy.entry["events"]}
    dataset = toy.write().open()
    assert (dataset.grid.bounds, dataset.grid.lon_step) == (tuple(BOUNDS), 0.05)
    assert dataset.voxels()["count"].sum() == len(toy.events) - 1
    with pytest.raises(InputError, match=r"no weather.*add weather files"):
        zdsub.fit_dataset(dataset)


def test_an_export_that_ends_early_is_not_taken_for_calm_in_silence(toy):
    toy.events = toy.events[toy.events["time"] < "2013-07-03"]
    toy.entry["test"] = []
    assert "`observed: [[2013-06-01, 2013-07-02]]`" in toy.write().open().warnings[0]
    toy.events = toy.events[::60]  # rare events do leave weeks empty
    shutil.rmtree(toy.open().folder)  # or the build would warn that it has lost July
    assert toy.write().open().warnings == []


def test_a_covariate_that_costs_voxels_gets_a_warning_until_it_is_filled(toy):
    toy.weather["cape"] = toy.weather.cape.where(toy.weather.cape > 100)
    toy.entry["events"]["observed"] = OBSERVED
    share = float(toy.weather.cape.isnull().mean())
    assert f"'cape' has no value in {share:.0%} of the voxels" in toy.write().open().warnings[0]
    toy.entry["covariates"]["cape"]["fill"] = 0
    dataset = toy.write_catalog().open()
    assert dataset.warnings == []
    model = zdsub.fit_dataset(dataset, "summer", 12)
    assert len(model.predict(model.open_weather(toy.folder / "weather.nc"))) == 122 * 12


def test_a_store_of_counts_at_format_2_opens():
    """Written from NOAA's layout, with invented values. Never write it again."""
    folder = DATA / "format-2"
    dataset = Dataset("tiles", load_catalog(folder).dataset("tiles"), folder / "store")
    assert dataset.events()["count"].tolist() == [3, 14, 120]
    assert dataset.voxels()["count"].sum() == 137
