import gzip
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.fetch.lightning_stand_ins import WGLC_FILE, write_tiles, write_wglc
from tests.fetch.stand_in import standing_in
from zdsub.date_ranges import DateRanges
from zdsub.errors import FetchError
from zdsub.fetch import nldn, wglc
from zdsub.fetch.pieces import fetch_pieces, size_statement
from zdsub.grid import Grid

TILES = Grid(-100.05, 34.95, 0.1, 0.1, 20, 10)
CELLS = Grid(179, -18, 0.5, 0.5, 4, 2)  # Fiji, across the date line


def strikes(grid, year, number=300):
    """In June, in a box three times as wide as the grid."""
    random, (west, south, east, north) = np.random.default_rng(year), grid.bounds
    hours = pd.to_timedelta(random.integers(0, 30 * 24, number), "h")
    lon = random.uniform(2 * west - east, 2 * east - west, number)
    return pd.DataFrame(
        {
            "time": pd.Timestamp(year, 6, 1) + hours,
            "lon": (lon + 180) % 360 - 180,
            "lat": random.uniform(south, north, number),
        }
    )


def by_day(events, grid):
    inside = events[grid.locate(events["lon"], events["lat"]) >= 0]
    return inside.groupby(inside["time"].dt.floor("D")).size().to_dict()


def fetched(source, grid, years, folder):
    pieces, days = source.plan(grid, DateRanges.parse(years), folder)
    fetch_pieces(pieces, "")
    return pd.concat([source.daily_totals(piece.path) for piece in pieces]), days


@pytest.fixture
def noaa(tmp_path, monkeypatch):
    for year in (2020, 2021):
        write_tiles(tmp_path / "noaa", strikes(TILES, year), str(year), outage=["2020-02-03"])
    with standing_in(tmp_path / "noaa") as server:
        monkeypatch.setenv("ZDSUB_NLDN_URL", server.url)
        yield server


@pytest.fixture(scope="module")
def wglc_folder(tmp_path_factory):
    return write_wglc(tmp_path_factory.mktemp("zenodo"), strikes(CELLS, 2011), 2011).parent


@pytest.fixture
def zenodo(wglc_folder, monkeypatch):
    with standing_in(wglc_folder) as server:
        monkeypatch.setenv("ZDSUB_WGLC_URL", f"{server.url}/{WGLC_FILE}")
        yield server


def test_tiles_are_cut_to_the_box_and_a_calm_day_is_told_from_an_outage(noaa, tmp_path):
    totals, _ = fetched(nldn, TILES, 2020, tmp_path / "out")
    assert totals[totals > 0].to_dict() == by_day(strikes(TILES, 2020), TILES)
    assert totals["2020-02-02"] == 0
    assert list(pd.date_range("2020-01-01", "2020-12-31").difference(totals.index)) == [
        pd.Timestamp("2020-02-03")
    ]


def test_a_year_without_its_own_file_comes_by_months(noaa, tmp_path):
    write_tiles(noaa.folder, strikes(TILES, 2022), "202206")
    totals, days = fetched(nldn, TILES, "2022-2023", tmp_path / "out")
    assert days == DateRanges.parse("2022-06-01..2022-06-30")
    assert totals[totals > 0].to_dict() == by_day(strikes(TILES, 2022), TILES)


def test_the_running_month_is_not_fetched_since_it_still_grows(noaa, tmp_path):
    today = date.today()
    write_tiles(noaa.folder, strikes(TILES, today.year), f"{today:%Y%m}")
    assert nldn.plan(TILES, DateRanges.parse(today.year), tmp_path)[0] == []


def test_a_fetch_that_fails_goes_on_where_it_stopped(noaa, tmp_path):
    out = tmp_path / "out"
    noaa.fail("cut", "2021", after=1, times=3)
    with pytest.raises(FetchError, match=r"its reply was cut short\. It was tried 3 times"):
        fetched(nldn, TILES, "2020-2021", out)
    assert [file.name for file in out.iterdir()] == ["nldn-tiles-2020.csv.gz"]
    noaa.requests.clear()
    pieces, _ = nldn.plan(TILES, DateRanges.parse("2020-2021"), out)
    assert "1 of 2 files are here already" in size_statement(pieces)
    fetch_pieces(pieces, "")
    assert {path for path, _ in noaa.requests} == {"nldn-tiles-2021.csv.gz"}


