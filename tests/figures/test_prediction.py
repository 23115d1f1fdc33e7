import numpy as np
import pytest

from tests.models import predict
from zdsub.analysis.spec import ModelSpec
from zdsub.figures.prediction import seasonal_maps
from zdsub.figures.prediction_scores import curve_figures
from zdsub.figures.view import View
from zdsub.report.export import export
from zdsub.report.sections import report_sections

SUMMER = ModelSpec("summer")


@pytest.fixture(scope="module")
def dataset(gappy):
    return gappy.open()


def test_every_exhibit_exports_and_no_event_gives_a_sentence(workspace, dataset):
    curves, bootstrap, strata = (
        make() for make in report_sections(View(workspace, dataset, SUMMER))["Skill"]
    )
    for exhibit in (*curves, bootstrap, strata):
        assert b"toy" in export(exhibit, "svg")
    assert strata.rows["Skill"].notna().tolist() == [False] * 8 + [True] * 4 + [False] * 4
    ranking, _ = curve_figures(predict(workspace, dataset, ModelSpec("summer", 0)))
    assert "need voxels with events" in ranking


def test_the_seasons_maps_add_up_to_the_year_and_to_the_voxels(workspace, toy_hail):
    prediction = predict(workspace, toy_hail, ModelSpec("all", 18))
    figure = seasonal_maps(prediction)
    picture, _, labels = figure.plots[0]
    names = [text.split(":")[0] for text in labels["name"]]
    assert names == ["Spring", "Summer", "Fall", "Together", *["Predicted"] * 4]
    assert "no model: winter" in figure.caption
    below, above = np.split(picture.dimension_values(2, flat=False), 2)
    observed, predicted = (
        [np.nansum(part) for part in np.split(row, 4, axis=1)] for row in (above, below)
    )
    counts = [toy_hail.voxels(s, 18, [2021])["count"].sum() for s in ("spring", "summer", "fall")]
    assert observed == pytest.approx([*counts, sum(counts)])
    summer = predict(workspace, toy_hail, ModelSpec("summer", 18)).scores().predicted
    assert (predicted[1], predicted[3]) == pytest.approx((summer, sum(predicted[:3])), rel=1e-5)
