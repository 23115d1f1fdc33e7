import numpy as np
import pytest

from tests.models import predict
from tests.toy import Toy
from zdsub.analysis.spec import ModelSpec
from zdsub.figures.base import options_of
from zdsub.figures.prediction import prediction_maps, ratio_map, seasonal_maps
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


@pytest.fixture(scope="module")
def sparse(workspace, tmp_path_factory):
    """Cells far finer than the weather, each of which expects a small fraction of an event."""
    toy = Toy(tmp_path_factory.mktemp("sparse") / "toy")
    toy.events = toy.events[::10]
    toy.entry["grid"]["step"] = 0.005
    prediction = predict(workspace, toy.write().open(), ModelSpec("summer", 12))
    assert prediction.totals().predicted.max() < 0.05
    return prediction


@pytest.mark.parametrize("per_km2", [False, True])
def test_a_sparse_prediction_lies_on_its_colour_scale(sparse, per_km2):
    observed, predicted = (plot.get(0) for plot in prediction_maps(sparse, per_km2=per_km2).plots)
    low, high = options_of(predicted)["clim"]
    assert options_of(observed)["clim"] == (low, high)
    assert 2 * low < np.nanmin(predicted.data) < np.nanmax(observed.data) <= 1.001 * high


def test_a_sparse_season_lies_on_its_colour_scale(sparse):
    picture = seasonal_maps(sparse).plots[0].get(0)
    predicted = np.split(picture.dimension_values(2, flat=False), 2)[0]
    assert np.nanmin(predicted) > options_of(picture)["clim"][0]


def test_sparse_cells_are_pooled_so_that_the_ratio_can_show_too_few_events(sparse):
    figure = ratio_map(sparse)
    assert np.nanmin(figure.plots[0].get(0).data) < 0.7
    assert "blocks of" in figure.caption


def test_cells_with_many_events_keep_their_own_ratio(workspace, dataset):
    prediction = predict(workspace, dataset, SUMMER)
    totals, image = prediction.totals(), ratio_map(prediction).plots[0].get(0)
    assert image.data[::-1].ravel() == pytest.approx((totals.observed + 1) / (totals.predicted + 1))
