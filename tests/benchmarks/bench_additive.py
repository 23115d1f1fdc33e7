"""The additive form's skill and time, beside the linear form and LightGBM."""

import time
import warnings
from copy import deepcopy
from pathlib import Path
from tempfile import TemporaryDirectory

import lightgbm
import numpy as np
import pandas as pd
import pytest
import yaml
from sklearn.metrics import mean_poisson_deviance

import zdsub
from tests.benchmarks.bench_store import measure
from tests.benchmarks.harness import Row
from tests.held_out_cases import both_ways, open_real
from tests.support import REAL
from zdsub.analysis.skill import form_skill
from zdsub.analysis.spec import ModelSpec
from zdsub.model.extensions.folds import assign_folds
from zdsub.workspace.workspace import Workspace

HAIL = REAL / "plains-hail"


def hail_variants():
    """Entries for the hail data: as published, and with other periods, covariates and months."""
    entry = yaml.safe_load((HAIL / "data_catalog.yaml").read_text())["datasets"]["plains-hail"]
    for source in (entry["events"], *entry["covariates"].values()):
        source["path"] = str(HAIL / source["path"])
    own = entry["covariates"]
    more = {f"{c}850": own[f"{c}500"] | {"level": 850} for c in "uv"} | {
        "shear": {"length": ["u500", "v500"], "minus": ["u850", "v850"]},
        "moist_cape": {"product": ["cape", "water_vapour"], "transform": "sqrt"},
        "moistening": {"change": "water_vapour"},
        "altitude": {"builtin": "altitude"},
    }
    yield "as published", entry
    for hours in (3, 24):
        yield f"{hours}-hour periods", entry | {"period_hours": hours}
    yield "11 covariates", entry | {"covariates": deepcopy(own | more)}
    yield "September alone", entry | {"seasons": {"fall": [9]}}


def table(dataset, dates, stratum):
    voxels = dataset.voxels(*stratum, years=dates.entries())
    season = list(dataset.calendar.seasons).index(stratum.season)
    return voxels.assign(season=np.float32(season), period=np.float32(stratum.period))


def boosted(dataset, pi0=1.0):
    """Deviance, AUC and seconds of LightGBM, untuned and stopped early on training weeks."""
    began, random, samples = time.perf_counter(), np.random.default_rng(0), []
    strata = [s for s in dataset.calendar.strata() if dataset.chunks(s, dataset.spec.train)]
    for stratum in strata:
        voxels = table(dataset, dataset.spec.train, stratum)
        samples.append(voxels[(voxels["count"] > 0) | (random.random(len(voxels)) < pi0)])
    train, names = pd.concat(samples), [*dataset.covariates, "season", "period"]
    days = train["time"].dt.tz_localize(None).to_numpy().astype("M8[D]").astype(int)
    distinct, which = np.unique(days, return_inverse=True)
    held, volume = assign_folds(distinct)[which] == 0, train["volume"].mean()
    weights = np.where(train["count"], 1, 1 / pi0) * train["volume"] / volume
    rates = train["count"] * volume / train["volume"]
    fitted, checked = (
        lightgbm.Dataset(train[names][k], rates[k], weight=weights[k]) for k in (~held, held)
    )
    options = {"objective": "poisson", "early_stopping_round": 20, "verbose": -1}
    options["max_delta_step"] = 0.7  # XGBoost's for counts; with no cap, it can diverge and abort
    model = lightgbm.train(options, fitted, 1000, [checked])
    seconds, pairs = time.perf_counter() - began, []
    for stratum in strata:
        test = table(dataset, dataset.spec.test, stratum)
        pairs.append((test["count"], model.predict(test[names]) * test["volume"] / volume))
    counts, expected = map(np.concatenate, zip(*pairs, strict=True))
    deviance = counts.size * mean_poisson_deviance(counts, expected)
    return deviance, zdsub.score(counts, expected).auc, seconds


def compare(ways, pi0=1.0):
    """Each model's total deviance, and its AUC each way."""
    found = {name: [] for name in ("climatology", "linear", "additive", "LightGBM")}
    for dataset in ways:
        for form in ("linear", "additive"):
            skill = form_skill(Workspace(), dataset, ModelSpec(form=form)).skill
            found[form].append((skill.deviance, skill.model.auc))
        found["climatology"].append((skill.climatology_deviance, skill.climatology.auc))
        *scores, seconds = boosted(dataset, pi0)
        found["LightGBM"].append(scores)
    deviances = {name: sum(deviance for deviance, _ in each) for name, each in found.items()}
    aucs = {name: [100 * auc for _, auc in each] for name, each in found.items()}
    text = "; ".join(
        f"{name} {round(deviances[name]):,.8g} (AUC "
        f"{', '.join(f'{auc:.1f}' for auc in aucs[name])})"
        for name in found
    )
    return deviances, aucs, f"{text}; LightGBM fits in {seconds:.1f} s"


def run():
    warnings.simplefilter("ignore", zdsub.ZdsubWarning)
    for name in ("france-demo", "france-full"):
        dataset = zdsub.open_dataset(name)  # built first, so that the build is not measured
        seconds, peak, result = measure("fit", name, "--form", "additive")
        fitting = result["strata"][0]["seconds"]
        measured = f"{fitting:.1f} s; {seconds:.1f} s with start-up and scores; {peak:,.0f} MB"
        yield Row(
            f"Additive fit of `{name}`", measured, "20 s, 1,500 MB", fitting <= 20 and peak <= 1500
        )
        deviances, _, text = compare([dataset], result["strata"][0]["settings"]["pi0"])
        close = deviances["additive"] <= 1.03 * deviances["linear"]
        yield Row(f"Test deviance, simulated `{name}`", text, "within 3% of linear", close)
    for label, entry in hail_variants() if HAIL.exists() else ():
        with TemporaryDirectory() as folder:
            catalog = Path(folder) / "data_catalog.yaml"
            catalog.write_text(
                yaml.safe_dump({"version": 1, "datasets": {"hail": entry}}, sort_keys=False)
            )
            with pytest.MonkeyPatch.context() as patch:
                patch.setenv("ZDSUB_HOME", folder)
                deviances, aucs, text = compare(both_ways(zdsub.open_dataset("hail", catalog)))
        met = deviances["additive"] <= 14_400 and min(aucs["additive"]) >= 93
        target = ("14,400; AUC 93", met) if label == "as published" else ()
        yield Row(f"Test deviance both ways, hail, {label}", text, *target)
    if HAIL.exists():
        deviances, _, text = compare(both_ways(open_real("kansas-hail")))
        met = deviances["additive"] <= deviances["linear"]
        yield Row("Test deviance both ways, `kansas-hail`", text, "no higher than linear", met)
