"""Guided sampling, splines and penalties."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from patsy import cr

import zdsub
from tests.model.cases import NAMES, Stratum, glm, simulated_table
from zdsub.errors import FitError, InputError
from zdsub.model.extensions.elastic_net import select_penalty
from zdsub.model.extensions.folds import assign_folds
from zdsub.model.fit import fit_blocks
from zdsub.model.options import METHODS, FitSettings
from zdsub.parallel import LocalParts

FRAME, COUNTS, VOLUME = simulated_table(6000)


def test_guided_sampling_comes_closer_to_the_full_fit_with_as_many_rows():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(100_000, 3)))
    counts = rng.poisson(np.exp(-6 + frame @ [1.5, 1, 0]) * rng.gamma(0.2, 5, len(frame)))
    full = zdsub.fit(frame, counts).params
    distance, rows = {}, {}
    for sampling in ("uniform", "guided"):
        fits = [zdsub.fit(frame, counts, pi0=0.005, sampling=sampling, seed=s) for s in range(20)]
        distance[sampling] = np.mean([(fit.params - full) ** 2 for fit in fits])
        rows[sampling] = np.mean([fit.rows for fit in fits]) - np.count_nonzero(counts)
    assert distance["guided"] < distance["uniform"] / 8
    assert 0.95 * rows["uniform"] < rows["guided"] < 1.05 * rows["uniform"]


def test_guided_offsets_make_up_for_each_voxels_chance():
    fit = zdsub.fit(FRAME, COUNTS, pi0=0.1, pi1=0.8, sampling="guided", bags=20)
    empties = pd.concat(map(fit.design, range(20))).query("response == 0")
    assert np.exp(empties["offset"]).sum() / 20 == pytest.approx(0.8 * sum(COUNTS == 0), rel=0.03)
    one = zdsub.fit(FRAME, COUNTS, pi0=0.1, sampling="guided")
    assert_allclose(glm(one, FRAME)[0].fit().params, one.params, rtol=1e-6)


def test_guided_draws_do_not_depend_on_the_chunks():
    first, second = (Stratum().fit(steps, pi0=0.1, sampling="guided") for steps in (4, 30))
    assert_frame_equal(first.design(), second.design())


def test_a_spline_spans_the_natural_cubic_splines_of_patsy():
    fit = zdsub.fit(FRAME, COUNTS, VOLUME, splines=["cape"])
    assert list(fit.params.index[:6]) == [
        *("intercept", "cape[1]", "cape[2]", "cape[3]", "cape[4]", "temperature")
    ]
    low, *inner, high = fit.predictor.terms.spline("cape").knots
    basis = cr(FRAME["cape"], knots=inner, lower_bound=low, upper_bound=high)
    spelt = pd.concat([basis.iloc[:, 1:], FRAME.drop(columns="cape")], axis=1)
    assert_allclose(fit.params, glm(fit, spelt)[0].fit().params, rtol=1e-6)


def test_a_spline_finds_the_curve_and_stays_flat_beyond_the_training_range():
    frame, counts, volume = simulated_table(60_000)
    fit = zdsub.fit(frame, counts, volume, splines=["cape"])
    values, top = np.array([0, 500, 1000, 2000]), frame["cape"].max()
    truth = 0.04 * (np.sqrt(values) - np.sqrt(frame["cape"].mean()))
    assert_allclose(fit.effect("cape", values)["log_rate_ratio"], truth, atol=0.1)
    beyond = fit.predict(frame.iloc[[0] * 4].assign(cape=[-1e9, 0, top, 1e9])).to_numpy()
    assert_allclose(beyond[[0, 3]], beyond[[1, 2]], rtol=1e-12)
    assert_allclose(fit.effect("cape", [frame["cape"].mean()]), 0, atol=1e-9)


def test_a_straight_lines_effect_is_its_coefficient():
    fit = zdsub.fit(FRAME, COUNTS, splines=["cape"])
    effect = fit.effect("temperature", [FRAME["temperature"].mean() - 2])
    assert_allclose(effect.iloc[0], [-2 * fit.params["temperature"], 2 * fit.bse["temperature"]])


def test_knots_depend_on_neither_chunks_nor_subsample(monkeypatch):
    monkeypatch.setattr("zdsub.model.engine.training._KNOT_VOXELS", 300)
    options = [{"steps": 30}, {"steps": 4, "pi0": 0.1, "pi1": 0.5, "seed": 3, "method": "clrl"}]
    first, second = (Stratum().fit(splines=("cape", "altitude"), **each) for each in options)
    assert first.predictor.terms == second.predictor.terms


@given(st.floats(0, 0.99))
def test_tied_zeros_do_not_break_a_spline(share):
    floor = FRAME["temperature"].quantile(share)
    frame = FRAME.assign(temperature=np.maximum(FRAME["temperature"] - floor, 0))
    fit = zdsub.fit(frame, COUNTS, VOLUME, splines=["temperature"])
    assert len(fit.predictor.terms.spline("temperature").knots) >= 3
    assert fit.predict(frame, VOLUME).sum() == pytest.approx(COUNTS.sum())


def test_a_yes_or_no_covariate_keeps_its_straight_line():
    with pytest.warns(zdsub.ZdsubWarning, match="keeps a straight line"):
        fit = zdsub.fit(FRAME.assign(wet=FRAME["rain"] > 0), COUNTS, splines="wet")
    assert fit.params.index[-1] == "wet"


@pytest.mark.parametrize("method", ["pl", "wclrl", "brl_logit"])
@pytest.mark.parametrize(("pi0", "l1_ratio"), [(1, 1.0), (0.2, 1.0), (0.2, 0.5), (0.2, 0.0)])
def test_penalised_fits_match_glum(method, pi0, l1_ratio):
    from glum import GeneralizedLinearRegressor

    options = {"method": method, "pi0": pi0, "penalty": 0.08, "l1_ratio": l1_ratio}
    fit = zdsub.fit(FRAME, COUNTS, VOLUME, **options)
    rows, scale = fit.design(), FRAME.std(ddof=0)
    peer = GeneralizedLinearRegressor(
        family="poisson" if method == "pl" else "binomial",
        alpha=0.08 * np.average(rows["response"], weights=rows["weight"]),  # ours is per event
        l1_ratio=l1_ratio,
        gradient_tol=1e-10,
    ).fit(
        ((FRAME - FRAME.mean()) / scale).to_numpy()[rows["voxel"]],
        rows["response"].to_numpy(copy=True),
        sample_weight=rows["weight"].to_numpy(copy=True),
        offset=rows["offset"].to_numpy(copy=True),
    )
    assert_allclose(fit.params[1:] * scale, peer.coef_, atol=1e-6)
    assert (fit.params["rain"] == 0) == (peer.coef_[2] == 0)


def test_a_penalty_copes_with_separation_and_collinearity_but_gives_no_errors():
    frame = FRAME.assign(leak=COUNTS > 0, twin=FRAME["cape"])
    fit = zdsub.fit(frame, COUNTS, penalty=0.02)
    assert 0 < fit.params["leak"] < 10
    assert list(fit.summary().columns) == ["coefficient"]
    assert fit.effect("cape", [0])["standard_error"].isna().all()
    with pytest.raises(FitError, match=r"penalised fit has no standard errors.*too narrow"):
        fit.conf_int()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("pi0", [0.2, 1])
def test_the_path_runs_from_no_terms_to_the_fits_of_its_penalties(method, pi0):
    parts, settings = LocalParts(Stratum().blocks(30)), FitSettings(method=method, pi0=pi0)
    path = select_penalty(parts, NAMES, settings)
    assert not path.coefficients.iloc[0].any()
    entered = (path.coefficients != 0).idxmax().sort_values(ascending=False)
    assert list(entered.index[:2]) == ["cape", "altitude"]  # wind has no effect
    assert path.best <= path.sparsest < entered["altitude"]
    fit = fit_blocks(parts, NAMES, replace(settings, penalty=path.best))
    standardised = fit.params[NAMES] * fit.covariate_summary["sd"]
    assert_allclose(path.coefficients.loc[path.best], standardised, atol=1e-4)


def test_the_loss_is_the_deviance_of_held_out_days():
    stratum = Stratum()
    frame, counts, volume, days = stratum.table()
    path = select_penalty(LocalParts(stratum.blocks(30)), NAMES, FitSettings())
    folds = assign_folds(stratum.days)[days - days[0]]

    def deviance(penalty):
        total = 0
        for held in (folds == fold for fold in range(5)):
            fit = zdsub.fit(frame[~held], counts[~held], volume[~held], penalty=penalty)
            mean = fit.predict(frame[held], volume[held])
            total += 2 * (mean - counts[held] * np.log(mean)).sum()
        return total / counts.sum()

    for penalty in path.penalties[[3, 8]]:
        assert path.loss[penalty] == pytest.approx(
            deviance(penalty) - deviance(path.best), rel=0.01
        )


def test_folds_are_runs_of_consecutive_days():
    assert assign_folds(np.arange(70)).tolist() == np.repeat([0, 1, 2, 3, 4] * 2, 7).tolist()
    assert assign_folds(np.array([5, 6, 400])).tolist() == [0, 1, 2]


def test_selection_needs_days_and_covariates():
    one_day = LocalParts(Stratum().blocks(1)[:1])
    with pytest.raises(FitError, match="two separate runs of days"):
        select_penalty(one_day, NAMES, FitSettings())
    with pytest.raises(InputError, match="no covariates"):
        select_penalty(one_day, [], FitSettings())
