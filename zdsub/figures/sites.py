"""The Sites page: the figures of one site or several, and the maps round them."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import holoviews as hv
import numpy as np
import pandas as pd

from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.errors import InputError
from zdsub.figures.base import BLUE, VERMILION, Figure, Table, named, styled
from zdsub.figures.maps import LAT, LON, cell_raster, map_plot
from zdsub.figures.strikes_map import MOST_DOTS
from zdsub.figures.towns import INK
from zdsub.figures.view import View
from zdsub.figures.wording import events_text, events_word, footer
from zdsub.grid import wrap_longitude
from zdsub.notices import as_notice
from zdsub.patterns.pattern import thin
from zdsub.sites.discs import LARGEST_RADIUS_KM
from zdsub.sites.estimates import SiteMaps, site_maps
from zdsub.sites.history import events_around, ring
from zdsub.sites.record import RecordSummary, is_lightning, record_summary
from zdsub.sites.site_list import Site, locate_site, position_text
from zdsub.sites.table import own_notes, site_table, site_warnings
from zdsub.text import counted, sentence_case
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

MOST_ROWS = 300

_PAPER = "#f6f4ef"
_SMALLEST_NUMBER = 0.0001
_WHOLE_FROM = 99.5  # two significant digits would give 1.0e+02
_LEAST_PROBABILITY, _MOST_PROBABILITY = 0.001, 0.99  # beyond them, rounding could promise certainty
_CROWDED_DOTS = 500  # from here, they are drawn smaller


@dataclass(frozen=True)
class SiteStatistics:
    """Those of a view's site, computed when first asked for, with the words that go with them."""

    view: View

    @property
    def workspace(self) -> Workspace:
        return self.view.workspace

    @property
    def dataset(self) -> Dataset:
        return self.view.dataset

    @property
    def radius_km(self) -> float:
        return self.view.radius

    @property
    def dates(self) -> DateRanges:
        return self.view.years or ALL_DAYS

    @cached_property
    def site(self) -> Site:
        return locate_site(self.view.site, self.dataset.grid)

    @property
    def record(self) -> RecordSummary:
        return record_summary(self.workspace, self.dataset, self.dates)

    def table(self, sites: pd.DataFrame) -> pd.DataFrame:
        return site_table(self.workspace, self.dataset, sites, self.radius_km, self.dates)

    def own_notes(self, table: pd.DataFrame) -> list[str]:
        return own_notes(self.workspace, self.dataset, table, self.radius_km, self.dates)

    @cached_property
    def row(self) -> pd.Series:
        """The site's figures. Raises if it has none."""
        row = self.table(pd.DataFrame([self.site])).iloc[0]
        if pd.isna(row["density"]):
            raise InputError(row["note"])
        return row

    @property
    def warnings(self) -> tuple[str, ...]:
        """The record's and the site's."""
        return tuple(filter(None, [*self.record.notes, *self.own_notes(self.row.to_frame().T)]))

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

    def days(self, months_covered: float) -> str:
        per = self.per(months_covered)
        if is_lightning(self.dataset) or months_covered < 12:
            return f"{days_label(self.dataset)} {per}, {self.near}"
        return f"Days {per} with {self.events}, {self.near}"

    @property
    def footer(self) -> str:
        return footer(self.dataset, str(self.record.dates))


def days_label(dataset: Dataset) -> str:
    return "Thunderstorm days" if is_lightning(dataset) else f"Days with {events_word(dataset)}"


def _number(value: float) -> str:
    if pd.isna(value):
        return "–"
    if value == 0 or value >= _WHOLE_FROM:
        return f"{value:,.0f}"
    if value < _SMALLEST_NUMBER:
        return f"under {_SMALLEST_NUMBER}"
    return f"{value:#.2g}".removesuffix(".")


def _percent(probability: float) -> str:
    if pd.isna(probability):
        return "–"
    if probability > _MOST_PROBABILITY:
        return f"over {_MOST_PROBABILITY:.0%}"
    if probability < _LEAST_PROBABILITY:
        return f"under {_LEAST_PROBABILITY:.1%}"
    return f"{_number(100 * probability)}%"


