import csv
import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import zdsub
from zdsub.figures.methods import study_figure
from zdsub.progress import Abandoned, watching
from zdsub.simulation import study
from zdsub.simulation.study import (
    OUTCOMES,
    Case,
    StudyDesign,
    estimate,
    measure,
    run_study,
    samples,
    simulate,
    true_coefficients,
)
from zdsub.workspace.workspace import Workspace

SOUND = ["pl", "clrl", "wclrl", "brl_cloglog"]
TINY = StudyDesign(empty=(0.5, 0.999), cells=(512, 1024), pi0=(1.0, 2**-8), replications=20)


@pytest.mark.parametrize("process", ["poisson", "clustered"])
@pytest.mark.parametrize("empty", [0.5, 0.9, 0.999])
def test_cells_are_as_empty_and_as_full_as_designed(process, empty):
    cells = 500_000
    block = simulate(process, empty, cells, np.random.default_rng(0))
    assert np.mean(block.counts == 0) == pytest.approx(
        empty, abs=4 * np.sqrt(empty * (1 - empty) / cells)
    )
    expected = np.exp(true_coefficients(process, empty)[0] + block.varying.sum(axis=0)).sum()
    dispersion = {"poisson": 1, "clustered": 9}[process]  # 2 × 5 − 1, for geometric clusters
    assert block.counts.sum() == pytest.approx(expected, abs=4 * np.sqrt(dispersion * expected))


