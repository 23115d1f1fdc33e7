"""The paper's simulation study: how far each method's estimates fall from known coefficients.

Cells have two independent standard normal covariates, each with a slope of 1, and an intercept that
leaves a chosen share of them empty. Without subsampling, each replication draws new cells. With it,
as in the paper, one set of cells is subsampled again and again: the standard deviation then shows
the subsampling alone, and the bias includes that one set's own error.

The paper's counts are Poisson. The clustered process, our extension, has the same slopes and share
of empty cells, but its events come in clusters of geometric size. There, the methods that see only
presence go wrong.

Replications that have no estimate are counted and left out of the measures, which flatters a method
that often fails.
"""

import operator
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import product, repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from zdsub.errors import InputError, suggest
from zdsub.model.engine.blocks import Block
from zdsub.model.engine.sampling import Sampler
from zdsub.model.engine.terms import Terms
from zdsub.model.options import METHODS, FitSettings
from zdsub.parallel import thread_map
from zdsub.progress import checkpoint, report_progress
from zdsub.simulation.small_fits import FITTED, OUTCOMES, SmallFitter

COVARIATES = ("first", "second")
EVENTS_PER_CLUSTER = {"poisson": 1.0, "clustered": 5.0}
"""The mean of a geometric law. The paper's process is the first; the second is our extension."""

MEASURES = ("bias", "sd", "rmse")
MOST_REPLICATIONS = 100_000

# Weighting a cell's events and repeating them give one likelihood, so it is maximised once.
_FITTED_AS = {method: "wclrl" if method == "clrl" else method for method in METHODS}
_CELLS_OF_OVERHEAD = 4_000  # what a fit costs whatever its size, for the progress bar
_SUM_LIMIT, _SUM_NODES = 14, 2801  # quadrature over ten standard deviations each way
_LOG_LIMIT = 40  # brackets the intercept for any share of empty cells
_KEY_SCALE = 1e9  # turns a share into the whole number that a seed needs


@cache
def true_coefficients(process: str, empty: float) -> tuple[float, float, float]:
    """The intercept that leaves the share `empty` of cells empty on average, and the slopes."""
    # The sum of the two covariates is normal with variance 2.
    sums = np.linspace(-_SUM_LIMIT, _SUM_LIMIT, _SUM_NODES)
    weights = np.exp(-(sums**2) / 4)

    def excess(log_clusters: float) -> float:
        return np.average(np.exp(-np.exp(log_clusters + sums)), weights=weights) - empty

    log_clusters = brentq(excess, -_LOG_LIMIT, _LOG_LIMIT)
    return log_clusters + float(np.log(EVENTS_PER_CLUSTER[process])), 1.0, 1.0


def simulate(process: str, empty: float, cells: int, random: np.random.Generator) -> Block:
    """Cells of volume 1. Clusters fall as a Poisson process, each wholly within its cell."""
    covariates = random.standard_normal((2, 1, cells))
    size = EVENTS_PER_CLUSTER[process]
    expected = np.exp(true_coefficients(process, empty)[0] + covariates.sum(axis=0))
    counts = random.poisson(expected / size).astype(np.int32)
    if size > 1:
        occupied = counts > 0
        counts[occupied] += random.negative_binomial(counts[occupied], 1 / size)
    no_fixed, day = np.empty((0, cells)), np.zeros(1, np.int64)
    return Block(COVARIATES, covariates, (), no_fixed, counts, np.zeros(cells), day, 0)


class Case(NamedTuple):
    """One point of the design, which alone decides its random draws."""

    process: str
    empty: float
    cells: int
    pi0: float
    replications: int
    seed: int


@dataclass(frozen=True)
class StudyDesign:
    """The defaults are the paper's design."""

    process: str = "poisson"
    empty: tuple[float, ...] = (0.5, 0.9, 0.99, 0.999)
    cells: tuple[int, ...] = tuple(2**power for power in range(9, 17))
    pi0: tuple[float, ...] = (1.0, 2**-2, 2**-5, 2**-8)
    replications: int = 500
    seed: int = 0

    def __post_init__(self) -> None:
        if self.process not in EVENTS_PER_CLUSTER:
            hint = suggest(self.process, EVENTS_PER_CLUSTER)
            raise InputError(f"There is no process {self.process!r}. {hint}")
        if not 2 <= self.replications <= MOST_REPLICATIONS:
            raise InputError(
                f"replications must be from 2 to {MOST_REPLICATIONS:,}, not {self.replications}."
            )
        FitSettings(seed=self.seed)

    def cases(self) -> list[Case]:
        return [
            Case(self.process, empty, cells, pi0, self.replications, self.seed)
            for pi0, empty, cells in product(self.pi0, self.empty, self.cells)
        ]


