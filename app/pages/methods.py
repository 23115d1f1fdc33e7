"""Which method and π₀ to trust: compared on the chosen data, and on simulations."""

import math
import time
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from typing import Any

import panel as pn

from zdsub.analysis.comparison import (
    GUIDED,
    MEASURES,
    Comparison,
    ComparisonRun,
    model_spec_at,
    setting_text,
)
from zdsub.figures.methods import (
    comparison_tables,
    cost_figure,
    introduction,
    study_exhibits,
    subsampling_text,
)
from zdsub.figures.methods_published import method_guide, published_tables
from zdsub.simulation.study import PRESETS

from ..components.cards import Card, stack
from ..components.jobs import Work
from ..components.widgets import switch
from ..state import SELECTION, State
from .base import Page

_SECONDS_BETWEEN_ROWS = 0.4
_TABLE_PIXELS = {False: 350, True: 430}  # without and with the guided column
_COMPARISON = "Comparison of methods on this dataset"


class MethodsPage(Page):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._comparison: Comparison | None = None
        guided = switch(state, "guided", {"As in the paper": False, "Add guided sampling": True})
        self._heading = Card(_COMPARISON, switches=[guided])
        self._tables = [Card(m.title, on_row=self._apply) for m in MEASURES.values()]
        self._cost = Card("Quality against cost")
        self.job(
            self._compare,
            [self._heading, *self._tables, self._cost],
            [*SELECTION, "seed", "without", "splines", "guided"],
            show=self._show_comparison,
        )

        self._references = [Card(), Card(), Card()]
        tables = (method_guide(), *published_tables())
        for card, table in zip(self._references, tables, strict=True):
            card.display(table)

        self._study_requested = False
        processes = {"Poisson, as in the paper": "poisson", "Clustered": "clustered"}
        shares = {subsampling_text(pi0): pi0 for pi0 in PRESETS["quick"].pi0}
        switches = [switch(state, "process", processes), switch(state, "study_pi0", shares)]
        self._errors = Card("Simulation study", switches=switches)
        self._counts = Card("Simulated replications")
        self._counts.styles |= {"--table-height": "260px"}
        self._studying = self.job(self._study, [self._errors, self._counts], show=self._show_study)
        state.param.watch(self._switch_study, ["process", "study_pi0"])

    def __panel__(self) -> pn.Column:
        auc, ppv, ww, predicted, seconds = self._tables
        guide, *published = self._references
        return stack(
            [self._heading],
            [auc, ppv, seconds],
            [ww, predicted],
            [self._cost],
            [guide],
            [self._errors],
            [self._counts],
            published,
        )

    def _compare(self) -> Work:
        state = self.state
        comparison = self._comparison = Comparison(
            state.workspace, state.data, state.model_spec(), guided=state.guided
        )
        for card in self._tables:
            card.styles = card.styles | {"flex": f"1 1 {_TABLE_PIXELS[state.guided]}px"}
        return partial(_exhibits, comparison)

    def _show_comparison(self, exhibits: tuple[Any, ...]) -> None:
        assert self._comparison is not None
        about, cards = introduction(self._comparison), [*self._tables, self._cost]
        self._heading.display(f"{about} Click a value to use its settings.")
        for card, exhibit in zip(cards, exhibits, strict=False):
            card.display(exhibit)

    def _apply(self, row: int, column: int) -> None:
        assert self._comparison is not None
        method = GUIDED if self.state.sampling == "guided" else self.state.method
        if model_spec := model_spec_at(self._comparison.model_specs, row, column, method):
            self.state.choose(**asdict(model_spec))
            about = introduction(self._comparison)
            self._heading.display(f"{about} Last applied to all pages: {setting_text(model_spec)}.")

    def _study(self) -> Work:
        if not self._study_requested:
            return lambda: None
        return partial(study_exhibits, self.state.view())

    def _switch_study(self, *_events: object) -> None:
        if self._study_requested:
            self._studying.start()

    def _request_study(self) -> None:
        self._study_requested = True
        self._studying.start()

    def _show_study(self, exhibits: tuple[Any, Any] | None) -> None:
        if exhibits is None:
            self._errors.say(
                "How close does each method come to known coefficients? This is a quick version of "
                "the paper's study, on simulated cells; it does not use the dataset. For the "
                "paper's whole design, run zdsub study --preset full.",
                {"Run the study": self._request_study},
            )
            self._counts.hide()
            return
        self._errors.display(exhibits[0])
        self._counts.display(exhibits[1])


def _exhibits(comparison: Comparison) -> Iterator[tuple[Any, ...]]:
    """The tables as they fill, and at the end the figure too."""
    runs: list[ComparisonRun] = []
    shown_at = -math.inf
    for run in comparison.runs(cheapest_first=True):
        runs.append(run)
        if time.monotonic() - shown_at > _SECONDS_BETWEEN_ROWS:
            yield comparison_tables(comparison, runs)
            shown_at = time.monotonic()
    yield *comparison_tables(comparison, runs), cost_figure(comparison, runs)
