import tracemalloc
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import zdsub
from zdsub.analysis.fitting import fit_stratum
from zdsub.analysis.model_spec import ModelSpec
from zdsub.analysis.prediction import predict
from zdsub.periods import Stratum
from zdsub.simulation.france import true_coefficients
from zdsub.workspace.workspace import Workspace

AFTERNOON = Stratum("summer", 12)


def test_the_demo_is_lightning_sized_and_its_true_coefficients_are_recovered(workspace, demo):
    build_report = demo.manifest.build_report
    assert demo.simulated
    assert build_report.events_read == pytest.approx(1.85e6, rel=0.1)
    assert build_report.events_in_voxels == pytest.approx(1.05e6, rel=0.1)

    fits, truth = predict(workspace, demo, ModelSpec(pi0=0.1)).fits, true_coefficients()
    z = pd.concat([(fit.params - pd.Series(truth[s])) / fit.bse for s, fit in fits.items()])
    assert z.notna().sum() == 16 * 14
    # Clustered errors run a little small where a few stormy days hold most strikes.
    assert (z.abs() < 1.96).mean() > 0.85
    assert z.abs().max() < norm.isf(1e-5)
    cape = fits[AFTERNOON].params["cape"]
    assert cape == pytest.approx(truth[AFTERNOON]["cape"], rel=0.15)


@pytest.mark.parametrize("method", ["pl", "wclrl"])
def test_a_dataset_gives_what_the_library_gives_on_its_table(workspace, demo, method):
    options = {"method": method, "pi0": 0.01, "pi1": 0.8, "bags": 2, "seed": 3}
    train, test = (demo.voxels("spring", 12, years) for years in ([2013, 2014], 2015))
    fit = zdsub.fit(train[list(demo.covariates)], train["count"], train["volume"], **options)
    expected = fit.predict(test, test["volume"])

    prediction = predict(workspace, demo, ModelSpec("spring", 12, **options))
    np.testing.assert_allclose(prediction.fits["spring", 12].params, fit.params, rtol=1e-6)
    assert asdict(prediction.scores()) == pytest.approx(
        asdict(zdsub.score(test["count"], expected)), rel=1e-5
    )
    totals = prediction.totals()
    by_cell = expected.groupby([test["lat"], test["lon"]]).sum()
    np.testing.assert_allclose(totals.predicted, by_cell, rtol=1e-5)
    np.testing.assert_array_equal(totals.daily()["observed"], test.groupby("time")["count"].sum())
    assert totals.outside_share == pytest.approx(expected.attrs["outside_range"])


def test_pooled_scores_are_those_of_all_voxels_together(workspace, toy):
    dataset = toy.write().open()
    prediction = predict(workspace, dataset, ModelSpec())
    tests = {stratum: dataset.voxels(*stratum, 2014) for stratum in prediction.fits}
    expected = [prediction.fits[s].predict(test, test["volume"]) for s, test in tests.items()]
    together = zdsub.score(pd.concat(tests.values())["count"].values, np.concatenate(expected))
    assert len(tests) == 4
    assert asdict(prediction.scores()) == pytest.approx(asdict(together))


def test_the_default_pi0_keeps_about_100_empty_voxels_per_coefficient(workspace, demo, toy):
    assert fit_stratum(workspace, demo, AFTERNOON, ModelSpec()).settings.pi0 == 0.01
    assert fit_stratum(workspace, toy.write().open(), AFTERNOON, ModelSpec()).settings.pi0 == 1
    smaller = fit_stratum(workspace, demo, AFTERNOON, ModelSpec(pi0=0.001))
    assert smaller.settings.pi0 == 0.001
    assert "keeps only" in smaller.warnings[0]


@pytest.mark.parametrize("pi0", [1.0, 0.001])
def test_a_stratum_beyond_the_budget_streams(workspace, demo, monkeypatch, pi0):
    model_spec = ModelSpec("winter", 12, pi0=pi0)
    in_memory = predict(workspace, demo, model_spec)
    in_memory.scores()
    stratum_bytes = len(demo.chunks(Stratum("winter", 12))) * demo.reader.block_bytes

    monkeypatch.setenv("ZDSUB_THREADS", "1")
    tracemalloc.start()
    streamed = predict(Workspace(budget_bytes=1_000_000), demo, model_spec)
    scores, peak = streamed.scores(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert asdict(scores) == pytest.approx(asdict(in_memory.scores()), rel=1e-9)
    assert peak < stratum_bytes / 3
