"""What a report is about."""

from dataclasses import dataclass
from datetime import date

from zdsub.analysis.spec import ModelSpec
from zdsub.date_ranges import DateRanges
from zdsub.explore.event_filter import EventFilter
from zdsub.regions import WHOLE_GRID, Region
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace


@dataclass(frozen=True)
class ReportSubject:
    """The region, the dates and the bandwidth reach the same figures as in the dashboard."""

    workspace: Workspace
    dataset: Dataset
    model_spec: ModelSpec
    region: Region = WHOLE_GRID
    start: date | None = None
    end: date | None = None
    bandwidth: float | None = None  # of K and J, in km

    @property
    def fitted(self) -> tuple[Workspace, Dataset, ModelSpec]:
        """The arguments of `predict` and its like."""
        return self.workspace, self.dataset, self.model_spec

    @property
    def event_filter(self) -> EventFilter:
        where = (self.workspace, self.dataset, self.model_spec.season, self.model_spec.period)
        return EventFilter(
            *where, region=self.region, dates=DateRanges.between(self.start, self.end)
        )

    def narrowing(self) -> dict[str, str]:
        """The choices that differ from the whole grid, all dates and an automatic bandwidth."""
        facts, chosen = {}, self.event_filter
        if self.region:
            facts["Region"] = f"{chosen.region} (Outlook, Strikes, Clustering and Weather)"
        if self.start or self.end:
            facts["Dates"] = f"{chosen.dates.span_text} (Strikes, Clustering and Weather)"
        if self.bandwidth:
            facts["Bandwidth"] = f"{self.bandwidth:g} km (Clustering)"
        return facts
