import shutil
from collections import Counter

import numpy as np
import pytest
import xarray as xr

from tests.fetch.era5_samples import simulated_era5
from tests.fetch.era5_stand_ins import (
    changing,
    earthmover_stand_in,
    needs_icechunk,
    write_earthmover,
)
from zdsub.date_ranges import DateRanges
from zdsub.errors import FetchError
from zdsub.fetch.era5 import SOURCES, plan_era5, usual_source
from zdsub.fetch.pieces import fetch_pieces, missing
from zdsub.progress import Abandoned, watching

BOUNDS = (2.5, 45.5, 3.25, 46)  # on two tiles
# A chunk starts on 2020-09-21, and holds parts of both years.
DAYS = "2020-06-01, 2020-09-20..2020-09-21, 2021-05-01"
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def weather():
    return simulated_era5(DAYS, BOUNDS)


@pytest.fixture(scope="module")
def repository(weather, tmp_path_factory):
    return write_earthmover(tmp_path_factory.mktemp("earthmover"), weather, unwritten_hours=2000)


@pytest.fixture
def server(repository):
    with earthmover_stand_in(repository) as server:
        yield server


def pieces_of(label, folder, days=DAYS):
    plan = plan_era5("earthmover", BOUNDS, DateRanges.parse(days), folder)
    return [piece for piece in plan.pieces if piece.path.match(f"{label}_*")]


def chunks_asked(server):
    return Counter(path for path, _ in server.requests if path.startswith("chunks/"))


@needs_icechunk
def test_each_chunk_comes_once_and_another_year_adds_only_its_own(server, weather, tmp_path):
    pieces = pieces_of("r700", tmp_path, "2020-09-20..2020-09-21, 2021-05-01")
    server.requests.clear()
    steps = []
    with watching(steps.append):
        fetch_pieces(pieces, "ERA5")
    assert list(chunks_asked(server).values()) == [1] * 4
    assert {step.done for step in steps if step} >= {0, 0.5, 1, 1.5, 2}
    assert pieces[0].download_bytes == 2 * 8736 * 12 * 12 * 2  # two whole chunks

    pieces = pieces_of("r700", tmp_path)
    [added] = missing(pieces)
    assert added.path.name.endswith("_2020053112_2020060212.nc")
    fetch_pieces(pieces, "ERA5")
    parts = [xr.load_dataset(path).r for path in sorted(tmp_path.iterdir())]
    fetched = xr.concat(parts, "valid_time")
    assert fetched.sizes["valid_time"] == 49 + 73 + 49
    xr.testing.assert_equal(fetched, weather.r.sel(fetched.coords))


@needs_icechunk
def test_the_check_is_small_and_finds_where_the_values_end(server):
    assert SOURCES["earthmover"].check() == "it has all 8 fields, up to 2021-05-03 00:00 UTC."
    assert server.sent_bytes < 50_000


@slow
@needs_icechunk
def test_the_check_says_all_that_differs(repository, tmp_path):
    folder = shutil.copytree(repository, tmp_path / "changed")
    with changing(folder) as root:
        single, aloft = root["single/temporal"], root["pressure/temporal"]
        del single["cape"]
        single["cp"].attrs["units"] = "mm"
        single["tcwv"].attrs["units"] = "kg m-2"  # only another spelling
        single["longitude"][:] = np.arange(1440) / 4 - 180
        single["t2m"].attrs["scale_factor"] = 0.01
        aloft.create_array("v", shape=(10, 13, 721, 1440), dtype="f4", overwrite=True)
        aloft["pressure_level"][3] = 750
        aloft.create_array(
            "u", shape=aloft["u"].shape, chunks=(1, 1, 721, 1440), dtype="f4", overwrite=True
        )
    with earthmover_stand_in(folder), pytest.raises(FetchError) as refusal:
        SOURCES["earthmover"].check()
    for words in (
        "single/temporal has no cape",
        "cp is in 'mm' in place of 'm'",
        "longitude in single/temporal does not run from 0 to 359.75",
        "t2m is packed",
        "v has the shape (10, 13, 721, 1440)",
        "pressure/temporal has no level 700",
        "u has the axes ()",
        "u has chunks of (1, 1, 721, 1440)",
    ):
        assert words in str(refusal.value)
    assert "tcwv" not in str(refusal.value)

    with changing(folder) as root:
        del root["pressure"]
        root["single/temporal/valid_time"].attrs["units"] = "minutes since 1940-01-01"
    words = "valid_time in single/temporal is not hourly; it has no group pressure/temporal"
    with earthmover_stand_in(folder), pytest.raises(FetchError, match=words):
        SOURCES["earthmover"].check()


