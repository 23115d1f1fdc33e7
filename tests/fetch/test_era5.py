"""What both sources of ERA5 must do alike."""

import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

import zdsub
from tests.fetch.era5_samples import HAIL_BOUNDS, hail_era5, simulated_era5
from tests.fetch.era5_stand_ins import (
    data_store_stand_in,
    earthmover_stand_in,
    needs_icechunk,
    write_earthmover,
)
from tests.support import files_of_at_most, real_data
from zdsub.catalog.covariates import CovariateSpec
from zdsub.date_ranges import DateRanges
from zdsub.errors import FetchError, InputError
from zdsub.fetch.era5 import VARIABLES, plan_era5
from zdsub.fetch.era5.files import Box
from zdsub.fetch.pieces import fetch_pieces, missing
from zdsub.grid import Grid
from zdsub.ingest.candidate_covariates import list_candidates
from zdsub.progress import Abandoned, watching
from zdsub.readers.weather import describe_files, open_covariate

BOUNDS = (1.1, 45.6, 2.1, 46.6)
DAYS = "2020-06-01..2020-06-03"


@contextmanager
def serving(source, folder, weather):
    if source == "cds":
        with data_store_stand_in(folder, weather) as server:
            yield server
    else:
        with earthmover_stand_in(write_earthmover(folder, weather)) as server:
            yield server


both = pytest.mark.parametrize("source", [pytest.param("earthmover", marks=needs_icechunk), "cds"])


def plan(source, folder, days=DAYS, bounds=BOUNDS):
    return plan_era5(source, bounds, DateRanges.parse(days), folder)


def fetch(source, folder, days=DAYS, bounds=BOUNDS, pattern="*"):
    planned = plan(source, folder, days, bounds)
    fetch_pieces([piece for piece in planned.pieces if piece.path.match(pattern)], "ERA5")
    return planned


def joined(folder, label):
    parts = [xr.load_dataset(path) for path in sorted(folder.glob(f"{label}_*.nc"))]
    return xr.concat(parts, "valid_time")


@both
def test_the_files_hold_the_values_and_read_as_era5_and_are_kept(source, tmp_path, capfd):
    weather, folder = simulated_era5(DAYS, BOUNDS), tmp_path / "era5"
    with serving(source, tmp_path / "served", weather):
        planned = fetch(source, folder)
    assert capfd.readouterr() == ("", "")
    assert (planned.days, planned.warnings) == (DateRanges.parse(DAYS), [])
    assert sorted(folder.iterdir()) == sorted(piece.path for piece in planned.pieces)
    hours = weather.sel(valid_time=slice("2020-05-31T12", "2020-06-04T12"))
    for variable in VARIABLES:
        wanted = hours[variable.name]
        wanted = wanted.sel(pressure_level=[variable.level]) if variable.level else wanted
        xr.testing.assert_equal(joined(folder, variable.label)[variable.name], wanted)

    files = sorted(folder.iterdir())
    names = {each.name for each in list_candidates(describe_files(files, tmp_path))}
    assert names >= {variable.label for variable in VARIABLES}
    spec = CovariateSpec(path=str(folder / "cp_*.nc"), variable="cp")
    rain = open_covariate("cp", spec, tmp_path)
    assert rain.units == "m"
    for day_start in (-12, 0, 12):
        starts = DateRanges.parse(DAYS).days() + np.timedelta64(day_start, "h")
        assert np.isin(starts, rain.covered(24, day_start).astype("M8[h]")).all()
        for step in (0.1, 0.25, 1.0):
            assert np.isfinite(rain.read(Grid.from_bounds(BOUNDS, step), starts, 24)).all()
    cell = Grid.from_bounds((1.375, 45.875, 1.625, 46.125), 0.25)
    by_hand = weather.cp.sel(valid_time=slice("2020-06-03T01", "2020-06-04T00"))
    total = rain.read(cell, np.array(["2020-06-03"], "M8[D]"), 24).item()
    assert total == pytest.approx(by_hand.sel(latitude=46, longitude=1.5).sum().item(), rel=1e-5)

    for other in ("earthmover", "cds"):  # The stand-in is gone.
        again = plan(other, folder, "2020-06-02")
        assert len(again.pieces) == len(VARIABLES) and not missing(again.pieces)


@pytest.mark.slow
@both
def test_days_beyond_the_end_are_left_out_and_completed_later(source, tmp_path):
    days, folder = "2020-06-01..2020-06-10", tmp_path / "era5"
    weather = simulated_era5(days, BOUNDS)
    with serving(source, tmp_path / "served", weather.sel(valid_time=slice("2020-06-05T00"))):
        early = fetch(source, folder, days)
        with pytest.raises(FetchError, match=r"ends at 2020-06-0.*before the days"):
            plan(source, folder, "2021")
    last = {"earthmover": "2020-06-04", "cds": "2020-06-03"}[source]
    assert early.days == DateRanges.parse(f"2020-06-01..{last}")
    assert f"the days after {last} are left out" in early.warnings[0]
    stamps = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    with serving(source, tmp_path / "served", weather):
        later = fetch(source, folder, days, pattern="cp_*")
    assert (later.days, later.warnings) == (DateRanges.parse(days), [])
    assert len(later.pieces) == 2 * len(VARIABLES)
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}
    wanted = weather.cp.sel(valid_time=slice("2020-05-31T12", "2020-06-11T12"))
    xr.testing.assert_equal(joined(folder, "cp").cp, wanted)


