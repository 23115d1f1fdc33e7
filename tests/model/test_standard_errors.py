import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import t

import zdsub
from tests.model.cases import covers, glm, hail_coverage, simulated_table, storm_block
from zdsub.errors import FitError
from zdsub.model.fit import fit_blocks
from zdsub.model.options import METHODS, FitSettings
from zdsub.parallel import LocalParts

FRAME, COUNTS, VOLUME = simulated_table()
DAYS = np.random.default_rng(0).integers(0, 40, len(FRAME))


def leave_one_out(scores, hessians, groups):
    """Σ d dᵀ, where d is one Newton step without a group."""
    whole = hessians.sum(axis=0)
    shifts = [
        np.linalg.solve(whole - hessians[groups == g].sum(axis=0), scores[groups == g].sum(axis=0))
        for g in np.unique(groups)
    ]
    return np.transpose(shifts) @ shifts


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shares", [{}, {"pi0": 0.2, "pi1": 0.8}])
@pytest.mark.parametrize("clusters", [None, DAYS])
def test_covariance_matches_a_jackknife_of_statsmodels(method, shares, clusters):
    labels = None if clusters is None else [f"day {day}" for day in clusters]
    fit = zdsub.fit(FRAME, COUNTS, VOLUME, method=method, clusters=labels, **shares)
    model, design = glm(fit, FRAME)
    groups = design["voxel"].to_numpy() if clusters is None else clusters[design["voxel"]]
    params, x = model.fit(tol=1e-12).params, model.exog
    hessians = np.einsum("i,ij,ik->ijk", model.hessian_factor(params), x, x)
    assert_allclose(fit.covariance, leave_one_out(model.score_obs(params), hessians, groups), 1e-4)


def test_one_step_is_close_to_fitting_again_without_each_day():
    fit = zdsub.fit(FRAME, COUNTS, VOLUME, clusters=DAYS)
    others = [day != DAYS for day in range(40)]
    shifts = [zdsub.fit(FRAME[k], COUNTS[k], VOLUME[k]).params - fit.params for k in others]
    assert_allclose(fit.bse, np.linalg.norm(shifts, axis=0), rtol=0.02)


@pytest.mark.parametrize("clusters", [None, DAYS])
def test_bags_pool_each_clusters_score_and_information(clusters):
    fit = zdsub.fit(FRAME, COUNTS, VOLUME, pi0=0.1, bags=3, clusters=clusters)
    by_bag = []
    for rows in map(fit.design, range(3)):
        frame, volume = FRAME.iloc[rows["voxel"]], np.exp(rows["offset"].to_numpy())
        counts = rows["response"].to_numpy()
        mean = zdsub.fit(frame, counts, volume).predict(frame, volume).to_numpy()
        x = np.column_stack([np.ones(len(frame)), frame])
        groups = rows["voxel"] if clusters is None else clusters[rows["voxel"]]
        by_bag.append((x * (counts - mean)[:, None], np.einsum("i,ij,ik->ijk", mean, x, x), groups))
    peer = leave_one_out(*map(np.concatenate, zip(*by_bag, strict=True)))
    assert_allclose(fit.covariance, peer, rtol=1e-5)


def test_many_clusters_are_taken_in_batches(monkeypatch):
    monkeypatch.setattr("zdsub.model.extensions.standard_errors._BATCH_BYTES", 50_000)
    alone = zdsub.fit(FRAME, COUNTS, VOLUME, pi0=0.5)
    labelled = zdsub.fit(FRAME, COUNTS, VOLUME, pi0=0.5, clusters=np.arange(len(FRAME)))
    assert_allclose(labelled.conf_int(), alone.conf_int(), rtol=1e-7)


@pytest.mark.parametrize("stratum", [("summer", 18), ("summer", 0), ("spring", 6)])
def test_intervals_cover_with_few_storm_days(hail, stratum):
    assert np.mean(hail_coverage(hail, *stratum, 2020, runs=200)) >= 0.93


def test_intervals_cover_the_truth_on_a_clustered_process():
    all_settings = [
        FitSettings(method=method, pi0=pi0) for method in ("pl", "wclrl") for pi0 in (1, 0.05)
    ]
    hits = []
    for seed in range(150):
        parts = LocalParts([storm_block(seed, steps=100, side=16)])
        hits.append([covers(fit_blocks(parts, ["a", "b"], settings)) for settings in all_settings])
    coverage = np.mean(hits, axis=(0, 2))
    assert ((coverage >= 0.92) & (coverage <= 0.98)).all(), coverage


def test_the_summary_agrees_with_its_parts():
    fit = zdsub.fit(FRAME, COUNTS, VOLUME)
    summary = fit.summary()
    student = t(COUNTS.sum() ** 2 / (COUNTS**2).sum() - 1)
    assert_allclose(summary["upper"], fit.params + student.ppf(0.975) * fit.bse)
    assert_allclose(fit.conf_int(0.1)["lower"], fit.params + student.ppf(0.05) * fit.bse)
    edge = fit.conf_int(summary.loc["rain", "p_value"]).loc["rain"].abs().min()
    assert edge == pytest.approx(0, abs=1e-6)


@pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")
@pytest.mark.parametrize("days", [1, 2])
def test_events_on_too_few_days_give_no_interval(days):
    fit = zdsub.fit(FRAME, COUNTS * (days > DAYS), clusters=DAYS)
    with pytest.raises(FitError, match=f"No interval can be given: events fall in only {days}"):
        fit.conf_int()


def test_a_coefficient_that_one_day_decides_gives_no_interval():
    fit = zdsub.fit(FRAME.assign(holiday=DAYS == 3), COUNTS, clusters=DAYS)
    with pytest.raises(FitError, match="a single cluster"):
        fit.conf_int()


def test_errors_never_come_from_data_changed_after_the_fit():
    values = FRAME.to_numpy(copy=True)
    fit = zdsub.fit(values, COUNTS)
    values[:, 0] *= 2
    with pytest.raises(FitError, match="changed since the fit"):
        fit.summary()
