"""One visitor's choices. The URL holds them, and every page follows them."""

import datetime as dt
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import param

from zdsub.analysis.spec import ModelSpec, complete_selection
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.figures.choices import written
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
from zdsub.regions import Region
from zdsub.text import shorten
from zdsub.uploads.receiving import hide_server_paths
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.dataset_registry import DatasetRegistry

from .url import NAMES, OPTIONS, read_query, write_query

SELECTION = ("season", "period")
MODEL_SPEC = (*SELECTION, *OPTIONS)
"""The parameters that decide a prediction."""
SPLIT = ("train", "test")
EXTENT = ("region", "start", "end")
"""The parameters that narrow the exploration pages in space and time."""
SITE = ("site", "radius", "years")
_CHOSEN = tuple(name for name in NAMES if name != "dataset")
_OF_THE_DATASET = (
    *(*SELECTION, *SPLIT, *EXTENT, "without", "splines", "date", "hour", "place", "covariates"),
    *("site", "years", "month", "months", "pattern"),
)
"""The choices that mean nothing for another dataset."""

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


@dataclass(frozen=True, eq=False)
class OwnOutlook:
    """The Outlook page, while it shows the visitor's files in place of the dataset's."""

    files: str  # names them
    is_simulated: bool
    prepare: Callable[[], Callable[[], View]]  # gives work that makes the page's view


