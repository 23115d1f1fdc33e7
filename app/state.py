"""One visitor's choices. The URL holds them, and every page follows them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import param

from zdsub.analysis.fitting import complete_selection, count_events
from zdsub.analysis.model_spec import ModelSpec
from zdsub.figures.pages import PAGES
from zdsub.ingest.uploads import hide_server_paths
from zdsub.model.settings import ENGINES, METHODS, SAMPLINGS
from zdsub.periods import ALL
from zdsub.text import shorten
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.dataset_registry import DatasetRegistry

from .url import MAX_BAGS, MAX_SEED, read_query, write_query

SELECTION = ("season", "period")
MODEL_SPEC = tuple(field.name for field in fields(ModelSpec))
"""The parameters that decide a prediction."""
EXTENT = ("region", "start", "end")
"""The parameters that narrow the exploration pages in space and time."""


class State(param.Parameterized):
    dataset = param.String("", doc="The name of the chosen dataset.")
    page: Any = param.Selector(objects=list(PAGES))
    season: Any = param.Parameter(None, doc="None until the dataset is open.")
    period: Any = param.Parameter(None)
    method: Any = param.Selector(objects=list(METHODS))
    pi0 = param.Number(None, doc="None: by the stratum's size.")
    pi1 = param.Number(1.0)
    bags = param.Integer(1, bounds=(1, MAX_BAGS))
    seed = param.Integer(0, bounds=(0, MAX_SEED))
    engine: Any = param.Selector(objects=list(ENGINES))
    sampling: Any = param.Selector(objects=list(SAMPLINGS))
    without: Any = param.Parameter(())
    splines: Any = param.Parameter(())
    penalty: Any = param.Parameter(0.0)
    l1_ratio = param.Number(1.0, bounds=(0, 1))
    region: Any = param.Parameter(None, doc="None, a region of the catalog, or a drawn box.")
    start: Any = param.CalendarDate(None)
    end: Any = param.CalendarDate(None, doc="Included.")

    entries = param.Dict({}, doc="The datasets on offer.")
    data: Any = param.Parameter(None, doc="The chosen Dataset once it is open, else None.")
    notices = param.List([])
    rebuild = param.Event(doc="Asks for the store to be built again.")

    def __init__(self, registry: DatasetRegistry, query: Mapping[str, str] | None = None) -> None:
        super().__init__()
        self.registry = registry
        self.workspace = registry.workspace
        self.refresh_entries()
        values, complaints = read_query(query or {})
        self.notices = self.notices + complaints
        first = next(iter(self.entries), "")
        wanted = values.pop("dataset", first)
        if wanted not in self.entries and first:
            self.notify(f"There is no dataset '{shorten(wanted)}'. Showing {first}.")
        self.dataset = wanted if wanted in self.entries else first
        for name, value in values.items():
            try:
                setattr(self, name, value)
            except ValueError:
                self._ignore(name, value)
        if conflicts := self._conflicts():
            self.notify(f"The link's {' and '.join(conflicts)} does not suit its other settings.")
            self.param.update(conflicts)
        self._from_link = True
        self.param.watch(self._close_dataset, "dataset")

    def notify(self, notice: str) -> None:
        self.notices = [*self.notices, notice]

    def _ignore(self, name: str, value: object) -> None:
        self.notify(f"The link's {name} '{shorten(str(value))}' is not on offer, and was ignored.")

    def refresh_entries(self) -> None:
        self.entries, problems = self.registry.entries()
        self.notices = list(
            dict.fromkeys(self.notices + [hide_server_paths(text, {}) for text in problems])
        )

    def _conflicts(self, **changes: Any) -> dict[str, Any]:
        """What has to give way: guided sampling needs pl, and a penalty the native engine."""
        now = {name: getattr(self, name) for name in MODEL_SPEC} | changes
        giving_way: dict[str, Any] = {}
        if now["sampling"] == "guided" and now["method"] != "pl":
            giving_way |= {"method": "pl"} if "sampling" in changes else {"sampling": "uniform"}
        if now["penalty"] and now["engine"] != "native":
            giving_way |= {"penalty": 0.0} if "engine" in changes else {"engine": "native"}
        return giving_way

    def choose(self, **changes: Any) -> None:
        """Change settings together, moving others aside where they would conflict."""
        self.param.update(changes | self._conflicts(**changes))

    def model_spec(self) -> ModelSpec:
        return ModelSpec(**{name: getattr(self, name) for name in MODEL_SPEC})

    def _close_dataset(self, _event: object) -> None:
        self._from_link = False
        self.param.update(
            data=None, without=(), splines=(), region=None, start=None, end=None, notices=[]
        )

    def show_dataset(self, dataset: Dataset) -> None:
        """Take the opened dataset, and drop the choices that do not apply to it."""
        calendar = dataset.calendar
        known = {
            "season": self.season in (None, ALL, *calendar.seasons),
            "period": self.period in (None, ALL, *calendar.periods),
            "without": set(self.without) <= set(dataset.covariates),
            "splines": set(self.splines) <= set(dataset.covariates),
            "region": not isinstance(self.region, str) or self.region in dataset.spec.regions,
        }
        values = {name: getattr(self, name) for name in known}
        for name in known:
            if not known[name]:
                if self._from_link:
                    self._ignore(name, write_query({name: values[name]})[name])
                values[name] = self.param[name].default
        values |= complete_selection(dataset, values["season"], values["period"])
        if not self._from_link and not _has_events(dataset, values["season"], values["period"]):
            values |= complete_selection(dataset)
        self.param.update(values | {"data": dataset})

    def query(self) -> dict[str, str]:
        """The URL's parameters: the main choices always, the others where they were changed."""
        always = ("dataset", "page", *SELECTION, "method", "pi0", "bags")
        names = dict.fromkeys([*always, *MODEL_SPEC, *EXTENT])
        values = {name: getattr(self, name) for name in names}
        changed = {k: v for k, v in values.items() if k in always or v != self.param[k].default}
        return write_query({k: v for k, v in changed.items() if v is not None or k == "pi0"})


def _has_events(dataset: Dataset, season: str, period: int | str) -> bool:
    strata = dataset.calendar.strata(season, period)
    return any(count_events(dataset, stratum) for stratum in strata)
