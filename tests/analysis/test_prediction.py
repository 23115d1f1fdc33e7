import tracemalloc
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import zdsub
from tests.models import predict
from zdsub.analysis.spec import ModelSpec
from zdsub.model.engine.training import Training
from zdsub.periods import Stratum
from zdsub.simulation.france import true_coefficients
from zdsub.workspace.workspace import Workspace

AFTERNOON = Stratum("summer", 12)


def test_the_demo_is_lightning_sized_and_its_true_coefficients_are_recovered(workspace, demo):
    build_report = demo.manifest.build_report
    assert demo.simulated
    assert build_report.events_read == pytest.approx(1.85e6, rel=0.1)
    assert build_report.events_in_voxels == pytest.approx(1.05e6, rel=0.1)

    fits, truth = predict(workspace, demo, ModelSpec(pi0=0.1)).model.fits, true_coefficients()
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
    np.testing.assert_allclose(prediction.model.fits["spring", 12].params, fit.params, rtol=1e-6)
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
    tests = {stratum: dataset.voxels(*stratum, 2014) for stratum in prediction.model.fits}
    expected = [prediction.model.fits[s].predict(test, test["volume"]) for s, test in tests.items()]
    together = zdsub.score(pd.concat(tests.values())["count"].values, np.concatenate(expected))
    assert len(tests) == 4
    assert asdict(prediction.scores()) == pytest.approx(asdict(together))


@pytest.mark.parametrize("stratum", [("winter", 6), ("spring", 6), ("fall", 12)])
def test_the_automatic_pi0_keeps_the_total_of_the_full_fit(workspace, demo, stratum):
    def total(**options):
        prediction = predict(workspace, demo, ModelSpec(*stratum, **options))
        assert prediction.model.warnings == []
        return prediction.totals().predicted.sum(), prediction.model.rows

    full, voxels = total(pi0=1)
    for predicted, rows in (total(seed=seed) for seed in range(10)):
        assert predicted == pytest.approx(full, rel=0.05)
        assert rows < 0.2 * voxels


@pytest.mark.parametrize("options", [{"method": "wclrl"}, {"sampling": "uniform"}])
def test_a_draw_that_cannot_be_guided_keeps_all_voxels(workspace, demo, options):
    assert (
        "π₀ 100%,"
        in predict(workspace, demo, ModelSpec(*AFTERNOON, **options)).model.origin.settings
    )


def test_a_noisy_automatic_pi0_keeps_more_voxels(demo, monkeypatch):
    monkeypatch.setattr("zdsub.analysis.fitting._GUIDED_PER_COEFFICIENT", 10)  # π₀ = 0.1%
    fit = predict(Workspace(), demo, ModelSpec(*AFTERNOON)).model.fits[AFTERNOON]
    assert fit.settings.pi0 > 0.001
    assert fit.noise <= 0.01


def test_a_chosen_pi0_is_used_and_its_noise_is_told(workspace, demo):
    def fitted(**options):
        return predict(workspace, demo, ModelSpec(*AFTERNOON, **options))

    assert fitted(pi0=0.5).model.warnings == []
    assert "keeps only" in fitted(pi0=0.001).model.warnings[0]
    assert "tends to lie above" in fitted(pi0=0.01, method="wclrl").model.warnings[0]
    draws = [fitted(pi0=0.01, seed=seed) for seed in range(10)]
    assert all("another seed may well move it" in draw.model.warnings[0] for draw in draws)
    spread = np.log([draw.totals().predicted.sum() for draw in draws]).std(ddof=1)
    assert 0.5 < spread / np.mean([draw.model.fits[AFTERNOON].noise for draw in draws]) < 2


def test_unsteady_linear_strata_offer_the_additive_form(workspace, hail):
    def warnings(season, period, **options):
        return " ".join(
            predict(workspace, hail, ModelSpec(season, period, **options)).model.warnings
        )

    assert "Only 33 voxels" in warnings("spring", 6) and "additive" in warnings("spring", 6)
    assert "in just 10 voxels" in warnings("spring", 12)
    assert warnings("summer", 18) == warnings("spring", 12, form="additive") == ""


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


@pytest.mark.parametrize(
    "options", [{"pi0": 0.1, "sampling": "guided"}, {"method": "clrl", "pi0": 0.01, "pi1": 0.8}]
)
def test_more_bags_fit_only_the_new_ones_and_give_the_same_model(demo, monkeypatch, options):
    def fit(workspace, bags):
        model_spec = ModelSpec(*AFTERNOON, bags=bags, **options)
        return predict(workspace, demo, model_spec).model.fits[AFTERNOON]

    workspace, direct = Workspace(), fit(Workspace(), 6)
    first, solve, solved = fit(workspace, 2), Training.solve, []
    monkeypatch.setattr(Training, "solve", lambda *given: solved.append(1) or solve(*given))
    resumed = fit(workspace, 6)

    assert len(solved) == 4
    assert len(first.source.solutions) == 2
    assert resumed.params.equals(direct.params)
    assert resumed.bse.equals(direct.bse)
    assert resumed.design(5).equals(direct.design(5))
    assert (resumed.rows, resumed.warnings) == (direct.rows, direct.warnings)
    assert resumed.noise == pytest.approx(direct.noise, rel=1e-12)
    assert resumed.seconds > first.seconds
