"""The curves behind the three scores, and a reliability table, small enough to draw.

The ROC curve, the precision-recall curve and WW's L and R are read from the exact sums of
`binned_counts.py`. Each is then thinned to rows at about even steps along it, keeping its jumps.

The reliability table sets observed against predicted counts in bins of the prediction, three to a
decade. From the lowest up, bins are merged until they hold a few events, observed or predicted.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zdsub.errors import InputError
from zdsub.parallel import Parts
from zdsub.scores.binned_counts import BinnedCounts, VoxelTotals, bin_voxels, sum_voxels
from zdsub.scores.inputs import Pair

_BINS_PER_DECADE = 3
_DECADES = 30
# Below this many events, observed and predicted alike, a bin's ratio is only noise.
_EVENTS_PER_BIN = 5
_LOWEST_SHARE = 1e-6  # of the largest prediction: where a logarithmic axis for R starts


@dataclass(frozen=True)
class ScoreCurves:
    """Tables in drawing order. Every row is exact; thinning only leaves rows out.

    Attributes:
        roc: `false_alarm_rate` and `hit_rate`, from (0, 0) to (1, 1).
        precision_recall: `recall` and `precision` of the voxels predicted `threshold` or more.
        wasserstein: WW's L and R as `observed` and `predicted`: the shares of each total in
            voxels predicted at most `threshold`, which is `p` times the largest prediction.
        reliability: For predictions above `lower` and up to `upper`: the number of `voxels`, their
            `observed` and `predicted` totals, `mean_observed` and `mean_predicted`.
    """

    roc: pd.DataFrame
    precision_recall: pd.DataFrame
    wasserstein: pd.DataFrame
    reliability: pd.DataFrame


def score_curves(parts: Parts[Pair], *, points: int = 300) -> ScoreCurves:
    """All four in two passes, each curve with at most about `points` rows. Gaps are ignored."""
    totals = sum_voxels(parts)
    if not 0 < totals.hit_counts.size < totals.voxels or totals.predicted == 0:
        raise InputError(
            "These curves need voxels with events, voxels without, and a prediction above zero. "
            "Choose another season or period, or add test days."
        )
    top = np.ceil(np.log10(totals.largest) * _BINS_PER_DECADE)
    limits = 10 ** (np.arange(top - _DECADES * _BINS_PER_DECADE, top) / _BINS_PER_DECADE)
    limits = np.append(limits[limits < totals.largest], totals.largest)
    # R also rises where there is no event, which may be on a linear or a logarithmic axis.
    even = np.linspace(0, totals.largest, points)
    logarithmic = totals.largest * np.geomspace(_LOWEST_SHARE, 1, points)
    binned = bin_voxels(parts, totals, np.concatenate([limits, even, logarithmic]))
    return ScoreCurves(
        _roc(binned, points),
        _precision_recall(binned, points),
        _wasserstein(binned, totals, points),
        _reliability(binned, limits),
    )


def _roc(binned: BinnedCounts, points: int) -> pd.DataFrame:
    # From the top down, two moves for each edge: the voxels at it, then those inside.
    false_alarms = np.column_stack([binned.at - binned.hits, binned.inside])[::-1].ravel()
    hits = np.column_stack([binned.hits, np.zeros(binned.hits.size)])[::-1].ravel()
    x, y = (np.append(0, np.cumsum(moves)) / moves.sum() for moves in (false_alarms, hits))
    return _thinned(pd.DataFrame({"false_alarm_rate": x, "hit_rate": y}), x + y, points)


def _precision_recall(binned: BinnedCounts, points: int) -> pd.DataFrame:
    hits, voxels = binned.from_edge_up()
    rows = np.flatnonzero(binned.hits)[::-1]
    recall, precision = hits[rows] / hits[0], hits[rows] / voxels[rows]
    table = pd.DataFrame(
        {"recall": recall, "precision": precision, "threshold": binned.edges[rows]}
    )
    # Precision moves fastest among the first few hits, so the root gives them more rows.
    return _thinned(table, np.sqrt(recall), points)


def _wasserstein(binned: BinnedCounts, totals: VoxelTotals, points: int) -> pd.DataFrame:
    shares = {
        "p": binned.edges / totals.largest,
        "observed": np.cumsum(binned.events) / totals.observed,
        "predicted": np.cumsum(binned.predicted) / totals.predicted,
    }
    table = pd.DataFrame({**shares, "threshold": binned.edges})
    return _thinned(table, np.sum(list(shares.values()), axis=0), points)


def _thinned(table: pd.DataFrame, progress: np.ndarray, points: int) -> pd.DataFrame:
    """Rows at even steps of the rising `progress`, and on both sides of any longer jump."""
    if len(table) <= points:
        return table
    step = (progress[-1] - progress[0]) / points
    rows = np.searchsorted(progress, progress[0] + step * np.arange(1, points))
    before_jumps = rows[progress[rows] - progress[rows - 1] > 2 * step] - 1
    kept = np.unique(np.concatenate([[0, len(table) - 1], rows, before_jumps]))
    return table.iloc[kept].reset_index(drop=True)


def _reliability(binned: BinnedCounts, limits: np.ndarray) -> pd.DataFrame:
    """`limits` are the upper ends of the bins before they are merged, and are among the edges."""
    bins = np.searchsorted(limits, binned.edges)
    sums = np.column_stack(
        [
            np.bincount(bins, values)
            for values in (binned.at + binned.inside, binned.events, binned.predicted)
        ]
    )
    starts, held = [0], np.zeros(3)
    for index, row in enumerate(sums):
        if held[1:].max() >= _EVENTS_PER_BIN and row[0] > 0:
            starts.append(index)
            held[:] = 0
        held += row
    voxels, observed, predicted = np.add.reduceat(sums, starts).T
    lower = np.append(0, limits)[starts]
    return pd.DataFrame(
        {
            "lower": lower,
            "upper": np.append(lower[1:], limits[-1]),
            "voxels": voxels.astype(np.int64),
            "observed": observed.astype(np.int64),
            "predicted": predicted,
            "mean_observed": observed / voxels,
            "mean_predicted": predicted / voxels,
        }
    )
