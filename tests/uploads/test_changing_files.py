"""Adding files to a built upload, and taking them out."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

from tests.support import DATA
from tests.uploads.test_managing import (
    EVENTS_ALONE,
    read_by_another_catalog,
    snapshot,
    upload,
    write_year,
)
from zdsub.cli import main
from zdsub.uploads.settings import settings_of
from zdsub.voxels.home import home
from zdsub.workspace.dataset_registry import DatasetRegistry

pytestmark = pytest.mark.usefixtures("own_home")

KILLED_IN_ITS_BUILD = """
import os, sys
from zdsub.cli import main
from zdsub.voxels import build
build.require_space = lambda *arguments: os._exit(9)
main(sys.argv[1:])
"""


@pytest.fixture
def edit(toy, monkeypatch):
    """`zdsub edit mine`, in the folder of the toy's files. `typed` is its standard input."""
    monkeypatch.chdir(toy.write().folder)

    def run(*words, typed="", status=0, name="mine"):
        result = CliRunner(catch_exceptions=False).invoke(main, ["edit", name, *words], typed)
        assert result.exit_code == status, result.output
        return result.output

    return run


def opened(name="mine"):
    return DatasetRegistry().open(name)


def events_kept():
    return opened().manifest.build_report.events_in_grid


def write_month(name, month):
    """One event a day."""
    times = pd.date_range(f"{month}-01 12:00", periods=30)
    pd.DataFrame({"time": times, "lon": 2.21, "lat": 45.11}).to_csv(name, index=False)


def test_rows_that_repeat_are_asked_about(toy, edit):
    upload(toy)
    before, files = events_kept(), snapshot()
    toy.events[before - 30 : before + 5].to_csv("export.csv", index=False)
    for typed in ("", "cancel\n"):
        asked = edit("--add-events", "export.csv", typed=typed, status=2)
        assert "Of 35 added rows, 30 have the same time and place" in asked
        assert "--repeats drop or --repeats keep" in asked
    assert snapshot() == files
    edit("--add-events", "export.csv", typed="drop\n")
    assert events_kept() == before + 5
    edit("--remove-file", "export.csv", "--yes")
    edit("--add-events", "export.csv", "--repeats", "keep")
    assert events_kept() == before + 35


def test_so_are_rows_that_were_rounded_otherwise_or_come_in_two_new_files(toy, edit):
    upload(toy)
    rough = toy.events[:100].assign(time=toy.events["time"].dt.floor("min"))
    rough.round({"lon": 2, "lat": 2}).to_csv("rough.csv", index=False)
    assert "nearly the same time and place" in edit("--add-events", "rough.csv", status=2)
    for rows in (10, 20):
        toy.events[-rows:].to_csv(f"new-{rows}.csv", index=False)
    assert "Of 30 added rows, 10 have" in edit("--add-events", "new-*.csv", status=2)


def test_taking_out_what_was_added_undoes_it(toy, edit):
    folder = upload(toy)
    before, files = opened(), sorted(folder.iterdir())
    voxels = before.voxels()
    write_year(toy, 2014, "2014.csv", "2014.nc")
    edit("--add-events", "2014.csv", "--add-weather", "2014.nc", "--test", "2014")
    listed = [line.split()[0] for line in edit("--files").splitlines()[1:]]
    assert listed == ["2013.csv", "a.nc", "2014.csv", "2014.nc"]
    edit("--remove-file", "2014.csv", typed="n\n", status=1)
    edit("--remove-file", "2014.csv", "--remove-file", "2014.nc", typed="y\n")
    assert opened().spec == before.spec
    assert opened().voxels().equals(voxels)
    assert sorted(folder.iterdir()) == files


def test_events_that_came_with_weather_take_their_settings_along(toy, edit):
    upload(toy)
    before = opened().spec.events
    write_year(toy, 2014, "2014.csv", "2014.nc")
    toy.events.to_csv("both.csv", index=False)
    edit("--add-events", "both.csv", "--add-weather", "2014.nc", "--repeats", "drop")
    edit("--remove-file", "both.csv", "--yes")
    assert opened().spec.events == before


