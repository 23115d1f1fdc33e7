import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from tests.models import predict
from zdsub.analysis.cross_validation.run import cross_validate
from zdsub.analysis.skill import intervals, skill
from zdsub.analysis.spec import ModelSpec
from zdsub.date_ranges import DateRanges

pytestmark = pytest.mark.slow

ROC_AREA = """plot.title.text === "ROC" && (({x, y}) => Array.from(x).slice(1).reduce(
    (area, right, i) => area + (right - x[i]) * (y[i] + y[i + 1]) / 2, 0
))(plot.renderers[0].data_source.data)"""


def test_skill_of_both_forms_by_stratum_and_on_other_days(visit, workspace, toy_hail):
    def assert_shows(model_spec):
        prediction = predict(workspace, toy_hail, model_spec)
        found = skill(prediction)
        expect(tab.card("ROC and")).to_contain_text(prediction.model.selection_text)
        tab.settle()
        expect(tab.card("Skill over")).to_contain_text(prediction.model.selection_text)
        expect(tab.card("Skill over").locator("tbody tr")).to_have_count(3)
        usual, model, additive = tab.table("Skill over")
        other = skill(predict(workspace, toy_hail, replace(model_spec, form="additive")))
        assert additive["Deviance"] == f"{other.deviance:,.0f}"
        assert model["Skill"] == f"{100 * found.value:.1f}"
        assert usual["AUC"] == f"{100 * found.climatology.auc:.1f}"
        tab.comes_to(lambda: abs(sum(tab.plots(ROC_AREA)) - found.model.auc) < 0.002, True)
        return prediction

    tab = visit(dataset="toy-hail", season="summer", period="all")
    assert not any(tab.plots(ROC_AREA))
    tab.page.get_by_role("button", name="Curves and intervals").click()
    pooled = assert_shows(ModelSpec("summer"))

    tab.page.get_by_role("button", name="Bootstrap the scores").click()
    expect(tab.card("95% intervals")).to_contain_text("92 test days")
    assert tab.table("95% intervals")[0]["To"] == f"{100 * intervals(pooled).auc[1]:.1f}"

    tab.page.get_by_role("button", name="All strata").click()
    expect(tab.card("All 16 strata").locator("tbody tr")).to_have_count(16)
    tab.card("All 16 strata").get_by_role("cell", name="spring, 18–24 UTC").click()
    expect(tab.card("Observed and predicted hail reports:")).to_contain_text("spring, 18–24 UTC")
    tab.page.get_by_role("button", name="Curves and intervals").click()
    assert_shows(ModelSpec("spring", 18))
    expect(tab.card("95% intervals")).to_have_count(0)

    tab.page.get_by_role("button", name="Hide").click()
    tab.choose("Form", "Additive (our extension)")
    expect(tab.card("Scores on")).to_contain_text("additive form")
    tab.page.get_by_text("Training and test days").click()
    tab.enter("Train on", "all")
    expect(tab.card("Observed and predicted hail reports:")).to_contain_text(
        "2020–2021 (in-sample)"
    )
    tab.enter("Test on", "june")
    expect(tab.page.get_by_text("'june' is not a year or a date")).to_be_visible()
    tab.enter("Test on", "2020")
    expect(tab.page.get_by_label("Train on")).to_have_value("2021")
    expect(tab.card("Scores on 2020, trained on 2021")).to_be_visible()
    swapped = toy_hail.split(*map(DateRanges.parse, (2021, 2020)))
    scores = predict(workspace, swapped, ModelSpec("spring", 18, form="additive")).scores()
    assert tab.table("Scores on")[0]["AUC"] == f"{100 * scores.auc:.1f}"
    expect(tab.page).to_have_url(re.compile("form=additive&train=2021&test=2020"))


def test_verifying_on_a_phone(visit, workspace, toy_hail):
    tab = visit(dataset="toy-hail", season="summer", period=12, width=390, touch=True)
    tab.page.get_by_role("button", name="Verify", exact=True).click()
    found = cross_validate(workspace, toy_hail, ModelSpec("summer", 12))
    expect(tab.card("Is the model any good?")).to_contain_text(found.conclusion)
    expect(tab.page).to_have_url(re.compile("skill=verify"))
    assert tab.table("Is the model")[1]["AUC"] == f"{100 * found.scores['auc']['additive']:.1f}"
    for title in ("Is the model", "Differences from"):
        assert tab.card(title).locator(".table").evaluate("t => t.scrollWidth <= t.clientWidth")
    assert b"Additive,Brier skill," in tab.download("Differences from", "CSV")[1]
