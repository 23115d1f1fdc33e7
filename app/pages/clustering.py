"""Do the events cluster more than their intensity explains?"""

import calendar
from collections.abc import Iterator
from typing import Any

import panel as pn

from zdsub.errors import InputError
from zdsub.explore.clustering import (
    DISTANCES_KM,
    clustering,
    clustering_preview,
)
from zdsub.figures.base import Figure, Table
from zdsub.figures.clustering import (
    envelope_figure,
    pattern_figure,
    patterns_table,
    summaries_figure,
)
from zdsub.figures.view import View

from ..components.cards import Card, stack
from ..components.widgets import bind, bind_several, multi_select, select, switch
from ..state import State
from .base import EVENT_FILTER, ExploringPage, MonthMenu

_SETTINGS = (*EVENT_FILTER, "months", "bandwidth", "k_range", "j_range", "edges")


class ClusteringPage(ExploringPage):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._months = bind_several(
            multi_select("Months", width=200),
            state,
            "months",
            self._months_on_offer,
            ["data", "season", "start", "end"],
            lambda: state.view().clustering.months,
        )
        edges = select("Edges of K", {"Border": "border", "Translation": "translation"}, width=130)
        controls = [
            self._months,
            self._distance_menu("Bandwidth", "bandwidth"),
            self._distance_menu("Range of K", "k_range"),
            self._distance_menu("Range of J", "j_range"),
            bind(edges, state, "edges"),
        ]
        self._as_l = switch(state, "as_l", {"K(r)": False, "L(r) − r": True})
        self._pattern = MonthMenu(state, "pattern", "Pattern to map and test", width=210)
        self._curves = Card("K and J", controls=controls, switches=[self._as_l])
        self._map = Card("The pattern", basis=340, controls=[self._pattern.widget])
        self._envelope = Card("Could this pattern be Poisson? A global envelope test")
        self._table = Card("The patterns analysed", basis=340)

        cards, one = [self._curves, self._table], [*_SETTINGS, "pattern"]
        curves = self.job(self.of_view(_summaries), cards, [*_SETTINGS, "as_l"], show=self._show)
        self.job(self.of_view(_pattern), [self._map], one, after=curves)
        self._testing = self.job(
            self.of_view(_envelope), [self._envelope], one, request="Run the envelope test"
        )
        state.param.watch(self._redraw_test, "as_l")

    def __panel__(self) -> pn.Column:
        return stack([self._curves], [self._map, self._table], [self._envelope])

    def _distance_menu(self, label: str, name: str) -> Any:
        def options() -> dict[str, float | None]:
            """The usual ones, and the present one if a link brought another."""
            steps = sorted({*DISTANCES_KM, getattr(self.state, name) or DISTANCES_KM[0]})
            return {"Automatic": None, **{f"{km:g} km": km for km in steps}}

        return bind(select(label, options(), width=125), self.state, name, options)

    def _months_on_offer(self) -> dict[str, int]:
        """The selection's, so that the menu cannot disagree with the sidebar."""
        try:
            months = self.event_filter().observed_months() if self.state.data else ()
        except InputError:  # the cards will say why
            months = ()
        return {calendar.month_abbr[month]: month for month in months}

    def _show(self, result: Figure | tuple[Figure, Table, list[str]]) -> None:
        if isinstance(result, Figure):
            self._curves.display(result)
            return
        figure, table, labels = result
        self._curves.display(figure)
        self._table.display(table)
        self._pattern.offer(labels)
        offered = self._months_on_offer().values()
        self.state.withdraw_unless("months", set(self.state.months or ()) <= set(offered))

    def _redraw_test(self, _event: object) -> None:
        if self._envelope.exhibit is not None or self._envelope.stale:
            self._testing.start()


def _summaries(view: View) -> Iterator:
    event_filter, settings = view.event_filter, view.clustering
    if preview := clustering_preview(event_filter, settings):
        yield summaries_figure(event_filter, settings, as_l=view.as_l, preview=preview)
    labels = [summary.pattern.label for summary in clustering(event_filter, settings).summaries]
    figure = summaries_figure(event_filter, settings, as_l=view.as_l)
    yield figure, patterns_table(event_filter, settings), labels


def _pattern(view: View) -> Figure:
    return pattern_figure(view.event_filter, view.clustering, view.pattern)


def _envelope(view: View) -> Figure:
    return envelope_figure(view.event_filter, view.clustering, view.pattern, as_l=view.as_l)
