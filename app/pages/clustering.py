"""Do the events cluster more than their intensity explains?"""

import calendar
from collections.abc import Iterator
from functools import partial

import panel as pn

from zdsub.errors import InputError
from zdsub.explore.clustering import (
    DISTANCES_KM,
    ClusteringSettings,
    clustering,
    clustering_preview,
    default_months,
)
from zdsub.explore.event_filter import EventFilter
from zdsub.figures.base import Figure, Table
from zdsub.figures.clustering import (
    envelope_figure,
    pattern_figure,
    patterns_table,
    summaries_figure,
)
from zdsub.periods import ALL

from ..components.cards import Card, stack
from ..components.jobs import Work
from ..components.widgets import bind, linked, multi_select, select, toggle
from ..state import State
from .base import BUSIEST, EVENT_FILTER, ExploringPage, set_options

_DISTANCES = {"Automatic": 0} | {f"{km:g} km": km for km in DISTANCES_KM}


class ClusteringPage(ExploringPage):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._months = multi_select("Months", width=200)
        self._default_months: list[int] = []
        self._bandwidth = select("Bandwidth", self._bandwidths(), width=125)
        bind(self._bandwidth, state, "bandwidth", self._bandwidths)
        self._k_range, self._j_range = (
            linked(select(label, _DISTANCES, value=0, width=125), state, name)
            for label, name in (("Range of K", "k_range"), ("Range of J", "j_range"))
        )
        edges = select("Edges of K", {"Border": "border", "Translation": "translation"}, width=130)
        self._correction = linked(edges, state, "edges")
        self._as_l = linked(toggle({"K(r)": False, "L(r) − r": True}), state, "as_l")
        patterns = select("Pattern to map and test", {BUSIEST: BUSIEST}, width=210)
        self._pattern = linked(patterns, state, "pattern")
        controls = [self._months, self._bandwidth, self._k_range, self._j_range, self._correction]
        self._curves = Card("K and J", controls=controls, switches=[self._as_l])
        self._map = Card("The pattern", basis=340, controls=[self._pattern])
        self._envelope = Card("Could this pattern be Poisson? A global envelope test")
        self._table = Card("The patterns analysed", basis=340)

        state.param.watch(self._offer_months, ["data", "season", "start", "end"])
        self._offer_months()
        linked(self._months, state, "months", lambda: self._default_months)
        settings = [*EVENT_FILTER, *(control.param.value for control in controls)]
        as_l, pattern = self._as_l.param.value, self._pattern.param.value
        curves = self.job(
            self._summarise, [self._curves, self._table], [*settings, as_l], show=self._show
        )
        self.job(self._draw_pattern, [self._map], [*settings, pattern], after=curves)
        self._testing = self.job(
            self._test, [self._envelope], [*settings, pattern], request="Run the envelope test"
        )
        self._as_l.param.watch(self._redraw_test, "value")

    def __panel__(self) -> pn.Column:
        return stack([self._curves], [self._map, self._table], [self._envelope])

    def _bandwidths(self) -> dict[str, float | None]:
        """The usual ones, and the present one if a link brought another."""
        steps = sorted({*DISTANCES_KM, self.state.bandwidth or DISTANCES_KM[0]})
        return {"Automatic": None, **{f"{km:g} km": km for km in steps}}

    def _offer_months(self, *_events: object) -> None:
        """The months on offer are the season's, so that the two controls cannot disagree."""
        if self.state.data is None:
            self._months.value = self._default_months = []
            return
        try:
            event_filter = self.event_filter()
            observed = {day.month for day in event_filter.observed_days().tolist()}
            kept = [month for month in self._months.value if month in observed]
            self._default_months = list(default_months(event_filter))
        except InputError:  # the cards will say why
            return
        self._months.param.update(
            label="Months" if event_filter.season == ALL else "Months of the season",
            options={calendar.month_abbr[month]: month for month in event_filter.months},
            value=kept if kept and kept == self._months.value else self._default_months,
        )

    def _settings(self) -> ClusteringSettings:
        months = tuple(month for month in self.event_filter().months if month in self._months.value)
        k_range, j_range = (menu.value or None for menu in (self._k_range, self._j_range))
        bandwidth, correction = self.state.bandwidth, self._correction.value
        return ClusteringSettings(months, bandwidth, k_range, j_range, correction)

    def _summarise(self) -> Work:
        return partial(_summaries, self.event_filter(), self._settings(), self._as_l.value)

    def _show(self, result: Figure | tuple[Figure, Table, list[str]]) -> None:
        if isinstance(result, Figure):
            self._curves.display(result)
            return
        figure, table, labels = result
        self._curves.display(figure)
        self._table.display(table)
        set_options(self._pattern, [BUSIEST, *labels])

    def _draw_pattern(self) -> Work:
        return partial(pattern_figure, self.event_filter(), self._settings(), self._pattern.value)

    def _test(self) -> Work:
        month, as_l = self._pattern.value, self._as_l.value
        return partial(envelope_figure, self.event_filter(), self._settings(), month, as_l=as_l)

    def _redraw_test(self, _event: object) -> None:
        if self._envelope.exhibit is not None or self._envelope.stale:
            self._testing.start()


def _summaries(event_filter: EventFilter, settings: ClusteringSettings, as_l: bool) -> Iterator:
    if preview := clustering_preview(event_filter, settings):
        yield summaries_figure(event_filter, settings, as_l=as_l, preview=preview)
    labels = [summary.pattern.label for summary in clustering(event_filter, settings).summaries]
    figure = summaries_figure(event_filter, settings, as_l=as_l)
    yield figure, patterns_table(event_filter, settings), labels
