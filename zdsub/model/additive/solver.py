"""The additive model's penalised likelihood: its maximum, and the choice of its penalties.

The likelihood is that of the chosen method, summed over the strata. Each stratum's gradient and
information are taken to the model's parameters by its matrix, and kept apart for five folds of
whole weeks. Damped Newton steps then find the maximum under the ridge penalties.

The three penalties are chosen by cross-validation without fitting any fold. From the fit to all
days, one Newton step leaves a fold out, and a quadratic model gives that fold's loss. This loss has
an exact gradient in the log penalties, and L-BFGS-B minimises it. The approximation holds only near
the current fit, so the penalties move a limited way, the model is fitted again, and the two
alternate for a few rounds. The result is a local minimum, and a penalty on which the loss hardly
depends stays near its start.

The likelihood takes each event for new evidence, though one storm brings many, and five folds of a
few storms can favour next to no penalty by chance. So the penalties have a floor. It is set by the
dispersion of the daily totals, which says how many times the likelihood overstates its evidence.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.optimize import minimize

from zdsub.model.additive.design import PENALTIES, AdditiveDesign
from zdsub.model.engine.diagnosis import no_convergence
from zdsub.model.engine.likelihood import LikelihoodSums, evaluate
from zdsub.model.engine.rows import Rows
from zdsub.model.engine.solver import MAX_STEPS, advance
from zdsub.model.engine.terms import Terms
from zdsub.model.extensions.folds import FOLDS
from zdsub.parallel import LazyParts, LocalParts, Parts
from zdsub.progress import checkpoint

BATCH_ROWS = 16_384
"""The most rows whose terms are made at one time."""
_SETTLED = 1e-3  # the log-likelihood that a last step gains; the next would gain about its square
_LOG_STRONGEST = 20.0  # a penalty that leaves nothing
# The floor, in dispersions: a normal prior with a standard deviation of ½. On real reports, plain
# cross-validation within the training days is nearly flat from 2 to 8.
_LEAST_STRENGTH = 4.0
_LOG_STRIDE = 4.0  # how far a penalty may move before the model is fitted again
_LOG_SETTLED = 0.5  # a smaller move is not worth another fit
_FLAT_LOSS = 0.01  # a slope in the log penalty below which that penalty stays where it is
_ROUNDS = 6
# Root mean square change of the log rate where events are. Such a step misses by about 0.05.
_SHORT_STEP = 0.25


class FoldRows(NamedTuple):
    """A batch of one stratum and fold. It holds covariates, a quarter the size of their terms."""

    stratum: int
    fold: int
    rows: Rows

    def expanded(self, terms: Terms) -> Rows:
        return replace(self.rows, terms=terms.expand(self.rows.terms))


def in_parts(batches: Iterable[FoldRows]) -> Parts[list[FoldRows]]:
    """Small batches share a part, since a thread for each would cost more than it saves."""
    parts: list[list[FoldRows]] = [[]]
    for batch in batches:
        if sum(each.rows.counts.size for each in parts[-1]) >= BATCH_ROWS:
            parts.append([])
        parts[-1].append(batch)
    return LocalParts(parts)


@dataclass(eq=False)
class AdditiveLikelihood:
    """Of the model's parameters."""

    parts: Parts[list[FoldRows]]
    design: AdditiveDesign
    family: int
    ratio: float
    by_fold: Callable[[], list[np.ndarray]] = list
    """Gives the folds' own gradients and informations at the last call. Few calls need them."""

    def model(self, parameters: np.ndarray) -> tuple[Terms, np.ndarray, int, float, np.ndarray]:
        """All that a worker needs to evaluate rows."""
        design = self.design
        return design.terms, design.matrices @ parameters, self.family, self.ratio, design.scaling

    def __call__(self, parameters: np.ndarray) -> LikelihoodSums:
        model, matrices = self.model(parameters), self.design.matrices
        strata, size, _ = matrices.shape
        self.by_fold = list  # frees the last sums
        value, gradients = 0.0, np.zeros((FOLDS, strata, size))
        informations = np.zeros((FOLDS, strata, size, size))
        with np.errstate(over="ignore", invalid="ignore"):  # a wild step is rejected
            for place, sums in chain.from_iterable(self.parts.map(partial(_evaluate, *model))):
                value += sums.value
                gradients[place] += sums.gradient
                informations[place] += sums.information
            self.by_fold = cache(partial(_each_fold, self.design, gradients, informations))
            whole = self.design.pooled(gradients.sum(axis=0), informations.sum(axis=0))
            return LikelihoodSums(value, *whole)


def _each_fold(design: AdditiveDesign, *sums: np.ndarray) -> list[np.ndarray]:
    return [np.array(each) for each in zip(*map(design.pooled, *sums), strict=True)]


def _evaluate(
    terms: Terms,
    betas: np.ndarray,
    family: int,
    ratio: float,
    scaling: np.ndarray,
    batches: list[FoldRows],
) -> list[tuple[tuple[int, int], LikelihoodSums]]:
    return [
        ((b.fold, b.stratum), evaluate(b.expanded(terms), betas[b.stratum], family, ratio, scaling))
        for b in batches
    ]


