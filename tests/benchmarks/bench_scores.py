"""The three scores beside scikit-learn, pooled over parts, and bootstrapped over days."""

import numpy as np
from sklearn.metrics import average_precision_score, roc_auc_score

import zdsub
from tests.benchmarks.harness import Row, best_time
from tests.scores.peers import calibrated, plain_scores, three
from zdsub.parallel import LocalParts
from zdsub.scores.bootstrap import bootstrap_scores
from zdsub.scores.curves import score_curves
from zdsub.scores.ranking import score_parts


def run():
    counts, expected = calibrated(1_400_000, level=-4.9)  # 1.5% of voxels non-empty
    ours, scores = best_time(lambda: zdsub.score(counts, expected), repeats=5)
    hits = counts > 0
    peer, _ = best_time(
        lambda: (roc_auc_score(hits, expected), average_precision_score(hits, expected))
    )
    np.testing.assert_allclose(three(scores), plain_scores(counts, expected), rtol=1e-9)
    yield Row(
        "`zdsub.score`, 1.4 million voxels",
        f"{ours * 1e3:.0f} ms, {peer / ours:.0f} × scikit-learn's AUC plus average precision",
        "12 ×",
        peer / ours >= 12,
    )

    days = np.arange(counts.size) * 92 // counts.size
    seconds, _ = best_time(lambda: bootstrap_scores(LocalParts([(counts, expected, days)])), 2)
    yield Row("200 resamples of their 92 days", f"{seconds:.2f} s")

    parts = LocalParts([calibrated(230_000, seed, level=-6.2) for seed in range(100)])
    seconds, pooled = best_time(lambda: score_parts(parts))
    whole = zdsub.score(*map(np.concatenate, zip(*parts.parts, strict=True)))
    np.testing.assert_allclose(three(pooled), three(whole), rtol=1e-9)
    yield Row("Pooled scores, 23 million voxels in 100 parts", f"{seconds:.2f} s")
    seconds, _ = best_time(lambda: score_curves(parts))
    yield Row("Their curves and reliability table", f"{seconds:.2f} s")