PRESETS = {
    "quick": StudyDesign(cells=(2**9, 2**11, 2**13, 2**15), replications=60),
    "full": StudyDesign(),
}


@dataclass(frozen=True)
class Study:
    """`results` has a row for each π₀, share of empty cells, size and method.

    Its `MEASURES` are averages over the three coefficients, from the replications that could be
    fitted. Its `OUTCOMES` count all replications.
    """

    design: StudyDesign
    results: pd.DataFrame


def samples(case: Case) -> Iterator[Block]:
    """Each replication's cells: fresh ones, or with subsampling the first of those every time."""

    def sample(replication: int) -> Block:
        key = (round(case.empty * _KEY_SCALE), case.cells, replication)
        random = np.random.default_rng(np.random.SeedSequence(case.seed, spawn_key=key))
        return simulate(case.process, case.empty, case.cells, random)

    if case.pi0 < 1:
        return repeat(sample(0), case.replications)
    return map(sample, range(case.replications))


def estimate(case: Case) -> dict[str, tuple[np.ndarray, list[str]]]:
    """By method, each replication's coefficients (NaN if there are none) and its outcome.

    Replication b is subsampled as bag b of `zdsub.fit` with the case's seed.
    """
    fitters = {
        method: SmallFitter(
            Sampler(Terms(COVARIATES), FitSettings(method=method, pi0=case.pi0, seed=case.seed))
        )
        for method in dict.fromkeys(_FITTED_AS.values())
    }
    # Starting at the truth saves steps. The search still runs to the likelihood's maximum.
    starts = np.tile(true_coefficients(case.process, case.empty), (case.replications, 1))
    found: dict[str, tuple[np.ndarray, list[str]]] = {m: (starts.copy(), []) for m in fitters}
    for replication, block in enumerate(samples(case)):
        checkpoint()
        for method, (betas, outcomes) in found.items():
            outcomes.append(fitters[method].fit(block, replication, betas[replication]))
            if outcomes[-1] != FITTED:
                betas[replication] = np.nan
    return {method: found[fitted_as] for method, fitted_as in _FITTED_AS.items()}


def measure(errors: np.ndarray) -> dict[str, float]:
    """`MEASURES` of (replications, coefficients) errors. One replication is too few for any."""
    if len(errors) < 2:
        return dict.fromkeys(MEASURES, np.nan)
    return {
        "bias": float(np.abs(errors.mean(axis=0)).mean()),
        "sd": float(errors.std(axis=0, ddof=1).mean()),
        "rmse": float(np.sqrt((errors**2).mean(axis=0)).mean()),
    }


def _summarise(case: Case) -> list[dict[str, Any]]:
    truth, rows = true_coefficients(case.process, case.empty), []
    for method, (betas, outcomes) in estimate(case).items():
        counts = Counter(outcomes)
        rows.append(
            {"pi0": case.pi0, "empty": case.empty, "cells": case.cells, "method": method}
            | measure(betas[np.isfinite(betas[:, 0])] - truth)
            | {outcome: counts[outcome] for outcome in OUTCOMES}
        )
    return rows


def run_study(design: StudyDesign, call: Callable[..., Any] = operator.call) -> Study:
    """With a workspace's `call`, an abandoned study resumes where it stopped."""
    cases = design.cases()
    costs = np.cumsum(
        [case.cells * (1 - case.empty * (1 - case.pi0)) + _CELLS_OF_OVERHEAD for case in cases]
    )
    report_progress("Simulating and fitting", 0, costs[-1])
    results = thread_map(partial(call, _summarise), cases)
    rows = []
    for cost, result in zip(costs, results, strict=True):
        rows += result
        report_progress("Simulating and fitting", cost, costs[-1])
    return Study(design, pd.DataFrame(rows))
