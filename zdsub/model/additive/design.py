"""The additive model's parameters, and how each stratum's coefficients follow from them.

The paper fits each season and period alone, so a quiet one has few events to go by. This form, our
extension, fits them all at once. Its log intensity is a sum of:

- an intercept, a level for each season and each period, and a departure for each stratum;
- for each covariate, a straight line and the bends of a natural spline, shared by all strata;
- for each covariate, a change in that line's slope for each season and each period;
- for each covariate of the weather, a spline in its local contrast.

Every parameter has a ridge penalty, which is a normal prior around zero. "Curvature" applies to the
bends, which are scaled so that it is the integral of the squared second derivative. "Variation"
applies to the strata's departures and the changes in slope, and "neighbourhood" to the contrasts.
As all three grow, the model tends to one linear model with a level for each season and period.
There are no interactions between covariates.

In any one stratum the model is an intercept and a spline for each covariate, so the kernels and
the predictor need to know nothing more. What the strata share lies in a matrix for each, which
takes the model's parameters to that stratum's coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from zdsub.model.engine.summary_stats import SummaryStats
from zdsub.model.engine.terms import CONTRAST, Spline, Terms, choose_knots
from zdsub.periods import Stratum

PENALTIES = ("curvature", "variation", "neighbourhood")
"""Those that are cross-validated. Variation is that of the effects between seasons and periods."""
_CURVATURE, _VARIATION, _NEIGHBOURHOOD, _WEAK, _FREE = range(5)
_WEAK_RIDGE = 1.0  # just enough to keep overall slopes and the levels of seasons and periods finite
# Of a covariate's spread over all voxels: a few events that happen to be alike must not shrink the
# unit in which its effect is penalised.
_LEAST_SPREAD = 0.25


@dataclass(frozen=True, eq=False)
class AdditiveDesign:
    terms: Terms
    scaling: np.ndarray  # (2, terms): centres and scales
    matrices: np.ndarray  # (strata, intercept and terms, parameters)
    groups: np.ndarray  # which penalty each parameter has

    @classmethod
    def of(
        cls,
        strata: Sequence[Stratum],
        names: Sequence[str],
        stats: SummaryStats,
        at_events: Sequence[np.ndarray],
    ) -> Self:
        """`at_events` are each covariate's values in voxels with events, where the knots go."""
        splines = [
            Spline(name, knots, float(low), float(high))
            for name, values, low, high in zip(names, at_events, stats.low, stats.high, strict=True)
            if (knots := choose_knots(values))
        ]
        terms = Terms(tuple(names), tuple(splines))
        owners = np.array(["", *terms.owners])
        scaling = np.outer([0.0, 1.0], np.ones(owners.size))
        everywhere = np.ones((len(strata), 1))
        seasons, periods = (_indicators(labels) for labels in zip(*strata, strict=True))
        intercept = np.eye(owners.size, 1)
        # Each part is some shapes, the strata in which they apply, and their penalty.
        parts = [
            (intercept, everywhere, _FREE),
            (intercept, np.hstack([seasons, periods]), _WEAK),
            (intercept, np.eye(len(strata)), _VARIATION),
        ]
        for name, values, mean, sd in zip(names, at_events, *stats.scaling, strict=True):
            own = np.flatnonzero(owners == name)
            if spline := terms.spline(name):
                at_knots = _shapes(spline, values, max(values.std(), _LEAST_SPREAD * sd))
                shapes = intercept * at_knots[0]
                shapes[own] = at_knots[1:] - at_knots[0]
            else:
                scaling[:, own[0]], shapes = (mean, sd), np.eye(owners.size)[:, own]
            if name.endswith(CONTRAST):
                parts.append((shapes, everywhere, _NEIGHBOURHOOD))
            else:
                line, bends = shapes[:, :1], shapes[:, 1:]
                parts += [(line, everywhere, _WEAK), (bends, everywhere, _CURVATURE)]
                parts.append((line, np.hstack([seasons, periods]), _VARIATION))
        blocks = [np.kron(where[:, None, :], shapes) for shapes, where, _ in parts]
        groups = np.repeat([group for *_, group in parts], [block.shape[2] for block in blocks])
        return cls(terms, scaling[:, 1:].copy(), np.concatenate(blocks, axis=2), groups)

    @cached_property
    def _transposed(self) -> tuple[list[sparse.csr_array], sparse.csr_array]:
        """The matrices, singly and side by side. A parameter moves only its covariate's terms."""
        each = [sparse.csr_array(matrix.T) for matrix in self.matrices]
        return each, sparse.hstack(each, format="csr")

    def pooled(self, gradients: np.ndarray, informations: np.ndarray) -> tuple[np.ndarray, ...]:
        """The parameters' gradient and information, from those of each stratum's coefficients."""
        each, joined = self._transposed
        halfway = np.vstack([(own @ m).T for own, m in zip(each, informations, strict=True)])
        return joined @ gradients.ravel(), joined @ halfway

    def ridge(self, strengths: np.ndarray) -> np.ndarray:
        """Each parameter's penalty, in units of log-likelihood, from those of `PENALTIES`."""
        return np.append(strengths, [_WEAK_RIDGE, 0.0])[self.groups]

    def coefficients(self, parameters: np.ndarray) -> np.ndarray:
        """(strata, intercept and terms), in the covariates' own units."""
        centre, scale = self.scaling
        standardised = self.matrices @ parameters
        slopes = standardised[:, 1:] / scale
        return np.column_stack([standardised[:, 0] - slopes @ centre, slopes])


def _indicators(labels: Sequence[object]) -> np.ndarray:
    """A column for each label, or none if there is only one."""
    distinct = list(dict.fromkeys(labels))
    columns = np.array([[label == each for each in distinct] for label in labels], float)
    return columns if len(distinct) > 1 else columns[:, :0]


def _shapes(spline: Spline, values: np.ndarray, spread: float) -> np.ndarray:
    """The values at the knots of a straight line, and of bends that add no slope among `values`.

    The sum of the bends' squared parameters is the integral of the squared second derivative.
    """
    centre = float(values.mean(dtype=np.float64))
    knots, points = (np.array(spline.knots) - centre) / spread, (values - centre) / spread
    second = CubicSpline(knots, np.eye(knots.size), bc_type="natural")(knots, 2)
    widths = np.diff(knots)
    # The second derivative is straight between knots, so its square integrates exactly.
    overlap = np.diag(np.append(widths, 0) + np.append(0, widths)) / 3
    overlap += (np.diag(widths, 1) + np.diag(widths, -1)) / 6
    # The first two eigenvectors are straight lines, which have no roughness.
    roughness, directions = np.linalg.eigh(second.T @ overlap @ second)
    bends = directions[:, 2:] / np.sqrt(roughness[2:])
    at_points = bends[0] + np.column_stack(spline.basis(values)) @ (bends[1:] - bends[0])
    trend = np.linalg.lstsq(np.vander(points, 2), at_points, rcond=None)[0]
    return np.column_stack([knots, bends - np.vander(knots, 2) @ trend])
