"""`zdsub fetch`, and the way from it to an outlook, on the real hail and ERA5."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

import zdsub
from tests.fetch.hail_services import BOX, DAYS, OUTAGE, hail_reports, hail_services
from tests.fetch.ifs_stand_in import write_run
from tests.fetch.lightning_stand_ins import write_tiles
from zdsub.fetch import ifs

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("fetch"),
    pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning"),
]


@pytest.fixture(scope="module")
def all_services(tmp_path_factory):
    with hail_services(tmp_path_factory.mktemp("services")) as started:
        yield started


@pytest.fixture
def services(all_services, own_home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for server in (all_services.lightning, all_services.era5, all_services.ecmwf):
        server.faults.clear()
        server.requests.clear()
    return all_services


@pytest.fixture
def run(zdsub_command):
    """With the catalog of the present folder."""
    return lambda *words, **more: zdsub_command(*words, "--catalog", "data_catalog.yaml", **more)


def entry(name):
    with open("data_catalog.yaml") as file:  # noqa: PTH123
        return yaml.safe_load(file)["datasets"][name]


def events_in(name):
    return zdsub.open_dataset(name, "data_catalog.yaml").manifest.build_report.events_in_voxels


def reports_in(bounds, without=()):
    reports, (west, south, east, north) = hail_reports(), bounds
    days = reports["time"].dt.strftime("%Y-%m-%d")
    kept = days.str[5:].between("05-10", "05-30") & ~days.isin(without)
    return reports[kept].query(f"{west} <= lon < {east} and {south} <= lat < {north}")


def test_three_commands_give_the_numbers_of_the_same_files_brought_by_hand(
    services, run, zdsub_command, tmp_path, monkeypatch
):
    files = write_run(services.ecmwf.folder, services.weather, "2021-05-25", 72)
    monkeypatch.setattr(ifs, "now", lambda: pd.Timestamp("2021-05-25T09").to_pydatetime())
    fetching = run("fetch", "plains", "--bounds", BOX, "--years", DAYS)
    run("fit", "plains", "--save", "fetched.json")
    zdsub_command("predict", "--model", "fetched.json", "--forecast", "ifs", "--out", "site/")

    drafted = entry("plains")
    assert "will be downloaded" in fetching.stderr.splitlines()[0]
    assert f"nothing was recorded on {OUTAGE}." in fetching.stderr
    assert (drafted["form"], drafted["train"], drafted["test"]) == ("additive", [2020], [2021])
    assert list(drafted["covariates"])[:4] == ["cape", "cp", "r700", "tcwv"]
    page = (tmp_path / "site" / "index.html").read_text("utf-8")
    assert all(name in page for name in ("NLDN", "Copernicus", "ECMWF"))

    # The national files as they are, and ERA5 as one file from the Data Store's form.
    weather = services.weather.assign_attrs(GRIB_centre="ecmf")
    weather["cp"].attrs["GRIB_stepType"] = "accum"
    weather.to_netcdf("era5.nc")
    by_hand = drafted | {
        "events": drafted["events"] | {"path": str(services.lightning.folder / "nldn-*.gz")},
        "covariates": {
            name: keys | {"path": "era5.nc"} if "path" in keys else keys
            for name, keys in drafted["covariates"].items()
        },
    }
    catalog = {"version": 1, "datasets": {"by-hand": by_hand}}
    (tmp_path / "hand.yaml").write_text(yaml.safe_dump(catalog, sort_keys=False))
    zdsub_command("fit", "by-hand", "--catalog", "hand.yaml", "--save", "hand.json")
    zdsub_command("predict", "--model", "hand.json", "--weather", files[0].parent, "--out", "h.nc")
    fetched, brought = xr.load_dataset("site/outlook.nc"), xr.load_dataset("h.nc")
    assert fetched["probability"].shape == (3, 8, 8)
    assert np.isfinite(fetched["probability"]).all()
    xr.testing.assert_equal(fetched, brought)


def test_wglc_gives_the_counts_and_a_second_dataset_reuses_the_files(services, run):
    asked = ("--bounds", "-101,37,-100,38", "--lightning", "wglc", "--years")
    run("fetch", "both", *asked, DAYS)
    assert events_in("both") == len(reports_in((-101, 37, -100, 38))) > 20
    assert entry("both")["credits"][0]["licence"] == "CC BY-SA 4.0"
    services.lightning.fail(500)
    services.era5.fail(500)
    second = run("fetch", "one", *asked, DAYS.partition(",")[0])
    assert "Everything is here already." in second.stderr
    assert "already a dataset called 'one'" in run("fetch", "one", *asked, 2020, status=2).stderr


def test_own_events_get_the_weather_of_their_box_and_days(services, run):
    reports = reports_in((-101.2, 36.8, -99.8, 38.2))
    reports.assign(time=reports["time"] - pd.Timedelta(hours=6)).to_csv("own.csv", index=False)
    run("fetch", "own", "--events", "own.csv", "--timezone", "-06:00", "--years", DAYS)
    drafted = entry("own")
    assert (drafted["period_hours"], drafted["events"]["timezone"]) == (6, "-06:00")
    assert "cp" in drafted["covariates"]
    assert ["Copernicus" in credit["credit"] for credit in drafted["credits"]] == [True]
    assert events_in("own") == len(reports)
    assert services.lightning.requests == []


def test_a_dry_run_and_a_failure_add_nothing_to_the_catalog(services, run, tmp_path):
    asked = ("fetch", "plains", "--bounds", BOX, "--years", DAYS)
    assert "will be downloaded" in run(*asked, "--dry-run").stderr
    assert {path.name for path in tmp_path.iterdir()} <= {"home"}
    services.lightning.fail("cut", "2021", after=1)
    assert "cut short" in run(*asked, status=2).stderr
    kept = [path.name for path in tmp_path.rglob("*") if path.is_file()]
    assert kept == ["nldn-tiles-2020.csv.gz"]


def test_the_check_says_what_differs_and_reads_little(services, zdsub_command):
    today = pd.Timestamp.now("UTC").tz_localize(None).floor("D")
    write_run(services.ecmwf.folder, services.weather, "2021-05-25", 3, today, without=["cp"])
    lines = zdsub_command("fetch", "--check", status=2).stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["FAILED", "OK", "FAILED", "OK"]
    assert lines[0].endswith(f"it has no file for {date.today().year - 2}.")
    assert lines[2].endswith("lacks cp.")

    write_run(services.ecmwf.folder, services.weather, "2021-05-25", 3, today)
    write_tiles(services.lightning.folder, hail_reports(), str(date.today().year - 2))
    servers = (services.lightning, services.era5, services.ecmwf)
    before = sum(server.sent_bytes for server in servers)
    assert zdsub_command("fetch", "--check").stdout.count("OK  ") == 4
    assert sum(server.sent_bytes for server in servers) - before < 1_000_000


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--bounds", BOX], "either --bounds and --years or your own --events"),
        (["--bounds", "1,2,3", "--years", 2020], "four numbers"),
        (["--bounds", "33,-103,42,-94", "--years", 2020], "west, south, east, north"),
        (["--bounds", "2.1,44.1,2.2,44.2", "--years", 2020], "holds none of the lightning's cells"),
        (["--bounds", BOX, "--years", 2015], "there is nothing for 2015"),
        (["--bounds", BOX, "--years", 2020, "--timezone", "UTC"], "is for your own --events"),
    ],
)
def test_mistakes_are_named(services, run, arguments, cause):
    assert cause in run("fetch", "mine", *arguments, status=2).stderr
