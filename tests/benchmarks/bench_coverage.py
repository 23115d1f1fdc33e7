"""How often 95% intervals hold the truth on a simulated clustered process."""

from dataclasses import replace

import numpy as np

from tests.benchmarks.harness import Row
from tests.model.cases import covers, storm_block
from zdsub.model.fit_blocks import fit_blocks
from zdsub.model.settings import FitSettings
from zdsub.parallel import LocalParts, thread_map

RUNS = 1500  # a coverage is then known to about 0.6 points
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
