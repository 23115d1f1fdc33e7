"""Probabilities scored as forecasters do: Brier score, reliability and contingency scores.

These are our extension. The Brier score is the mean of (p − I)², where I is 1 if the case had an
event, and its skill is the share of a climatology's score that the model removes. Both are exact.

The rest comes from a tally by whole percents. Reliability sets a bin's mean probability against
how often an event came. A warning at each threshold has a hit rate, a false alarm ratio (the share
of warnings with no event) and a critical success index (hits over hits, misses and false alarms).
No threshold below 1% can be scored.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

WELL_FILLED = 100  # cases in a bin of the reliability diagram

_STEPS = 100  # probabilities are tallied by whole percents
_ROUNDING = 3e-6  # of a percent: the most that single precision loses
_RELIABILITY_EDGES = np.array([0, 1, 2, 5, *range(10, _STEPS, 10)])


def _percents(probability: np.ndarray) -> np.ndarray:
    """A forecast of 0.29 reaches 29%, though as a float it falls just short."""
    return np.minimum(probability * _STEPS + _ROUNDING, _STEPS - 1).astype(int)


@dataclass(frozen=True)
class ProbabilityScores:
    """Sums over cases, which are voxels or a cell's days. They can be added."""

    tally: np.ndarray  # for each percent: cases, cases with an event, and summed probability
    squared_error: float
    climatology_squared_error: float

    @classmethod
    def of(
        cls, counts: np.ndarray, probability: np.ndarray, climatology: np.ndarray
    ) -> "ProbabilityScores":
        """`counts` and `probability` are (steps, cells), with negative counts in gaps."""
        present, stormy = counts >= 0, counts > 0
        p, stormy_p = probability[present].astype(np.float64), probability[stormy].astype(float)
        bins, stormy_bins = _percents(p), _percents(stormy_p)
        tally = [
            np.bincount(bins, minlength=_STEPS),
            np.bincount(stormy_bins, minlength=_STEPS),
            np.bincount(bins, p, minlength=_STEPS),
        ]
        # Σ (p − I)² is Σ p² over all cases, plus Σ (1 − 2p) over those with an event.
        usual = present.sum(axis=0) @ climatology**2 + stormy.sum(axis=0) @ (1 - 2 * climatology)
        return cls(np.array(tally), float(p @ p + np.sum(1 - 2 * stormy_p)), float(usual))

    @classmethod
    def of_groups(
        cls,
        probability: np.ndarray,
        cases: np.ndarray,
        stormy: np.ndarray,
        usual: float | np.ndarray = 0.0,
    ) -> "ProbabilityScores":
        """From groups of cases that share a probability. The climatology gives them `usual`."""
        p = probability.astype(np.float64)
        bins = _percents(p)
        tally = [np.bincount(bins, each, minlength=_STEPS) for each in (cases, stormy, cases * p)]
        errors = (float(np.sum(cases * x**2 + stormy * (1 - 2 * x))) for x in (p, usual))
        return cls(np.array(tally), *errors)

    @classmethod
    def none(cls) -> "ProbabilityScores":
        return cls(np.zeros((3, _STEPS)), 0.0, 0.0)

    def __add__(self, other: "ProbabilityScores") -> "ProbabilityScores":
        return ProbabilityScores(
            self.tally + other.tally,
            self.squared_error + other.squared_error,
            self.climatology_squared_error + other.climatology_squared_error,
        )

    @property
    def cases(self) -> int:
        return int(self.tally[0].sum())

    def summary(self) -> dict[str, float]:
        """`observed` and `predicted` count the cases with an event."""
        cases, usual = self.cases or np.nan, self.climatology_squared_error
        return {
            "brier": self.squared_error / cases,
            "climatology_brier": usual / cases,
            "brier_skill": 1 - self.squared_error / (usual or np.nan),
            "observed": int(self.tally[1].sum()),
            "predicted": float(self.tally[2].sum()),
        }

    def reliability(self) -> pd.DataFrame:
        """For each bin that has cases: their mean probability, and how often an event came."""
        cases, stormy, total = np.add.reduceat(self.tally, _RELIABILITY_EDGES, axis=1)
        edges = np.append(_RELIABILITY_EDGES, _STEPS) / _STEPS
        table = pd.DataFrame({"from": edges[:-1], "to": edges[1:], "cases": cases.astype(int)})
        table["probability"], table["frequency"] = total / table["cases"], stormy / table["cases"]
        return table[cases > 0].reset_index(drop=True)

    def above(self, percent: int) -> tuple[float, float]:
        """Of the cases given at least that: how many had an event, and how many should have."""
        return float(self.tally[1, percent:].sum()), float(self.tally[2, percent:].sum())

    def highest(self, cases: int) -> tuple[float, float, float]:
        """The highest bin edge that so many cases reach, their mean probability and frequency."""
        reaching = np.cumsum(self.tally[:, ::-1], axis=1)[:, ::-1]
        edge = max((each for each in _RELIABILITY_EDGES if reaching[0, each] >= cases), default=0)
        found, stormy, total = reaching[:, edge].tolist()
        return edge / _STEPS, total / found, stormy / found

    def thresholds(self) -> pd.DataFrame:
        """The scores of a warning wherever the probability reaches each whole percent."""
        warned, hits = (pd.Series(np.cumsum(row[::-1])[::-1][1:]) for row in self.tally[:2])
        stormy = self.tally[1].sum()
        return pd.DataFrame(
            {
                "threshold": np.arange(1, _STEPS) / _STEPS,
                "hit_rate": hits / stormy,
                "false_alarm_ratio": 1 - hits / warned,
                "csi": hits / (warned + stormy - hits),
            }
        )
