import numpy as np
import pytest
from numpy.testing import assert_allclose

import zdsub
from tests.model.cases import covers, glm, simulated_table, storm_block
from zdsub.errors import FitError
from zdsub.model.fit_blocks import fit_blocks
from zdsub.model.settings import METHODS, FitSettings
from zdsub.parallel import LocalParts

FRAME, COUNTS, VOLUME = simulated_table()
DAYS = np.random.default_rng(0).integers(0, 40, len(FRAME))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shares", [{}, {"pi0": 0.2, "pi1": 0.8}])
@pytest.mark.parametrize("clusters", [None, DAYS])
def test_covariance_matches_statsmodels(method, shares, clusters):
    labels = None if clusters is None else [f"day {day}" for day in clusters]
    fit = zdsub.fit(FRAME, COUNTS, VOLUME, method=method, clusters=labels, **shares)
    model, design = glm(fit, FRAME)
    groups = design["voxel"].to_numpy() if clusters is None else clusters[design["voxel"]]
    options = {"groups": groups, "use_correction": False}
    peer = model.fit(tol=1e-12, cov_type="cluster", cov_kwds=options).cov_params()
    count = np.unique(groups).size
    assert_allclose(fit.covariance, peer * count / (count - 1), rtol=1e-4)


@pytest.mark.parametrize("clusters", [None, DAYS])
def test_bags_average_each_clusters_influence(clusters):
    fit = zdsub.fit(FRAME, COUNTS, VOLUME, pi0=0.1, bags=3, clusters=clusters)
    groups = np.arange(len(FRAME)) if clusters is None else clusters
    influence = np.zeros((groups.max() + 1, 4))
    for rows in map(fit.design, range(3)):
        frame, volume = FRAME.iloc[rows["voxel"]], np.exp(rows["offset"].to_numpy())
        counts = rows["response"].to_numpy()
        mean = zdsub.fit(frame, counts, volume).predict(frame, volume).to_numpy()
        x = np.column_stack([np.ones(len(frame)), frame])
        each = (x * (counts - mean)[:, None]) @ np.linalg.inv(x.T * mean @ x)
        np.add.at(influence, groups[rows["voxel"]], each / 3)
    count = influence.any(axis=1).sum()
    assert_allclose(fit.covariance, influence.T @ influence * count / (count - 1), rtol=1e-5)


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
    assert_allclose(summary["upper"], fit.params + 1.959964 * fit.bse)
    assert_allclose(fit.conf_int(0.1)["lower"], fit.params - 1.6448536 * fit.bse)
    edge = fit.conf_int(summary.loc["rain", "p_value"]).loc["rain"].abs().min()
    assert edge == pytest.approx(0, abs=1e-6)


def test_one_cluster_gives_no_errors():
    fit = zdsub.fit(FRAME, COUNTS, clusters=np.zeros(len(FRAME)))
    with pytest.raises(FitError, match="at least two clusters"):
        fit.conf_int()


def test_errors_never_come_from_data_changed_after_the_fit():
    values = FRAME.to_numpy(copy=True)
    fit = zdsub.fit(values, COUNTS)
    values[:, 0] *= 2
    with pytest.raises(FitError, match="changed since the fit"):
        fit.summary()
