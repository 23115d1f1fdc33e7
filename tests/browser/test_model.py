import json
import re

import pytest
from playwright.sync_api import expect

import zdsub
from tests.models import predict
from tests.support import real_data
from zdsub.analysis.spec import ModelSpec

pytestmark = pytest.mark.slow

TABLE, TERMS = "Coefficients:", "Shape the model"


def test_terms_chosen_here_drive_the_prediction(visit, workspace, hail, tmp_path):
    tab = visit(
        dataset="plains-hail", page="model", season="summer", period=18, details="coefficients"
    )
    from_r = json.loads(real_data("plains-hail/expected.json").read_text())["methods"]["pl"]
    *slopes, intercept = (float(row["Coefficient"]) for row in tab.table(TABLE))
    assert [intercept, *slopes] == pytest.approx(list(from_r["params"].values()), rel=1e-3)
    tab.comes_to(lambda: len(tab.plots("plot.id")), 6)  # the forest and five effects
    for view, plots in (("Lasso path", 8), ("All strata", 7), ("Coefficients", 6)):
        tab.page.get_by_role("button", name=view).click()
        tab.comes_to(lambda: len(tab.plots("plot.id")), plots)
    tab.settle()

    field = tab.page.locator(".MuiFormControl-root", has_text="Covariates with a spline")
    field.get_by_role("combobox").click()
    tab.page.locator("li.MuiMenuItem-root:visible", has_text="Convective").click()
    expect(tab.card(TABLE)).to_contain_text("(spline)")
    tab.page.mouse.click(1400, 880)  # a menu of several choices stays open until a click beside it
    expect(tab.page.locator("li.MuiMenuItem-root:visible")).to_have_count(0)
    tab.choose(re.compile("^Penalty"), "0.03")
    expect(tab.card(TABLE)).to_contain_text("No intervals are shown after selection")
    tab.comes_to(lambda: (tab.query()["splines"], tab.query()["penalty"]), ("cape", "0.03"))

    wanted = predict(workspace, hail, ModelSpec("summer", 18, splines=("cape",), penalty=0.03))
    (tmp_path / "model.json").write_bytes(tab.download(TERMS, "Model (JSON)")[1])
    strata = zdsub.load_model(tmp_path / "model.json").fits
    assert {stratum.season for stratum in strata} == {"spring", "summer", "fall"}
    saved = strata["summer", 18]
    assert saved.params.to_dict() == pytest.approx(wanted.model.fits["summer", 18].params.to_dict())

    tab.go_to("Prediction")
    expect(tab.card("Scores on")).to_contain_text("spline in cape")
    assert tab.table("Scores on")[0]["PPV"] == f"{100 * wanted.scores().ppv:.1f}"
    tab.settle()
