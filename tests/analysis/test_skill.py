import pickle

import pandas as pd
import pytest
from sklearn.metrics import average_precision_score, mean_poisson_deviance, roc_auc_score

from tests.models import predict
from zdsub.analysis.skill import intervals, skill, stratum_climatology
from zdsub.analysis.spec import ModelSpec
from zdsub.errors import InputError
from zdsub.parallel import LocalParts
from zdsub.workspace.workspace import Workspace

SUMMER = ModelSpec("summer")


@pytest.fixture(scope="module")
def dataset(gappy):
    return gappy.open()


def test_pooled_skill_matches_scikit_learn_on_the_voxel_table(workspace, dataset):
    prediction, tables = predict(workspace, dataset, SUMMER), []
    for stratum, fit in prediction.model.fits.items():
        voxels = dataset.voxels(*stratum, years=2014)
        rate = stratum_climatology(workspace, dataset, stratum).rate.reshape(3, 4)
        rows, columns = ((voxels[["lat", "lon"]] - [45, 2]) // 0.1).astype(int).to_numpy().T
        voxels["usual"] = rate[rows, columns] * voxels["volume"]
        tables.append(voxels.assign(model=fit.predict(voxels, voxels["volume"])))
    table, found = pd.concat(tables), skill(prediction)
    counts = table["count"]
    model, usual = (
        len(table) * mean_poisson_deviance(counts, table[n]) for n in ("model", "usual")
    )
    assert (found.deviance, found.climatology_deviance) == pytest.approx((model, usual))
    assert found.value == pytest.approx(1 - model / usual)
    assert found.climatology.auc == pytest.approx(roc_auc_score(counts > 0, table["usual"]))
    assert found.climatology.ppv == pytest.approx(
        average_precision_score(counts > 0, table["usual"])
    )


def test_the_climatology_knows_only_the_training_years(workspace, dataset):
    night = dataset.calendar.strata("summer", 0)[0]
    found = skill(predict(workspace, dataset, SUMMER).of(night))
    trained = dataset.voxels(*night, years=2013)["count"].sum()
    assert found.climatology.observed == 0
    assert found.climatology.predicted == pytest.approx(trained, rel=0.1)


def test_streaming_through_pickles_gives_the_same(workspace, dataset, monkeypatch):
    kept = predict(workspace, dataset, SUMMER)
    wanted = skill(kept), intervals(kept)
    streamed = Workspace(budget_bytes=1)
    monkeypatch.setattr(streamed, "reader", lambda read, keep: read)
    monkeypatch.setattr(
        LocalParts, "map", lambda self, work: map(pickle.loads(pickle.dumps(work)), self.parts)
    )
    prediction = predict(streamed, dataset, SUMMER)
    assert skill(prediction).value == pytest.approx(wanted[0].value)
    assert intervals(prediction).auc == pytest.approx(wanted[1].auc)


def test_a_server_refuses_a_bootstrap_beyond_its_budget(dataset):
    prediction = predict(Workspace(budget_bytes=50_000, revisits=True), dataset, SUMMER)
    with pytest.raises(InputError, match="zdsub fit --intervals"):
        intervals(prediction)
    assert intervals(predict(Workspace(budget_bytes=50_000), dataset, SUMMER)).auc
