"""How often 95% intervals hold the truth on simulated clustered processes."""

import warnings
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

import zdsub
from tests.benchmarks.harness import Row
from tests.model.cases import covers, hail_coverage, storm_block
from tests.scores.peers import bootstrap_coverage
from tests.support import REAL
from zdsub.date_ranges import DateRanges
from zdsub.errors import FitError
from zdsub.model.fit import fit_blocks
from zdsub.model.options import FitSettings
from zdsub.parallel import LocalParts, thread_map

RUNS = 1500  # a coverage is then known to about 0.6 points
HAIL_RUNS = 500
CHOICES = {
    "`pl`, all voxels": FitSettings(method="pl"),
    "`pl`, π₀ = 1%": FitSettings(method="pl", pi0=0.01),
    "`pl`, π₀ = 1%, 3 bags": FitSettings(method="pl", pi0=0.01, bags=3),
    "`pl`, π₀ = 1%, guided": FitSettings(method="pl", pi0=0.01, sampling="guided"),
    "`wclrl`, all voxels": FitSettings(method="wclrl"),
    "`wclrl`, π₀ = 1%": FitSettings(method="wclrl", pi0=0.01),
    "`wclrl`, π₀ = 1%, 3 bags": FitSettings(method="wclrl", pi0=0.01, bags=3),
}


def glm_errors(fit):
    """What a GLM would report for one bag: the inverse information, as if nothing clustered."""
    training, solutions = fit.source
    drawn = training.blocks.derive(lambda block: next(training.sampler.draw(block, [0])))
    rows = replace(training.likelihood(), parts=drawn, rows_of=lambda rows: rows)
    covariance = np.linalg.inv(rows(solutions[0]).information)
    return np.sqrt(np.diag(training.to_units @ covariance @ training.to_units.T))


def one_run(seed):
    parts = LocalParts([storm_block(seed)])
    fits = [fit_blocks(parts, ["a", "b"], replace(each, seed=seed)) for each in CHOICES.values()]
    return [(covers(fit), covers(fit, glm_errors(fit))) for fit in fits]


def run():
    shares = 100 * np.mean(list(thread_map(one_run, range(RUNS))), axis=0)
    for label, (ours, naive) in zip(CHOICES, shares, strict=True):
        measured = f"{ours.min():.1f}–{ours.max():.1f}%"
        measured += f" (GLM errors: {naive.min():.0f}–{naive.max():.0f}%)"
        met = bool(ours.min() >= 92 and ours.max() <= 98)
        yield Row(f"Coverage of 95% intervals, {label}", measured, "92–98%", met)
    for power, model in ((1, "calibrated"), (0.7, "miscalibrated")):
        auc, ppv, ww = 100 * bootstrap_coverage(power, runs=1000)
        measured = f"AUC {auc:.1f}%, PPV {ppv:.1f}%, WW {ww:.1f}%"
        yield Row(f"Coverage of the scores' bootstrap, {model} model", measured)
    if (REAL / "plains-hail").exists():
        yield from hail_rows()


def hail_rows():
    """Strata are grouped by how many events their real training data have."""
    warnings.simplefilter("ignore", zdsub.ZdsubWarning)
    hail = zdsub.open_dataset("plains-hail", REAL / "plains-hail" / "data_catalog.yaml")
    groups = {"5 to 29": [], "30 or more": []}
    for stratum, year in product(hail.calendar.strata(), (2020, 2021)):
        events = hail.stratum_steps(stratum, DateRanges.parse(year))["events"].sum()
        if events >= 5:
            with suppress(FitError):
                shares = hail_coverage(hail, *stratum, year, HAIL_RUNS)
                groups["5 to 29" if events < 30 else "30 or more"].append(shares)
    for label, strata in groups.items():
        each, pooled = [100 * np.mean(shares) for shares in strata], 100 * np.concatenate(strata)
        measured = (
            f"{pooled.mean():.1f}% ({min(each):.1f}–{max(each):.1f}% by stratum); "
            f"no interval in {1 - pooled.size / (HAIL_RUNS * len(strata)):.0%} of runs"
        )
        work = f"Coverage, hail covariates, {len(strata)} strata with {label} reports"
        yield Row(work, measured, "93%", bool(pooled.mean() >= 93))
