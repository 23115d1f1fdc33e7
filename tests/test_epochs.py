"""Events and weather read "UNIT since ORIGIN" alike."""

import numpy as np
import pytest

from zdsub.epochs import Epoch
from zdsub.errors import InputError
from zdsub.readers.weather.cf_time import decode_times, is_time_unit


@pytest.mark.parametrize(
    ("units", "count", "time"),
    [
        ("hours since 2020-06-01", 3, "2020-06-01T03"),
        ("Days  SINCE 2020", 1, "2020-01-02"),
        ("d since 2020-06", 1, "2020-06-02"),
        ("ms since 2020/6/1 6:30", 2000, "2020-06-01T06:30:02"),
        ("secs_since_2020_06_01", 5, "2020-06-01T00:00:05"),
        ("mins since 2020-06-01T06:00:00.000Z", 1, "2020-06-01T06:01"),
        ("hrs since 2020-06-01_06:00:00", 1, "2020-06-01T07"),
        ("hrs since 2020-06-01-06:00:00", 1, "2020-06-01T07"),
        ("h since 2020-06-01  06:00", 1, "2020-06-01T07"),
        ("hours since 2020-06-01 06", 1, "2020-06-01T07"),
        ("hours since 2020-06-01 6 +02:00", 1, "2020-06-01T05"),
        ("hours since 2020-06-01T06Z", 1, "2020-06-01T07"),
        ("hours since 2020-06-01T063010", 1, "2020-06-01T07:30:10"),
        ("s since 2020-06-01 06:00 UTC+2", 0, "2020-06-01T04"),
        ("s since 2020-06-01 06:00 -6:00", 0, "2020-06-01T12"),
        ("s since 2020-06-01 06:00 +530", 0, "2020-06-01T00:30"),
        ("s since 2020-06-01+02:00", 0, "2020-05-31T22"),
    ],
)
def test_both_readers_give_the_same_time(units, count, time):
    epoch = Epoch.parse(units)
    assert np.datetime64(epoch.origin + count * epoch.unit, "ns") == np.datetime64(time)
    assert is_time_unit(units)
    (seconds,) = decode_times(np.array([count]), units, "").tolist()
    assert np.datetime64(seconds, "s") == np.datetime64(time)


@pytest.mark.parametrize("name", ["t [s since 2000]", "time_seconds_since_2000"])
def test_a_columns_name_may_hold_the_units(name):
    assert Epoch.parse(name) == Epoch.parse("seconds since 2000-01-01 00:00") is not None


@pytest.mark.parametrize("text", ["s since 2000-01-01 CET", "months since 2000", "s since 1-1-1"])
def test_what_events_cannot_be_counted_in(text):
    assert Epoch.parse(text) is None


def test_weather_passes_over_a_remark_only_after_a_whole_date():
    assert decode_times(np.array([1]), "hours since 1970-01-01 (model time)", "") == [3600]
    with pytest.raises(InputError, match="'hours since 2000-Jul-15', which has no date"):
        decode_times(np.array([1]), "hours since 2000-Jul-15", "")
