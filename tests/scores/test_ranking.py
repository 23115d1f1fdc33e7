import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import zdsub
from tests.scores.peers import calibrated, in_parts, plain_scores, three
from tests.support import DATA
from zdsub.errors import InputError
from zdsub.parallel import LocalParts
from zdsub.scores import ranking
from zdsub.scores.ranking import score_parts


def test_reference_scores():
    table = pd.read_csv(DATA / "reference" / "scores.csv")
    answers = json.loads((DATA / "reference" / "scores.json").read_text())
    scores = zdsub.score(table.iloc[:, 0], table.iloc[:, 1])
    assert three(scores) == pytest.approx([answers[k] for k in ("auc", "ppv", "ww")], abs=1e-9)


def test_worked_example():
    scores = zdsub.score([0, 1, 0, 3], [0.5, 1, 1.5, 2])
    assert three(scores) == pytest.approx((0.75, 5 / 6, 0.15625))
    assert (scores.observed, scores.predicted, scores.chance) == (4, 5.0, 0.5)


predictions = st.sampled_from([0.0, -0.0, 0.25, 1.0]) | st.floats(1e-12, 1e6)


@given(st.lists(st.tuples(st.sampled_from([0, 0, 0, 1, 7]), predictions)), st.integers(1, 6))
def test_agrees_with_peers_whole_and_in_parts(voxels, number):
    counts, expected = map(np.array, zip(*voxels, (0, 0.25), (1, 0.5), strict=True))
    answer = pytest.approx(plain_scores(counts, expected), rel=1e-9, abs=1e-12)
    assert three(zdsub.score(counts, expected)) == answer
    assert three(score_parts(in_parts(number, counts, expected))) == answer


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_parts_with_gaps_take_three_passes(dtype):
    counts, expected = calibrated(60_000, level=-6.5)
    expected = expected.astype(dtype)
    counts[::7], expected[::7] = -1, np.nan
    parts = in_parts(5, counts.reshape(30, -1), expected.reshape(30, -1))
    known = counts >= 0
    assert three(score_parts(parts)) == pytest.approx(
        plain_scores(counts[known], expected[known]), rel=1e-10
    )
    assert len(parts.bytes_by_pass) == 3


@pytest.mark.parametrize("decimals", [1, 15])
def test_a_crowded_crossing_is_narrowed_down_not_gathered(monkeypatch, decimals):
    monkeypatch.setattr(ranking, "GATHER_LIMIT", 10)
    expected = np.r_[0.01, 3.0, np.random.default_rng(0).uniform(1, 2, 5000).round(decimals)]
    counts = np.r_[1, 1, np.zeros(5000, int)]
    parts = in_parts(3, counts, expected)
    assert three(score_parts(parts)) == pytest.approx(plain_scores(counts, expected), rel=1e-10)
    assert parts.bytes_by_pass[-1] < expected.nbytes / 10


def test_undefined_scores_are_nan_beside_the_totals():
    no_event = zdsub.score([0, 0], [0.5, 1])
    assert np.isnan(three(no_event)).all()
    assert (no_event.observed, no_event.predicted, no_event.chance) == (0, 1.5, 0)
    assert three(zdsub.score([1, 2], [1, 2])) == pytest.approx((np.nan, 1, 0), nan_ok=True)
    assert three(zdsub.score([0, 2], [0, 0])) == pytest.approx((0.5, 0.5, np.nan), nan_ok=True)
    assert np.isnan(score_parts(LocalParts([])).chance)


def test_containers_and_scale_do_not_matter():
    counts, expected = calibrated(400)
    scores = zdsub.score(counts, expected)
    assert zdsub.score(pd.Series(counts, dtype="Int64"), list(expected)) == scores
    assert zdsub.score(counts.astype(float), pd.Series(expected)) == scores
    maps = [xr.DataArray(values.reshape(20, 20)) for values in (counts, expected)]
    assert zdsub.score(*maps) == scores
    assert zdsub.score(counts > 0, expected).auc == scores.auc
    assert zdsub.score(counts, expected * 1e200).ww / 1e200 == pytest.approx(
        zdsub.score(counts, expected * 10).ww / 10
    )


square = xr.DataArray([[0, 1], [2, 0]], dims=("lat", "lon"))


@pytest.mark.parametrize(
    ("counts", "expected", "message"),
    [
        ([-1, 1], [1, 1], "counts cannot be negative"),
        ([0.5, 1], [1, 1], "whole numbers, and 0.5"),
        ([np.nan, 1], [1, 1], "counts is NaN or infinite in 1 of 2"),
        (pd.Series([True, None], dtype="boolean"), [1, 1], "counts is NaN"),
        (np.ma.array([0, 1], mask=[True, False]), [1, 1], "counts is NaN"),
        ([0, 1], [np.inf, 1], "expected is NaN or infinite"),
        ([0, 1], [-2, 1], "not their logarithms"),
        ([0, 1], [1, 1, 1], r"shape \(2,\).*shape \(3,\)"),
        (pd.Series([0, 1]), pd.Series([1, 2], index=[1, 0]), "different indexes"),
        (square, square.rename(lon="x"), "dimensions"),
        (["yes", "no"], [1, 1], "array of numbers"),
        ([], [], "no voxel"),
    ],
)
def test_bad_input(counts, expected, message):
    with pytest.raises(InputError, match=message):
        zdsub.score(counts, expected)
