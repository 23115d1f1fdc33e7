"""The site, radius and years that the page's figures are about."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.errors import InputError
from zdsub.figures.wording import events_word, footer
from zdsub.sites.discs import DEFAULT_RADIUS_KM
from zdsub.sites.record import RecordSummary, record_summary
from zdsub.sites.site_list import Site, locate_site
from zdsub.sites.table import site_table
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace


@dataclass(frozen=True)
class SiteSelection:
    """Making one computes nothing. `text` is what `locate_site` reads."""

    workspace: Workspace
    dataset: Dataset
    text: str = ""
    radius_km: float = DEFAULT_RADIUS_KM
    dates: DateRanges = ALL_DAYS

    @cached_property
    def site(self) -> Site:
        return locate_site(self.text, self.dataset.grid)

    @property
    def record(self) -> RecordSummary:
        return record_summary(self.workspace, self.dataset, self.dates)

    def table(self, sites: pd.DataFrame) -> pd.DataFrame:
        return site_table(self.workspace, self.dataset, sites, self.radius_km, self.dates)

    @cached_property
    def row(self) -> pd.Series:
        """The site's figures. Raises if it has none."""
        row = self.table(pd.DataFrame([self.site])).iloc[0]
        if pd.isna(row["density"]):
            raise InputError(row["note"])
        return row

    def disc(self, radius_km: float | None = None) -> tuple:
        """The arguments of the functions in `zdsub.sites.history`."""
        _, lon, lat = self.site
        return self.workspace, self.dataset, lon, lat, radius_km or self.radius_km, self.dates

    @property
    def has_counts(self) -> bool:
        return self.dataset.manifest.has_counts

    def column(self, name: str) -> str:
        """Its name in `table`. Counts give all but the density for the site's cell."""
        return f"cell_{name}" if self.has_counts and not name.startswith("density") else name

    @property
    def near(self) -> str:
        return "in the cell" if self.has_counts else f"within {self.radius_km:g} km"

    @property
    def events(self) -> str:
        return events_word(self.dataset)

    def per(self, months_covered: float) -> str:
        """Never "a year" for less."""
        return "a year" if months_covered == 12 else f"in {months_covered:.0f} months of a year"

    @property
    def footer(self) -> str:
        return footer(self.dataset, str(self.record.dates))