def _quantities(statistics: SiteStatistics, row: pd.Series) -> list[tuple[str, str]]:
    """The estimate and the interval of the density, the days and the probability."""
    texts = []
    for name, show in (("density", _number), ("thunder_days", _number), ("probability", _percent)):
        value, low, high = (
            show(row[statistics.column(name + end)]) for end in ("", "_low", "_high")
        )
        texts.append((value, low if low == high else f"{low} to {high}"))
    return texts


def site_title(statistics: SiteStatistics) -> str:
    name, lon, lat = statistics.site
    position = position_text(lon, lat)
    return position if name == position else f"{name} ({position})"


def site_figures(statistics: SiteStatistics) -> Table:
    row, record, near = statistics.row, statistics.record, statistics.near
    per, event = statistics.per(row["months_covered"]), statistics.dataset.spec.event_name
    labels = (
        f"{sentence_case(statistics.events)} per km² {per}",
        statistics.days(row["months_covered"]),
        f"Chance of at least one {event} {near} in {per.removeprefix('in ')}",
    )
    rows = [
        (label, *texts) for label, texts in zip(labels, _quantities(statistics, row), strict=True)
    ]
    seen, days = (row[statistics.column(f"observed_{name}")] for name in ("events", "thunder_days"))
    on_days = f", on {counted(days, 'day')}" if seen else ""
    return Table(
        name="site",
        title=f"{site_title(statistics)}: {record.dates}",
        caption=f"The record has {events_text(statistics.dataset, seen)} {near}{on_days}. "
        "Since a few storms decide such a count, the estimates average over about "
        f"{row['smoothing_km']:.0f} km around the site, which flattens a narrower peak. The "
        "intervals are for the long-run mean and allow for storms. Single years differ far more.",
        footer=statistics.footer,
        notes=statistics.warnings,
        rows=pd.DataFrame(rows, columns=["Figure", "Estimate", "95% interval"]),
        formats={"Estimate": "", "95% interval": ""},
    )


def comparison_table(statistics: SiteStatistics, table: pd.DataFrame) -> Table:
    """`table` is from `statistics.table`. Only its first rows are shown."""
    rows = [
        (row["name"], row["lon"], row["lat"], *sum(_quantities(statistics, row), ()), row["note"])
        for _, row in table.head(MOST_ROWS).iterrows()
    ]
    figures = ["Density", "Density, 95%", "Days", "Days, 95%", "Chance", "Chance, 95%"]
    shown = pd.DataFrame(rows, columns=["Site", "Longitude", "Latitude", *figures, "Note"])
    shown["Note"] = statistics.own_notes(table.head(MOST_ROWS))  # the rest is said once, below
    more = ""
    if len(table) > MOST_ROWS:
        more = f" These are the first {MOST_ROWS} of {len(table):,} sites."
    partial_year = [n for n in statistics.record.notes if as_notice(n).code == "missing_months"]
    return Table(
        name="sites",
        title=f"Sites compared: {statistics.record.dates}",
        caption=f"Density is {statistics.events} per km² a year. Days are those of a year with one "
        f"{statistics.near}, and the chance is that of at least one in a year.{more}",
        hint="Each site that you type joins the table. So does a click on the map, until the next, "
        "unless you keep it. Click a row to go to it. The CSV has all sites, in full and by month.",
        footer=statistics.footer,
        notes=(*table.attrs.get("warnings", ()), *partial_year, *site_warnings(table)),
        rows=shown if shown["Note"].any() else shown.drop(columns="Note"),
        formats={"Longitude": ".3f", "Latitude": ".3f"} | dict.fromkeys(figures, ""),
    )


def fields_of(statistics: SiteStatistics) -> SiteMaps:
    return site_maps(
        statistics.workspace, statistics.dataset, statistics.radius_km, statistics.dates
    )


def field_labels(statistics: SiteStatistics) -> dict[str, str]:
    months = np.nanmax(fields_of(statistics).months_covered)
    return {
        "density": f"{sentence_case(statistics.events)} per km² {statistics.per(months)}",
        "thunder_days": statistics.days(months),
    }


def _marker(statistics: SiteStatistics) -> hv.Points:
    """Empty if the site cannot be found, which its own card says."""
    places = []
    with suppress(InputError):
        _, lon, lat = statistics.site
        places.append((float(wrap_longitude(lon, statistics.dataset.grid.west)), lat))
    look = {"color": "#2ee6ff", "line_color": INK, "line_width": 1.5, "apply_ranges": False}
    return styled(named(hv.Points(places, [LON, LAT]), "site"), marker="diamond", size=17, **look)


