import logging

import numpy as np
import pytest
import xarray as xr

from tests.fetch.era5_samples import simulated_era5
from tests.fetch.era5_stand_ins import KEY, data_store_stand_in, forget_keys
from zdsub.date_ranges import DateRanges
from zdsub.errors import FetchError
from zdsub.fetch.era5 import SOURCES, VARIABLES, plan_era5
from zdsub.fetch.pieces import fetch_pieces
from zdsub.progress import Abandoned, watching

BOUNDS = (2.5, 45.5, 3.25, 46)
DAYS = "2020-06-01..2020-06-02, 2021-06-01"
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def weather():
    return simulated_era5(DAYS, BOUNDS)


@pytest.fixture
def server(weather, tmp_path, monkeypatch):
    monkeypatch.setattr("zdsub.fetch.era5.data_store.POLL_SECONDS", 0)
    with data_store_stand_in(tmp_path / "served", weather) as server:
        yield server


@pytest.fixture
def piece(server, tmp_path):
    plan = plan_era5("cds", BOUNDS, DateRanges.parse(DAYS), tmp_path / "era5")
    [found] = [piece for piece in plan.pieces if piece.path.match("r700_*")]
    return found


def assert_arrives(piece, weather):
    fetch_pieces([piece], "ERA5")
    fetched = xr.load_dataset(piece.path).r
    assert fetched.shape == (73 + 49, 1, 3, 4) and fetched.pressure_level == 700
    xr.testing.assert_equal(fetched, weather.r.sel(fetched.coords))
    assert list(piece.path.parent.iterdir()) == [piece.path]


def assert_refused(piece, words):
    with pytest.raises(FetchError, match=words) as refusal:
        fetch_pieces([piece], "ERA5")
    assert KEY not in str(refusal.value) and "127.0.0.1" not in str(refusal.value)
    assert list(piece.path.parent.iterdir()) == []


def test_a_request_waits_its_turn_and_may_come_as_a_zip(server, piece, weather, caplog):
    server.queue, server.zipped = 3, True
    with caplog.at_level(logging.INFO):
        assert_arrives(piece, weather)
    assert caplog.records == []
    dates = ["2020-05-31", "2020-06-01", "2020-06-02", "2020-06-03"]
    assert server.orders == [
        {
            "product_type": ["reanalysis"],
            "variable": ["relative_humidity"],
            "pressure_level": ["700"],
            "date": [*dates, "2021-05-31", "2021-06-01", "2021-06-02"],
            "time": [f"{hour:02d}:00" for hour in range(24)],
            "area": [46, 2.5, 45.5, 3.25],
            "data_format": "netcdf",
            "download_format": "unarchived",
        }
    ]


def test_years_are_divided_into_requests_within_the_limit(server, tmp_path):
    plan = plan_era5("cds", BOUNDS, DateRanges.parse("2011-2020"), tmp_path)
    assert len(plan.pieces) == 10 * len(VARIABLES)
    plan = plan_era5("cds", BOUNDS, DateRanges.parse("2020"), tmp_path)
    assert len(plan.pieces) == len(VARIABLES) and not server.orders
    plan = plan_era5("cds", BOUNDS, DateRanges.parse("1940"), tmp_path)
    assert plan.days == DateRanges.parse("1940-01-02..1940-12-31") and plan.warnings


def test_a_request_that_is_too_large_is_halved(server, piece, weather):
    server.cost_limit = 1
    assert_refused(piece, "even one day too large")
    server.cost_limit = 3 * 24 * 6
    assert_arrives(piece, weather)
    assert [len(order["date"]) for order in server.orders] == [3, 2, 2]


def test_the_wait_in_the_queue_can_be_abandoned_and_ends(server, piece, monkeypatch):
    server.queue = np.inf

    def abandon_once_waiting(_):
        if server.looks.get("0", 0) > 1:
            raise Abandoned

    with pytest.raises(Abandoned), watching(abandon_once_waiting):
        fetch_pieces([piece], "ERA5")
    monkeypatch.setattr("zdsub.fetch.era5.data_store.QUEUE_SECONDS", 0)
    assert_refused(piece, "kept a request in its queue")


