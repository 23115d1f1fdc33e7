"""What a fit has learnt and what it misses: rate ratios, and residuals on its training voxels.

A rate ratio is the factor by which the rate changes as one covariate goes from its mean to one
standard deviation above, all else being equal. Residuals compare observed with expected counts on
the training days. Summed by cell, they show what the model misses in space. Summed over ranges of
one covariate, they show whether its effect has the right shape. Events come in storms, so their
errors are taken over whole days.
"""

import operator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import pandas as pd
from scipy.special import stdtrit, xlogy

from zdsub.effective_days import FEWEST_EVENT_DAYS, degrees_of_freedom
from zdsub.model.engine.blocks import Block
from zdsub.model.predictor import Predictor
from zdsub.model.result import Fit
from zdsub.periods import Stratum
from zdsub.progress import report_progress
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace, cached

# Fine bins of equal width are joined into groups that hold enough events to be worth a point.
_BINS = 96
_GROUPS = 10
_EVENTS_PER_GROUP = 5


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


@dataclass(frozen=True)
class Residuals:
    """Sums over a stratum's training voxels."""

    by_cell: np.ndarray  # (observed, expected, periods with data; cells)
    squares: np.ndarray  # ΣN², ΣNμ and Σμ²
    by_bin: np.ndarray  # (observed, expected, expected × covariate; covariates, days, bins)

    def __add__(self, other: "Residuals") -> "Residuals":
        by_bin = np.concatenate([self.by_bin, other.by_bin], axis=2)
        return Residuals(self.by_cell + other.by_cell, self.squares + other.squares, by_bin)

    @property
    def scale(self) -> float:
        """Observed over expected. A subsample or a `brl` method leaves it away from 1."""
        return float(self.by_cell[0].sum() / self.by_cell[1].sum())

    @property
    def dispersion(self) -> float:
        """A count's variance over its mean: 1 if events are independent, more if they cluster."""
        squared_error = self.squares @ [1, -2 * self.scale, self.scale**2]
        return max(float(squared_error / self.by_cell[0].sum()), 1.0)

    def standardised(self) -> np.ndarray:
        """Each cell's quasi-Poisson deviance residual, NaN where it has no data.

        A Poisson residual would call every storm an outlier, and Pearson's would be skewed.
        """
        observed, expected, periods = self.by_cell
        expected = np.maximum(self.scale * expected, 1e-30)
        deviance = 2 * (xlogy(observed, observed / expected) - observed + expected)
        size = np.sqrt(np.maximum(deviance, 0) / self.dispersion)
        return np.where(periods > 0, np.sign(observed - expected) * size, np.nan)


@cached()
def training_residuals(
    workspace: Workspace, dataset: Dataset, stratum: Stratum, predictor: Predictor
) -> Residuals:
    report_progress("Comparing the fit with the training days", 0, 0)
    blocks = workspace.blocks(dataset, stratum, dataset.spec.train)
    return reduce(operator.add, blocks.map(partial(_sums, predictor)))


def observed_effect(fit: Fit, residuals: Residuals, name: str) -> pd.DataFrame:
    """What the data say of a covariate's rate ratio, the other covariates being allowed for.

    Raw rates would mix in whatever is correlated with the covariate. So each group's observed over
    expected count multiplies the model's own ratio at the group's mean `value`. `log_error` is the
    jackknife standard error of the ratio's logarithm, and `log_margin` half its 95% interval. Both
    are NaN where too few days have events.
    """
    sums = residuals.by_bin[:, fit.names.index(name)]
    events = np.maximum(sums[0].sum(axis=0), residuals.scale * sums[1].sum(axis=0))
    observed, expected, weighted = np.add.reduceat(sums, _group_starts(events), axis=2)
    kept = expected.sum(axis=0) > 0
    observed, expected, weighted = observed[:, kept], expected[:, kept], weighted[:, kept]
    total, ratio = observed.sum(axis=0), observed.sum(axis=0) / expected.sum(axis=0)
    values = weighted.sum(axis=0) / expected.sum(axis=0)
    enough = np.count_nonzero(observed, axis=0) >= FEWEST_EVENT_DAYS
    with np.errstate(divide="ignore", invalid="ignore"):
        shifts = (observed - ratio * expected) / (total - ratio * expected)
        degrees = degrees_of_freedom(total, np.square(observed).sum(axis=0))
    error = np.where(enough, np.linalg.norm(shifts, axis=0), np.nan)
    own = np.exp(fit.effect(name, values)["log_rate_ratio"].to_numpy())
    return pd.DataFrame(
        {
            "value": values,
            "rate_ratio": own * ratio / residuals.scale,
            "log_error": error,
            "log_margin": stdtrit(degrees, 0.975) * error,
            "observed": total,
            "expected": residuals.scale * expected.sum(axis=0),
        }
    )


def _group_starts(events: np.ndarray) -> list[int]:
    """A group ends once it is wide or holds many events, so that skewed covariates show too."""
    starts = [0]
    for place in range(1, events.size):
        held = events[starts[-1] : place].sum()
        is_full = place - starts[-1] >= _BINS / _GROUPS or held >= events.sum() / _GROUPS
        if is_full and min(held, events[place:].sum()) >= _EVENTS_PER_GROUP:
            starts.append(place)
    return starts


def _sums(predictor: Predictor, block: Block) -> Residuals:
    block = predictor.complete(block)
    present, expected = block.counts >= 0, predictor.expected(block)
    counts = np.where(present, block.counts, 0.0)
    steps, names = len(counts), predictor.terms.names
    hits = np.flatnonzero(counts)
    by_bin = np.empty((3, len(names), steps, _BINS))
    first_bins = _BINS * np.arange(steps)[:, None]
    for place, name in enumerate(names):
        low, high = predictor.low[place], predictor.high[place]
        values = np.where(present, block.column(name), low)
        bins = ((values - low) * (_BINS / ((high - low) or 1))).astype(np.intp).clip(0, _BINS - 1)
        bins = (bins + first_bins).ravel()
        weighed = ((bins[hits], counts.ravel()[hits]), (bins, expected), (bins, expected * values))
        for kind, (where, weights) in enumerate(weighed):
            sums = np.bincount(where, weights.ravel(), steps * _BINS)
            by_bin[kind, place] = sums.reshape(steps, _BINS)
    squares = [np.sum(counts * counts), np.sum(counts * expected), np.sum(expected * expected)]
    by_cell = [values.sum(axis=0) for values in (counts, expected, present)]
    return Residuals(np.array(by_cell), np.array(squares), by_bin)
