"""The weather at one time, and at one place."""

from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import panel as pn
import panel_material_ui as ui
import param

from zdsub.explore.event_filter import EventFilter
from zdsub.explore.weather import Timeline, default_covariates, stormiest_cell, timeline
from zdsub.figures.base import Figure
from zdsub.figures.weather import (
    covariate_title,
    pair_figure,
    series_figure,
    time_text,
    weather_maps,
)
from zdsub.periods import ALL

from ..components.cards import Card, Interactions, stack
from ..components.jobs import Work
from ..components.widgets import COMPACT, Syncing, date_picker, linked, multi_select, select
from ..state import EXTENT, State
from .base import EVENT_FILTER, ExploringPage

_STORMIEST = 15
_JUMP = "Jump to…"


class WeatherPage(ExploringPage):
    wanted: Any = param.Parameter(None, doc="A period's start or a date; None for the stormiest.")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.wanted = self._linked_time()
        self._timeline: Timeline | None = None
        self._stormy: dict[str, np.datetime64] = {}
        self._syncing = Syncing()
        self._date = date_picker("Date", width=160)
        self._earlier, self._later = (
            ui.Button(label=label, variant="outlined", on_click=partial(self._step, by), **COMPACT)
            for label, by in (("Earlier", -1), ("Later", 1))
        )
        self._jump = select("Stormiest periods", {_JUMP: _JUMP}, width=300)
        self._names = multi_select(
            "Covariates", sizing_mode="stretch_width", styles={"flex": "1 1 100%"}
        )
        self._maps = Card(
            "Weather maps",
            basis=660,
            interactions=Interactions(link="weather", on_tap=self._choose_place),
            controls=[self._date, self._earlier, self._later, self._jump, self._names],
        )
        self._series, self._pairs = Card("Series at one place", basis=360), Card("Pair plots")

        self._date.param.watch(self._pick_date, "value")
        state.param.watch(lambda event: self._go_to(event.new), "date")
        self._jump.param.watch(lambda event: self._go_to(self._stormy.get(event.new)), "value")
        state.param.watch(self._offer_covariates, "data")
        state.param.watch(self._start_afresh, ["data", "region", "season", "start", "end"])
        self._offer_covariates()
        linked(self._names, state, "covariates", self._default_names)
        place = [*EVENT_FILTER, self._names.param.value, "place"]
        maps = self.job(self._draw_maps, [self._maps], [*place, self.param.wanted], show=self._show)
        self.job(self._draw_place, [self._series, self._pairs], place, after=maps)

    def __panel__(self) -> pn.Column:
        return stack([self._maps, self._series], [self._pairs])

    def _offer_covariates(self, *_events: object) -> None:
        if (dataset := self.state.data) is not None:
            options = {
                covariate_title(covariate): name for name, covariate in dataset.covariates.items()
            }
            self._names.param.update(options=options, value=self._default_names())

    def _default_names(self) -> list[str]:
        return list(default_covariates(self.state.data)) if self.state.data else self._names.value

    def _linked_time(self) -> np.datetime64 | date | None:
        day, hour = self.state.date, self.state.hour
        return day if None in (day, hour) else np.datetime64(day) + np.timedelta64(hour, "h")

    def _start_afresh(self, *events: Any) -> None:
        narrowed = any(event.name in EXTENT for event in events)
        self._timeline = None
        with param.discard_events(self):  # the jobs follow the same change
            self.wanted = None if narrowed else self._linked_time()
        if any(event.name == "region" for event in events):
            self.state.place = None

    def _go_to(self, wanted: np.datetime64 | date | None) -> None:
        if wanted is not None and not self._syncing:
            self.wanted = wanted

    def _pick_date(self, event: Any) -> None:
        if event.new is not None and not self._syncing:
            self.state.choose(date=event.new)

    def _step(self, by: int, _event: object = None) -> None:
        if (steps := self._timeline) is not None:
            self.wanted = steps.times[
                np.clip(steps.find(self.wanted) + by, 0, len(steps.times) - 1)
            ]

    def _choose_place(self, lon: float, lat: float) -> None:
        if self.state.data.grid.locate(lon, lat) >= 0:
            self.state.choose_place(lon, lat)

    def _cell(self) -> int | None:
        """None for the stormiest."""
        place = self.state.place
        cell = int(self.state.data.grid.locate(*place)) if place else -1
        return cell if cell >= 0 else None

    def _draw_maps(self) -> Work:
        return partial(
            _maps, self.event_filter(), tuple(self._names.value), self.wanted, self._cell()
        )

    def _show(self, result: tuple[Timeline, int, Figure]) -> None:
        steps, position, figure = result
        self._maps.display(figure)
        self._timeline, time = steps, steps.times[position]
        stormiest = steps.stormiest(_STORMIEST)
        self._stormy = {
            f"{time_text(self.state.data, start)} ({count:,})": start
            for start, count in zip(steps.times[stormiest], steps.counts[stormiest], strict=True)
            if count
        }
        with self._syncing:
            chosen = next((label for label, start in self._stormy.items() if start == time), _JUMP)
            self._jump.param.update(options=[_JUMP, *self._stormy], value=chosen)
            self._date.value = time.astype("datetime64[D]").item()
            hour = pd.Timestamp(time).hour if self.state.period == ALL else None
            self.state.choose(date=self._date.value, hour=hour)
        self._earlier.disabled, self._later.disabled = (
            position == 0,
            position == len(steps.times) - 1,
        )

    def _draw_place(self) -> Work:
        return partial(_place, self.event_filter(), tuple(self._names.value), self._cell())


def _maps(
    event_filter: EventFilter, names: tuple[str, ...], wanted: Any, cell: int | None
) -> tuple:
    steps = timeline(event_filter)
    position = steps.find(wanted)
    time = steps.times[position]
    figure = weather_maps(
        event_filter, names, time, stormiest_cell(event_filter) if cell is None else cell
    )
    if isinstance(wanted, date) and time.astype("datetime64[D]").item() != wanted:
        note = (
            f"The selection ({event_filter.text}) has no weather on {wanted}. "
            "This is its nearest day."
        )
        figure = replace(figure, notes=(note, *figure.notes))
    return steps, position, figure


def _place(event_filter: EventFilter, names: tuple[str, ...], cell: int | None) -> tuple:
    cell = stormiest_cell(event_filter) if cell is None else cell
    return series_figure(event_filter, names, cell), pair_figure(event_filter, names, cell)
