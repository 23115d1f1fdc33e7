"""An outlook for one period of the day and one region, and the words that its figures share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zdsub.analysis.days import Period
from zdsub.analysis.outlook import Outlook
from zdsub.explore.event_filter import EventFilter
from zdsub.figures.wording import SIMULATED, footer, plural
from zdsub.grid import Bounds
from zdsub.periods import ALL


def day_text(day: Any) -> str:
    """Such as "Tue 14 Jul 2015"."""
    stamp = pd.Timestamp(day)
    return f"{stamp:%a} {stamp.day} {stamp:%b %Y}"


def count_text(count: float) -> str:
    """An expected count, to no more digits than it deserves."""
    if count >= 1e9:
        return f"{count:.1e}"
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}" if count >= 0.001 else "under 0.001"


def percent_text(probability: float) -> str:
    """Never 0% or 100%, which no model can promise."""
    return "under 1%" if probability < 0.01 else f"{min(probability, 0.99):.0%}"


@dataclass(frozen=True)
class OutlookSelection:
    outlook: Outlook
    period: Period
    region: str | Bounds | None = None

    @property
    def event_filter(self) -> EventFilter:
        return EventFilter(self.outlook.workspace, self.outlook.dataset, region=self.region)

    @property
    def box(self) -> Bounds:
        """The region as it was given, by which a model knows it."""
        dataset, on_grid = self.outlook.dataset, self.event_filter.bounds
        return (
            dataset.spec.regions[self.region]
            if isinstance(self.region, str)
            else self.region or on_grid
        )

    @property
    def event(self) -> str:
        return self.outlook.model.origin.event_name

    @property
    def events(self) -> str:
        return plural(self.event)

    @property
    def period_text(self) -> str:
        calendar = self.outlook.model.calendar
        return "00–24 UTC" if self.period == ALL else calendar.period_label(self.period)

    @property
    def footer(self) -> str:
        origin, dataset = self.outlook.model.origin, self.outlook.dataset
        text = footer(dataset, f"trained on {origin.dataset}, {origin.train} · {origin.settings}")
        return f"{SIMULATED} · {text}" if origin.simulated and not dataset.simulated else text

    def when(self, day: np.datetime64) -> str:
        trained = ", a training day" if self.outlook.is_trained_on(np.array(day)) else ""
        return f"{day_text(day)}, {self.period_text}{trained}"
