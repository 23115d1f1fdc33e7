"""The additive form's solver and penalties, against other software and plain refits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from glum import GeneralizedLinearRegressor
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.optimize import approx_fprime

from tests.model.cases import NAMES, Stratum
from zdsub.model.additive.design import _shapes
from zdsub.model.additive.fit import Pilot, StratumVoxels
from zdsub.model.additive.solver import (
    AdditiveLikelihood,
    FoldRows,
    daily_dispersion,
    held_out_loss,
    maximise_additive,
    without_fold,
)
from zdsub.model.engine.likelihood import POISSON, PRESENCE_LOGIT
from zdsub.model.engine.terms import Spline
from zdsub.parallel import LocalParts

STRENGTHS = np.array([20.0, 50.0, 5.0])


@pytest.fixture(scope="module")
def pilot():
    """Four strata, small enough for the pilot to keep every voxel."""
    labels = [(season, hour) for season in ("wet", "dry") for hour in (0, 12)]
    strata = {
        label: StratumVoxels(LocalParts(Stratum(seed, cells=100).blocks()), 1, 1)
        for seed, label in enumerate(labels)
    }
    return Pilot.of(strata, NAMES)


def likelihood_of(pilot, family=POISSON, folds=range(5)):
    """Every fifth voxel goes to a fold, and every twentieth to a day."""
    dated = [replace(rows, clusters=np.arange(rows.counts.size) % 20) for rows in pilot.rows]
    batches = [
        FoldRows(place, fold, rows.take(np.arange(fold, rows.counts.size, 5)))
        for place, rows in enumerate(dated)
        for fold in folds
    ]
    return AdditiveLikelihood(LocalParts([batches]), pilot.design, family, 1.0)


def solve(likelihood, strengths=STRENGTHS, choose=False):
    start = np.zeros(likelihood.design.groups.size)
    return maximise_additive(likelihood, strengths, start, choose=choose)


@pytest.mark.parametrize("family", [POISSON, PRESENCE_LOGIT])
def test_the_penalised_fit_matches_glum(pilot, family):
    design = pilot.design
    terms = [sm.add_constant(np.column_stack(design.terms.expand(r.terms))) for r in pilot.rows]
    matrix = np.vstack([x @ own for x, own in zip(terms, design.matrices, strict=True)])
    counts, offset = (
        np.concatenate([getattr(r, n) for r in pilot.rows]) for n in ("counts", "offset")
    )
    peer = GeneralizedLinearRegressor(
        family="poisson" if family == POISSON else "binomial",
        alpha=1 / counts.size,
        l1_ratio=0,
        P2=design.ridge(STRENGTHS)[1:],
        gradient_tol=1e-10,
    ).fit(matrix[:, 1:], counts if family == POISSON else counts.clip(0, 1), offset=offset)
    assert_allclose(
        solve(likelihood_of(pilot, family))[0], [peer.intercept_, *peer.coef_], atol=1e-4
    )


def test_the_held_out_loss_follows_plain_cross_validation(pilot):
    def refitted_loss(strengths):
        rest = [likelihood_of(pilot, folds=set(range(5)) - {fold}) for fold in range(5)]
        fits = [solve(others, strengths)[0] for others in rest]
        return -sum(likelihood_of(pilot, folds=[fold])(fits[fold]).value for fold in range(5))

    likelihood = likelihood_of(pilot)
    parameters = solve(likelihood)[0]
    own = -likelihood(parameters).value

    def loss(logs):
        return held_out_loss(likelihood, parameters, np.exp(logs))

    for strengths in (STRENGTHS / 10, STRENGTHS, STRENGTHS * 10):
        assert loss(np.log(strengths))[0] == pytest.approx(refitted_loss(strengths) - own, rel=0.05)
    slope = approx_fprime(np.log(STRENGTHS), lambda logs: loss(logs)[0], 1e-5)
    assert_allclose(loss(np.log(STRENGTHS))[1], slope, atol=1e-3)
    assert refitted_loss(solve(likelihood, choose=True)[1]) < refitted_loss(STRENGTHS)


def with_an_outbreak(pilot):
    """Day 0, in fold 0, gets most of the events, where the first covariate is high."""
    rows = []
    for each in pilot.rows:
        is_hit = (np.arange(each.counts.size) % 20 == 0) & (
            each.terms[0] > np.median(each.terms[0])
        )
        rows.append(replace(each, counts=(each.counts + 20 * is_hit).astype(each.counts.dtype)))
    return replace(pilot, rows=rows)


def expected_counts(pilot, parameters):
    design = pilot.design
    terms = [sm.add_constant(np.column_stack(design.terms.expand(r.terms))) for r in pilot.rows]
    each = zip(terms, design.coefficients(parameters), pilot.rows, strict=True)
    return [np.exp(x @ beta + rows.offset) for x, beta, rows in each]


def test_the_penalties_floor_follows_the_dispersion_of_daily_totals(pilot):
    stormy = with_an_outbreak(pilot)
    likelihood = likelihood_of(stormy)
    parameters = solve(likelihood)[0]
    voxels = pd.concat(
        pd.DataFrame({"day": np.arange(mu.size) % 20, "observed": rows.counts, "expected": mu})
        for rows, mu in zip(stormy.rows, expected_counts(stormy, parameters), strict=True)
    )
    days = voxels.groupby("day").sum()
    wanted = np.square(days["observed"] - days["expected"]).sum() / days["expected"].sum()
    assert daily_dispersion(likelihood, parameters) == pytest.approx(wanted, rel=1e-4)
    assert wanted > 10 * STRENGTHS.max()
    assert solve(likelihood, choose=True)[1].min() >= 3.99 * wanted


@pytest.mark.parametrize("change", [lambda pilot: pilot, with_an_outbreak])
def test_leaving_out_a_fold_matches_a_plain_refit(pilot, change):
    pilot = change(pilot)
    likelihood = likelihood_of(pilot)
    found = without_fold(likelihood, solve(likelihood)[0], STRENGTHS, 0)
    wanted = solve(likelihood_of(pilot, folds=range(1, 5)))[0]
    ours, theirs = (np.concatenate(expected_counts(pilot, each)) for each in (found, wanted))
    assert np.average(np.log(ours / theirs) ** 2, weights=theirs) < 0.05**2


def test_the_curvature_penalty_is_the_integral_of_the_squared_second_derivative():
    spline, random = Spline("x", (0.0, 1.0, 3.0, 4.0, 8.0), -1, 9), np.random.default_rng(0)
    parameters = random.normal(size=4)
    at_knots = _shapes(spline, random.uniform(0, 8, 50), spread=2) @ parameters
    x = np.linspace(0, 4, 100_001)
    second = CubicSpline(np.array(spline.knots) / 2, at_knots, bc_type="natural")(x, 2)
    assert np.trapezoid(second**2, x) == pytest.approx(parameters[1:] @ parameters[1:])
