import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import t

from zdsub.analysis.diagnostics import log_ratios_per_sd, rate_ratios
from zdsub.analysis.fitting import penalty_path
from zdsub.analysis.spec import ModelSpec
from zdsub.figures.model import StratumModel
from zdsub.figures.view import View

NOON = ModelSpec("summer", 12)


@pytest.fixture(scope="module")
def dataset(collinear):
    return collinear.open()


def test_rate_ratios_match_statsmodels_on_standardised_covariates(workspace, dataset):
    voxels = dataset.voxels("summer", 12, 2013)
    columns = voxels[list(dataset.covariates)].astype(float)
    design = sm.add_constant((columns - columns.mean()) / columns.std(ddof=0))

    peer = sm.GLM(voxels["count"], design, sm.families.Poisson(), exposure=voxels["volume"]).fit()
    x, mean, daily = design.to_numpy(), peer.mu, voxels.groupby("time")["count"].sum()
    rests = [(voxels["time"] != day).to_numpy() for day in daily.index]
    scores = peer.model.score_obs(peer.params)
    shifts = [np.linalg.solve(x[k].T * mean[k] @ x[k], scores[k].sum(axis=0)) for k in rests]
    margin = t.ppf(0.975, daily.sum() ** 2 / (daily**2).sum() - 1) * np.linalg.norm(shifts, axis=0)
    ends = np.column_stack([peer.params - margin, peer.params + margin])
    ours = rate_ratios(StratumModel.of(View(workspace, dataset, NOON)).fit)
    np.testing.assert_allclose(ours["per_sd"], np.exp(peer.params[1:]), rtol=1e-3)
    np.testing.assert_allclose(ours[["lower", "upper"]], np.exp(ends[1:]), rtol=5e-3)
    np.testing.assert_allclose(ours["per_unit"] ** ours["sd"], ours["per_sd"])


def test_the_cross_validated_fit_lies_on_the_path(workspace, dataset):
    model_spec = ModelSpec("summer", 12, pi0=0.5, penalty="cv", l1_ratio=0.5)
    model = StratumModel.of(View(workspace, dataset, model_spec))
    path = penalty_path(workspace, dataset, model.stratum, model_spec)
    assert model.fit.settings.penalty == path.best
    np.testing.assert_allclose(
        log_ratios_per_sd(model.fit), path.coefficients.loc[path.best], atol=5e-3
    )