@pytest.mark.parametrize("fault", [503, 429, "cut", "garble", "ignore ranges"])
def test_tiles_arrive_whole_after_a_passing_fault(noaa, tmp_path, fault):
    noaa.fail(fault, after=fault != "ignore ranges", times=2)
    totals, _ = fetched(nldn, TILES, 2020, tmp_path / "out")
    assert totals.sum() == sum(by_day(strikes(TILES, 2020), TILES).values())


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(403, "refused: it answered 403"), (500, "answered 500"), ("hang", "silent for 0.05 s")],
)
def test_a_lasting_fault_is_named(noaa, tmp_path, monkeypatch, fault, cause):
    if fault == "hang":
        monkeypatch.setattr("zdsub.fetch.service.SILENCE_SECONDS", 0.05)
    noaa.fail(fault)
    with pytest.raises(FetchError, match=cause):
        fetched(nldn, TILES, 2020, tmp_path / "out")
    assert len(noaa.requests) <= 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("total 12\n-rw-r--r-- nldn.csv\n", "lacks the header"),
        ("#ZDAY,CENTERLON,CENTERLAT,TOTAL_COUNT\n20200601,west,35,1\n", "not rows of numbers"),
        ("#ZDAY,CENTERLON,CENTERLAT,TOTAL_COUNT\n20190601,-99,35,1\n", "no day of that time"),
    ],
)
def test_other_content_than_tiles_is_refused(noaa, tmp_path, text, cause):
    (noaa.folder / "nldn-tiles-2020.csv.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.raises(FetchError, match=cause):
        fetched(nldn, TILES, 2020, tmp_path / "out")
    assert list((tmp_path / "out").iterdir()) == []


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ((-103, 33, -94, 42), True),
        ((-88, 24.5, -79, 31), True),
        ((-125, 25, -67, 49), True),
        ((-106, 24, -101, 28), False),
        ((-76, 46, -70, 50), False),
        ((-110, 45, -100, 60), False),
        ((2, 44, 8, 48), False),
    ],
)
def test_noaa_serves_the_united_states_and_not_its_neighbours(bounds, expected):
    assert nldn.covers(bounds) == expected


def test_wglc_is_read_by_ranges_across_the_date_line(zenodo, tmp_path):
    totals, days = fetched(wglc, CELLS, "2009, 2011-2012", tmp_path)
    assert days == DateRanges.parse(2011)
    assert len(totals) == 365
    assert totals[totals > 0].to_dict() == by_day(strikes(CELLS, 2011), CELLS)
    assert all(part for _, part in zenodo.requests)
    whole = xr.open_dataarray(zenodo.folder / WGLC_FILE)
    with whole, xr.open_dataarray(tmp_path / "wglc_2011.nc") as cut:
        expected = whole.sel(time=cut["time"], lat=cut["lat"], lon=(cut["lon"] + 180) % 360 - 180)
        np.testing.assert_array_equal(cut, expected)
    zenodo.requests.clear()
    fetched(wglc, CELLS, 2011, tmp_path)
    assert zenodo.requests == []


@pytest.mark.parametrize(
    ("fault", "after", "cause"),
    [
        ("ignore ranges", 0, "ignores requests for a part"),
        ("garble", 0, "not NetCDF-4"),
        (403, 1, "answered 403"),
        ("cut", 5, "cut short"),
    ],
)
def test_wglc_faults_are_named_and_leave_no_file(zenodo, tmp_path, fault, after, cause):
    zenodo.fail(fault, after=after)
    with pytest.raises(FetchError, match=cause):
        fetched(wglc, CELLS, 2011, tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_wglc_without_values_in_the_box_is_refused(zenodo, tmp_path):
    with pytest.raises(FetchError, match="no value in this box for 2010"):
        fetched(wglc, CELLS, 2010, tmp_path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"units": "strokes km-2 yr-1"}, "density is in strokes km-2 yr-1"),
        ({"name": "d"}, "lacks density"),
    ],
)
def test_another_layout_of_wglc_is_named(tmp_path, monkeypatch, change, cause):
    write_wglc(tmp_path, strikes(CELLS, 2010, 1), 2010, **change)
    with standing_in(tmp_path) as server:
        monkeypatch.setenv("ZDSUB_WGLC_URL", f"{server.url}/{WGLC_FILE}")
        with pytest.raises(FetchError, match=cause):
            wglc.check()
