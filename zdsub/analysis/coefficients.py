"""A fit's coefficients as rate ratios, which can be compared between covariates and strata."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zdsub.analysis.model_spec import ModelSpec
from zdsub.analysis.prediction import Prediction, predict
from zdsub.analysis.strata import busiest_stratum
from zdsub.model.result import Fit
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace


def leading_prediction(workspace: Workspace, dataset: Dataset, model_spec: ModelSpec) -> Prediction:
    """The busiest stratum's model alone, without fitting the rest of the selection."""
    stratum = busiest_stratum(dataset, model_spec.season, model_spec.period)
    return predict(workspace, dataset, replace(model_spec, **stratum._asdict()))


def log_ratios_per_sd(fit: Fit) -> pd.Series:
    """Each covariate's log rate ratio from its training mean to one standard deviation above.

    For a straight line that is the standardised coefficient. This reads no voxel.
    """
    terms, summary = fit.predictor.terms, fit.covariate_summary
    ends = np.column_stack([summary["mean"], summary["mean"] + summary["sd"]])
    steps = [term[1] - term[0] for term in terms.expand(list(ends))]
    by_term = pd.Series(fit.predictor.coefficients[1:] * steps, list(terms.owners))
    return by_term.groupby(level=0, sort=False).sum()


def rate_ratios(fit: Fit) -> pd.DataFrame:
    """A row for each covariate. A spline has no single coefficient, and a penalty no errors."""
    summary, per_sd = fit.covariate_summary, log_ratios_per_sd(fit)
    above = summary["mean"] + summary["sd"]
    errors = [fit.effect(name, [above[name]])["standard_error"].iloc[0] for name in fit.names]
    margin = fit.margin_95 * np.array(errors)
    coefficient = fit.params.iloc[1:].reindex(summary.index)
    with np.errstate(over="ignore"):
        columns = {
            "sd": summary["sd"],
            "per_sd": np.exp(per_sd),
            "lower": np.exp(per_sd - margin),
            "upper": np.exp(per_sd + margin),
            "per_unit": np.exp(coefficient),
            "coefficient": coefficient,
            "standard_error": (errors / summary["sd"]).where(coefficient.notna()),
        }
    return pd.DataFrame(columns, summary.index)


def closest_pairs(fit: Fit, count: int) -> list[tuple[str, str, float]]:
    """The pairs of covariates that are most correlated over the training voxels."""
    matrix = fit.correlation.to_numpy()
    first, second = np.triu_indices(len(fit.names), 1)
    order = np.argsort(-np.abs(matrix[first, second]), kind="stable")[:count]
    return [
        (fit.names[i], fit.names[j], float(matrix[i, j]))
        for i, j in zip(first[order], second[order], strict=True)
    ]
