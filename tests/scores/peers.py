"""The scores computed the slow and obvious way, and voxels to try them on."""

import pickle

import numpy as np
from sklearn.metrics import average_precision_score, roc_auc_score

import zdsub
from zdsub.scores.bootstrap import bootstrap_scores


def plain_scores(counts, expected):
    """AUC and PPV from scikit-learn, and WW summed over every step of L and R."""
    expected = np.asarray(expected, dtype=float)
    order = np.argsort(expected)
    gap = np.cumsum(counts[order]) / counts.sum() - np.cumsum(expected[order]) / expected.sum()
    weight = max(counts.sum() / expected.sum(), expected.sum() / counts.sum())
    ww = weight * np.abs(gap[:-1]) @ np.diff(expected[order]) / expected.max()
    return roc_auc_score(counts > 0, expected), average_precision_score(counts > 0, expected), ww


def three(scores):
    return scores.auc, scores.ppv, scores.ww


def calibrated(size, seed=0, level=-3.0):
    """Poisson counts and their true means, for which R crosses L often."""
    generator = np.random.default_rng(seed)
    expected = np.exp(generator.normal(level, 1.2, size))
    return generator.poisson(expected), expected


class RemoteParts:
    """Parts as a cluster serves them: functions and results are pickled. Notes the traffic."""

    def __init__(self, parts):
        self.parts, self.bytes_by_pass = parts, []

    def map(self, function):
        function = pickle.loads(pickle.dumps(function))
        results = [pickle.dumps(function(part)) for part in self.parts]
        self.bytes_by_pass.append(sum(map(len, results)))
        return map(pickle.loads, results)


def in_parts(number, *arrays):
    return RemoteParts(list(zip(*(np.array_split(a, number) for a in arrays), strict=True)))


def bootstrap_coverage(power, runs, days=90):
    """How often each score's interval holds its value over very many simulated stormy days.

    The model predicts the true mean to that `power`, so 1 is calibrated.
    """
    random = np.random.default_rng(0)

    def simulate(size):
        logs = random.normal(-4.5, 1.2, (size, 1)) + random.normal(0, 1, (size, 64))
        mean = np.exp(np.minimum(logs, 0.5))
        return random.poisson(mean * random.gamma(0.5, 2, (size, 1))), mean**power

    truth, hits = np.array(three(zdsub.score(*simulate(40_000)))), []
    for seed in range(runs):
        found = bootstrap_scores(in_parts(1, *simulate(days), np.arange(days)), seed=seed)
        lower, upper = np.transpose(three(found))
        hits.append((lower <= truth) & (truth <= upper))
    return np.mean(hits, axis=0)