def climate_map(statistics: SiteStatistics, quantity: str = "density") -> Figure:
    grid, fields = statistics.dataset.grid, fields_of(statistics)
    values, label = getattr(fields, quantity), field_labels(statistics)[quantity]
    highest = float(np.nanmax(values, initial=0))
    # One mast or town must not take all the colour from the rest.
    high = min(highest, 2 * float(np.nanquantile(values, 0.99))) or highest or 1.0
    beyond = ""
    if highest > high:
        beyond = f" The colours end below the highest value, {_number(highest)}."
    layer = cell_raster(values, grid, label.partition(",")[0], limits=(0, high))
    uneven = np.nanmin(fields.months_covered) < np.nanmax(fields.months_covered)
    return Figure(
        name=f"site-map-{quantity.replace('_', '-')}",
        title=f"{label}: {statistics.record.dates}",
        caption="The estimate for a site at the centre of each cell, smoothed as far as the record "
        f"needs.{beyond} A diamond marks the chosen site.",
        hint="Click to choose another.",
        footer=statistics.footer,
        caveats=tuple(statistics.record.notes),
        notes=("Some cells were observed in fewer months than others.",) if uneven else (),
        plots=(map_plot(grid.bounds, [layer], [_marker(statistics)]),),
        frame=(statistics.dataset.key, label, statistics.dates, statistics.radius_km),
        moving=("site",),
    )


def surroundings_map(statistics: SiteStatistics) -> Figure:
    radius, (name, lon, lat) = statistics.radius_km, statistics.site
    reach = min(2 * radius, LARGEST_RADIUS_KM)
    events = events_around(*statistics.disc(reach))
    drawn = events.iloc[thin(np.arange(len(events)), MOST_DOTS)]
    lon = float(wrap_longitude(lon, statistics.dataset.grid.west))
    radii = sorted({radius / 2, radius, reach})
    rings = [ring(lon, lat, km) for km in radii]
    (west, south), (east, north) = (
        ends(ring(lon, lat, 1.15 * reach), 0) for ends in (np.min, np.max)
    )
    bounds = (float(west), float(south), float(east), float(north))
    blank = hv.Image(np.zeros((2, 2)), kdims=[LON, LAT], bounds=bounds)
    ground = styled(blank, cmap=[_PAPER], clim=(0, 1))
    when = drawn["time"].dt.strftime("%Y-%m-%d %H:%M")
    columns = (drawn["lon"], drawn["lat"], when, drawn["distance_km"])
    dots = styled(
        hv.Points(columns, [LON, LAT], ["when", "km"]),
        color=BLUE,
        size=5 if len(drawn) < _CROWDED_DOTS else 3,
        alpha=0.7,
        hover_tooltips=[("UTC", "@when"), ("Distance", "@km{0.0} km")],
    )
    lines = [
        styled(
            hv.Path([points], [LON, LAT]), color=VERMILION, line_width=2 if km == radius else 0.8
        )
        for points, km in zip(rings, radii, strict=True)
    ]
    names = [
        (lon, points[:, 1].min(), f"{km:g} km") for points, km in zip(rings, radii, strict=True)
    ]
    look = {"text_font_size": "11px", "background_fill_color": _PAPER, "background_fill_alpha": 0.9}
    labels = styled(hv.Labels(names, [LON, LAT], "text"), text_color=VERMILION, **look)
    share = f"a random {MOST_DOTS:,} of " if len(drawn) < len(events) else ""
    found = f"{events_text(statistics.dataset, len(events))} within {reach:g} km"
    marks = {0: "The record has", 1: "A dot marks the"}.get(len(events), f"Dots mark {share}the")
    return Figure(
        name="site-surroundings",
        title=f"{sentence_case(statistics.events)} around {name}: {statistics.record.dates}",
        caption=f"{marks} {found}. The bold ring is the chosen radius.",
        footer=statistics.footer,
        caveats=statistics.warnings,
        plots=(map_plot(bounds, [ground], [dots, *lines, labels, _marker(statistics)]),),
    )
