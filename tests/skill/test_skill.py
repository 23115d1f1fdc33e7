import json
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score, mean_poisson_deviance, roc_auc_score

from app.pages.prediction import PredictionPage
from app.state import State
from tests.toy import Toy
from zdsub.analysis.model_spec import ModelSpec
from zdsub.analysis.prediction import predict
from zdsub.analysis.skill import intervals, skill, stratum_climatology
from zdsub.errors import InputError
from zdsub.figures.prediction.report import report_sections
from zdsub.figures.prediction.skill import skill_exhibits
from zdsub.parallel import LocalParts
from zdsub.report.export import export
from zdsub.workspace.dataset_registry import DatasetRegistry
from zdsub.workspace.workspace import Workspace

SUMMER = ModelSpec("summer")


@pytest.fixture(scope="module")
def gappy(tmp_path_factory):
    """One cell lacks weather for part of each year, and the test year's nights have no event."""
    toy = Toy(tmp_path_factory.mktemp("skill") / "toy")
    toy.weather.cape[100:400, 0, 0] = np.nan
    times = toy.events["time"].dt
    toy.events = toy.events[(times.year == 2013) | (times.hour >= 6)]
    return toy.write()


@pytest.fixture(scope="module")
def dataset(gappy):
    return gappy.open()


def test_pooled_skill_matches_scikit_learn_on_the_voxel_table(workspace, dataset):
    prediction, tables = predict(workspace, dataset, SUMMER), []
    for stratum, fit in prediction.fits.items():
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
    found = skill(predict(workspace, dataset, SUMMER), night)
    trained = dataset.voxels(*night, years=2013)["count"].sum()
    assert found.climatology.observed == 0
    assert found.climatology.predicted == pytest.approx(trained, rel=0.1)


def test_streaming_through_pickles_gives_the_same(workspace, dataset, monkeypatch):
    kept = predict(workspace, dataset, SUMMER)
    wanted = skill(kept), intervals(kept)
    streamed = Workspace(budget_bytes=1)
    monkeypatch.setattr(streamed, "through_cache", lambda key, make, keep: make)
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


def test_fit_prints_skill_and_on_request_intervals_and_curves(
    zdsub_command, gappy, workspace, dataset
):
    command = ("fit", *gappy.arguments, "--season", "summer")
    result = json.loads(zdsub_command(*command, "--json", "--intervals", "--curves").stdout)
    night, *_, evening = result["strata"]
    assert result["skill"] == pytest.approx(skill(predict(workspace, dataset, SUMMER)).value)
    assert result["deviance"] == pytest.approx(sum(s["deviance"] for s in result["strata"]))
    assert (night["intervals"], night["curves"]) == (None, None)
    for part in (result, evening):
        auc, roc = part["scores"]["auc"], part["curves"]["roc"]
        assert part["skill"] == pytest.approx(
            1 - part["deviance"] / part["climatology"]["deviance"]
        )
        assert part["intervals"]["auc"][0] < auc < part["intervals"]["auc"][1]
        assert np.trapezoid(roc["hit_rate"], roc["false_alarm_rate"]) == pytest.approx(
            auc, abs=2e-3
        )
        assert sum(part["curves"]["reliability"]["observed"]) == part["scores"]["observed"]
    assert result["intervals"]["days"] == 61

    text = zdsub_command(*command, "--intervals").stdout
    model, usual, ranges = (line.split() for line in text.splitlines() if line.startswith("pooled"))
    assert model[7] == f"{100 * result['skill']:.1f}"
    assert usual[1] == f"{100 * result['climatology']['scores']['auc']:.1f}"
    assert ranges[1] == f"{100 * result['intervals']['auc'][0]:.1f}"
    assert "Add --json" in zdsub_command(*command, "--curves", status=2).stderr


def test_every_exhibit_exports_and_no_event_gives_a_sentence(workspace, dataset):
    curves, bootstrap, strata = (
        make() for make in report_sections(workspace, dataset, SUMMER)["Skill"]
    )
    for exhibit in (*curves, bootstrap, strata):
        assert b"toy" in export(exhibit, "svg")
    assert strata.rows["Skill"].notna().tolist() == [False] * 8 + [True] * 4 + [False] * 4
    _, ranking, _ = skill_exhibits(predict(workspace, dataset, ModelSpec("summer", 0)))
    assert "need voxels with events" in ranking


def test_the_section_computes_only_while_it_is_open(gappy, dataset, monkeypatch):
    state, asked = State(DatasetRegistry(gappy.catalog), {"season": "summer", "period": "12"}), []
    monkeypatch.setattr(
        "zdsub.figures.prediction.skill.skill", lambda p: asked.append(p.model_spec) or skill(p)
    )
    page = PredictionPage(state)
    state.show_dataset(dataset)
    page.enter()
    assert asked == []
    page.skill.switch.value = "curves"
    page.leave()
    state.choose(period=18)
    assert [model_spec.period for model_spec in asked] == [12]
    page.enter()
    assert "18–24" in page.skill.shown.table.title
    page.skill.switch.value = ""
    state.choose(seed=1)
    assert [model_spec.period for model_spec in asked] == [12, 18]