def library_fit(block, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return zdsub.fit(pd.DataFrame(block.varying[:, 0].T), block.counts[0], **options)


def test_estimates_and_failures_are_those_of_the_library():
    reasons = {"no_events": "no_event", "no_empty_voxels": "no_empty_cell"}
    seen = set()
    for empty in (0.5, 0.99, 0.999):
        for pi0 in (1.0, 2**-5, 2**-8):
            for seed in range(5):
                case = Case(("poisson", "clustered")[seed % 2], empty, 512, pi0, 1, seed)
                block = next(samples(case))
                for method, (betas, (outcome,)) in estimate(case).items():
                    seen.add(outcome)
                    try:
                        fit = library_fit(block, method=method, pi0=pi0, seed=seed)
                    except zdsub.ZdsubError as error:
                        assert outcome == reasons.get(error.reason, "no_maximum")
                        assert np.isnan(betas).all()
                    else:
                        assert betas[0] == pytest.approx(fit.params.to_numpy(), rel=1e-5, abs=1e-5)
    assert seen == set(OUTCOMES)


def test_subsamples_are_the_bags_of_one_simulation_as_statsmodels_fits_them():
    case = Case("poisson", 0.9, 2048, 0.25, 3, 7)
    block = next(samples(case))
    for method, (betas, _) in estimate(case).items():
        fit = library_fit(block, method=method, pi0=0.25, bags=3, seed=7, engine="statsmodels")
        assert betas.mean(axis=0) == pytest.approx(fit.params.to_numpy(), rel=1e-5)


def test_measures_by_hand():
    errors = np.array([[1.0, -3.0, 0.0], [-1.0, -3.0, 0.0]])
    assert measure(errors) == pytest.approx({"bias": 1, "sd": np.sqrt(2) / 3, "rmse": 4 / 3})
    assert np.isnan(list(measure(errors[:1]).values())).all()


def errors_of(process, **design):
    design = StudyDesign(process, cells=(2**10, 2**14), replications=100, **design)
    return run_study(design).results.set_index(["pi0", "empty", "cells", "method"]).sort_index()


def test_the_papers_findings_hold():
    results = errors_of("poisson", empty=(0.5, 0.9), pi0=(1.0, 0.25))
    half_empty = results.loc[1.0, 0.5]
    assert (half_empty["bias"].xs("brl_logit", level="method") > 0.4).all()
    assert (half_empty["bias"].loc[2**14][SOUND] < 0.01).all()
    for empty in (0.5, 0.9):
        whole = results.loc[1.0, empty]
        # Sixteen times the cells should quarter the error.
        gain = (whole.loc[2**10, "rmse"] / whole.loc[2**14, "rmse"])[SOUND]
        assert gain.between(3, 5.5).all()
        assert list(whole["sd"].unstack().idxmin(axis=1)) == ["pl", "pl"]
        subsampled = results.loc[0.25, empty]["rmse"]
        assert (subsampled[2**14] < subsampled[2**10])[SOUND].all()


def test_clusters_bias_both_yes_or_no_methods_and_no_other():
    results = errors_of("clustered", empty=(0.5, 0.99), pi0=(1.0,)).loc[1.0]
    bias = results["bias"].xs(2**14, level="cells").unstack()
    assert (bias[["pl", "clrl", "wclrl"]] < 0.05).all(axis=None)
    assert (bias[["brl_logit", "brl_cloglog"]] > 0.5).all(axis=None)
    # It sees a fifth of the events, which moves one coefficient of three by log 5.
    assert bias.loc[0.5, "brl_cloglog"] == pytest.approx(np.log(5) / 3, abs=0.01)


def test_every_replication_is_counted_and_shown():
    result = run_study(TINY)
    rows = result.results
    assert (rows[list(OUTCOMES)].sum(axis=1) == 20).all()
    assert (rows[list(OUTCOMES)].sum() > 0).all()
    assert (rows["rmse"].isna() == (rows["fitted"] < 2)).all()
    figure = study_figure(result, 1.0)
    assert figure.title.startswith("Simulated")
    shown = next(layer for layer in figure.plots[0] if layer.label == "pl")["value"]
    assert list(shown) == list(100 - 5 * rows.query("pi0 == 1 and method == 'pl'")["fitted"])


def test_results_depend_on_the_seed_and_not_on_threads_or_interruptions(monkeypatch):
    monkeypatch.setenv("ZDSUB_THREADS", "3")
    whole = run_study(TINY).results
    assert not whole.equals(run_study(replace(TINY, seed=1)).results)
    monkeypatch.setenv("ZDSUB_THREADS", "1")
    workspace, summarise, begun = Workspace(), study._summarise, []
    monkeypatch.setattr(study, "_summarise", lambda case: begun.append(case) or summarise(case))

    def leave(step):
        if step and step.done:
            raise Abandoned

    with watching(leave), pytest.raises(Abandoned):
        run_study(TINY, workspace.call)
    assert len(begun) == 1
    pd.testing.assert_frame_equal(run_study(TINY, workspace.call).results, whole)
    assert begun == list(TINY.cases())


def test_the_command_prints_and_writes_labelled_results(zdsub_command, tmp_path, monkeypatch):
    monkeypatch.setitem(study.PRESETS, "quick", replace(TINY, pi0=(2**-8,)))
    options = ("study", "--process", "clustered", "--replications", 5)
    printed = json.loads(zdsub_command(*options, "--json", "--out", tmp_path / "new").stdout)
    assert printed["simulated"]
    assert printed["design"]["replications"] == 5
    files = {path.name: path for path in (tmp_path / "new").iterdir()}
    assert len(files) == 3
    assert b"Simulated data" in files["study-clustered-pi0-1-in-256.png"].read_bytes()
    rows = list(csv.DictReader(files["study-clustered.csv"].read_text("utf-8-sig").splitlines()))
    assert [float(row["RMSE"]) if row["RMSE"] else None for row in rows] == [
        row["rmse"] for row in printed["results"]
    ]
    assert all(row["Source"].startswith("Simulated data") for row in rows)
    assert "[Simulated data]" in zdsub_command(*options).stdout

    assert "from 2 to" in zdsub_command("study", "--replications", 1, status=2).stderr
    assert "seed must be" in zdsub_command("study", "--seed", -1, status=2).stderr
    inside_a_file = files["study-clustered.csv"] / "folder"
    assert "Cannot make" in zdsub_command("study", "--out", inside_a_file, status=2).stderr
