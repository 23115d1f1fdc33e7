from dataclasses import replace

import pytest
from playwright.sync_api import expect

from tests.models import predict
from zdsub.analysis.spec import ModelSpec
from zdsub.simulation.study import PRESETS, run_study

pytestmark = pytest.mark.slow

STUDY = "Simulated: errors on a"


def test_compare_apply_a_cell_and_run_the_study(visit, workspace, toy_hail):
    tab = visit(dataset="toy-hail", page="methods", season="summer", period=18)
    expect(tab.card("Simulated replications")).to_be_hidden()
    methods = ("brl_logit", "brl_cloglog", "wclrl", "pl")
    auc = tab.table("AUC × 100")
    specs = [ModelSpec("summer", 18, method=name, pi0=1) for name in methods]
    scores = [predict(workspace, toy_hail, spec).scores() for spec in specs]
    aucs, wws = [f"{100 * s.auc:.1f}" for s in scores], [f"{100 * s.ww:.1f}" for s in scores]
    assert [auc[0][name] for name in methods] == aucs
    assert [tab.table("WW × 100")[0][name] for name in methods] == wws
    expect(tab.card("AUC × 100").locator(".marked").first).to_have_text(max(aucs, key=float))
    assert auc[-1]["wclrl"] == "–"
    expect(tab.card("WW × 100")).to_contain_text("Separation")
    marks = "plot.renderers.reduce((n, r) => n + r.data_source.get_length(), 0)"
    fitted = sum(row[name] != "–" for row in auc for name in methods)
    tab.comes_to(lambda: tab.plots(marks), [fitted] * 3)
    assert tab.table("not computed here: summer")[0]["pl"] == "89.8"

    tab.page.get_by_role("button", name="Add guided sampling").click()
    expect(tab.card("AUC × 100")).to_contain_text("pl, guided")
    tab.settle()
    cell = tab.card("AUC × 100").locator("tbody tr").nth(5).locator("td").last
    guided_auc = cell.inner_text()
    cell.click()
    expect(tab.card("Comparison of methods")).to_contain_text("pl, guided, π₀ 1%, 3 bags")

    tab.page.get_by_role("button", name="Clustered").click()
    tab.page.get_by_role("button", name="π₀ = 0.4%").click()
    tab.page.get_by_role("button", name="Run the study").click()
    expect(tab.card(STUDY)).to_contain_text("clustered process (our extension), π₀ = 0.4%")
    design = replace(PRESETS["quick"], process="clustered", empty=(0.5,), cells=(512,))
    expected = run_study(replace(design, pi0=(2**-8,))).results.iloc[0]
    shown = tab.table("failed replications")[0]
    assert float(shown["RMSE"]) == pytest.approx(expected["rmse"], abs=5e-4)
    assert int(shown["No empty cell"]) == expected["no_empty_cell"] > 0
    expect(tab.card(STUDY).locator(".bk-Figure")).to_have_count(4)

    tab.go_to("Prediction")
    expect(tab.card("Scores on")).to_contain_text("guided sampling")
    assert tab.table("Scores on")[0]["AUC"] == guided_auc
    assert tab.query().items() >= {"pi0": "0.01", "bags": "3", "sampling": "guided"}.items()
