"""The Model page's lower part: coefficients, lasso path, all strata and residuals."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import panel as pn

from zdsub.figures.model import StratumModel, coefficient_heat_map, coefficient_table
from zdsub.figures.model_diagnostics import SLOW_PATH, is_path_quick, path_figure, residual_map

from ..components.cards import Card, stack
from ..jobs import Job, Work
from ..state import MODEL_SPEC, SELECTION, State
from .base import Page
from .folded import Folded


def about(state: State, make: Callable[[StratumModel], Any]) -> Work:
    """The work of `make` on the chosen model."""
    chosen = (state.workspace, state.data, state.model_spec())
    return lambda: make(StratumModel.of(*chosen))


class _OneCard(Page):
    def __init__(
        self,
        state: State,
        title: str,
        prepare: Callable[[], Work],
        after: Job,
        follows: Iterable[str] = MODEL_SPEC,
        **options: Any,
    ) -> None:
        super().__init__(state)
        self.card = Card(title)
        self._filling = self.job(prepare, [self.card], follows, after=after, **options)

    def __panel__(self) -> pn.Column:
        return stack([self.card])


class _Path(_OneCard):
    def __init__(self, state: State, after: Job) -> None:
        super().__init__(state, "Lasso path", self._trace, after, show=self._show)
        self._asked_for: object = None  # the choice whose slow path the visitor wants

    def _trace(self) -> Work:
        asked = self._asked_for == (self.state.dataset, self.state.model_spec())
        return about(self.state, lambda m: path_figure(m) if asked or is_path_quick(m) else None)

    def _ask(self) -> None:
        self._asked_for = (self.state.dataset, self.state.model_spec())
        self._filling.start()

    def _show(self, exhibit: Any) -> None:
        if exhibit is None:
            self.card.say(SLOW_PATH, "Trace the path", self._ask)
        else:
            self.card.display(exhibit)


def details_section(state: State, after: Job) -> Folded:
    """Its work waits for `after`."""

    def view(title: str, prepare: Callable[[], Work], *follows: list[str]) -> tuple[str, Any]:
        return title, partial(_OneCard, state, title, prepare, after, *follows)

    def compare_strata() -> Work:
        return partial(coefficient_heat_map, state.workspace, state.data, state.model_spec())

    views = {
        "coefficients": view("Coefficients", partial(about, state, coefficient_table)),
        "path": ("Lasso path", partial(_Path, state, after)),
        "strata": view("All strata", compare_strata, [n for n in MODEL_SPEC if n not in SELECTION]),
        "residuals": view("Residuals", partial(about, state, residual_map)),
    }
    return Folded(
        state,
        "details",
        "'Coefficients' gives the numbers, and 'Lasso path' shows which covariates matter most. "
        "'All strata' compares the seasons and periods. 'Residuals' maps what the model misses.",
        views,
    )
