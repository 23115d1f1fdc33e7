import pytest

from app.pages.model import ModelPage
from app.state import State
from tests.support import press
from zdsub.figures.model import NO_COVARIATES
from zdsub.workspace.dataset_registry import DatasetRegistry


@pytest.fixture(scope="module")
def dataset(collinear):
    return collinear.open()


def test_controls_and_state_follow_each_other(collinear, dataset, monkeypatch):
    monkeypatch.setattr("zdsub.figures.model_diagnostics._QUICK_ROWS", 0)
    state = State(
        DatasetRegistry(collinear.catalog), {"without": "heat", "penalty": "0.02", "method": "clrl"}
    )
    page = ModelPage(state)
    state.show_dataset(dataset)
    assert [page.widgets[name].value for name in ("without", "penalty")] == [["Heat index"], "0.02"]
    page.widgets["sampling"].value = "Guided (pl only)"
    page.widgets["l1_ratio"].value = "Elastic net"
    assert (state.method, state.sampling, state.l1_ratio) == ("pl", "guided", 0.5)
    page.enter()
    assert page.details.shown is None
    page.details.switch.value = "path"
    assert page.details.shown.card.buttons == ["Trace the path"]
    press(page.details.shown.card)
    assert page.details.shown.card.title.startswith("Elastic-net path")
    page.widgets["without"].value = page.widgets["without"].options
    assert state.query()["without"] == "cape,warmth,heat"
    assert page.forest.message == page.effects.message == NO_COVARIATES
    page.details.switch.value = "coefficients"
    assert page.details.shown.card.exhibit.rows["Covariate"].tolist() == ["Intercept"]
