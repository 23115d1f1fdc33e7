"""Days that a record lacks are told from calm ones."""

import numpy as np
import pandas as pd
import pytest

from tests.support import real_data
from zdsub.catalog.loader import load_catalog
from zdsub.date_ranges import DateRanges
from zdsub.readers.events import load_events
from zdsub.voxels.missing_days import events_by_hour, likely_observed

SUMMER = "2024-06-01..2024-08-31"


def record(per_day, dates=SUMMER, without="none"):
    random = np.random.default_rng(0)
    days = (DateRanges.parse(dates) - DateRanges.parse(without)).days()
    days = days.repeat(1 + random.poisson(per_day, len(days)))
    return days + random.integers(0, 86400, len(days)).astype("m8[s]")


def left_out(times, files=(), counts=None):
    observed, reasons = likely_observed(events_by_hour(times, counts), files)
    missing = DateRanges.between(times.min().item().date(), times.max().item().date()) - observed
    assert reasons or not missing
    return missing


@pytest.mark.parametrize(
    ("per_day", "dates", "gap", "is_found"),
    [
        (2, SUMMER, "2024-07-05..2024-07-25", True),
        (2, SUMMER, "2024-06-10..2024-06-19,2024-07-01..2024-07-31", True),
        (2, SUMMER, "2024-07-05..2024-07-07", False),
        (200, SUMMER, "2024-07-05..2024-07-05,2024-07-09..2024-07-10", True),
        (2, "2020,2021,2022", "2021", True),
        (200, "2020,2021", "2020-10-01..2021-03-31", True),
        (200, "2020-04-01..2021-09-30", "2020-10-01..2021-03-31", False),  # winter may be calm
    ],
)
def test_days_without_events(per_day, dates, gap, is_found):
    assert left_out(record(per_day, dates, gap)) == DateRanges.parse(gap if is_found else "none")


@pytest.mark.parametrize(("time", "number"), [("23:52", 300), ("00:03", 300), ("13:00", 2)])
def test_a_day_with_almost_nothing(time, number):
    day = "2024-08-24..2024-08-24"
    few = np.full(number, np.datetime64(f"2024-08-24T{time}:00"))
    assert left_out(np.append(record(500, without=day), few)) == DateRanges.parse(day)


def test_daily_totals_are_weighed():
    days = DateRanges.parse(SUMMER).days().astype("M8[s]")
    counts = np.where(days == np.datetime64("2024-07-05"), 1, 4000)
    assert left_out(days, counts=counts) == DateRanges.parse("2024-07-05..2024-07-05")


@pytest.mark.parametrize(("time", "is_missing"), [("23:52", True), ("12:00", False)])
def test_a_day_without_a_file_needs_events_of_its_own(time, is_missing):
    day = "2024-08-24..2024-08-24"
    times = record(1, without=day)
    files = [f"strikes_{each}.csv" for each in np.unique(times.astype("M8[D]"))]
    times = np.append(times, np.datetime64(f"2024-08-24T{time}:00"))
    assert left_out(times, files) == DateRanges.parse(day if is_missing else "none")


def test_a_draft_leaves_them_out(toy, zdsub_command, own_home):
    times = record(3, without="2024-07-05..2024-07-25")
    events, catalog = toy.folder / "gappy.csv", toy.folder / "new.yaml"
    place = np.random.default_rng(0).uniform(0, 0.3, (2, len(times)))
    pd.DataFrame({"time": times, "lon": 2 + place[0], "lat": 45 + place[1]}).to_csv(events)
    said = zdsub_command("init", events, "--name", "gappy", "--catalog", catalog).stderr
    assert "between busy days: 2024-07-05 to 2024-07-25" in said
    observed = load_catalog(catalog).dataset("gappy").events.observed
    assert DateRanges.parse(observed).to_text() == "2024-06-01..2024-07-04,2024-07-26..2024-08-31"
    assert "Warning" not in zdsub_command("build", "gappy", "--catalog", catalog).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "missing"),
    [
        ("japan-lightning", "2024-08-11..2024-08-12,2024-08-19..2024-08-19,2024-08-24..2024-08-24"),
        ("kansas-storms", "none"),
        ("plains-hail", "none"),
        ("plains-hail-25y", "none"),
    ],
)
def test_real_records(folder, missing):
    for spec in load_catalog(real_data(folder)).datasets.values():
        times = load_events(spec.events)[0]["time"].dt.tz_localize(None).to_numpy("M8[s]")
        assert left_out(times) == DateRanges.parse(missing)
