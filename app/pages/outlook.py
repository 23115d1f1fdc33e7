"""How likely an event is on one day, why, and how far that can be trusted."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import panel as pn
import panel_material_ui as ui
import param

from zdsub.analysis.days import Period
from zdsub.analysis.outlook import weather_days
from zdsub.analysis.region_outlook import named_regions
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.figures.base import Figure, Table
from zdsub.figures.outlook_day import OutlookDay
from zdsub.figures.outlook_scores import verification_exhibits
from zdsub.figures.outlook_totals import notable_day_labels
from zdsub.figures.view import View
from zdsub.periods import ALL, ONE_DAY, Calendar

from ..components.cards import Card, Interactions, stack
from ..components.date_field import DateField
from ..components.jobs import Work
from ..components.widgets import COMPACT, Syncing, bind, select, switch
from ..state import MODEL_SPEC, OwnOutlook, State
from .base import Page
from .downloads import model_downloads, prediction_downloads
from .latest_forecast import LatestForecast
from .outlook_files import FIELDS, OutlookFiles

_JUMP = "Jump to…"
_PLAY_MILLISECONDS = 1000
_USUAL_RADII_KM = (10, 15, 20, 25, 40, 50, 75, 100)
_NOT_SCORED = (
    "Scores are for the sidebar's model on the dataset. Remove your files or the forecast to see "
    "them."
)


class OutlookPage(Page):
    sidebar = ("season", "region", "model")

    wanted: Any = param.Parameter(None, doc="A date; None for the stormiest test day.")
    period: Any = param.Parameter(None, doc="The state's, unless a saved model has others.")
    saved: Any = param.Parameter(None, doc="Whether a saved model has regions, and its radii.")

    def __init__(self, state: State) -> None:
        super().__init__(state, wanted=state.date, period=state.period)
        self._days = np.empty(0, "datetime64[D]")  # to step through
        self._charted = pd.DatetimeIndex([])
        self._periods: dict[str, Period] = {}
        self._notable: dict[str, pd.Timestamp] = {}
        self._syncing = Syncing()
        self._player: Any = None
        self._simulated = False  # the model or the weather of the map
        self.files = OutlookFiles()
        self.forecast = LatestForecast(state, self.files)
        self.date = DateField("Date", self._go_to, width=150)
        self.period_menu = select("Period of day", {"…": "…"}, width=130)
        self.earlier, self.later, self.play = steps = [
            ui.Button(label=label, variant="outlined", on_click=action, **COMPACT)
            for label, action in (
                ("Earlier", lambda _event: self._step(-1)),
                ("Later", lambda _event: self._step(1)),
                ("Play", lambda _event: self._set_playing(self._player is None)),
            )
        ]
        self.jump = select("Notable days", {_JUMP: _JUMP}, width=140)
        areas = select("An event within", {"…": "…"}, width=140)
        self.within = bind(areas, state, "within", self._areas, ["data", self.param.saved])
        quantity = switch(state, "expected", {"Probability": False, "Count": True})
        observed = switch(state, "dots", {"Observed": True, "Hide": False})
        self.map = Card(
            "Outlook",
            basis=680,
            interactions=Interactions(on_tap=state.choose_place),
            controls=[self.date, self.period_menu, *steps, self.jump, self.within],
            switches=[quantity, observed],
            fields=FIELDS,
        )
        self.why = Card("Why?", basis=340)
        self.totals = Card(
            "Totals by day", interactions=Interactions(on_tap=self._pick_from_chart), fields=FIELDS
        )
        self.scores, self.reliability = Card("Scores of the probabilities"), Card("Reliability")
        self._connect()

    def _connect(self) -> None:
        state, files = self.state, self.files
        self.jump.param.watch(self._jump_to, "value")
        self.period_menu.param.watch(self._pick_period, "value")
        state.param.watch(self._follow_state, ["date", "period", "data"])
        files.param.watch(self._follow_state, ["weather", "run", "model"])
        self._follow_state()
        own = [files.param.in_use, files.variables.param.value, self.param.wanted]
        state.watch(self._tell_others, [*own, self.param.period])
        model = [*MODEL_SPEC, files.param.weather, files.param.run, files.param.model]
        selection = [*model, "region", files.variables.param.value, self.param.period]
        day = [*selection, self.param.wanted]
        looks = ["within", "expected", "dots", "place"]
        mapping = self._mapping = self.job(
            self._draw_map, [self.map, self.why], day + looks, show=self._show_map
        )
        totals = self.job(
            self._draw_totals,
            [self.totals],
            day,
            show=self._show_totals,
            after=mapping,
        )
        self.job(self._score, [self.scores, self.reliability], [*model, "within"], after=totals)

    def __panel__(self) -> pn.Column:
        rest = (
            [self.forecast.card],
            [self.totals],
            [self.files.card],
            [self.scores],
            [self.reliability],
        )
        return self.lay_out(self._mapping, stack([self.map, self.why]), stack(*rest))

    def leave(self) -> None:
        self._set_playing(False)
        super().leave()

    def _follow_state(self, *events: Any) -> None:
        state, changed = self.state, {event.name for event in events}
        if self._syncing or state.data is None:
            return
        if not self.files.has_weather:
            self.wanted = state.date
        elif changed & {"weather", "run"}:
            self.wanted = None
        if changed & {"weather", "run", "model"}:
            state.place = None
        if not self.files.model or changed & {"period", "data"}:
            self.period = state.period
        if not self.files.model:
            self._offer_periods(
                state.data.calendar, [ALL, *state.data.calendar.periods], self.period
            )

    def _tell_others(self, *_events: object) -> None:
        """The banner and the report must describe the visitor's files too."""
        files = self.files.in_use
        self.state.own_outlook = OwnOutlook(files, self._simulated, self._view) if files else None

    def _offer_periods(self, calendar: Calendar, periods: list[Period], chosen: Period) -> None:
        labels = {p: "Whole day" if p == ALL else calendar.period_label(p) for p in periods}
        self._periods = {label: period for period, label in labels.items()}
        with self._syncing:
            self.period_menu.param.update(options=list(self._periods), value=labels[chosen])
            width = 250 if calendar.zone else 130  # the menu itself follows only its `sx`
            self.period_menu.param.update(width=width, sx={"width": width})

    def _areas(self) -> dict[str, float | str]:
        """Where an event may count. A link may have brought another radius."""
        data, chosen = self.state.data, self.state.within
        has_regions, radii = self.saved or (bool(data and data.regions), _USUAL_RADII_KM)
        areas: dict[str, float | str] = {"The cell": "cell"}
        if has_regions or chosen == "region":
            areas["The region"] = "region"
        radii = sorted({*radii, *(() if isinstance(chosen, str) else [chosen])})
        return areas | {f"{km:g} km": float(km) for km in radii}

    def _pick_period(self, event: Any) -> None:
        if not self._syncing and event.new in self._periods:
            self.period = self._periods[event.new]
            if not self.files.model:
                self.state.choose(period=self.period)

    def _go_to(self, day: Any, *, is_step: bool = True) -> None:
        """None is the stormiest test day."""
        with pn.io.hold():
            self.wanted = None if day is None else pd.Timestamp(day).date()
            if not self.files.has_weather:
                (self.state.choose if is_step else self.state.change)(date=self.wanted)

    def _jump_to(self, event: Any) -> None:
        if event.new in self._notable and not self._syncing:
            self._go_to(self._notable[event.new])

    def _step(self, by: int) -> bool:
        """Whether there was a day to go to. Back undoes all the days of a playing at once."""
        now = np.datetime64(self.wanted or self.date.value, "D")
        ahead = self._days[self._days > now] if by > 0 else self._days[self._days < now][::-1]
        if ahead.size:
            self._go_to(ahead[0], is_step=self._player is None)
        return bool(ahead.size)

    def _set_playing(self, playing: bool) -> None:
        if self._player is not None:
            self._player.stop()
        if playing:
            self.state.choose()
        self._player = (
            pn.state.add_periodic_callback(self._tick, _PLAY_MILLISECONDS) if playing else None
        )
        self.play.label = "Pause" if playing else "Play"

    def _tick(self) -> None:
        if not (self.map.progress or self.totals.progress) and not self._step(1):
            self._set_playing(False)

    def _pick_from_chart(self, position: float, _height: float) -> None:
        if len(self._charted):
            self._go_to(self._charted[int(np.clip(round(position), 0, len(self._charted) - 1))])

    def _view(self) -> Callable[[], View]:
        return self.files.in_place_of(self.state.view().but(period=self.period, date=self.wanted))

    def _draw_map(self) -> Work:
        return partial(_map_and_table, self._view())

    def _show_map(self, result: tuple[OutlookDay, np.ndarray, Figure | str, Table | str]) -> None:
        (view, day, _), self._days, figure, table = result
        outlook, period, state = view.outlook, view.spec.period, self.state
        downloads = {}
        if isinstance(figure, Figure):
            model, dates = outlook.model.select(ALL, period), DateRanges.of_days(np.array([day]))
            stem = f"outlook-{day if period == ALL else model.calendar.utc_start(day, period)}"
            downloads = prediction_downloads(
                replace(outlook, model=model, dates=dates), stem, by_region=view.within == "region"
            )
        radii = [outlook.model.within_km] if outlook.model.within_km else []
        self.saved = (bool(named_regions(outlook)), radii) if outlook.model.is_saved else None
        self.map.display(figure, downloads=downloads)
        self.why.display(table)
        if self._simulated != outlook.is_simulated:
            self._simulated = outlook.is_simulated
            self._tell_others()
        self.files.card.offer({} if self.files.model else model_downloads(state.view()))
        if self.files.model:
            self._offer_periods(outlook.model.calendar, outlook.model.periods, period)
        with self._syncing:
            self.date.value = day.item()
            if not self.files.has_weather:
                state.complete(date=day.item())
        if state.season == view.spec.season:  # else the map is made again, and must keep its note
            with param.discard_events(self):
                self.wanted = day.item()
        self.earlier.disabled, self.later.disabled = (
            bool(day <= self._days[0]),
            bool(day >= self._days[-1]),
        )

    def _draw_totals(self) -> Work:
        return partial(_totals, self._view())

    def _show_totals(
        self, result: tuple[Figure, pd.DatetimeIndex, dict[str, pd.Timestamp]]
    ) -> None:
        figure, self._charted, self._notable = result
        self.totals.display(figure)
        with self._syncing:
            self.jump.param.update(options=[_JUMP, *self._notable], value=_JUMP)

    def _score(self) -> Work:
        if self.files.has_weather or self.files.model:
            return partial(_refuse, _NOT_SCORED)
        return partial(verification_exhibits, self.state.view())


def _refuse(reason: str) -> None:
    raise InputError(reason)


def _map_and_table(find_view: Callable[[], View]) -> tuple:
    shown = OutlookDay.of(find_view())
    days = weather_days(shown.view.outlook, shown.view.spec.period)
    return shown, days, *shown.map_and_reasons()


def _totals(find_view: Callable[[], View]) -> tuple:
    view, day, _ = shown = OutlookDay.of(find_view().but(within="cell"))
    with suppress(InputError):  # read ahead, so that a step into the next month is quick too
        view.outlook.fields(day + ONE_DAY, view.spec.period)
    return *shown.totals(), notable_day_labels(view)
