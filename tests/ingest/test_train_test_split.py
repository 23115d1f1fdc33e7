import numpy as np
import pytest

from zdsub.ingest.catalog_draft import split_days

SUMMER = np.arange("2014-06-01", "2014-09-01", dtype="M8[D]")


@pytest.mark.parametrize(
    ("counts", "train", "test"),
    [((900, 800, 3), [2013], [2014, 2015]), ((9, 8, 7), [2013, 2014], [2015])],
)
def test_the_latest_years_are_tested(counts, train, test):
    events = np.repeat(np.array(["2013-07", "2014-07", "2015-01"], "M8[D]"), counts)
    assert [dates.entries() for dates in split_days(events, events)] == [train, test]


def test_a_single_year_has_whole_weeks_held_out():
    events = np.append(SUMMER, np.datetime64("2015-01-01"))  # a stray event makes no second year
    train, test = split_days(events, SUMMER)
    assert str(test) == "3 weeks of 2014"
    assert (train.holds(SUMMER) != test.holds(SUMMER)).all()


def test_events_of_one_week_all_train():
    assert [dates.entries() for dates in split_days(SUMMER[1:4], SUMMER)] == [[2014], []]
