import json
import math

import pytest

from tests.models import predict
from tests.support import real_data
from zdsub.analysis.comparison import (
    MEASURES,
    Comparison,
    ComparisonRun,
    measure_table,
    model_spec_at,
)
from zdsub.analysis.spec import ModelSpec
from zdsub.errors import FitError
from zdsub.figures.base import Table
from zdsub.figures.view import View
from zdsub.progress import Abandoned, watching
from zdsub.report.export import export
from zdsub.report.sections import report_sections
from zdsub.scores.ranking import Scores
from zdsub.workspace.workspace import Workspace

SCORES = ("auc", "ppv", "ww")
EVENING = ModelSpec("summer", 18)


def test_json_has_forty_rows_and_the_full_fits_match_r(zdsub_command, hail):
    expected = json.loads(real_data("plains-hail/expected.json").read_text())["methods"]
    result = zdsub_command("compare", "plains-hail", "--period", 18, "--json")
    rows = json.loads(result.stdout)
    assert "summer, 18–24 UTC" in result.stderr
    assert len({(row["method"], row["pi0"], row["bags"]) for row in rows}) == len(rows) == 40
    full = [row for row in rows if row["pi0"] == 1]
    assert [row["method"] for row in full] == ["brl_logit", "brl_cloglog", "wclrl", "pl"]
    for row in full:
        assert list(row) == ["method", "pi0", "bags", *SCORES, "seconds_per_bag"]
        assert row["seconds_per_bag"] > 0
        for name in SCORES:
            assert row[name] == pytest.approx(expected[row["method"]][name], rel=1e-3)

    failed = [row for row in rows if "reason" in row]  # 0.1% keeps a handful of empty voxels
    assert {row["pi0"] for row in failed} == {0.001}
    assert all(row[name] is None for row in failed for name in SCORES)
    assert all("raise pi0" in row["reason"] for row in failed)


@pytest.mark.parametrize("season", ["summer", "all"])
def test_each_row_is_what_a_fit_with_its_settings_gives(toy_hail, season):
    model_spec = ModelSpec(season, 18, seed=3, without=("u500",), pi1=0.5, penalty=0.1)
    comparison = Comparison(Workspace(revisits=True), toy_hail, model_spec, guided=True)
    assert len(comparison.model_specs) == 49
    assert {(c.seed, c.without, c.pi1, c.penalty) for c in comparison.model_specs} == {
        (3, ("u500",), 1, 0)
    }
    comparison.model_specs = [c for c in comparison.model_specs if c.bags < 10][::4]
    runs = list(comparison.runs())
    for run in runs:
        if run.reason:
            with pytest.raises(FitError):
                predict(Workspace(), toy_hail, run.model_spec)
        else:
            assert run.scores == predict(Workspace(), toy_hail, run.model_spec).scores()
    warnings = " ".join(comparison.warnings(runs))
    assert ("Cannot fit fall" in warnings) == (season == "all")
    assert "winter" not in warnings
    assert "depend on the draw" in warnings


def test_predictions_stay_out_of_the_cache_and_abandoned_work_is_kept(toy_hail):
    workspace = Workspace(revisits=True)
    runs = Comparison(workspace, toy_hail, EVENING).runs()
    first = next(runs)
    held = workspace._voxels.used_bytes
    next(runs)
    assert workspace._voxels.used_bytes == held > 0

    def leave(_step):
        raise Abandoned

    with watching(leave), pytest.raises(Abandoned):
        next(runs)
    assert next(Comparison(workspace, toy_hail, EVENING).runs()) is first


def test_the_best_of_a_row_is_judged_as_shown_and_on_equal_coverage(workspace, toy_hail):
    model_specs = Comparison(workspace, toy_hail, EVENING, guided=True).model_specs

    def run(place, auc, predicted, strata=2):
        return ComparisonRun(
            model_specs[place], Scores(auc, 0.1, 0.1, 100, predicted, 0.01), 1.0, "", strata
        )

    runs = [run(0, 0.9001, 80), run(1, 0.9004, 110), run(2, 0.99, 100, strata=1)]
    runs.append(ComparisonRun(model_specs[3], reason="Separation"))
    rows, best, _ = measure_table(MEASURES["auc"], model_specs, runs)
    assert best == {(0, "brl_logit"), (0, "brl_cloglog")}
    assert measure_table(MEASURES["predicted"], model_specs, runs).best == {(0, "brl_cloglog")}
    assert math.isnan(rows["pl"][0])
    assert rows["pl"][1] == "…"
    # Guided sampling has no cell of its own on all voxels.
    assert model_spec_at(model_specs, 0, 6, "wclrl") == model_specs[3]
    assert model_spec_at(model_specs, 9, 0, "clrl").method == "pl"


def test_the_command_prints_grids_and_refuses_what_it_cannot_score(zdsub_command, toy, few_rows):
    text = zdsub_command("compare", *toy.write().arguments, "--guided").stdout
    assert "pl, guided" in text
    assert sum(line.startswith("100%") and "*" in line for line in text.splitlines()) == 5
    result = zdsub_command("compare", *toy.arguments, "--season", "winter", status=2)
    assert "No data on the training days" in result.stderr
    result = zdsub_command("compare", *toy.arguments, "--without", "cap", status=2)
    assert "Did you mean 'cape'" in result.stderr


def test_years_without_events_or_data_are_explained(workspace, zdsub_command, toy, few_rows):
    toy.events = toy.events[toy.events["time"].dt.year == 2013]
    toy.entry["events"]["observed"] = [["2013-06-01", "2014-07-31"]]
    *tables, figure, _ = report_sections(View(workspace, toy.write().open(), EVENING))["Methods"][
        0
    ]()
    assert "nothing to plot" in figure
    assert any("scores are undefined" in note for table in tables for note in table.notes)
    toy.entry["test"] = [2015]
    result = zdsub_command("compare", *toy.write_catalog().arguments, status=2)
    assert "on the test days (2015)" in result.stderr


def test_every_exhibit_exports_and_the_papers_are_credited(workspace, toy_hail, few_rows):
    sections = report_sections(View(workspace, toy_hail, EVENING), ["methods"])
    (*compared, guide), published = (make() for (make,) in sections.values())
    for exhibit in compared:
        content = export(exhibit, "csv" if isinstance(exhibit, Table) else "svg").decode()
        assert "toy-hail" in content
        assert "summer, 18–24 UTC" in content
    assert len(guide.rows) == 5
    for table in published:
        assert export(table, "csv").decode().count("Not a result of zdsub") == 16