class State(param.Parameterized):
    """Besides those below, it has a parameter for each model option and each choice of a `View`."""

    dataset = param.String("", doc="The name of the chosen dataset.")
    page: Any = param.Selector(objects=list(PAGES))
    season: Any = param.Parameter(None, doc="None until the dataset is open.")
    period: Any = param.Parameter(None)
    train: Any = param.Parameter(None, doc="Days in place of the catalog's, or None.")
    test: Any = param.Parameter(None)

    entries = param.Dict({}, doc="The datasets on offer.")
    data: Any = param.Parameter(None, doc="The chosen Dataset once it is open, else None.")
    own_outlook: Any = param.Parameter(None, doc="An OwnOutlook, or None while there is none.")
    notices = param.List([])
    rebuild = param.Event(doc="Asks for the store to be built again.")

    # The types of those other parameters that the pages read by name.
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
    region: Region
    start: dt.date | None
    end: dt.date | None
    date: dt.date | None
    place: tuple[float, float] | None
    months: tuple[int, ...] | None
    bandwidth: float | None
    within: float | str
    site: str
    map: str
    guided: bool

    def __init__(self, registry: DatasetRegistry, query: Mapping[str, str] | None = None) -> None:
        super().__init__()
        self.registry = registry
        self.workspace = registry.workspace
        self.steps = 0  # of the visitor's. Each is an entry in the browser's history
        self.is_completing = False
        self._opened: Dataset | None = None  # with the catalog's own training and test days
        self._last_default_form = _default("form")
        self.param.watch(self._close_dataset, "dataset")
        self.follow_link(query or {})

    def follow_link(self, query: Mapping[str, str]) -> None:
        """Take a link's choices, and the defaults for all that it leaves out."""
        self.refresh_entries()
        found, complaints = read_query(query)
        first = next(iter(self.entries), "")
        name = found.pop("dataset", first)
        if name not in self.entries and first:
            complaints.append(f"There is no dataset '{shorten(name)}'. Showing {first}.")
        name = name if name in self.entries else first
        values = self._defaults(_CHOSEN) | {"form": self._form_of(name)} | found
        for option, conflict in _giving_way(values, {}).items():
            old, new = written(values[option]), written(_default(option))
            complaints.append(
                f"The link's {option} was changed from '{old}' to '{new}', since {conflict.reason}."
            )
            values[option] = _default(option)
        self._may_choose_page = "page" not in found
        self.dataset, self._last_default_form = name, self._form_of(name)
        self.notices, self._from_link = self._problems + complaints, True
        self._take(values)

    def _defaults(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self.param[name].default for name in names}

    def _form_of(self, dataset: str) -> str:
        """Its default form."""
        return self.entries[dataset].spec.form if dataset in self.entries else _default("form")

    def _follow_default_form(self, form: str) -> None:
        """The visitor's choice of form lasts until they come to a dataset with another default."""
        if form == self._last_default_form:
            return
        self._last_default_form = form
        for option, conflict in _giving_way(self._choices(), {"form": form}).items():
            self.notify(f"The {option} was reset, since {conflict.reason}.")
        self.change(form=form)

    def _choices(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _CHOSEN}

    def watch(self, action: Callable[..., None], followed: Iterable[str | param.Parameter]) -> None:
        """`followed` are the names of its own parameters, or the parameters of other objects."""
        followed = list(followed)
        self.param.watch(action, list(dict.fromkeys(n for n in followed if isinstance(n, str))))
        for other in followed:
            if not isinstance(other, str):
                other.owner.param.watch(action, other.name)

    def notify(self, notice: str) -> None:
        self.notices = [*self.notices, notice]

    def _ignore(self, name: str, value: object) -> None:
        if self._from_link:
            text = shorten(written(value))
            self.notify(f"The link's {name} '{text}' is not available, and was ignored.")

    def withdraw_unless(self, name: str, is_offered: bool) -> None:
        """Drop a choice that only a page's work can check."""
        if not is_offered and getattr(self, name) != self.param[name].default:
            self._ignore(name, getattr(self, name))
            self.complete(**self._defaults([name]))

    def refresh_entries(self) -> None:
        self.entries, problems = self.registry.entries()
        self._problems = [hide_server_paths(text, {}) for text in problems]
        self.notices = list(dict.fromkeys(self.notices + self._problems))

    def follow_uploads(self) -> bool:
        """Catch up with changes to uploaded datasets. Returns whether the chosen one had any."""
        old = self.entries.get(self.dataset)
        self.refresh_entries()
        if old is None or not old.is_upload or self.entries.get(old.name) == old:
            return False
        name = next((key for key, new in self.entries.items() if new.catalog == old.catalog), None)
        if name is None:
            self.dataset = next(iter(self.entries), "")
            self.notify(f"{old.name} was removed. Showing {self.dataset or 'no dataset'}.")
            return True
        spec = self.entries[name].spec
        self._follow_default_form(spec.form)
        kept = self._choices()
        if (spec.train, spec.test) != (old.spec.train, old.spec.test):
            kept |= self._defaults(SPLIT)
        if name == old.name:
            self.param.trigger("dataset")
            self.notify(f"{name} was changed, and the pages show it as it is now.")
        else:
            self.dataset = name
            self.notify(f"{old.name} is now called {name}.")
        self._take(kept)
        return True

    def choose(self, **changes: Any) -> None:
        """A step of the visitor's, which Back undoes."""
        if changes and all(getattr(self, name) == value for name, value in changes.items()):
            return  # such as a menu's late echo
        self.steps, self._from_link = self.steps + 1, False
        if changes.get("season", self.season) != self.season:
            changes = self._defaults(["months"]) | changes
        if self.page == "weather" and changes.keys() & {*EXTENT}:  # show what is stormiest there
            changes = self._defaults(["date", "hour"]) | changes
            changes |= {"place": None} if "region" in changes else {}
        self.change(**changes)

    def complete(self, **shown: Any) -> None:
        """Put in the link what the page already shows, such as the day that it chose itself."""
        self.is_completing = True
        try:
            self.change(**shown)
        finally:
            self.is_completing = False

    def change(self, **changes: Any) -> None:
        """Change settings together, moving others aside where they would conflict."""
        aside = {name: _default(name) for name in _giving_way(self._choices(), changes)}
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
        self.choose(**split, data=self._opened and self._opened.split(**split))

    def choose_place(self, lon: float, lat: float) -> None:
        self.choose(place=(round(lon, 4), round(lat, 4)))

    def model_spec(self) -> ModelSpec:
        return ModelSpec(**{name: getattr(self, name) for name in MODEL_SPEC})

    def view(self) -> View:
        """The present choices, for work that must not see them change."""
        choices = {name: getattr(self, name) for name in CHOICES}
        return View(self.workspace, self.data, self.model_spec(), **choices)

    def _close_dataset(self, _event: object) -> None:
        self._from_link, self._opened = False, None
        self.param.update(self._defaults(_OF_THE_DATASET), data=None, notices=[*self._problems])
        self._follow_default_form(self._form_of(self.dataset))

    def show_dataset(self, dataset: Dataset) -> None:
        self._opened = dataset
        self._follow_default_form(dataset.spec.form)  # its catalog may have been edited meanwhile
        self._take(self._choices(), anew=True)

    def _take(self, values: dict[str, Any], *, anew: bool = False) -> None:
        """Set all choices at once, but for those that do not apply to the open dataset."""
        if (dataset := self._opened) is None:
            self.param.update(values)
            return
        try:
            dataset = dataset.split(values["train"], values["test"])
        except InputError as error:
            self.notify(f"The link's train and test were ignored. {error}")
            values |= self._defaults(SPLIT)
        calendar, covariates = dataset.calendar, set(dataset.covariates)
        known = {
            "season": values["season"] in (None, ALL, *calendar.seasons),
            "period": values["period"] in (None, ALL, *calendar.periods),
            "hour": values["hour"] in (None, *calendar.periods),
            "region": values["region"].name in ("", *dataset.regions),
        } | {n: set(values[n] or ()) <= covariates for n in ("without", "splines", "covariates")}
        for name in known:
            if not known[name]:
                self._ignore(name, values[name])
                values |= self._defaults([name])
        if values["date"] and values["season"] != ALL:
            values["season"] = calendar.season_of(values["date"]) or values["season"]
        values |= complete_selection(dataset, values["season"], values["period"])
        if self._may_choose_page and values["page"] == PAGES[0] and not covariates:
            values["page"] = "strikes"
        self._may_choose_page = False
        if anew or self.data is None or self.data.key != dataset.key:  # or all work would restart
            values["data"] = dataset
        self.param.update(values)

    def query(self) -> dict[str, str]:
        """The URL's parameters: the main choices always, the others where they were changed."""
        always = ["dataset", "page", *SELECTION, "method", "pi0", "bags"]
        if self._last_default_form != _default("form"):
            always.append("form")
        names = dict.fromkeys([*always, *NAMES])
        values = {name: getattr(self, name) for name in names}
        changed = {k: v for k, v in values.items() if k in always or v != self.param[k].default}
        given = {k: v for k, v in changed.items() if v is not None or k == "pi0"}
        return write_query(given)


for _name in OPTIONS:
    State.param.add_parameter(_name, _parameter(_name))
for _name in CHOICES:
    State.param.add_parameter(_name, param.Parameter(getattr(View, _name)))


def _giving_way(choices: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Conflict]:
    """The options that must go back to their defaults for `changes` to hold, and why."""
    values = {name: choices[name] for name in OPTIONS} | dict(changes)
    found = {}
    while conflicts := conflicts_in(values):
        conflict = conflicts[0]
        name = conflict.other if conflict.option in changes else conflict.option
        values[name], found[name] = _default(name), conflict
    return found
