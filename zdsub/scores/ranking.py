"""The paper's three scores, for arrays in memory."""

from numpy.typing import ArrayLike

from zdsub.parallel import LocalParts
from zdsub.scores.inputs import checked_pair
from zdsub.scores.streaming import Scores, score_parts

__all__ = ["Scores", "score"]


def score(counts: ArrayLike, expected: ArrayLike) -> Scores:
    """Score expected counts against observed ones by the paper's three measures.

    Pass all the test voxels, never a subsample: the scores depend on the share that is empty.

    Parameters
    ----------
    counts
        Each voxel's observed number of events.
    expected
        Each voxel's expected number, in the same shape. The two arrays are paired by position, and
        if both have labels, these must be the same.

    Returns
    -------
    Scores
        AUC, PPV and WW, with both totals. With no event the three scores are NaN, and with no empty
        voxel AUC is.

    Examples
    --------
    >>> import zdsub
    >>> scores = zdsub.score([0, 1, 0, 3], [0.5, 1.0, 1.5, 2.0])
    >>> scores.auc, round(scores.ww, 5)
    (0.75, 0.15625)
    """
    return score_parts(LocalParts([checked_pair(counts, expected)]))