def _newton_steps(
    likelihood: AdditiveLikelihood, ridge: np.ndarray, parameters: np.ndarray, sums: LikelihoodSums
) -> Iterator[tuple[np.ndarray, LikelihoodSums, np.ndarray]]:
    """Parameters, their sums and the step from there, until that step gains next to nothing."""

    def penalty(trial: np.ndarray) -> float:
        return float(ridge @ np.square(trial)) / 2

    for _ in range(MAX_STEPS):
        slope = sums.gradient - ridge * parameters
        try:
            step = cho_solve(cho_factor(sums.information + np.diag(ridge)), slope)
        except (LinAlgError, ValueError):
            raise no_convergence("a few voxels outweigh all the others") from None
        yield parameters, sums, step
        if (gain := float(slope @ step)) < _SETTLED:
            return
        parameters, sums = advance(likelihood, penalty, parameters, sums, step, gain)
    raise no_convergence(f"the coefficients still moved after {MAX_STEPS} steps")


def maximise_additive(
    likelihood: AdditiveLikelihood, strengths: np.ndarray, start: np.ndarray, *, choose: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The parameters and their penalties: `strengths`, or with `choose` cross-validated ones."""
    parameters, sums, floor = start, likelihood(start), 0.0
    for rounds_left in reversed(range(_ROUNDS if choose else 1)):
        ridge = likelihood.design.ridge(strengths)
        *_, (parameters, sums, step) = _newton_steps(likelihood, ridge, parameters, sums)
        if not rounds_left:
            break
        floor = floor or _LEAST_STRENGTH * max(daily_dispersion(likelihood, parameters), 1.0)
        better = _cross_validate(likelihood, parameters, np.maximum(strengths, floor), floor)
        if strengths.min() >= floor and np.abs(np.log(better / strengths)).max() < _LOG_SETTLED:
            break
        strengths = better
    return parameters + step, strengths


def daily_dispersion(likelihood: AdditiveLikelihood, parameters: np.ndarray) -> float:
    """The variance of the days' summed residuals, over what independent voxels would give.

    For `pl` on all voxels it is Σ (N − μ)² ÷ Σ μ, over the daily totals N and μ.
    """
    found = likelihood.parts.map(partial(_daily_sums, *likelihood.model(parameters)))
    days, residuals, variances = map(np.concatenate, zip(*chain.from_iterable(found), strict=True))
    by_day = np.bincount(days - days.min(), residuals)
    return float(by_day @ by_day / variances.sum())


def _daily_sums(
    terms: Terms,
    betas: np.ndarray,
    family: int,
    ratio: float,
    scaling: np.ndarray,
    batches: list[FoldRows],
) -> list[tuple[np.ndarray, ...]]:
    found = []
    for batch in batches:
        rows, derivatives = batch.expanded(terms), np.zeros((2, batch.rows.counts.size))
        evaluate(rows, betas[batch.stratum], family, ratio, scaling, derivatives, informed=False)
        assert rows.clusters is not None
        days, which = np.unique(rows.clusters, return_inverse=True)
        found.append((days, *(np.bincount(which, each) for each in derivatives)))
    return found


def without_fold(
    likelihood: AdditiveLikelihood, parameters: np.ndarray, strengths: np.ndarray, fold: int
) -> np.ndarray:
    """The maximum without a fold, from `parameters`, where the likelihood was last evaluated.

    One Newton step serves, and reads no row, unless the fold holds a large share of the storms.
    """
    gradients, informations = likelihood.by_fold()
    ridge, whole = likelihood.design.ridge(strengths), informations.sum(axis=0)

    def is_short(step: np.ndarray) -> bool:
        return bool(step @ whole @ step <= _SHORT_STEP**2 * whole[0, 0])

    slope = gradients.sum(axis=0) - gradients[fold] - ridge * parameters
    step = np.linalg.solve(whole - informations[fold] + np.diag(ridge), slope)
    if is_short(step):
        return parameters + step
    rest = replace(likelihood, parts=LazyParts(likelihood.parts, partial(_other_folds, fold)))
    for nearer, _, step in _newton_steps(rest, ridge, parameters, rest(parameters)):
        found = nearer + step
        if is_short(step):
            break
    return found


def _other_folds(fold: int, batches: list[FoldRows]) -> list[FoldRows]:
    return [batch for batch in batches if batch.fold != fold]


def held_out_loss(
    likelihood: AdditiveLikelihood, parameters: np.ndarray, strengths: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log-likelihood that the folds lose when held out, and its slope in the log penalties.

    Each fold's fit is one Newton step from `parameters`, where the likelihood was last evaluated,
    and its loss is taken to second order. So trying a penalty reads no row.
    """
    checkpoint()
    gradients, informations = likelihood.by_fold()
    ridge, loss, slope = likelihood.design.ridge(strengths), 0.0, np.zeros(parameters.size)
    whole = informations.sum(axis=0) + np.diag(ridge)
    for gradient, information in zip(gradients, informations, strict=True):
        factor = cho_factor(whole - information)
        step = cho_solve(factor, gradients.sum(axis=0) - gradient - ridge * parameters)
        loss += step @ (information @ step / 2 - gradient)
        slope += cho_solve(factor, gradient - information @ step) * ridge * (parameters + step)
    return loss, np.bincount(likelihood.design.groups, slope)[: len(PENALTIES)]


def _cross_validate(
    likelihood: AdditiveLikelihood, parameters: np.ndarray, strengths: np.ndarray, floor: float
) -> np.ndarray:
    logs = np.log(strengths)
    best = minimize(
        lambda trial: held_out_loss(likelihood, parameters, np.exp(trial)),
        logs,
        jac=True,
        method="L-BFGS-B",
        bounds=np.clip(logs[:, None] + [-_LOG_STRIDE, _LOG_STRIDE], np.log(floor), _LOG_STRONGEST),
        options={"gtol": _FLAT_LOSS},
    )
    return np.maximum(np.exp(best.x), floor)  # exp(log(x)) may fall just short of x
