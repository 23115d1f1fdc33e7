"""What the model has learnt and how sure it is, with the controls for its terms."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as ui

from zdsub.figures.model import (
    StratumModel,
    coefficient_heat_map,
    coefficient_table,
    collinearity_table,
    forest_figure,
    outcome_text,
)
from zdsub.figures.model_diagnostics import (
    SLOW_PATH,
    effects_figure,
    is_path_quick,
    path_figure,
    residual_map,
)
from zdsub.model.options import CROSS_VALIDATED

from ..components.cards import Card, stack
from ..components.jobs import Job, Work
from ..components.widgets import bind, bind_several, multi_select, select, switch
from ..state import MODEL_SPEC, SELECTION, State
from .base import Folded, Page
from .downloads import model_downloads

_PENALTY_STEPS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)
_PENALTY_KINDS = {"Lasso": 1.0, "Elastic net": 0.5, "Ridge": 0.0}
_SAMPLINGS = {"Automatic": None, "Uniform (paper)": "uniform", "Guided (pl only)": "guided"}


class ModelPage(Page):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.widgets = {
            "without": self._covariate_menu("Covariates switched off", "without"),
            "splines": self._covariate_menu("Covariates with a spline", "splines"),
            "penalty": self._menu("Penalty", "penalty", self._penalties),
            "l1_ratio": self._menu("Kind of penalty", "l1_ratio", self._penalty_kinds),
            "sampling": self._menu("Empty voxels drawn", "sampling", lambda: _SAMPLINGS),
        }
        state.param.watch(self._follow_form, "form")
        self._follow_form()
        self.terms = Card(
            "Shape the model (splines, penalties and guided sampling are our extensions)",
            controls=list(self.widgets.values()),
        )
        self._every = switch(state, "all_effects", {"Main ones": False, "All": True})
        self.forest, self.overlap = Card("Rate ratios", basis=560), Card("Overlap", basis=340)
        self.effects = Card("Effect curves", switches=[self._every])

        first = [self.terms, self.forest, self.overlap]
        main = self.job(partial(about, state, _summary), first, MODEL_SPEC, show=self._show_summary)
        effects = self.job(
            partial(about, state, lambda m: effects_figure(m, every=m.view.all_effects)),
            [self.effects],
            [*MODEL_SPEC, "all_effects"],
            after=main,
        )
        self.details = details_section(state, after=effects)
        self.parts = [self.details]

    def __panel__(self) -> pn.Column:
        layout = stack([self.terms], [self.forest, self.overlap], [self.effects])
        layout.append(self.details)
        return layout

    def _follow_form(self, *_events: object) -> None:
        """The additive form chooses its own splines and penalties."""
        for name in ("splines", "penalty", "l1_ratio"):
            self.widgets[name].disabled = self.state.form == "additive"

    def _menu(self, label: str, name: str, options: Callable[[], dict[str, Any]]) -> ui.Select:
        return bind(select(label, options(), width=170), self.state, name, options)

    def _penalties(self) -> dict[str, Any]:
        """The usual ones, and the present one if a link brought another."""
        numbers = sorted({*_PENALTY_STEPS, self.state.penalty} - {0, CROSS_VALIDATED})
        named = {"None (paper)": 0.0, "Cross-validated": CROSS_VALIDATED}
        return named | {f"{number:g}": number for number in numbers}

    def _penalty_kinds(self) -> dict[str, float]:
        share = self.state.l1_ratio
        other = {} if share in _PENALTY_KINDS.values() else {f"L1 share {share:g}": share}
        return _PENALTY_KINDS | other

    def _covariate_menu(self, label: str, name: str) -> ui.MultiChoice:
        state = self.state

        def options() -> dict[str, str]:
            return {c.label: key for key, c in state.data.covariates.items()} if state.data else {}

        return bind_several(multi_select(label, width=250), state, name, options, ["data"])

    def _show_summary(self, result: tuple[Any, ...]) -> None:
        model, *exhibits = result
        cards = (self.terms, self.forest, self.overlap)
        for card, exhibit in zip(cards, exhibits, strict=True):
            card.display(exhibit)
        self.terms.offer(model_downloads(model.view))


def _summary(model: StratumModel) -> tuple[Any, ...]:
    exhibits = (outcome_text, forest_figure, collinearity_table)
    return model, *(make(model) for make in exhibits)


def about(state: State, make: Callable[[StratumModel], Any]) -> Work:
    """The work of `make` on the chosen model."""
    view = state.view()
    return lambda: make(StratumModel.of(view))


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
            self.card.say(SLOW_PATH, {"Trace the path": self._ask})
        else:
            self.card.display(exhibit)


def details_section(state: State, after: Job) -> Folded:
    """Its work waits for `after`."""

    def view(title: str, prepare: Callable[[], Work], *follows: list[str]) -> tuple[str, Any]:
        return title, partial(_OneCard, state, title, prepare, after, *follows)

    def compare_strata() -> Work:
        return partial(coefficient_heat_map, state.view())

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
