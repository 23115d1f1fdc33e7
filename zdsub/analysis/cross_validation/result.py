"""What `zdsub.verify` returns."""

from dataclasses import dataclass
from html import escape
from typing import Final

import pandas as pd

HEADINGS: Final = {
    "auc": "AUC",
    "ppv": "PPV",
    "skill": "Deviance skill",
    "brier_skill": "Brier skill",
    "daily_brier_skill": "Daily Brier skill",
}
FORMATS: Final = dict.fromkeys(HEADINGS.values(), ".1f") | {"Observed": ",.0f", "Predicted": ",.0f"}


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """Models side by side on days that they never saw. Get one from `zdsub.verify`.

    Scores are fractions, and one that is undefined is NaN. The chosen model comes first.

    Attributes
    ----------
    conclusion
        One sentence on what to conclude.
    scores
        By model, pooled over the folds: `auc`, `ppv`, `skill`, `brier_skill`, `daily_brier_skill`,
        and the `observed` and `predicted` totals.
    by_fold
        The same, by fold and model.
    differences
        By model and score: the `difference` from the chosen model, which is above zero where the
        other is better, and its 95% interval from `low` to `high`.
    folds
        By fold: its `test` dates, and the `days` and `voxels` that were scored.
    dataset, simulated
        The dataset's name, and whether its data are simulated.
    warnings
        Caveats, as sentences.
    """

    dataset: str
    simulated: bool
    conclusion: str
    scores: pd.DataFrame
    by_fold: pd.DataFrame
    differences: pd.DataFrame
    folds: pd.DataFrame
    warnings: list[str]

    @property
    def _heading(self) -> str:
        return f"{self.dataset}{' [Simulated data]' if self.simulated else ''}: {self.conclusion}"

    def __repr__(self) -> str:
        return f"{self._heading}\n{self.scores.round(3).to_string()}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._heading)}</p>{self.scores.round(3).to_html()}"


def in_points(scores: pd.DataFrame) -> pd.DataFrame:
    """`scores` or `by_fold` as tables show them: times 100, and with headings for people."""
    shown = scores.assign(**{name: 100 * scores[name] for name in HEADINGS})
    return shown.rename(columns=HEADINGS | {"observed": "Observed", "predicted": "Predicted"})


def difference_texts(differences: pd.DataFrame) -> pd.DataFrame:
    """By model and heading, such as "+2.5 (+0.4 to +4.6)"."""

    def text(row: pd.Series) -> str:
        if pd.isna(row["difference"]):
            return "–"
        interval = "" if pd.isna(row["low"]) else f" ({row['low']:+.1f} to {row['high']:+.1f})"
        return f"{row['difference']:+.1f}{interval}"

    texts = (100 * differences).apply(text, axis=1).unstack()
    return texts.loc[differences.index.unique("model"), list(HEADINGS)].rename(columns=HEADINGS)
