"""Strokes grouped into flashes."""

import json

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

from zdsub.catalog.events import FlashRule
from zdsub.catalog.loader import load_catalog
from zdsub.errors import ZdsubError
from zdsub.grid import EARTH_RADIUS_KM, wrap_longitude
from zdsub.voxels.flashes import first_strokes
from zdsub.voxels.home import fingerprint

START = np.datetime64("2014-07-01T12:00", "ns")
SPHERE = Geod(a=EARTH_RADIUS_KM, b=EARTH_RADIUS_KM)


def after(milliseconds):
    return START + np.array(milliseconds, "timedelta64[ms]")


def plain_first_strokes(ms, lon, lat, rule):
    flashes = []
    for row in sorted(range(len(ms)), key=ms.__getitem__):
        candidates = [
            (SPHERE.inv(lon[flash[0]], lat[flash[0]], lon[row], lat[row])[2], flash)
            for flash in flashes
            if ms[row] - ms[flash[0]] <= 1000 * rule.duration_s
            and ms[row] - ms[flash[-1]] <= 1000 * rule.interval_s
        ]
        if candidates and min(candidates)[0] <= rule.distance_km:
            min(candidates)[1].append(row)
        else:
            flashes.append([row])
    return [flash[0] for flash in flashes]


@pytest.mark.parametrize(
    "rule", [FlashRule(), FlashRule(duration_s=2, distance_km=6, interval_s=0.2)], ids=str
)
def test_flashes_equal_those_of_a_plain_loop_across_the_date_line(rule):
    random = np.random.default_rng(0)
    ms = random.integers(0, 30_000, 600)
    lon, lat = wrap_longitude(random.normal(180, 0.15, 600)), random.normal(60, 0.07, 600)
    expected = plain_first_strokes(ms, lon, lat, rule)
    assert 100 < len(expected) < 500
    assert first_strokes(after(ms), lon, lat, rule).tolist() == expected


@pytest.mark.parametrize(
    ("ms", "km", "firsts"),
    [
        ([0, 500, 1000, 1001], [0, 0, 0, 0], [0, 3]),
        ([0, 501], [0, 0], [0, 1]),
        ([0, 100, 200], [0, 9.9, 10.1], [0, 2]),
    ],
)
def test_each_default_limit_starts_a_new_flash(ms, km, firsts):
    lat = np.degrees(np.array(km) / EARTH_RADIUS_KM)
    assert first_strokes(after(ms), np.zeros(len(ms)), lat, FlashRule()).tolist() == firsts


def test_the_build_reports_both_counts_and_labels_say_flash(toy, zdsub_command):
    toy.events = pd.DataFrame(
        {
            "time": after([0, 80, 160, 5000, 5100, 9000]),
            "lon": [2.1, 2.11, 2.12, 1.99, 2.01, 2.3],  # the second flash starts off the grid
            "lat": 45.1,
        }
    )
    toy.entry["events"]["flashes"] = True
    dataset = toy.write().open()
    assert dataset.events()["lon"].tolist() == [2.1, 2.3]
    assert dataset.spec.event_name == "flash"
    built = json.loads(zdsub_command("build", *toy.arguments, "--json").stdout)
    assert (built["strokes"], built["events_read"], built["events_in_voxels"]) == (6, 3, 2)
    assert not any("fractions" in warning for warning in built["warnings"])
    lines = [line.split() for line in zdsub_command("build", *toy.arguments).stdout.splitlines()]
    assert ["Strokes", "read", "6"] in lines
    assert ["Flashes", "3"] in lines


def test_whole_seconds_give_a_warning_and_counts_are_refused(toy):
    toy.entry["events"]["flashes"] = True
    del toy.entry["covariates"]
    assert any("fractions of a second" in warning for warning in toy.write().open().warnings)
    toy.events["count"] = 2
    with pytest.raises(ZdsubError, match="files hold counts"):
        toy.write().open()


def test_only_grouping_changes_the_fingerprint(toy):
    def of(**keys):
        toy.entry["events"] |= keys
        return fingerprint(load_catalog(toy.write_catalog().catalog).dataset("toy"))

    toy.write()
    assert of() == of(flashes=False) != of(flashes=True) != of(flashes={"distance_km": 5})


@pytest.mark.parametrize(
    ("flashes", "keys", "message"),
    [
        (10, {}, "give true, false, or limits"),
        ({"interval_s": 500}, {}, "interval_s: should be less than or equal to 10"),
        ({"distance": 5}, {}, "Did you mean 'distance_km'"),
        (True, {"event_name": "stroke"}, "no longer a stroke"),
    ],
)
def test_a_bad_key_is_refused(toy, flashes, keys, message):
    toy.entry |= {"events": {"path": "events.csv", "flashes": flashes}, **keys}
    with pytest.raises(ZdsubError, match=message):
        toy.write_catalog().open()
