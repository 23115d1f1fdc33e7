"""One visitor's choices. The URL holds them, and every page follows them."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
import param

from zdsub.analysis.spec import ModelSpec, complete_selection, count_events
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.figures.view import CHOICES, PAGES, View
from zdsub.model.options import (
    Conflict,
    Number,
    NumberOrCrossValidated,
    OneOf,
    WholeNumber,
    conflicts_in,
)
from zdsub.periods import ALL
from zdsub.regions import WHOLE_GRID, Region
from zdsub.sites.discs import DEFAULT_RADIUS_KM
from zdsub.text import shorten
from zdsub.uploads.receiving import hide_server_paths
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.dataset_registry import DatasetRegistry

from .url import NAMES, OPTIONS, read_query, write_query, written

SELECTION = ("season", "period")
MODEL_SPEC = (*SELECTION, *OPTIONS)
"""The parameters that decide a prediction."""
SPLIT = ("train", "test")
EXTENT = ("region", "start", "end")
"""The parameters that narrow the exploration pages in space and time."""
SITE = ("site", "radius", "years")
_MOMENT = ("date", "hour", "place")

# Or param would take an equal value for a change, and pages would start afresh.
param.parameterized.Comparator.equalities |= dict.fromkeys((Region, DateRanges), operator.eq)


def _default(option: str) -> Any:
    return getattr(ModelSpec, option)


def _parameter(name: str) -> param.Parameter:
    option, default = OPTIONS[name], _default(name)
    if isinstance(option, OneOf):
        return param.Selector(
            default=default, objects=list(dict.fromkeys([default, *option.choices]))
        )
    if isinstance(option, WholeNumber):
        return param.Integer(default, bounds=(option.low, option.high))
    if isinstance(option, Number) and not isinstance(option, NumberOrCrossValidated):
        return param.Number(default, bounds=(option.low, option.high))
    return param.Parameter(default)


class State(param.Parameterized):
    """Besides the parameters below, it has one for each model option."""

    dataset = param.String("", doc="The name of the chosen dataset.")
    page: Any = param.Selector(objects=list(PAGES))
    season: Any = param.Parameter(None, doc="None until the dataset is open.")
    period: Any = param.Parameter(None)
    train: Any = param.Parameter(None, doc="Days in place of the catalog's, or None.")
    test: Any = param.Parameter(None)
    region: Any = param.Parameter(WHOLE_GRID)
    start: Any = param.CalendarDate(None)
    end: Any = param.CalendarDate(None, doc="Included.")
    date: Any = param.CalendarDate(None, doc="The day that the Outlook and Weather pages show.")
    hour: Any = param.Parameter(None, doc="The Weather page's period, if all day is selected.")
    place: Any = param.Parameter(None, doc="The point clicked on either page, as lon and lat.")
    bandwidth: Any = param.Parameter(None, doc="Of K and J in km, or None for an automatic one.")
    controls = param.Dict({}, doc="The texts of those `url.CONTROLS` that are off their defaults.")
    site = param.String("", doc="A town or a position. Empty for the grid's largest town.")
    radius = param.Number(DEFAULT_RADIUS_KM, doc="Round the site, in km.")
    years: Any = param.Parameter(None, doc="The days of the sites' record, or None for all.")
    map: Any = param.Selector(objects=["density", "thunder_days"], doc="What the Sites page maps.")

    entries = param.Dict({}, doc="The datasets on offer.")
    data: Any = param.Parameter(None, doc="The chosen Dataset once it is open, else None.")
    notices = param.List([])
    rebuild = param.Event(doc="Asks for the store to be built again.")

    # The types of those model options that the pages read by name.
    method: str
    pi0: float | None
    pi1: float
    bags: int
    sampling: str | None
    form: str
    without: tuple[str, ...]
    splines: tuple[str, ...]
    penalty: float | str
    l1_ratio: float

    def __init__(self, registry: DatasetRegistry, query: Mapping[str, str] | None = None) -> None:
        super().__init__()
        self.registry = registry
        self.workspace = registry.workspace
        self.refresh_entries()
        values, complaints = read_query(query or {})
        self.notices = self.notices + complaints
        self._may_choose_page = "page" not in values
        first = next(iter(self.entries), "")
        wanted = values.pop("dataset", first)
        if wanted not in self.entries and first:
            self.notify(f"There is no dataset '{shorten(wanted)}'. Showing {first}.")
        self.dataset = wanted if wanted in self.entries else first
        for name, value in values.items():
            try:
                setattr(self, name, value)
            except ValueError:
                self.ignore(name, value)
        for name, conflict in self._giving_way({}).items():
            old, new = (written(each) or "none" for each in (getattr(self, name), _default(name)))
            self.notify(
                f"The link's {name} was changed from '{old}' to '{new}', since {conflict.reason}."
            )
            setattr(self, name, _default(name))
        self._from_link = True
        self._opened: Dataset | None = None  # with the catalog's own training and test days
        self.param.watch(self._close_dataset, "dataset")

    def notify(self, notice: str) -> None:
        self.notices = [*self.notices, notice]

    def ignore(self, name: str, value: object) -> None:
        self.notify(f"The link's {name} '{shorten(str(value))}' is not available, and was ignored.")

    def refresh_entries(self) -> None:
        self.entries, problems = self.registry.entries()
        self.notices = list(
            dict.fromkeys(self.notices + [hide_server_paths(text, {}) for text in problems])
        )

    def follow_uploads(self) -> bool:
        """Catch up with changes to uploaded datasets. Returns whether the chosen one had any."""
        old = self.entries.get(self.dataset)
        self.refresh_entries()
        if old is None or not old.is_upload or self.entries.get(old.name) == old:
            return False
        name = next((key for key, new in self.entries.items() if new.catalog == old.catalog), None)
        if name == old.name:
            self.param.trigger("dataset")
            self.notify(f"{name} was changed, and the pages show it as it is now.")
        elif name:
            self.dataset = name
            self.notify(f"{old.name} is now called {name}.")
        else:
            self.dataset = next(iter(self.entries), "")
            self.notify(f"{old.name} was removed. Showing {self.dataset or 'no dataset'}.")
        return True

    def _giving_way(self, changes: Mapping[str, Any]) -> dict[str, Conflict]:
        """The options that must go back to their defaults for `changes` to hold, and why."""
        values = {name: getattr(self, name) for name in OPTIONS} | dict(changes)
        found = {}
        while conflicts := conflicts_in(values):
            conflict = conflicts[0]
            name = conflict.other if conflict.option in changes else conflict.option
            values[name], found[name] = _default(name), conflict
        return found

    def choose(self, **changes: Any) -> None:
        """Change settings together, moving others aside where they would conflict."""
        aside = {name: _default(name) for name in self._giving_way(changes)}
        self.param.update(changes | aside | self._date_in_season(changes))

    def _date_in_season(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """A new date with weather takes the season along. A new season drops a date outside it."""
        day, season = changes.get("date", self.date), changes.get("season", self.season)
        its_season = self.data and day and self.data.calendar.season_of(day)
        if not its_season or season in (ALL, its_season):
            return {}
        if "date" not in changes:
            return {"date": None}
        on_day = DateRanges.of_days(np.array([day], "datetime64[D]"))
        has_weather = on_day.holds(self.data.steps["time"].to_numpy()).any()
        return {"season": its_season} if has_weather else {}

    def choose_days(self, use: str, dates: DateRanges | None) -> None:
        """Set "train" or "test". The other gives up any days that they would share."""
        (other,) = set(SPLIT) - {use}
        rest = getattr(self, other)
        if rest and dates and self.data:
            rest = getattr(self.data.spec, other) - dates
        split = {use: dates, other: rest}
        self.param.update(split | {"data": self._opened and self._opened.split(**split)})

    def choose_place(self, lon: float, lat: float) -> None:
        self.place = (round(lon, 4), round(lat, 4))

    def model_spec(self) -> ModelSpec:
        return ModelSpec(**{name: getattr(self, name) for name in MODEL_SPEC})

    def view(self) -> View:
        """The present choices, for work that must not see them change."""
        choices = {name: getattr(self, name) for name in CHOICES}
        return View(self.workspace, self.data, self.model_spec(), **choices)

    def _close_dataset(self, _event: object) -> None:
        self._from_link, self._opened = False, None
        cleared = dict.fromkeys(("data", *_MOMENT, "years", *SPLIT, "start", "end"))
        self.param.update(cleared, region=WHOLE_GRID, site="", without=(), splines=(), notices=[])

    def show_dataset(self, dataset: Dataset) -> None:
        """Take the opened dataset, and drop the choices that do not apply to it."""
        self._opened = dataset
        try:
            dataset = dataset.split(self.train, self.test)
        except InputError as error:
            self.notify(f"The link's train and test were ignored. {error}")
            self.param.update(dict.fromkeys(SPLIT))
        calendar = dataset.calendar
        known = {
            "season": self.season in (None, ALL, *calendar.seasons),
            "period": self.period in (None, ALL, *calendar.periods),
            "without": set(self.without) <= set(dataset.covariates),
            "splines": set(self.splines) <= set(dataset.covariates),
            "hour": self.hour in (None, *calendar.periods),
            "region": self.region.name in ("", *dataset.spec.regions),
        }
        values = {name: getattr(self, name) for name in known}
        for name in known:
            if not known[name]:
                if self._from_link:
                    self.ignore(name, written(values[name]))
                values[name] = self.param[name].default
        if self.date and values["season"] != ALL:
            values["season"] = calendar.season_of(self.date) or values["season"]
        values |= complete_selection(dataset, values["season"], values["period"])
        if not self._from_link and not _has_events(dataset, values["season"], values["period"]):
            values |= complete_selection(dataset)
        if self._may_choose_page and self.page == PAGES[0] and not dataset.covariates:
            values["page"] = "strikes"
        self._may_choose_page = False
        self.param.update(values | {"data": dataset})

    def query(self) -> dict[str, str]:
        """The URL's parameters: the main choices always, the others where they were changed."""
        always = ("dataset", "page", *SELECTION, "method", "pi0", "bags")
        names = dict.fromkeys([*always, *NAMES])
        values = {name: getattr(self, name) for name in names}
        changed = {k: v for k, v in values.items() if k in always or v != self.param[k].default}
        given = {k: v for k, v in changed.items() if v is not None or k == "pi0"}
        return write_query(given) | self.controls


for _name in OPTIONS:
    State.param.add_parameter(_name, _parameter(_name))


def _has_events(dataset: Dataset, season: str, period: int | str) -> bool:
    strata = dataset.calendar.strata(season, period)
    return any(count_events(dataset, stratum) for stratum in strata)
