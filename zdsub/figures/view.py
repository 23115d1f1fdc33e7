"""What is being looked at. A page, its link and the report all take their choices from a `View`."""

from dataclasses import dataclass, field, fields, replace
from datetime import date
from typing import Any, Final, Self

from zdsub.analysis.model import Model, fit_model
from zdsub.analysis.prediction import Prediction
from zdsub.analysis.spec import ModelSpec
from zdsub.date_ranges import DateRanges
from zdsub.explore.event_filter import EventFilter
from zdsub.regions import WHOLE_GRID, Region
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

CHOICES: Final = ("region", "start", "end", "bandwidth", "site", "radius", "years")
"""A view's fields that a link holds under the same names, besides those of its `spec`."""

_SPEC_FIELDS = frozenset(each.name for each in fields(ModelSpec))


@dataclass(frozen=True)
class View:
    """Making one computes nothing, and checks nothing that only some pages use."""

    workspace: Workspace
    dataset: Dataset
    spec: ModelSpec = field(default_factory=ModelSpec)
    region: Region = WHOLE_GRID
    start: date | None = None  # of the days that are explored
    end: date | None = None
    bandwidth: float | None = None  # of K and J, in km
    site: str = ""  # a town or a position; empty for the grid's largest town
    radius: float = DEFAULT_RADIUS_KM
    years: DateRanges | None = None  # of the sites' record
    # A saved model or new weather, which the outlook then shows in place of the fit to `spec`.
    given: Prediction | None = None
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
            self._computed["model"] = fit_model(self.workspace, self.dataset, self.spec)
        return self._computed["model"]

    @property
    def tested(self) -> Prediction:
        """What is scored."""
        return self.model.tested()

    @property
    def outlook(self) -> Prediction:
        """What is shown day by day."""
        if "outlook" not in self._computed:
            self._computed["outlook"] = self.given or self.model.apply(self.workspace, self.dataset)
        return self._computed["outlook"]

    @property
    def event_filter(self) -> EventFilter:
        """What is explored."""
        spec, dates = self.spec, DateRanges.between(self.start, self.end)
        return EventFilter(
            self.workspace, self.dataset, spec.season, spec.period, self.region, dates
        )

    def narrowing(self) -> dict[str, str]:
        """The choices that only some pages follow, where they are off their defaults."""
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
