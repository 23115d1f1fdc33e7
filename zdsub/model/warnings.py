"""What a user should know about a fit that succeeded, in plain sentences."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from zdsub.model.engine.rows import RowCounts
from zdsub.model.engine.summary_stats import SummaryStats
from zdsub.model.engine.terms import Terms
from zdsub.model.options import (
    EMPTY_PER_COEFFICIENT,
    OCCUPIED_PER_COEFFICIENT,
    FitSettings,
    pi0_keeping,
)
from zdsub.notices import Notice
from zdsub.text import counted, format_share, quoted_list

if TYPE_CHECKING:
    import pandas as pd

_CLUSTERED = 1.25  # events per non-empty voxel, over what independent events would give
_TANGLED = 0.9  # share of variance explained by the others: a variance inflation factor of 10
_PARTNER_SHARE = 0.25  # of the largest slope on the others, for a covariate to be named


def fit_warnings(
    settings: FitSettings, terms: Terms, stats: SummaryStats, bag_counts: Sequence[RowCounts]
) -> list[Notice]:
    """The caveats of a fit whose bags held `bag_counts`."""
    found = []
    coefficients, empty = len(terms.owners) + 1, stats.voxels - stats.occupied
    advised = pi0_keeping(EMPTY_PER_COEFFICIENT * coefficients, empty)
    kept = sum(row_counts.background for row_counts in bag_counts) / len(bag_counts)
    unknowns = f"{coefficients} coefficients" if terms.names else "the intercept"
    if settings.pi0 < advised and kept < EMPTY_PER_COEFFICIENT * coefficients:
        found.append(
            Notice(
                "few_empty_voxels",
                f"π₀ = {100 * settings.pi0:g}% keeps only {counted(round(kept), 'empty voxel')} "
                f"for {unknowns}, so the fit depends on the draw. About {EMPTY_PER_COEFFICIENT} "
                f"per coefficient are advised: raise pi0 to {advised:g} ({format_share(advised)}).",
                kept=round(kept),
                advised_pi0=advised,
            )
        )
    occupied = sum(row_counts.occupied for row_counts in bag_counts) / len(bag_counts)
    if _has_few_events(occupied, coefficients) and not settings.penalty:
        found.append(
            Notice(
                "few_events",
                f"{_only(round(occupied))} {unknowns}, so the fit may reflect "
                "chance more than weather. Use more years or fewer covariates, or set a penalty.",
                voxels=round(occupied),
            )
        )
    found += _presence_warnings(settings, stats)
    found += [
        Notice(
            "straight_line",
            f"'{name}' keeps a straight line, since the voxels with events have too few different "
            "values of it for a spline.",
            covariate=name,
        )
        for name in settings.splines
        if not terms.spline(name)
    ]
    return found


def _only(occupied: int) -> str:
    verb = "informs" if occupied == 1 else "inform"
    return f"Only {counted(occupied, 'voxel')} with events {verb}"


def _has_few_events(occupied: float, coefficients: int) -> bool:
    return occupied < OCCUPIED_PER_COEFFICIENT * coefficients


def additive_warnings(settings: FitSettings, stats: SummaryStats, validated: bool) -> list[Notice]:
    found = _presence_warnings(settings, stats)
    if not validated:
        found.append(
            Notice(
                "penalties_not_validated",
                "The events fall on too few training days to cross-validate the penalties, so "
                "these keep their starting values. Train on more days.",
            )
        )
    if _has_few_events(stats.occupied, stats.mean.size + 1):
        found.append(
            Notice(
                "few_events",
                f"{_only(stats.occupied)} the model, so it may reflect "
                "chance more than weather. Train on more days, or with fewer covariates.",
                voxels=int(stats.occupied),
            )
        )
    return found


def _presence_warnings(settings: FitSettings, stats: SummaryStats) -> list[Notice]:
    rate, per_voxel = stats.events / stats.voxels, stats.events / stats.occupied
    if not settings.models_presence or per_voxel <= _CLUSTERED * rate / -np.expm1(-rate):
        return []
    return [
        Notice(
            "presence_only",
            f"'{settings.method}' models only whether a voxel has events, and those that do have "
            f"{per_voxel:.1f} on average. Where events cluster it under-predicts counts: for "
            "totals, choose 'pl' or 'wclrl'.",
            events_per_voxel=float(per_voxel),
        )
    ]


def collinearity_warnings(correlation: "pd.DataFrame") -> list[Notice]:
    """A sentence for each group of covariates that say nearly the same. Pass `fit.correlation`."""
    names, matrix = np.array(correlation.columns), correlation.to_numpy()
    if names.size < 2:
        return []
    precision = np.linalg.inv(matrix + 1e-12 * np.eye(names.size))
    inflation = np.diag(precision)
    found, mentioned = [], np.zeros(names.size, bool)
    for place in np.argsort(-inflation, kind="stable"):
        explained = 1 - 1 / inflation[place]
        if explained < _TANGLED or mentioned[place]:
            continue
        slopes = np.abs(precision[place])  # of its regression on the others, up to a factor
        slopes[place] = 0
        partners = slopes >= _PARTNER_SHARE * slopes.max()
        mentioned |= partners
        found.append(
            Notice(
                "collinear",
                f"'{names[place]}' says nearly the same as {quoted_list(names[partners])}: the "
                f"other covariates explain {min(explained, 0.999):.1%} of its variation, which "
                f"makes its error bar about {np.sqrt(inflation[place]):,.0f} times wider. "
                "Predictions do not suffer, but read these coefficients together, or leave one "
                "out.",
                covariate=str(names[place]),
            )
        )
    return found
