"""How much closer guided sampling comes to the full fit than uniform sampling does."""

import warnings

import numpy as np

import zdsub
from tests.benchmarks.fit_voxels import dataset_table, real_tables
from tests.benchmarks.harness import Row


def gain(table, pi0, seeds):
    """The ratio of mean squared distances between coefficients per standard deviation."""
    covariates, counts, volume, _ = table
    full = zdsub.fit(covariates, counts, volume)
    mean, sd = full.covariate_summary["mean"], full.covariate_summary["sd"]
    distances, empties = [], []
    for sampling in ("uniform", "guided"):
        options = {"pi0": pi0, "sampling": sampling}
        fits = [zdsub.fit(covariates, counts, volume, seed=s, **options) for s in range(seeds)]
        errors = [fit.params - full.params for fit in fits]
        squares = [(e.iloc[0] + e[1:] @ mean) ** 2 + ((e[1:] * sd) ** 2).sum() for e in errors]
        distances.append(np.mean(squares))
        empties.append(np.mean([fit.rows for fit in fits]) - np.count_nonzero(counts))
    ratio = distances[0] / distances[1]
    return ratio, f"{ratio:.1f} × closer, with {empties[1]:,.0f} empty voxels to {empties[0]:,.0f}"


def run():
    warnings.simplefilter("ignore", zdsub.ZdsubWarning)
    france = zdsub.open_dataset("france-full")
    voxels = france.voxels(season="summer", period=12, years=france.spec.train.years)
    ratio, measured = gain(dataset_table(voxels), 0.001, seeds=30)
    work = "Guided sampling, simulated `france-full`, summer 12–18, π₀ = 0.1%"
    yield Row(work, measured, "8 ×", ratio >= 8)
    for name, train, _ in real_tables():
        for pi0 in (0.01, 0.1):
            yield Row(f"Guided sampling, {name}, π₀ = {pi0:.0%}", gain(train, pi0, seeds=200)[1])
