"""What all cards do."""

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.slow


def test_heads_explain_and_sort_and_a_phone_gets_stacked_maps(visit):
    tab = visit(dataset="france-demo", width=390)
    expect(tab.page.get_by_text("Period of day").first).to_be_hidden()
    widths = "plot.title?.text === 'Predicted' && plot.inner_width > 150"
    tab.comes_to(lambda: any(tab.plots(widths)), True)
    tab.card("Scores on").get_by_role("columnheader", name="AUC").focus()
    expect(tab.card("Scores on").get_by_role("tooltip")).to_contain_text("50 is chance")

    tab = visit(dataset="france-demo", page="model", details="coefficients")
    tab.card("Coefficients:").get_by_role("columnheader", name="Coefficient", exact=True).click()
    values = [float(row["Coefficient"]) for row in tab.table("Coefficients:")]
    assert values == sorted(values)
