"""The same rows through statsmodels' GLM: a slow second opinion that holds them all at once.

Each method becomes an ordinary Poisson or binomial regression with offsets and frequency weights,
as the paper sets them out. Only the subsampled cloglog needs a link of its own. statsmodels returns
numbers even where there is no maximum, so its answer counts only if the native solver's agrees.
"""

import warnings
from functools import partial

import numpy as np
from statsmodels.genmod.families import Binomial, Poisson
from statsmodels.genmod.families.links import Link
from statsmodels.genmod.generalized_linear_model import GLM

from zdsub.model.engine.blocks import Block
from zdsub.model.engine.diagnosis import no_convergence
from zdsub.model.engine.likelihood import LOG_LIMIT
from zdsub.model.engine.rows import to_glm_rows
from zdsub.model.engine.sampling import Sampler
from zdsub.model.engine.training import Training
from zdsub.progress import checkpoint

_EPSILON = np.finfo(float).eps
_SETTLED = 1e-9  # of a standardised coefficient, between two of its steps
_AGREEMENT = 1e-6  # with the native solver: well above the error of either


class SubsampledCLogLog(Link):
    """g(t) = log log(1 + t/((1 − t)·k)): the cloglog link among voxels kept at odds k = π₁/π₀."""

    def __init__(self, ratio: float) -> None:
        self.ratio = ratio

    def _mean(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probability, held off 0 and 1, and the expected count that gives it."""
        p = np.clip(p, _EPSILON, 1 - _EPSILON)
        return p, np.log1p(p / ((1 - p) * self.ratio))

    def __call__(self, p: np.ndarray) -> np.ndarray:
        return np.log(self._mean(p)[1])

    def inverse(self, z: np.ndarray) -> np.ndarray:
        mean = np.exp(np.minimum(z, LOG_LIMIT))
        some = -self.ratio * np.expm1(-mean)
        return some / (np.exp(-mean) + some)

    def deriv(self, p: np.ndarray) -> np.ndarray:
        p, mean = self._mean(p)
        return 1 / (mean * (1 - p) * (p + (1 - p) * self.ratio))

    def deriv2(self, p: np.ndarray) -> np.ndarray:
        slope = self.deriv(p)
        p = self._mean(p)[0]
        return slope * (1 / (1 - p) - (1 - self.ratio) / (p + (1 - p) * self.ratio) - slope)


def fit_glm(training: Training, bag: int, fallback_start: np.ndarray) -> np.ndarray:
    """A bag's standardised coefficients.

    statsmodels does not damp its steps. Where they diverge, it starts again from `fallback_start`.
    """
    settings = training.settings
    by_block = training.blocks.map(partial(_glm_rows, training.sampler, training.scaling, bag))
    matrix, response, weight, offset = map(np.concatenate, zip(*by_block, strict=True))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # It warns of any link that it does not know, and of overflow in steps that fail.
        warnings.filterwarnings("ignore", module="statsmodels")
        warnings.filterwarnings("ignore", message=".*does not respect the domain")
        if settings.method == "brl_cloglog":
            family = Binomial(SubsampledCLogLog(settings.pi1 / settings.pi0), check_link=False)
        else:
            family = Poisson() if settings.method == "pl" else Binomial()
        model = GLM(response, matrix, family, offset=offset, freq_weights=weight, hasconst=True)
        attempts = [
            {"tol_criterion": "params", "tol": _SETTLED},
            {"start_params": fallback_start, "method": "newton", "max_start_irls": 0},
        ]
        for options in attempts:
            checkpoint()
            try:
                beta = np.asarray(model.fit(**options).params)
            except (ValueError, np.linalg.LinAlgError):
                continue
            # Its own flag is also set where clipped probabilities stall the steps.
            if np.abs(beta - fallback_start).max() < _AGREEMENT * (1 + np.abs(beta).max()):
                return beta
    raise no_convergence("statsmodels found no maximum, though the native engine does")


def _glm_rows(
    sampler: Sampler, scaling: np.ndarray, bag: int, block: Block
) -> tuple[np.ndarray, ...]:
    (rows,) = sampler.draw(block, [bag])
    design = to_glm_rows(rows, sampler.settings.method)
    matrix = np.column_stack([np.ones(rows.counts.size), *rows.terms])
    matrix[:, 1:] = (matrix[:, 1:] - scaling[0]) / scaling[1]
    return matrix[design.source], design.response, design.weight, design.offset
