import json
import os
import shutil
from datetime import datetime
from functools import cache
from types import SimpleNamespace

import pytest
import xarray as xr

import zdsub
from tests.fetch.small_project import COVARIATES, SmallProject, ecmwf_stand_in
from zdsub.date_ranges import DateRanges
from zdsub.errors import FetchError, InputError
from zdsub.fetch import ifs
from zdsub.fetch.pieces import cache_folder

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")

RUN = datetime(2026, 7, 14)
INDEX = "20260714/00z/ifs/0p25/oper/20260714000000-12h-oper-fc.index"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    return SmallProject(
        tmp_path_factory.mktemp("project"),
        tendency={"covariates": COVARIATES | {"rise": {"change": "cape"}}},
        japanese={"day_start": -9},
    )


@pytest.fixture(scope="module")
def model(project):
    @cache
    def saved(name="plain"):
        path = project.folder / f"{name}.json"
        zdsub.fit_dataset(zdsub.open_dataset(name, project.catalog), "summer").save(path)
        return path

    return saved


@pytest.fixture(scope="module")
def published(project, tmp_path_factory):
    """The run of 12 UTC is still being written."""
    folder = tmp_path_factory.mktemp("ecmwf")
    project.publish(folder, RUN, 48)
    project.publish(folder, "2026-07-14T06", 42)
    project.publish(folder, "2026-07-14T12", 6)
    return folder


@pytest.fixture
def ecmwf(published, own_home, tmp_path, monkeypatch):
    monkeypatch.setattr(ifs, "now", lambda: datetime(2026, 7, 14, 19, 30))
    with ecmwf_stand_in(shutil.copytree(published, tmp_path / "ecmwf")) as server:
        yield server


def plan(path, run=RUN, days=1):
    return ifs.plan_forecast(zdsub.load_model(path), run, days)


def steps(forecast):
    return sorted({int(piece.path.name[:3]) for piece in forecast.pieces})


def test_a_fetched_run_gives_the_numbers_of_its_files_and_is_kept(
    ecmwf, model, zdsub_command, tmp_path
):
    command = ("predict", "--model", model(), "--out")
    asked = ("--forecast", "ifs", "--run", "2026-07-14T00", "--days", 2, "--json")
    first = zdsub_command(*command, tmp_path / "fetched.nc", *asked)
    assert "IFS's run of 2026-07-14 00 UTC, for 2026-07-14 to 2026-07-15. About" in first.stderr
    assert json.loads(first.stdout)["voxels"] == 2 * 4 * 16
    assert len([part for _, part in ecmwf.requests if part]) == 17 * 3
    zdsub_command(*command, tmp_path / "brought.nc", "--weather", ecmwf.folder / "20260714/00z")
    fetched, brought = (xr.load_dataset(tmp_path / f"{n}.nc") for n in ("fetched", "brought"))
    xr.testing.assert_equal(fetched, brought)
    assert "ECMWF's IFS open data (CC BY 4.0)" in str(fetched.attrs)

    ecmwf.requests.clear()
    second = zdsub_command(*command, tmp_path / "fetched.nc", *asked)
    assert "Everything is here already." in second.stderr
    assert ecmwf.requests == []


@pytest.mark.parametrize(
    ("days", "hour", "dates"), [(1, 6, "2026-07-15..2026-07-15"), (2, 0, "2026-07-14..2026-07-15")]
)
def test_the_newest_run_that_has_the_whole_days_is_taken(ecmwf, model, days, hour, dates):
    forecast = plan(model(), None, days)
    assert (forecast.run, forecast.days) == (RUN.replace(hour=hour), DateRanges.parse(dates))


@pytest.mark.parametrize(("name", "first", "last"), [("japanese", 15, 39), ("tendency", 18, 48)])
def test_the_first_whole_day_is_the_models_own(ecmwf, model, name, first, last):
    forecast = plan(model(name))
    assert steps(forecast) == list(range(first, last + 1, 3))
    forecast.fetch()
    predicted = zdsub.load_model(model(name)).predict(forecast.open(), daily=True)
    assert predicted["probability"].notna().sum() == 16
    assert forecast.days == DateRanges.parse("2026-07-15..2026-07-15")


