"""The Prediction page's lower part: what lies behind the scores, once it is asked for."""

from functools import partial
from typing import Any

import panel as pn

from zdsub.analysis.prediction import predict

from ..components.cards import Card, stack
from ..jobs import Job, Work
from ..state import MODEL_SPEC, State
from .base import Page
from .folded import Folded, Views


class _SkillCurves(Page):
    def __init__(self, state: State, after: Job) -> None:
        from zdsub.figures.prediction_scores import curve_figures, interval_table

        super().__init__(state)
        self.intervals = Card("Intervals")
        self.ranking, self.calibration = Card("ROC curve"), Card("Are the counts right?")
        cards = [self.ranking, self.calibration]
        self.job(partial(self._prepare, curve_figures), cards, MODEL_SPEC, after=after)
        self.job(
            partial(self._prepare, interval_table),
            [self.intervals],
            MODEL_SPEC,
            request="Bootstrap the scores",
        )

    def __panel__(self) -> pn.Column:
        return stack([self.intervals], [self.ranking], [self.calibration])

    def _prepare(self, exhibits_of: Any) -> Work:
        workspace, dataset, model_spec = (
            self.state.workspace,
            self.state.data,
            self.state.model_spec(),
        )
        return lambda: exhibits_of(predict(workspace, dataset, model_spec).tested())


class _SkillByStratum(Page):
    def __init__(self, state: State, after: Job) -> None:
        super().__init__(state)
        self.table = Card("All strata", on_row=self._select)
        self.job(self._prepare, [self.table], MODEL_SPEC, after=after)

    def __panel__(self) -> pn.Column:
        return stack([self.table])

    def _prepare(self) -> Work:
        from zdsub.figures.prediction_scores import strata_table

        return partial(strata_table, self.state.workspace, self.state.data, self.state.model_spec())

    def _select(self, row: int, _column: int) -> None:
        self.state.choose(**self.state.data.calendar.strata()[row]._asdict())


def skill_section(state: State, after: Job) -> Folded:
    """Its work waits for `after`."""
    about = (
        "'Curves and intervals' shows how well voxels are ranked, whether the counts are right, "
        "and how sure the scores are. 'All strata' lists every season and period, and a click "
        "selects one."
    )
    views: Views = {
        "curves": ("Curves and intervals", partial(_SkillCurves, state, after)),
        "strata": ("All strata", partial(_SkillByStratum, state, after)),
    }
    return Folded(state, "skill", about, views)
