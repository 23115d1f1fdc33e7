"""Answers from elsewhere: R 4.2.2's glm on generated voxels, and the Austrian lightning data."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score, roc_auc_score

import zdsub
from tests.support import DATA, real_data
from zdsub.model.engine import sampling
from zdsub.model.options import ENGINES, METHODS

VOXELS = pd.read_csv(DATA / "reference" / "voxels.csv")
ANSWERS = json.loads((DATA / "reference" / "fits.json").read_text())
TABLE = VOXELS[["cape", "temperature", "altitude"]], VOXELS["count"], VOXELS["volume"]


def recorded_subsample(block, key, pi0, pi1, dummies):
    """The subsample that R was given, in place of our random draws."""
    if dummies:
        events, background = VOXELS["kept_events"], VOXELS["kept_dummy"]
    else:
        events, background = VOXELS["count"] * VOXELS["kept_cell"], VOXELS["kept_cell"]
    kept = np.flatnonzero(events + background)
    return sampling.Subsample(
        kept, kept, *(c.to_numpy(np.int32)[kept] for c in (events, background))
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("method", METHODS)
def test_full_fits_match_r(method, engine):
    fit = zdsub.fit(*TABLE, method=method, engine=engine)
    assert fit.converged
    assert list(fit.params.index) == ["intercept", "cape", "temperature", "altitude"]
    assert fit.params.to_dict() == pytest.approx(ANSWERS["full"][method], rel=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("method", METHODS)
def test_subsampled_fits_match_r(method, engine, monkeypatch):
    monkeypatch.setattr(sampling, "draw_subsample", recorded_subsample)
    fit = zdsub.fit(*TABLE, method=method, engine=engine, pi0=0.1, pi1=0.8)
    assert fit.params.to_dict() == pytest.approx(ANSWERS["pi0=0.1,pi1=0.8"][method], rel=1e-6)


@pytest.mark.parametrize(
    ("method", "auc", "ppv"), [("brl_logit", 0.8169, 0.1682), ("brl_cloglog", 0.8157, 0.1663)]
)
def test_austrian_lightning(method, auc, ppv):
    folder = real_data("austria-lightning")
    train = pd.read_parquet(folder / "ThunderstormAustriaTrain.parquet")
    test = pd.read_parquet(folder / "ThunderstormAustriaEval.parquet")
    fit = zdsub.fit(train.drop(columns="thunderstorm"), train.thunderstorm == "yes", method=method)
    observed, expected = test.thunderstorm == "yes", fit.predict(test)
    assert roc_auc_score(observed, expected) == pytest.approx(auc, abs=5e-5)
    assert average_precision_score(observed, expected) == pytest.approx(ppv, abs=5e-5)