@needs_icechunk
@pytest.mark.parametrize(
    ("fault", "pattern", "words", "tries"),
    [
        (503, "chunks", "it answered 503", 3),
        pytest.param(403, "chunks", "refused: it answered 403", 1, marks=slow),
        pytest.param(404, "chunks", "a file of its repository is missing", 1, marks=slow),
        pytest.param(404, "manifests", "a file of its repository is missing", 0, marks=slow),
        pytest.param("cut", "chunks", "cut short", 3, marks=slow),
        pytest.param("garble", "chunks", "could not be read", 3, marks=slow),
        pytest.param("ignore ranges", "chunks", "ignores requests for a part", 1, marks=slow),
    ],
)
def test_a_failure_is_explained_and_leaves_no_file(
    server, fault, pattern, words, tries, tmp_path, capfd
):
    pieces = pieces_of("cape", tmp_path)
    server.requests.clear()
    server.fail(fault, pattern)
    with pytest.raises(FetchError, match=words) as refusal:
        fetch_pieces(pieces, "ERA5")
    assert max(chunks_asked(server).values(), default=0) == tries
    assert server.url not in str(refusal.value)
    assert list(tmp_path.iterdir()) == []
    assert capfd.readouterr() == ("", "")


@slow
@needs_icechunk
def test_only_the_chunk_that_failed_comes_again(server, weather, tmp_path):
    piece = pieces_of("cape", tmp_path)[0]
    server.requests.clear()
    server.fail("cut", "chunks", times=1)
    fetch_pieces([piece], "ERA5")
    assert sorted(chunks_asked(server).values()) == [1, 2]
    fetched = xr.load_dataset(piece.path).cape
    xr.testing.assert_equal(fetched, weather.cape.sel(fetched.coords))


@slow
@needs_icechunk
def test_a_silent_service_can_be_abandoned_and_is_given_up(server, tmp_path, monkeypatch):
    pieces = pieces_of("cape", tmp_path)
    server.requests.clear()
    server.fail("hang", "chunks")

    def abandon_once_waiting(_):
        if chunks_asked(server):
            raise Abandoned

    with pytest.raises(Abandoned), watching(abandon_once_waiting):
        fetch_pieces(pieces, "ERA5")
    assert list(tmp_path.iterdir()) == []
    server.fail("hang")
    monkeypatch.setattr("zdsub.fetch.service.SILENCE_SECONDS", 0.1)
    with pytest.raises(FetchError, match=r"silent for 0\.1 s\. It was tried 3 times"):
        SOURCES["earthmover"].check()


@needs_icechunk
def test_an_address_without_the_repository(tmp_path):
    with earthmover_stand_in(tmp_path), pytest.raises(FetchError, match="there is no repository"):
        SOURCES["earthmover"].check()
    with pytest.raises(FetchError, match="cannot be reached"):  # the guard's closed port
        SOURCES["earthmover"].check()


@needs_icechunk
def test_the_usual_address_is_asked_without_credentials(monkeypatch):
    """Only the arguments are looked at: no storage is made."""
    passed = {}

    def stop(**arguments):
        passed.update(arguments)
        raise FetchError("stopped")

    monkeypatch.setattr("icechunk.s3_storage", stop)
    monkeypatch.delenv("ZDSUB_ERA5_URL")
    with pytest.raises(FetchError, match="stopped"):
        SOURCES[usual_source()].check()
    assert passed == {
        "bucket": "earthmover-icechunk-era5",
        "prefix": "icechunkV2",
        "region": "us-east-1",
        "endpoint_url": "https://s3.us-east-1.amazonaws.com",
        "anonymous": True,
        "network_stream_timeout_seconds": 60,
    }


def test_without_icechunk_2_the_data_store_is_usual(monkeypatch):
    monkeypatch.setattr("zdsub.fetch.era5.earthmover.metadata.version", lambda _: "1.1.9")
    assert usual_source() == "cds"
    with pytest.raises(FetchError, match=r"needs .*Icechunk 2.*Or take ERA5 from the Climate"):
        SOURCES["earthmover"].check()