def test_the_days_of_a_file_in_the_middle_become_a_gap(toy, edit):
    upload(toy, EVENTS_ALONE)
    for month in ("2013-08", "2013-09"):
        write_month(f"{month}.csv", month)
    edit("--add-events", "2013-0?.csv")
    edit("--remove-file", "2013-08.csv", "--yes")
    assert settings_of(opened().spec)["observed"] == "2013-06-01..2013-07-31,2013-09-01..2013-09-30"


def test_a_released_upload_loses_a_first_file_with_its_days_and_years(edit):
    shutil.copytree(DATA / "format-2" / "uploads", home() / "uploads")
    edit("--remove-file", "éclairs 2013.csv", "--yes", name="valley")
    dataset = opened("valley")
    assert dataset.manifest.build_report.events_in_voxels == 108
    assert set(dataset.voxels()["time"].dt.year) == {2014}
    assert dataset.spec.train.years == (2014,)

    assert "Covariates dropped: cape, warmth" in edit(
        "--remove-file", "weather-000003", "--yes", name="valley"
    )
    assert not opened("valley").spec.train
    before = snapshot()
    refusal = edit("--remove-file", "events-000002", "--yes", name="valley", status=2)
    assert "last event file cannot be taken out" in refusal
    assert snapshot() == before


def test_a_covariate_goes_with_its_file_though_its_glob_matches_others(toy, edit):
    folder = upload(toy)
    for number, name in ((2, "cape"), (3, "warmth")):
        toy.weather[[name]].to_netcdf(folder / f"weather-00000{number}")
    catalog = folder / "data_catalog.yaml"
    text = catalog.read_text().replace("# warmth: ", "warmth: ")
    catalog.write_text(text.replace("weather-000002", "weather-*"))
    edit("--remove-file", "a.nc", "--yes")
    assert list(opened().covariates) == ["warmth"]


def test_a_file_that_another_catalog_reads_stays(toy, edit):
    read_by_another_catalog(toy, upload(toy))
    write_month("august.csv", "2013-08")
    before = snapshot()
    replacing = ("--remove-file", "2013.csv", "--yes", "--add-events", "august.csv")
    assert "also read by the dataset other" in edit(*replacing, status=2)
    assert snapshot() == before


def test_a_leftover_with_a_stored_name_blocks_no_file(toy, edit):
    """As an earlier release left it, after a killed change and one that went through."""
    folder = upload(toy, EVENTS_ALONE)
    for month in ("06", "07", "08"):
        write_month(f"{month}.csv", f"2014-{month}")
    edit("--add-events", "07.csv")
    (leftover := folder / "added-0123abcd").mkdir()
    shutil.copy("06.csv", leftover / list(json.loads((folder / "names.json").read_text()))[-1])
    before = events_kept()
    printed = edit("--add-events", "0?.csv")
    assert events_kept() == before + 60
    assert "Passed over: 07.csv (the dataset has it already)." in printed
    assert not leftover.exists()


@pytest.mark.slow
def test_a_killed_change_is_reported_and_its_leftovers_are_cleared(toy, edit):
    folder = upload(toy, EVENTS_ALONE)
    (folder / "notes.txt").write_text("the user's own")
    files = sorted(folder.iterdir())
    write_month("june.csv", "2014-06")
    command = [
        sys.executable,
        "-c",
        KILLED_IN_ITS_BUILD,
        "edit",
        "mine",
        "--add-events",
        "june.csv",
    ]
    assert subprocess.run(command, check=False).returncode == 9
    assert "The last change did not finish" in edit("--name", "renamed")
    assert sorted(folder.iterdir()) == files
    assert [root.name[:7] for root in home().glob("stores/*/")] == ["renamed"]


@pytest.mark.parametrize(
    ("flags", "typed", "step"),
    [((), "weather\n", 0.1), (("--cells", "weather"), "", 0.1), ((), "", 0.02)],
)
def test_the_first_weather_offers_its_cells(toy, edit, flags, typed, step):
    upload(toy, EVENTS_ALONE.replace("step: 0.1", "step: 0.02"))
    printed = edit("--add-weather", "weather.nc", *flags, typed=typed)
    assert opened().grid.lon_step == pytest.approx(step)
    assert ("set --bounds '2, 45, 2.4, 45.3' --step 0.1." in printed) == (step == 0.02)
