"""Totals, smoothness and chances on real reports and flashes."""

import pytest

from tests.sites import checks
from tests.support import real_data
from zdsub.sites.record import site_record

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")]

HAIL = "plains-hail-25y"


@pytest.fixture
def record_of(workspace):
    real_data(HAIL)
    return lambda name: site_record(workspace, checks.real_dataset(name))


@pytest.mark.parametrize(
    ("name", "years"),
    [
        (HAIL, None),
        (HAIL, range(1998, 2008)),
        (HAIL, [2009, 2010]),
        ("japan-lightning", None),
        ("kansas-hail", None),
    ],
)
def test_the_total_is_kept_and_neighbours_are_alike(record_of, name, years):
    record = checks.of_years(record_of(name), years) if years else record_of(name)
    mean, steps = checks.total_and_steps(record, 6000, seed=1)
    assert mean == pytest.approx(1, abs=0.08)
    assert steps.quantile(0.99).max() < 2.5
    assert steps.max().max() < 4


def test_neighbours_are_alike_in_a_city(record_of):
    _, steps = checks.total_and_steps(record_of(HAIL), 1000, bounds=checks.WICHITA)
    assert steps.max().max() < 4


def test_yearly_chances_beat_each_sites_own_frequency(record_of):
    chances = checks.against_own_frequency(record_of(HAIL), 5, 2000, folds=5, seed=1)
    assert checks.brier(chances, "ours") <= checks.brier(chances, "own")
    assert chances["ours"].mean() == pytest.approx(chances["occurred"].mean(), abs=0.02)
