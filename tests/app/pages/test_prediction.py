import pytest

from app.pages.prediction import PredictionPage
from app.state import State
from zdsub.analysis.skill import skill
from zdsub.workspace.dataset_registry import DatasetRegistry


@pytest.fixture(scope="module")
def dataset(gappy):
    return gappy.open()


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
