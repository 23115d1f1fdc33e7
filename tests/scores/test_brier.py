import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.calibration import calibration_curve
from sklearn.metrics import brier_score_loss, jaccard_score, precision_score, recall_score

import zdsub
from zdsub.errors import InputError

RANDOM = np.random.default_rng(0)
AXES = {"time": pd.date_range("2015", periods=50), "lat": np.arange(8.0), "lon": np.arange(8.0)}
CHANCE = xr.DataArray(RANDOM.uniform(size=(50, 8, 8)), AXES)
COUNTS = CHANCE.copy(data=RANDOM.poisson(CHANCE))
P, STORMY = CHANCE.values.ravel(), COUNTS.values.ravel() > 0


def test_the_scores_are_those_of_scikit_learn():
    scores = zdsub.score_probabilities(COUNTS, CHANCE)
    brier, usual = (brier_score_loss(STORMY, p) for p in (P, np.full(P.size, STORMY.mean())))
    assert (scores.brier, scores.brier_skill) == pytest.approx((brier, 1 - brier / usual))
    assert (scores.cases, scores.observed) == (P.size, STORMY.sum())
    tenths = scores.reliability[scores.reliability["from"] >= 0.1]
    expected = np.column_stack(calibration_curve(STORMY, P, n_bins=10, strategy="uniform"))[1:]
    assert tenths[["frequency", "probability"]].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("percent", [29, 58, 70])
def test_a_forecast_in_whole_percents_reaches_its_own_threshold(dtype, percent):
    table = zdsub.score_probabilities(STORMY, P.round(2).astype(dtype)).thresholds
    warned = np.rint(P * 100) >= percent
    hits, precision, csi = (
        f(STORMY, warned) for f in (recall_score, precision_score, jaccard_score)
    )
    assert list(table.iloc[percent - 1]) == pytest.approx([percent / 100, hits, 1 - precision, csi])


def test_a_reference_may_be_a_number_a_map_or_a_forecast():
    usual = (COUNTS > 0).mean("time")
    for reference, flat in [
        (0.2, np.full(P.size, 0.2)),
        (usual.T.sortby("lat", ascending=False), np.tile(usual.values.ravel(), 50)),
        (CHANCE.values / 2, P / 2),
    ]:
        scores = zdsub.score_probabilities(COUNTS, CHANCE, reference)
        assert scores.reference_brier == pytest.approx(brier_score_loss(STORMY, flat))


def test_grids_are_paired_by_their_labels_and_unobserved_voxels_left_out():
    counts = COUNTS.where(COUNTS["lon"] > 1)
    turned = CHANCE.where(CHANCE["lon"] > 0).transpose("lon", "time", "lat")[:, :, ::-1].chunk()
    plain = COUNTS.values[..., 2:].ravel(), CHANCE.values[..., 2:].ravel()
    assert zdsub.score(counts, turned) == zdsub.score(*plain)
    in_series = zdsub.score_probabilities(*map(pd.Series, plain))
    assert zdsub.score_probabilities(counts, turned).brier == in_series.brier


def test_without_events_the_skill_is_undefined():
    scores = zdsub.score_probabilities([0, 0], [0.1, 0.3])
    assert (scores.brier, scores.brier_skill) == pytest.approx((0.05, np.nan), nan_ok=True)


def without_index(grid):
    return grid.rename(lat="y").drop_vars("y").assign_coords(lat=("y", grid["lat"].values))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((COUNTS, CHANCE * 100), "probability must lie between 0 and 1"),
        ((COUNTS, CHANCE, -1), "reference must lie between 0 and 1"),
        ((CHANCE, COUNTS > 0), "counts first"),
        ((COUNTS, CHANCE.where(CHANCE["lon"] > 0)), "probability is NaN or infinite in 400 of"),
        ((COUNTS * np.nan, CHANCE), "counts is all NaN"),
        ((COUNTS, CHANCE.mean("time")), "dimensions"),
        ((COUNTS, CHANCE[1:]), "along 'time'"),
        ((COUNTS, CHANCE.assign_coords(lon=AXES["lon"] + 0.5)), "along 'lon'"),
        ((without_index(COUNTS), without_index(CHANCE)[:, ::-1]), "along 'lat'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        zdsub.score_probabilities(*arguments)
