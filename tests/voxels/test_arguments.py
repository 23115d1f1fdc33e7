"""A wrong kind of argument is a user's mistake like any other."""

import numpy as np
import pandas as pd
import pytest

import zdsub

TABLE = pd.DataFrame({2013: [1, 2]})
NEVER_RIGHT = [["a", "b"], {"a": 1}, TABLE, TABLE[2013], np.zeros((2, 2)), b"a", 2.5, object()]


@pytest.mark.parametrize(("argument", "others"), [("name", [None, 3, []]), ("catalog", [0, 3, []])])
def test_open_dataset_names_the_wrong_argument(toy, argument, others):
    right = {"name": "toy", "catalog": toy.write().catalog}
    for value in NEVER_RIGHT + others:
        with pytest.raises(zdsub.ZdsubError, match=f"{argument} must be .*{type(value).__name__}"):
            zdsub.open_dataset(**right | {argument: value})


@pytest.mark.parametrize(("argument", "others"), [("season", [None, 3]), ("period", [None, [12]])])
def test_voxels_names_a_wrong_season_or_period(toy, argument, others):
    dataset = toy.write().open()
    for value in NEVER_RIGHT + others:
        with pytest.raises(zdsub.ZdsubError, match=f"{argument} must be .*{type(value).__name__}"):
            dataset.voxels(**{argument: value})


def test_voxels_says_what_years_may_be(toy):
    dataset = toy.write().open()
    for value in [*NEVER_RIGHT, 3, [None], {2013: 1}, np.array(3)]:
        with pytest.raises(zdsub.ZdsubError, match=r"years must be a year|is not a year or a date"):
            dataset.voxels(years=value)


def test_voxels_takes_numpys_single_values(toy):
    dataset = toy.write().open()
    wanted = dataset.voxels("summer", 12, 2013)
    assert dataset.voxels(*map(np.array, ("summer", 12, 2013))).equals(wanted)
    assert dataset.voxels("summer", np.int64(12), pd.Series([2013])).equals(wanted)
