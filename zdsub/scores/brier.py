"""`zdsub.score_probabilities`: the Outlook's scores, for anyone's probabilities."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zdsub.errors import InputError
from zdsub.scores.inputs import checked_voxels
from zdsub.scores.probability import ProbabilityScores


@dataclass(frozen=True, eq=False)
class BrierScores:
    """How well probabilities of at least one event match what came. An undefined score is NaN.

    Attributes
    ----------
    brier
        The mean of (p − I)², where I is 1 in a voxel with events; 0 is best.
    reference_brier
        The same for the reference.
    brier_skill
        The share of `reference_brier` that the probabilities remove: 1 is perfect, 0 is no better.
    cases
        How many voxels were scored.
    observed, predicted
        How many of them had an event, and the sum of their probabilities.
    reliability
        For each bin of probability, `from` and `to`, that has `cases`: their mean `probability`,
        and the `frequency` with which an event came.
    thresholds
        For a warning wherever the probability reaches a `threshold`, from 1% to 99%: its
        `hit_rate`, `false_alarm_ratio` and critical success index, `csi`.
    """

    brier: float
    reference_brier: float
    brier_skill: float
    cases: int
    observed: int
    predicted: float
    reliability: pd.DataFrame = field(repr=False)
    thresholds: pd.DataFrame = field(repr=False)


def score_probabilities(
    counts: ArrayLike, probability: ArrayLike, reference: ArrayLike | None = None
) -> BrierScores:
    """Score probabilities of at least one event, from zdsub or from any other model.

    Pass all the test voxels, never a subsample. They are paired, and gaps are left out, as in
    `zdsub.score`.

    Parameters
    ----------
    counts
        Each voxel's observed number of events, or whether it had any.
    probability
        Each voxel's probability, from 0 to 1.
    reference
        The probabilities to measure skill against, such as a climatology: one for each voxel, one
        number for all, or a DataArray that lacks some of the dimensions of `counts`. The default
        is the share of these voxels that had an event, which is easier to beat than a climatology
        by place and season.

    Returns
    -------
    BrierScores
        `brier`, `reference_brier` and `brier_skill`, the totals `cases`, `observed` and
        `predicted`, and the tables `reliability` and `thresholds`.

    Examples
    --------
    >>> import zdsub
    >>> scores = zdsub.score_probabilities([0, 0, 1, 3], [0.0, 0.5, 0.5, 1.0])
    >>> scores.brier, scores.brier_skill
    (0.125, 0.5)
    """
    given = {"probability": probability} | ({} if reference is None else {"reference": reference})
    observed, found = checked_voxels(counts, given, repeatable="reference")
    for name, values in found.items():
        if values.min() < 0 or values.max() > 1:
            raise InputError(
                f"{name} must lie between 0 and 1, and runs from {values.min():g} to "
                f"{values.max():g}. Pass probabilities, not percentages or expected counts."
            )
    stormy = observed > 0
    usual = found.get("reference", stormy.mean()).astype(np.float64)
    scores = ProbabilityScores.of_groups(found["probability"], np.ones(stormy.size), stormy, usual)
    summary = scores.summary()
    return BrierScores(
        brier=summary["brier"],
        reference_brier=summary["climatology_brier"],
        brier_skill=summary["brier_skill"],
        cases=scores.cases,
        observed=int(summary["observed"]),
        predicted=summary["predicted"],
        reliability=scores.reliability(),
        thresholds=scores.thresholds(),
    )
