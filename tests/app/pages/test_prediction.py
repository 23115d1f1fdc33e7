import pytest

from app.pages.prediction import PredictionPage
from app.state import State
from tests.support import press
from zdsub.figures.prediction_scores import ranking_figure
from zdsub.report.sections import report_sections
from zdsub.workspace.dataset_registry import DatasetRegistry

WEEKS = (("06-01", "06-07"), ("06-29", "07-05"), ("07-20", "07-26"))


@pytest.fixture(scope="module")
def dataset(gappy):
    return gappy.open()


def opened(toy, dataset, **query):
    state = State(DatasetRegistry(toy.catalog), {"season": "summer", "period": "12", **query})
    page = PredictionPage(state)
    state.show_dataset(dataset)
    page.enter()
    return page


def test_the_section_computes_only_while_it_is_open(gappy, dataset, monkeypatch):
    asked = []
    monkeypatch.setattr(
        "zdsub.figures.prediction_scores.ranking_figure",
        lambda p: asked.append(p.model.spec) or ranking_figure(p),
    )
    page = opened(gappy, dataset)
    assert asked == []
    page.skill.switch.value = "curves"
    page.leave()
    page.state.choose(period=18)
    assert [model_spec.period for model_spec in asked] == [12]
    page.enter()
    assert "18–24" in page.skill.shown.ranking.title
    page.skill.switch.value = ""
    page.state.choose(seed=1)
    assert [model_spec.period for model_spec in asked] == [12, 18]


def test_a_slow_additive_fit_waits_to_be_asked_for(gappy, dataset, monkeypatch):
    monkeypatch.setattr("zdsub.analysis.fitting._QUICK_VOXELS", 0)
    page = opened(gappy, dataset)
    assert list(page.forms.exhibit.rows["Prediction"]) == ["Climatology", "Linear"]
    press(page.forms)
    assert list(page.forms.exhibit.rows["Prediction"]) == ["Climatology", "Linear", "Additive"]
    assert not page.forms.buttons


def test_with_everything_in_training_the_maps_are_marked_in_sample(gappy, dataset):
    page = opened(gappy, dataset, train="all")
    assert page._maps.title.endswith("2013–2014 (in-sample)")
    assert page._scores.title == "In-sample scores on 2013–2014"
    assert "in-sample" in page.forms.title


def test_held_out_weeks_are_named(gappy, dataset):
    weeks = ",".join(f"2013-{first}..2013-{last}" for first, last in WEEKS)
    page = opened(gappy, dataset, test=weeks)
    assert page._scores.title.startswith("Scores on 3 weeks of 2013")
    assert "held out from a year that also trains" in page._scores.caption


def test_a_slow_verification_waits_to_be_asked_for(gappy, dataset, monkeypatch):
    monkeypatch.setattr("zdsub.analysis.fitting._QUICK_VOXELS", 0)
    page = opened(gappy, dataset, skill="verify")
    pooled, _, by_fold = page.skill.shown.cards
    assert pooled.exhibit is None
    press(pooled, "Verify the model")
    assert pooled.message.startswith("On held-out years, the linear form beats the climatology")
    # The page's own scores are those of the fold that is its test year.
    found = by_fold.exhibit.rows.set_index(["Fold", "Model"]).loc["2014", "Linear"]
    own = page._scores.exhibit.rows.iloc[0]
    assert [found["AUC"], found["Deviance skill"]] == pytest.approx([own["AUC"], own["Skill"]])
    assert pooled.file("CSV")()[1].decode("utf-8-sig").startswith("Model,AUC,PPV,Deviance skill")
    _, *verified = report_sections(page.state.view(), ["prediction"])["Skill"][2:]
    assert verified[0]()[0].caption.startswith(pooled.message)
