"""The tables of `zdsub verify`, for the Prediction page."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pandas as pd

from zdsub.analysis.cross_validation.result import FORMATS, HEADINGS, in_points
from zdsub.analysis.cross_validation.run import cross_validate
from zdsub.figures.base import Table
from zdsub.figures.prediction_scores import MEANINGS
from zdsub.figures.view import View
from zdsub.figures.wording import footer
from zdsub.scores.paired import LEVEL, RESAMPLES

_MEANINGS = MEANINGS | {
    "Deviance skill": MEANINGS["Skill"],
    "Brier skill": "The share of the climatology's squared error that the probabilities for a "
    "period remove. 0 is no better.",
    "Daily Brier skill": "The same for whole days. It needs all periods.",
}
_ENDS = {"difference": "Lead", "low": "From", "high": "To"}


class HeldOutTables(NamedTuple):
    conclusion: str
    pooled: Table
    differences: Table
    by_fold: Table


def held_out_tables(view: View) -> HeldOutTables:
    dataset, spec = view.dataset, view.spec
    found = cross_validate(view.workspace, dataset, spec)
    selection, folds = dataset.calendar.label(spec.season, spec.period), found.folds
    table = partial(
        Table,
        footer=footer(dataset, f"{spec.form}: {spec.describe()}"),
        caveats=tuple(found.warnings),
        formats=FORMATS,
        meanings=_MEANINGS,
    )
    rows = _labelled(in_points(found.scores))
    pooled = table(
        name="verify",
        title=f"Is the model any good? {folds['days'].sum():,} held-out days: {selection}",
        caption=f"Our extension. Each fold ({', '.join(folds.index)}) is predicted from all the "
        "other days, whatever the training and test days are. The marked form has your settings, "
        "and the other its defaults. Scores are × 100, and skill above 0 beats the climatology. "
        "The deviance judges expected counts, and the Brier score probabilities.",
        notes=tuple(found.warnings),
        rows=rows,
        marked=frozenset((0, name) for name in rows.columns),
    )
    ends = (100 * found.differences.dropna(subset="difference")).rename(HEADINGS, level="score")
    rows = _labelled(ends.rename(columns=_ENDS))
    clear = rows.index[rows["From"] * rows["To"] > 0]
    differences = table(
        name="verify-differences",
        title=f"Differences from the {spec.form} form: {selection}",
        caption=f"The lead is a score (× 100) less the {spec.form} form's, so above 0 is better. "
        f"The {LEVEL:.0%} intervals come from {RESAMPLES} resamples of the days, and those that "
        "exclude 0 are marked. They do not allow for differences between years.",
        rows=rows,
        formats=dict.fromkeys(_ENDS.values(), "+.1f"),
        marked=frozenset((row, name) for row in clear for name in _ENDS.values()),
    )
    by_fold = table(
        name="verify-folds",
        title=f"By fold: {selection}",
        caption="The same scores, for the days of each fold alone.",
        rows=_labelled(in_points(found.by_fold)),
    )
    return HeldOutTables(found.conclusion, pooled, differences, by_fold)


def held_out_exhibits(view: View) -> tuple[Table, ...]:
    """For a report, where the conclusion opens the first caption."""
    conclusion, pooled, *others = held_out_tables(view)
    return replace(pooled, caption=f"{conclusion} {pooled.caption}"), *others


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    rows = table.rename(str.capitalize, level="model").reset_index()
    return rows.rename(columns={name: str(name).capitalize() for name in table.index.names})