@pytest.mark.slow
@both
@pytest.mark.parametrize("bounds", [(-0.6, -0.4, 0.4, 0.1), (179.5, -17, -179.5, -16.5)])
def test_a_box_may_cross_a_seam(source, bounds, tmp_path):
    weather, folder = simulated_era5(DAYS, bounds), tmp_path / "era5"
    with serving(source, tmp_path / "served", weather):
        fetch(source, folder, bounds=bounds, pattern="t2m_*")
    xr.testing.assert_equal(joined(folder, "t2m").t2m, weather.t2m[12:-12])
    field = open_covariate("t2m", CovariateSpec(path=str(folder / "t2m_*.nc")), tmp_path)
    assert np.isfinite(field.read(Grid.from_bounds(bounds, 0.5), field.covered(6), 6)).all()


@pytest.mark.slow
@both
def test_wrong_values_a_full_disk_and_abandoning_leave_no_file(source, tmp_path):
    weather, folder = simulated_era5(DAYS, BOUNDS), tmp_path / "era5"
    weather["t2m"].values -= 273.15
    weather["cp"].loc["2020-06-03T05":] = np.nan
    weather["tcwv"].values[:] = np.nan
    weather["cape"].loc["2020-06-02T05"] = np.nan

    def abandon(step):
        if step and step.done:
            raise Abandoned

    with serving(source, tmp_path / "served", weather):
        pieces = {p.path.name.split("_")[0]: [p] for p in plan(source, folder).pieces}
        for label, words in {
            "t2m": "which it cannot in K",
            "cp": "no cp for this box from 2020-06-03 05:00",
            "tcwv": "no tcwv for this box from 2020-05-31 12:00",
        }.items():
            with pytest.raises(FetchError, match=words):
                fetch_pieces(pieces[label], "ERA5")
        with pytest.raises(Abandoned), watching(abandon):
            fetch_pieces(pieces["u500"], "ERA5")
        if source == "earthmover":  # The other stand-in could not write its own reply.
            with pytest.raises(InputError, match="Cannot write"), files_of_at_most(10_000):
                fetch_pieces(pieces["u500"], "ERA5")
        assert list(folder.iterdir()) == []
        fetch_pieces(pieces["cape"], "ERA5")
    assert joined(folder, "cape").cape.isnull().any(["latitude", "longitude"]).sum() == 1


@pytest.mark.slow
@needs_icechunk
def test_both_sources_build_the_dataset_of_files_brought_by_hand(tmp_path):
    days = "2020-05-20..2020-05-24, 2021-05-22..2021-05-26"
    weather, tables = hail_era5(days), []
    (tmp_path / "hand").mkdir()
    for variable in VARIABLES:
        field = weather[[variable.name]].assign_attrs(GRIB_centre="ecmf")
        field.to_netcdf(tmp_path / "hand" / f"{variable.label}_all.nc")
    for source in ("hand", "earthmover", "cds"):
        if source != "hand":
            with serving(source, tmp_path / f"{source}-served", weather):
                fetch(source, tmp_path / source, days, HAIL_BOUNDS)
        entry = {
            "events": {
                "path": str(real_data("plains-hail/hail_reports.csv")),
                "columns": {"time": ["date", "time"], "lon": "slon", "lat": "slat"},
                "timezone": "-06:00",
                "observed": [list(span) for span in DateRanges.parse(days).ranges],
            },
            "covariates": {
                each.label: {"path": f"{each.label}_*.nc", "variable": each.name}
                | ({"level": each.level} if each.level else {})
                for each in VARIABLES
            },
            "grid": {"bounds": list(HAIL_BOUNDS), "step": 0.5},
        }
        catalog = tmp_path / source / "data_catalog.yaml"
        catalog.write_text(yaml.safe_dump({"version": 1, "datasets": {"plains": entry}}))
        tables.append(zdsub.open_dataset("plains", catalog).voxels())
    assert len(tables[0]) == 10 * 4 * 16 and tables[0]["cp"].sum() > 0
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0], check_exact=True)


def test_the_box_has_a_point_on_or_beyond_each_edge():
    assert str(Box.around((-102.5, 33.5, -94.5, 41.5))) == "33.5N102.5W_41.5N94.5W"
    assert str(Box.around((359.9, -0.1, 0.1, 90))) == "0.25S0.25W_90N0.25E"
    globe = Box.around((10, -90, 370, 90))
    assert (len(globe.rows), len(set(globe.longitudes % 360))) == (721, len(globe.columns))
    assert np.abs(globe.longitudes).max() <= 360


def test_requests_that_no_source_could_fill(tmp_path):
    with pytest.raises(FetchError, match="Did you mean 'earthmover'"):
        plan("earthmove", tmp_path)
    with pytest.raises(FetchError, match="ERA5 starts in 1940"):
        plan("cds", tmp_path, "1939")
    (tmp_path / f"cape_{Box.around(BOUNDS)}_1_2.nc").write_text("damaged")
    with pytest.raises(FetchError, match=r"_1_2\.nc' cannot be read. Delete it"):
        plan("cds", tmp_path)


@pytest.mark.slow
def test_importing_loads_no_client():
    code = "import sys, zdsub.fetch.era5; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"icechunk", "requests", "ecmwf.datastores"} & set(loaded.stdout.split())
