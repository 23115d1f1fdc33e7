"""`zdsub init` drafts entries that build, and harms no catalog."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from click.testing import CliRunner

import zdsub
from tests.fetch.era5_samples import simulated_era5
from tests.fetch.small_project import BOUNDS, DAYS, simulated_strikes
from tests.support import real_data
from zdsub.catalog.loader import load_catalog, packaged_catalog
from zdsub.cli import main

pytestmark = pytest.mark.usefixtures("own_home")


@pytest.fixture
def init(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        result = CliRunner(catch_exceptions=False).invoke(main, ["init", *map(str, arguments)])
        assert result.exit_code == status, result.output
        return result.output

    return run


def scatter(path, start, hours, box, size=400):
    random = np.random.default_rng(0)
    times = pd.Timestamp(start) + pd.to_timedelta(random.integers(0, hours * 3600, size), "s")
    lon, lat = random.uniform(box[:2], box[2:], (size, 2)).T
    pd.DataFrame({"time": times, "lon": lon, "lat": lat}).to_csv(path, index=False)
    return path


def test_hail_needs_only_its_zone_and_gets_the_reference_grid(init):
    folder = real_data("plains-hail")
    files = folder / "hail_reports.csv", folder / "era5" / "*_06.nc"
    assert "lon = slon, lat = slat" in init(*files, "--timezone", "-06:00")
    dataset = zdsub.open_dataset("hail-reports")
    assert dataset.spec.grid == load_catalog(folder).dataset("plains-hail").grid
    assert (dataset.spec.train.years, dataset.spec.test.years) == ((2020,), (2021,))
    assert dataset.covariates["cape"].transform == "sqrt"
    expected = json.loads((folder / "expected.json").read_text())["dataset"]
    assert dataset.manifest.build_report.events_in_grid == expected["reports_in_grid"]


def test_a_single_year_gets_scores_from_held_out_weeks(init, zdsub_command):
    folder = real_data("plains-hail")
    files = folder / "hail_reports.csv", folder / "era5" / "*_2020_06.nc"
    assert "whole weeks are held out" in init(
        *files, "--columns", "time=date,time,lon=slon,lat=slat"
    )
    options = ("--catalog", "data_catalog.yaml", "--form", "additive", "--json")
    result = json.loads(zdsub_command("fit", "hail-reports", *options).stdout)
    (week,) = result["test"]
    held_out = zdsub.open_dataset("hail-reports").voxels(years=week)
    assert len(held_out) == 7 * 4 * 64
    assert result["scores"]["observed"] == held_out["count"].sum() > 0


def test_arpege_with_one_day_builds_fits_and_says_how_to_get_scores(init, tmp_path):
    events = scatter(tmp_path / "foudre.csv", "2018-05-01", 24, (4, 43, 6.5, 45))
    assert "predicted maps are in-sample" in init(events, real_data("meteonet"))
    dataset = zdsub.open_dataset("foudre")
    assert (dataset.spec.train.years, dataset.spec.test.years) == ((2018,), ())
    assert {"t2m", "u10", "v10", "altitude", "relief_4"} <= dataset.covariates.keys()
    assert not {"wdir", "lsm", "h"} & dataset.covariates.keys()
    voxels = dataset.voxels()
    assert voxels["count"].sum() == 400
    assert zdsub.fit(voxels[list(dataset.covariates)], voxels["count"]).converged


def test_a_projected_forecast_of_181_fields_gives_the_papers_few(init, tmp_path):
    events = scatter(tmp_path / "nam.csv", "2018-09-17", 6, (-100, 32, -90, 40), size=40)
    init(events, real_data("weather/nam.t00z.awp21100.tm00.grib2"))
    covariates = zdsub.open_dataset("nam").spec.covariates
    assert set(covariates) == {"cape", "theta_w", "t850", "r850", "t2m", "u10", "v10"}
    assert (covariates["cape"].level_type, covariates["t2m"].level_type) == ("surface", None)


@pytest.mark.parametrize("west", [-2, 178])
def test_a_global_file_is_cut_to_events_across_either_seam(init, tmp_path, west):
    events = scatter(tmp_path / "box.csv", "2023-07-07", 6, (west, 40, west + 4, 43), size=40)
    init(events, real_data("weather/CAPE_Jul_07.grib"))
    dataset = zdsub.open_dataset("box")
    assert dataset.grid.n_lon <= 17
    assert dataset.manifest.build_report.events_in_voxels == 40


def test_useless_variables_become_comments_that_can_be_switched_on(init, toy):
    weather = toy.weather
    weather["twin"] = 2 * weather.warmth - 273
    weather["flat"] = xr.ones_like(weather.warmth)
    weather["holes"] = weather.cape.where(weather.lon > 2.2) ** 2
    weather["count"] = np.sin(weather.warmth).assign_attrs(long_name="x\ntest: [1999] # {")
    toy.write().catalog.unlink()
    init(toy.folder / "events.csv", toy.folder, "--name", "no", "--catalog", toy.folder)
    assert list(load_catalog(toy.catalog).dataset("no").covariates) == ["cape", "warmth", "count_2"]
    text = toy.catalog.read_text(encoding="utf-8")
    for reason in ("twin.*nearly repeats", "flat.*same everywhere", "holes.*missing in 50%"):
        assert re.search(reason, text)
    assert str(toy.folder) not in text
    toy.catalog.write_text(re.sub(r"# (?=\w+: [{[]+(path|20)|timezone)", "", text), "utf-8")
    assert len(zdsub.open_dataset("no", toy.catalog).covariates) == 6


def test_odd_file_names_and_a_glob_that_the_shell_expanded(init, toy, tmp_path):
    parts = [tmp_path / f"~a [{year}]: #é, {{b}}.csv" for year in (2013, 2014)]
    for part, (_, rows) in zip(parts, toy.events.groupby(toy.events["time"].dt.year), strict=True):
        rows.to_csv(part, index=False)
    (tmp_path / "~a [other.csv").write_text("not events")
    init(*parts, toy.write().folder / "weather.nc", "--name", "odd")
    assert zdsub.open_dataset("odd").manifest.build_report.events_in_voxels == len(toy.events)


def test_refusals_name_their_cause_and_write_nothing(init, toy, tmp_path):
    events, weather = toy.write().folder / "events.csv", toy.folder / "weather.nc"
    late = scatter(tmp_path / "late.csv", "2020-06-01", 24, (2, 45, 2.4, 45.3))
    catalogs = {path: path.read_bytes() for path in (toy.catalog, packaged_catalog())}
    for cause, arguments in {
        "never changed": (events, weather, "--catalog", packaged_catalog()),
        "already a dataset": (events, weather, "--catalog", toy.catalog, "--name", "Toy"),
        "cannot name a dataset": (events, weather, "--name", "a: b"),
        "look swapped": (events, weather, "--columns", "lon=lat,lat=lon"),
        "overlap in time": (late, weather),
        "events first": (weather, events),
        "No file matches": (events, "*.grib"),
    }.items():
        assert cause in init(*arguments, status=2)
    assert {path: path.read_bytes() for path in catalogs} == catalogs
    assert not Path("data_catalog.yaml").exists()


@pytest.mark.slow
def test_daily_files_alone_give_a_dataset_without_their_missing_day(init, zdsub_command):
    Path("strikes").mkdir()
    for day in (10, 11, 13, 14):
        scatter(f"strikes/day_202207{day}.csv", f"2022-07-{day}", 24, (2, 45, 4, 47), size=30)
    assert "lack 1 day: 2022-07-12" in init("strikes")
    voxels = zdsub.open_dataset("strikes").voxels()
    assert (sorted(set(voxels["time"].dt.day)), voxels["count"].sum()) == ([10, 11, 13, 14], 120)
    refusal = zdsub_command("fit", "strikes", "--catalog", ".", status=2).stderr
    assert "add weather files" in refusal
    zdsub_command("report", "strikes", "--catalog", ".", "--out", "report")
    assert Path("report/strikes-map.png").exists()
    assert "add weather files" in Path("report/report.html").read_text(encoding="utf-8")


def test_a_global_file_keeps_its_own_cells_and_cin_is_filled(init):
    times = pd.date_range("2020-07-01", periods=4, freq="6h")
    axes = {"time": times, "lat": np.arange(-90, 91, 10.0), "lon": np.arange(0, 360, 10.0)}
    cin = xr.DataArray(np.random.default_rng(0).random((4, 19, 36)), axes)
    cape = 4000.0 * ((cin.lat == 40) & (cin.lon == 10)).broadcast_like(cin)
    xr.Dataset({"cape": cape, "cin": cin.where(cin > 0.5)}).to_netcdf("w.nc")
    init(scatter("s.csv", "2020-07-01", 24, (-8, 28, 28, 58)), "w.nc", "--name", "d")
    voxels = zdsub.open_dataset("d").voxels()
    assert (sorted(set(voxels["lon"])), sorted(set(voxels["lat"]))) == (
        [-10, 0, 10, 20, 30],
        [30, 40, 50, 60],
    )
    assert (round(voxels["cape"].max() ** 2), voxels["cin"].max()) == (4000, 1000)


@pytest.mark.parametrize("name", ["tiles.csv", "grid.nc"])
def test_daily_counts_get_daily_periods_and_cells_of_whole_tiles(init, name):
    random, days = np.random.default_rng(0), pd.date_range("2020-06-01", "2020-07-31")
    axes = {"time": days, "lat": np.arange(350, 362) / 10, "lon": np.arange(-1010, -998) / 10}
    tiles = xr.DataArray(random.poisson(0.5, (61, 12, 12)), axes, name="flash_count")
    tiles.to_dataframe().query("flash_count > 0").to_csv("tiles.csv")
    xr.merge([tiles, (2.0 * tiles).rename("flash_energy")]).to_netcdf("grid.nc")
    axes = {
        "time": pd.date_range(days[0], periods=244, freq="6h"),
        "lat": np.arange(34, 38, 0.25),
        "lon": np.arange(258, 262, 0.25),
    }
    xr.DataArray(random.gamma(1, 300, (244, 16, 16)), axes, name="cape").to_netcdf("w.nc")
    init(name, "w.nc", "--name", "d")
    dataset = zdsub.open_dataset("d")
    assert (dataset.spec.period_hours, dataset.grid.bounds) == (24, (-101.05, 34.95, -99.85, 36.15))
    assert (
        dataset.voxels()["count"].tolist()
        == tiles.coarsen(lat=2, lon=2).sum().values.ravel().tolist()
    )
    assert (dataset.warnings, bool(dataset.spec.test)) == ([], True)
    assert "has grids of cape" in init("w.nc", status=2)


def test_a_draft_for_ifs_has_only_what_its_open_data_has(zdsub_command, tmp_path):
    weather = simulated_era5(DAYS, BOUNDS).sel(valid_time=slice(*DAYS.split("..")))
    weather["cp"].attrs["GRIB_stepType"] = "accum"
    weather.assign(deg0l=weather["tcwv"].roll(valid_time=7)).to_netcdf(tmp_path / "era5.nc")
    simulated_strikes(weather).to_csv(tmp_path / "strikes.csv", index=False)
    files = (tmp_path / "strikes.csv", tmp_path / "era5.nc", "--catalog", tmp_path)
    assert "deg0l" in zdsub_command("init", *files, "--name", "any").stdout
    drafted = zdsub_command("init", *files, "--name", "ifs", "--for", "ifs").stdout
    assert "deg0l" not in drafted
    covariates = yaml.safe_load(drafted)["ifs"]["covariates"]
    assert list(covariates)[:4] == ["cape", "cp", "r700", "tcwv"]
    assert covariates["cp"]["transform"] == "sqrt"
