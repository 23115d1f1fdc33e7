"""What is being looked at. A page, its link and the report all take their choices from a `View`."""

import datetime as dt
from dataclasses import dataclass, field, fields, replace
from typing import Any, Final, Self

import numpy as np

from zdsub.analysis.model import Model, fit_model
from zdsub.analysis.prediction import Prediction
from zdsub.analysis.spec import ModelSpec
from zdsub.date_ranges import DateRanges
from zdsub.explore.clustering import ClusteringSettings, default_months
from zdsub.explore.event_filter import EventFilter
from zdsub.explore.weather import default_covariates
from zdsub.periods import ALL
from zdsub.regions import WHOLE_GRID, Region
from zdsub.shapes import Shape
from zdsub.sites.discs import DEFAULT_RADIUS_KM
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

PAGES: Final = (
    "prediction",
    "outlook",
    "sites",
    "strikes",
    "clustering",
    "weather",
    "model",
    "methods",
    "data",
)
"""In the order of the dashboard's menu and of the report."""

_SPEC_FIELDS = frozenset(each.name for each in fields(ModelSpec))


@dataclass(frozen=True)
class View:
    """Making one computes nothing, and checks nothing that only some pages use.

    A link holds the fields of `spec`, and those from `region` to `study_pi0`, by the same names.
    """

    workspace: Workspace
    dataset: Dataset
    spec: ModelSpec = field(default_factory=ModelSpec)
    region: Region = WHOLE_GRID
    start: dt.date | None = None  # of the days that are explored
    end: dt.date | None = None  # included
    # Prediction
    per_km2: bool = False
    skill: str = ""  # the closer look that is open. A report has "verify" only then
    # Outlook and Weather
    date: dt.date | None = None  # None for the stormiest
    hour: int | None = None  # of the weather maps, if all day is selected
    place: tuple[float, float] | None = None  # as lon and lat
    expected: bool = False  # counts in place of probabilities
    within: float | str = "cell"  # where an event counts: "cell", "region", or a distance in km
    dots: bool = True  # the events that came
    covariates: tuple[str, ...] | None = None  # those mapped; None for the first few
    # Sites
    site: str = ""  # a town or a position; empty for the grid's largest town
    radius: float = DEFAULT_RADIUS_KM
    years: DateRanges | None = None
    map: str = "density"
    # Strikes
    month: str = ""  # such as "July 2015"; empty for the busiest
    # Clustering. Distances are in km, and None leaves a choice to suit the data
    months: tuple[int, ...] | None = None
    bandwidth: float | None = None
    k_range: float | None = None
    j_range: float | None = None
    edges: str = "border"
    as_l: bool = False
    pattern: str = ""  # written like `month`
    # Model
    all_effects: bool = False
    details: str = ""  # like `skill`
    # Methods
    guided: bool = False
    process: str = "poisson"
    study_pi0: float = 1.0
    # A saved model or new weather, which the outlook then shows in place of the fit to `spec`.
    given: Prediction | None = None
    saved: Model | None = None  # shown on every page, in place of a fit to `spec`
    # Not cached_property: on Python 3.11 its lock would make all visitors wait for each other.
    _computed: dict[str, Any] = field(default_factory=dict, init=False, compare=False)

    @classmethod
    def of(cls, prediction: Prediction) -> Self:
        return cls(prediction.workspace, prediction.dataset, given=prediction)

    def but(self, **changes: Any) -> Self:
        """With other choices, which may be those of `spec`, such as `season`."""
        options = {name: changes.pop(name) for name in _SPEC_FIELDS & changes.keys()}
        return replace(self, spec=replace(self.spec, **options), **changes)

    @property
    def model(self) -> Model:
        if "model" not in self._computed:
            if self.saved:
                selection = self.saved.held_within(self.spec.season, self.spec.period)
                self._computed["model"] = self.saved.select(*selection)
            else:
                self._computed["model"] = fit_model(self.workspace, self.dataset, self.spec)
        return self._computed["model"]

    @property
    def tested(self) -> Prediction:
        """What is scored."""
        return self.model.tested(self.dataset, self.workspace)

    @property
    def outlook(self) -> Prediction:
        """What is shown day by day."""
        if "outlook" not in self._computed:
            found = self.given or self.model.apply(self.workspace, self.dataset)
            if not found.model.is_saved:  # which keeps its own radius
                found = replace(found, model=found.model.within(self.within_km))
            self._computed["outlook"] = found
        return self._computed["outlook"]

    @property
    def within_km(self) -> float | None:
        return None if isinstance(self.within, str) else self.within

    @property
    def outlook_shape(self) -> Shape:
        """The region as it was given, by which a model knows it. Raises if it is off the grid."""
        self.region.bounds_on(self.dataset)
        return self.region.shape(self.dataset)

    @property
    def event_filter(self) -> EventFilter:
        """What is explored."""
        spec, dates = self.spec, DateRanges.between(self.start, self.end)
        return EventFilter(
            self.workspace, self.dataset, spec.season, spec.period, self.region, dates
        )

    @property
    def time(self) -> np.datetime64 | dt.date | None:
        """Of the weather maps: a period's shifted start, or a date, for any of its periods."""
        if self.date is None or self.hour is None or self.spec.period != ALL:
            return self.date
        return self.dataset.calendar.start_of(self.date, self.hour)

    @property
    def cell(self) -> int | None:
        """That of `place`, if it lies on the grid."""
        cell = int(self.dataset.grid.locate(*self.place)) if self.place else -1
        return cell if cell >= 0 else None

    @property
    def mapped_covariates(self) -> tuple[str, ...]:
        return default_covariates(self.dataset) if self.covariates is None else self.covariates

    @property
    def clustering(self) -> ClusteringSettings:
        """The chosen months give way to the usual ones unless the selection has them all."""
        offered, months = self.event_filter.observed_months(), self.months
        if months is None or not set(months) <= set(offered):
            months = default_months(self.event_filter)
        in_order = tuple(month for month in offered if month in months)
        return ClusteringSettings(in_order, self.bandwidth, self.k_range, self.j_range, self.edges)

    def narrowing(self) -> dict[str, str]:
        """Choices that only some pages follow, for the head of a report, where they are set."""
        facts = {}
        if self.region:
            facts["Region"] = f"{self.region} (Outlook, Strikes, Clustering and Weather)"
        if self.start or self.end:
            dates = self.event_filter.dates
            facts["Dates"] = f"{dates.span_text} (Strikes, Clustering and Weather)"
        if self.bandwidth:
            facts["Bandwidth"] = f"{self.bandwidth:g} km (Clustering)"
        if self.years:
            facts["Years"] = f"{self.years} (Sites)"
        return facts


CHOICES: Final = tuple(
    each.name
    for each in fields(View)
    if each.name not in ("workspace", "dataset", "spec", "given", "saved", "_computed")
)
"""The fields that a link holds, besides those of the `spec`."""
