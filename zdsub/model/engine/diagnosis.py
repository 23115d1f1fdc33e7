"""Why a fit fails, in words that name the covariates at fault.

Terms are collinear if their correlation matrix, over the rows fitted, has an eigenvalue of about
zero; its eigenvectors say which. Under separation, the terms named are those that lead the
direction in which the coefficients run off.
"""

from collections.abc import Sequence

import numpy as np

from zdsub.errors import FitError
from zdsub.notices import Notice, as_notice
from zdsub.text import quoted_list

_COLLINEAR = 1e-10  # a share of variance; float32 rounding of an exact relation leaves less
_INVOLVED = 1e-4  # a smaller loading on a collinear direction is rounding
_LEADING = 0.1  # of the largest slope of a direction: terms with less are not blamed


class NotEstimable(FitError):
    """A FitError whose notice has the `reason` as its code, so that programs can tell them apart.

    It is "no_data", "no_events", "no_empty_voxels", "constant", "collinear", "separation" or
    "no_convergence". A message that is a `Notice` already needs none.
    """

    def __init__(self, message: str, reason: str = "") -> None:
        notice = as_notice(message, type(self).__name__)
        super().__init__(Notice(reason or notice.code, notice, **notice.values))

    @property
    def reason(self) -> str:
        return self.notice.code


def covariance_from(moments: np.ndarray) -> np.ndarray:
    """The covariance of the terms, from Σ x xᵀ with the intercept first."""
    mean = moments[0, 1:] / moments[0, 0]
    return moments[1:, 1:] / moments[0, 0] - np.outer(mean, mean)


def check_rank(moments: np.ndarray, owners: Sequence[str]) -> None:
    """Refuse rows whose standardised terms are constant or collinear."""
    if not owners:
        return
    if moments[0, 0] <= len(owners):
        raise NotEstimable(
            f"{moments[0, 0]:.0f} voxels are too few for {len(owners) + 1} coefficients. "
            "Use more voxels or fewer covariates.",
            "collinear",
        )
    covariance = covariance_from(moments)
    variance = np.diag(covariance)
    flat = variance <= _COLLINEAR * np.diag(moments)[1:] / moments[0, 0]
    if flat.any():
        raise NotEstimable(
            f"The voxels fitted are constant in {quoted_list(np.array(owners)[flat])}, whose "
            "effect therefore cannot be told from the intercept. Leave it out.",
            "constant",
        )
    values, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(variance, variance)))
    involved = np.linalg.norm(vectors[:, values < _COLLINEAR], axis=1) > _INVOLVED
    if involved.any():
        raise NotEstimable(
            f"The covariates {quoted_list(np.array(owners)[involved])} are collinear: one is a "
            "linear combination of the others, so their effects cannot be told apart. "
            "Leave one out.",
            "collinear",
        )


def separation(direction: np.ndarray, owners: Sequence[str]) -> NotEstimable:
    """The error for coefficients that run off to infinity in a standardised `direction`."""
    sizes = np.abs(direction[1:])
    culprits = np.array(owners)[sizes >= _LEADING * sizes.max(initial=0)]
    cause = f"values of {quoted_list(culprits)}" if culprits.size else "the volumes"
    return NotEstimable(
        f"Separation: {cause} set voxels with events wholly apart from others, so the "
        "coefficients grow without limit. Use more events or fewer covariates, or set a penalty.",
        "separation",
    )


def no_convergence(detail: str) -> NotEstimable:
    return NotEstimable(
        f"The fit did not converge: {detail}. Look for extreme values among the covariates and "
        "volumes, use fewer covariates, or set a penalty.",
        "no_convergence",
    )
