"""What the model has learnt and how sure it is, with the controls for its terms."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as ui

from zdsub.figures.model import StratumModel, collinearity_table, forest_figure, outcome_text
from zdsub.figures.model_diagnostics import effects_figure
from zdsub.model.options import CROSS_VALIDATED

from ..components.cards import Card, stack
from ..components.linked import linked
from ..components.widgets import COMPACT, Syncing, bind, select, toggle
from ..state import MODEL_SPEC, State
from .base import Page
from .downloads import model_downloads
from .model_details import about, details_section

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
        self._every = linked(toggle({"Main ones": False, "All": True}), state, "all_effects")
        self.forest, self.overlap = Card("Rate ratios", basis=560), Card("Overlap", basis=340)
        self.effects = Card("Effect curves", switches=[self._every])

        first = [self.terms, self.forest, self.overlap]
        main = self.job(partial(about, state, _summary), first, MODEL_SPEC, show=self._show_summary)
        effects = self.job(
            lambda: about(state, partial(effects_figure, every=self._every.value)),
            [self.effects],
            [*MODEL_SPEC, self._every.param.value],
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
        state, syncing = self.state, Syncing()
        menu = ui.MultiChoice(label=label, width=250, margin=COMPACT["margin"])

        def labels() -> dict[str, str]:
            return {key: c.label for key, c in state.data.covariates.items()} if state.data else {}

        def from_state(*_events: object) -> None:
            chosen = [text for key, text in labels().items() if key in getattr(state, name)]
            with syncing:
                menu.param.update(options=list(labels().values()), value=chosen)

        def to_state(event: Any) -> None:
            if not syncing:
                chosen = tuple(key for key, text in labels().items() if text in event.new)
                state.choose(**{name: chosen})

        from_state()
        state.param.watch(from_state, [name, "data"])
        menu.param.watch(to_state, "value")
        return menu

    def _show_summary(self, result: tuple[Any, ...]) -> None:
        model, *exhibits = result
        cards = (self.terms, self.forest, self.overlap)
        for card, exhibit in zip(cards, exhibits, strict=True):
            card.display(exhibit)
        self.terms.offer(model_downloads(self.state.workspace, model.dataset, model.model_spec))


def _summary(model: StratumModel) -> tuple[Any, ...]:
    exhibits = (outcome_text, forest_figure, collinearity_table)
    return model, *(make(model) for make in exhibits)