def test_a_licence_to_accept_and_a_failed_job(server, piece):
    server.licensed = False
    assert_refused(piece, "accept ERA5's licence")
    server.licensed, server.failure = True, f"MARS returned no data for {KEY}"
    assert_refused(piece, "did not fill a request: The job has failed MARS returned no data")


@slow
@pytest.mark.parametrize(
    ("fault", "pattern", "words"),
    [
        (503, "execution", "answered 503.*tried 3 times"),
        (404, "jobs", "answered 404"),
        ("garble", "results", "not as documented"),
        ("cut", "jobs", "cut short"),
        (403, "cache", "did not fill a request: 403"),
        ("cut", "cache", "cut short"),
        ("garble", "cache", "not a NetCDF file"),
    ],
)
def test_a_failure_is_explained_and_leaves_no_file(server, piece, fault, pattern, words):
    server.fail(fault, pattern)
    assert_refused(piece, words)


@slow
def test_a_silent_store_is_given_up(server, piece, monkeypatch):
    server.fail("hang")
    monkeypatch.setattr("zdsub.fetch.service.SILENCE_SECONDS", 0.1)
    assert_refused(piece, r"silent for 0\.1 s")


def test_a_passing_failure_costs_no_second_turn_in_the_queue(server, piece, weather):
    server.fail(502, "jobs", times=2)
    server.fail("cut", "cache", times=2)
    assert_arrives(piece, weather)
    assert len(server.orders) == 1


@slow
@pytest.mark.parametrize(
    ("alter", "words"),
    [
        (lambda reply: reply.rename(r="q"), "its reply has no r"),
        (lambda reply: reply.assign(r=reply.r.assign_attrs(units="1")), "in '1' in place of '%'"),
        (lambda reply: reply.isel(pressure_level=0), "r has the axes"),
        (lambda reply: reply.assign_coords(pressure_level=[750]), "pressure_level is not what"),
        (lambda reply: reply.sortby("latitude"), "latitude is not what was asked for"),
        (lambda reply: reply.isel(longitude=slice(1, None)), "longitude is not what"),
        (lambda reply: reply.isel(valid_time=slice(0, -24)), "r700 lacks 2021-06-02 00:00"),
        (lambda reply: reply.isel(valid_time=slice(None, None, -1)), "times are out of order"),
    ],
)
def test_a_reply_is_checked(server, piece, alter, words):
    server.alter = alter
    assert_refused(piece, words)


def test_the_check_joins_no_queue_and_says_all_that_differs(server, weather):
    assert SOURCES["cds"].check().endswith("all 8 fields up to 2021-06-02 23:00 UTC.")
    server.weather = weather.drop_vars("cp").sel(pressure_level=[850, 500])
    with pytest.raises(FetchError, match=r"no variable convective_precip.*no pressure_level 700"):
        SOURCES["cds"].check()
    assert not server.orders


@pytest.mark.parametrize("place", [".ecmwfdatastoresrc", ".cdsapirc", "CDSAPI_KEY"])
def test_the_key_is_found_where_users_have_it(server, place, tmp_path):
    def set_key(key):
        if place == "CDSAPI_KEY":
            patch.setenv("CDSAPI_URL", f"{server.url}/api")
            patch.setenv("CDSAPI_KEY", key)
        else:
            (tmp_path / place).write_text(f"url: {server.url}/api\r\nkey: {key}\r\n")

    with pytest.MonkeyPatch.context() as patch:
        forget_keys(patch, tmp_path)
        # If the address in a file were overlooked, the guard's closed port would stand in.
        patch.setattr(SOURCES["cds"].service, "usual_url", "http://127.0.0.1:9")
        for name in ("ECMWF_DATASTORES_URL", "CDSAPI_URL"):
            patch.delenv(name)
        with pytest.raises(FetchError, match=r"needs a key.*~/\.cdsapirc"):
            SOURCES["cds"].check()
        for key, words in {
            "secret-9": "rejected the key in",
            "12:secret-9": "not one that",
        }.items():
            set_key(key)
            with pytest.raises(FetchError, match=words) as refusal:
                SOURCES["cds"].check()
            assert place in str(refusal.value) and "secret-9" not in str(refusal.value)
        set_key(KEY)
        assert "accepts the key" in SOURCES["cds"].check()
