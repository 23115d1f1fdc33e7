import numpy as np
import pytest
import statsmodels.api as sm

from zdsub.analysis.coefficients import log_ratios_per_sd, rate_ratios
from zdsub.analysis.fitting import penalty_path
from zdsub.analysis.model_spec import ModelSpec
from zdsub.figures.model.stratum_model import StratumModel

NOON = ModelSpec("summer", 12)


@pytest.fixture(scope="module")
def dataset(collinear):
    return collinear.open()


def test_rate_ratios_match_statsmodels_on_standardised_covariates(workspace, dataset):
    voxels = dataset.voxels("summer", 12, 2013)
    columns = voxels[list(dataset.covariates)].astype(float)
    design = sm.add_constant((columns - columns.mean()) / columns.std(ddof=0))
    peer = sm.GLM(voxels["count"], design, sm.families.Poisson(), exposure=voxels["volume"]).fit(
        cov_type="cluster", cov_kwds={"groups": voxels["time"].dt.day_of_year}
    )
    ours = rate_ratios(StratumModel.of(workspace, dataset, NOON).fit)
    np.testing.assert_allclose(ours["per_sd"], np.exp(peer.params[1:]), rtol=1e-3)
    np.testing.assert_allclose(ours[["lower", "upper"]], np.exp(peer.conf_int()[1:]), rtol=5e-3)
    np.testing.assert_allclose(ours["per_unit"] ** ours["sd"], ours["per_sd"])


def test_the_cross_validated_fit_lies_on_the_path(workspace, dataset):
    model_spec = ModelSpec("summer", 12, pi0=0.5, penalty="cv", l1_ratio=0.5)
    model = StratumModel.of(workspace, dataset, model_spec)
    path = penalty_path(workspace, dataset, model.stratum, model_spec)
    assert model.fit.settings.penalty == path.best
    np.testing.assert_allclose(
        log_ratios_per_sd(model.fit), path.coefficients.loc[path.best], atol=5e-3
    )
