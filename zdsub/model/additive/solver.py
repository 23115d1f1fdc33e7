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
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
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
from zdsub.model.extensions.elastic_net import FOLDS
from zdsub.parallel import LocalParts, Parts
from zdsub.progress import checkpoint

BATCH_ROWS = 16_384
"""The most rows whose terms are made at one time."""
_SETTLED = 1e-3  # the log-likelihood that a last step gains; the next would gain about its square
_LOG_LIMITS = (-3.0, 20.0)  # of a penalty: from next to none, to one that leaves nothing
_LOG_STRIDE = 4.0  # how far a penalty may move before the model is fitted again
_LOG_SETTLED = 0.5  # a smaller move is not worth another fit
_FLAT_LOSS = 0.01  # a slope in the log penalty below which that penalty stays where it is
_ROUNDS = 6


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
    """Of the model's parameters. Each call leaves the folds' own sums in `by_fold`."""

    parts: Parts[list[FoldRows]]
    design: AdditiveDesign
    family: int
    ratio: float
    by_fold: tuple[np.ndarray, np.ndarray] | None = None  # gradients and informations

    def __call__(self, parameters: np.ndarray) -> LikelihoodSums:
        design, matrices = self.design, self.design.matrices
        model = (design.terms, matrices @ parameters, self.family, self.ratio, design.scaling)
        strata, size, _ = matrices.shape
        value, gradients = 0.0, np.zeros((FOLDS, strata, size))
        informations = np.zeros((FOLDS, strata, size, size))
        with np.errstate(over="ignore", invalid="ignore"):  # a wild step is rejected
            for place, sums in chain.from_iterable(self.parts.map(partial(_evaluate, *model))):
                value += sums.value
                gradients[place] += sums.gradient
                informations[place] += sums.information
            stacked = matrices.reshape(strata * size, -1)
            self.by_fold = (
                gradients.reshape(FOLDS, -1) @ stacked,
                np.array([stacked.T @ (m @ matrices).reshape(stacked.shape) for m in informations]),
            )
            return LikelihoodSums(value, *(sums.sum(axis=0) for sums in self.by_fold))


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
    parameters, sums = start, likelihood(start)
    for rounds_left in reversed(range(_ROUNDS if choose else 1)):
        ridge = likelihood.design.ridge(strengths)
        *_, (parameters, sums, step) = _newton_steps(likelihood, ridge, parameters, sums)
        if not rounds_left:
            break
        better = _cross_validate(likelihood, parameters, strengths)
        if np.abs(np.log(better / strengths)).max() < _LOG_SETTLED:
            break
        strengths = better
    return parameters + step, strengths


def held_out_loss(
    likelihood: AdditiveLikelihood, parameters: np.ndarray, strengths: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log-likelihood that the folds lose when held out, and its slope in the log penalties.

    Each fold's fit is one Newton step from `parameters`, where the likelihood was last evaluated,
    and its loss is taken to second order. So trying a penalty reads no row.
    """
    assert likelihood.by_fold is not None
    checkpoint()
    gradients, informations = likelihood.by_fold
    ridge, loss, slope = likelihood.design.ridge(strengths), 0.0, np.zeros(parameters.size)
    whole = informations.sum(axis=0) + np.diag(ridge)
    for gradient, information in zip(gradients, informations, strict=True):
        factor = cho_factor(whole - information)
        step = cho_solve(factor, gradients.sum(axis=0) - gradient - ridge * parameters)
        loss += step @ (information @ step / 2 - gradient)
        slope += cho_solve(factor, gradient - information @ step) * ridge * (parameters + step)
    return loss, np.bincount(likelihood.design.groups, slope)[: len(PENALTIES)]


def _cross_validate(
    likelihood: AdditiveLikelihood, parameters: np.ndarray, strengths: np.ndarray
) -> np.ndarray:
    logs = np.log(strengths)
    best = minimize(
        lambda trial: held_out_loss(likelihood, parameters, np.exp(trial)),
        logs,
        jac=True,
        method="L-BFGS-B",
        bounds=np.clip(logs[:, None] + [-_LOG_STRIDE, _LOG_STRIDE], *_LOG_LIMITS),
        options={"gtol": _FLAT_LOSS},
    )
    return np.exp(best.x)
