"""Where and when the events fall."""

from datetime import date, timedelta
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as ui

from zdsub.date_ranges import DateRanges
from zdsub.figures.strikes import (
    counting_figure,
    monthly_figure,
    months_on_offer,
    space_time_figure,
    stratum_counts_figure,
    time_of_day_figure,
)
from zdsub.figures.strikes_map import strike_map
from zdsub.grid import Bounds, normalise_bounds
from zdsub.periods import ALL
from zdsub.regions import WHOLE_GRID, Region, overlap

from ..components.cards import Card, Interactions, stack
from ..components.jobs import Work
from ..state import EXTENT, State
from .base import EVENT_FILTER, ExploringPage, MonthMenu

_SMALLEST_VIEW = 1e-5  # degrees, about a metre
_MILLISECONDS_PER_DAY = 86_400_000


class StrikesPage(ExploringPage):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._view: Bounds | None = None
        self._month = MonthMenu(state, "month", "Month", width=190)
        small = {
            "variant": "text",
            "size": "small",
            "margin": 0,
            "sx": {"py": 0, "textTransform": "none"},
        }
        self._whole_grid = ui.Button(
            label="Whole grid", on_click=lambda _: state.choose(region=WHOLE_GRID), **small
        )
        self._all_dates = ui.Button(
            label="All dates", on_click=lambda _: state.choose(start=None, end=None), **small
        )
        on_map = Interactions(on_zoom=self._zoom, on_box=self._choose_region)
        self._map = Card("Map", basis=520, interactions=on_map, switches=[self._whole_grid])
        on_curves = Interactions(on_box=self._choose_dates)
        self._curves = Card("Counting curves", interactions=on_curves, switches=[self._all_dates])
        self._hours, self._strata = Card("Time of day"), Card("By season and period")
        self._monthly = Card("Intensity by month", basis=560)
        self._space_time = Card("Position against time", controls=[self._month.widget])

        state.param.watch(self._forget_view, ["data", "region"])
        state.param.watch(self._offer_resets, list(EXTENT))
        self._offer_resets()
        self._mapping = self.job(self._draw_map, [self._map], EVENT_FILTER)
        # A zoom's progress goes to a card that is not on the page, so the map never fades.
        self._zooming = self.job(self._draw_zoom, [Card()], show=self._map.display, request="Zoom")
        earlier = self._mapping
        for figure, card, follows in (
            (counting_figure, self._curves, EVENT_FILTER),
            (time_of_day_figure, self._hours, EXTENT),
            (stratum_counts_figure, self._strata, EXTENT),
            (monthly_figure, self._monthly, ("period", *EXTENT)),
        ):
            earlier = self.job(partial(self._draw, figure), [card], follows, after=earlier)
        followed = ["season", *EXTENT, "month"]
        self.job(
            self._draw_month, [self._space_time], followed, show=self._show_month, after=earlier
        )

    def __panel__(self) -> pn.Column:
        rest = [self._hours], [self._strata], [self._monthly, self._space_time]
        return self.lay_out(self._mapping, stack([self._map, self._curves]), stack(*rest))

    def leave(self) -> None:
        super().leave()
        if self._view:  # the map will come back whole
            self._mapping.invalidate()

    def _offer_resets(self, *_events: object) -> None:
        self._whole_grid.visible = bool(self.state.region)
        self._all_dates.visible = bool(self.state.start or self.state.end)

    def _draw(self, figure: Any) -> Work:
        return partial(figure, self.event_filter())

    def _forget_view(self, *_events: object) -> None:
        self._view = None

    def _draw_map(self) -> Work:
        self._zooming.pause()
        if self._map.exhibit is None:  # the plot will be new, and so not zoomed
            self._view = None
        return self._draw_zoom()

    def _draw_zoom(self) -> Work:
        return partial(strike_map, self.event_filter(), self._view)

    def _zoom(self, west: float, south: float, east: float, north: float) -> None:
        view = (west, south, east, north)
        if not min(east - west, north - south) > _SMALLEST_VIEW:
            return
        if view != self._view and self._map.exhibit is not None and not self._map.stale:
            self._view = view
            self._zooming.start()

    def _choose_region(self, x0: float, y0: float, x1: float, y1: float) -> None:
        (west, east), (south, north) = sorted((x0, x1)), sorted((y0, y1))
        digits = 2 if min(east - west, north - south) > 0.2 else 4
        west, south, east, north = (
            round(edge, digits) for edge in (west, max(south, -90), east, min(north, 90))
        )
        if 0 < east - west <= 360 and south < north:
            box = overlap((west, south, east, north), self.state.data.grid.bounds)
            if box:
                self.state.choose(region=Region(box=normalise_bounds(box)))

    def _choose_dates(self, x0: float, _y0: float, x1: float, _y1: float) -> None:
        start, end = (
            date(1970, 1, 1) + timedelta(x // _MILLISECONDS_PER_DAY) for x in sorted((x0, x1))
        )
        # Dates outside the season would show nothing, so the season gives way.
        in_season = len(
            self.event_filter().but(dates=DateRanges.between(start, end)).observed_days()
        )
        self.state.choose(start=start, end=end, season=self.state.season if in_season else ALL)

    def _draw_month(self) -> Work:
        view = self.state.view()
        event_filter, month = view.event_filter, view.month
        return lambda: (months_on_offer(event_filter), space_time_figure(event_filter, month))

    def _show_month(self, result: tuple[Any, Any]) -> None:
        months, figure = result
        self._space_time.display(figure)
        self._month.offer(months)
