import pytest

from zdsub.analysis.model_spec import ModelSpec
from zdsub.analysis.prediction import predict
from zdsub.figures.prediction.report import report_sections
from zdsub.figures.prediction.skill import curve_figures
from zdsub.figures.subject import ReportSubject
from zdsub.report.export import export

SUMMER = ModelSpec("summer")


@pytest.fixture(scope="module")
def dataset(gappy):
    return gappy.open()


def test_every_exhibit_exports_and_no_event_gives_a_sentence(workspace, dataset):
    curves, bootstrap, strata = (
        make() for make in report_sections(ReportSubject(workspace, dataset, SUMMER))["Skill"]
    )
    for exhibit in (*curves, bootstrap, strata):
        assert b"toy" in export(exhibit, "svg")
    assert strata.rows["Skill"].notna().tolist() == [False] * 8 + [True] * 4 + [False] * 4
    ranking, _ = curve_figures(predict(workspace, dataset, ModelSpec("summer", 0)))
    assert "need voxels with events" in ranking