def test_an_older_run_of_06_utc_is_found_under_its_own_stream(ecmwf, project, model):
    assert "scda" in project.publish(ecmwf.folder, "2025-07-14T06", 42)[0].name
    assert steps(plan(model(), datetime(2025, 7, 14, 6))) == list(range(18, 43, 3))


def test_a_model_of_another_season_fetches_no_field(ecmwf, project, model):
    project.publish(ecmwf.folder, "2027-01-05", 24)
    with pytest.raises(InputError, match="for 2027-01-05, and the model only for summer"):
        plan(model(), datetime(2027, 1, 5))


def test_the_runs_that_are_tried_now_start_on_the_hour():
    newest = ifs._recent_runs()[0]
    assert newest == ifs.parse_run(f"{newest:%Y-%m-%dT%H}")


def test_a_field_that_one_step_lacks_is_named_before_any_is_fetched(ecmwf, model):
    index = ecmwf.folder / INDEX
    index.write_text(index.read_text().replace('"cp"', '"lsp"'))
    with pytest.raises(FetchError, match="step 12 of 2026-07-14 00 UTC lacks cp"):
        plan(model())
    assert not any(part for _, part in ecmwf.requests)


def test_another_field_in_place_of_the_right_one_is_refused(ecmwf, model):
    index = ecmwf.folder / INDEX
    index.write_text(index.read_text().replace('"mucape"', '"x"').replace('"tcwv"', '"mucape"'))
    with pytest.raises(FetchError, match="mucape of step 12 came a field with shortName tcwv"):
        plan(model()).fetch()


@pytest.mark.parametrize(
    ("fault", "pattern", "cause"),
    [
        ("ignore ranges", "12h.*grib2", "ignores requests for a part"),
        ("cut", "12h.*grib2", "cut short"),
        ("garble", "12h.*grib2", "of step 12 arrived damaged"),
        (503, "12h.*grib2", "answered 503"),
        (404, "12h.*grib2", "answered 404"),
        ("garble", "index", "the index of step 24 .* cannot be read"),
        (403, "index", "refused"),
    ],
)
def test_a_fault_is_named_and_the_next_call_gets_only_the_rest(ecmwf, model, fault, pattern, cause):
    ecmwf.fail(fault, pattern)
    with pytest.raises(FetchError, match=cause):
        plan(model()).fetch()
    kept = len(list(cache_folder("ifs_2026071400").glob("*")))
    assert kept == (4 * 3 if "grib2" in pattern else 0)
    ecmwf.faults.clear()
    ecmwf.requests.clear()
    plan(model()).fetch()
    assert len([part for _, part in ecmwf.requests if part]) == 9 * 3 - kept


def test_what_ifs_lacks_is_said_before_it_is_asked(ecmwf, model):
    origin = zdsub.load_model(model()).origin
    covariates = {"cin": origin.covariates["cape"].model_copy(update={"variable": "cin"})}
    covariates["r750"] = origin.covariates["humidity"].model_copy(update={"level": 750})
    with pytest.raises(InputError, match=r"lacks what the model needs: 'cin' .*, 'r750' "):
        ifs.plan_forecast(
            SimpleNamespace(origin=origin.model_copy(update={"covariates": covariates})), RUN
        )
    assert ecmwf.requests == []


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--run", "2026-07-14T03"], "is no run of IFS"),
        (["--run", "2026-07-01"], "no run of 2026-07-01 00 UTC that covers 3 whole days"),
        (["--days", 15], "no run of the last two days that covers 15 whole days"),
        (["--weather", "."], "--weather does not go with --forecast"),
        (["plain"], "--forecast needs --model in place of a dataset"),
    ],
)
def test_mistakes_are_named(ecmwf, model, zdsub_command, tmp_path, arguments, cause):
    command = ("predict", "--model", model(), "--forecast", "ifs", "--out", tmp_path / "o.nc")
    assert cause in zdsub_command(*command, *arguments, status=2).stderr


def test_a_run_that_has_lain_unused_is_deleted(own_home):
    old, used = cache_folder("old"), cache_folder("used")
    for folder in (old, used):
        folder.mkdir(parents=True)
        os.utime(folder, (0, 0))
    cache_folder("used")
    assert (old.exists(), used.exists()) == (False, True)
