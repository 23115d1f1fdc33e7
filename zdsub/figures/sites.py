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
from zdsub.figures.maps import LAT, LON, cell_numbers, cell_raster, map_plot
from zdsub.figures.strikes_map import MOST_DOTS
from zdsub.figures.towns import INK
from zdsub.figures.view import View
from zdsub.figures.wording import events_text, events_word, footer
from zdsub.grid import Bounds, wrap_longitude
from zdsub.notices import as_notice
from zdsub.patterns.pattern import thin
from zdsub.sites.discs import LARGEST_RADIUS_KM
from zdsub.sites.estimates import QUANTITIES, SiteMaps, site_maps
from zdsub.sites.group import GROUP
from zdsub.sites.history import events_around, ring
from zdsub.sites.record import RecordSummary, is_lightning, record_summary
from zdsub.sites.site_list import Site, locate_site, position_text
from zdsub.sites.table import own_notes, site_table, table_warnings
from zdsub.text import counted, sentence_case
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

MOST_ROWS = 300

_PAPER = "#f6f4ef"
_SMALLEST_NUMBER = 0.0001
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
        """Of sites that are only compared, and make no group."""
        return site_table(
            self.workspace, self.dataset, sites, self.radius_km, self.dates, with_group=False
        )

    def own_notes(self, table: pd.DataFrame) -> list[str]:
        return own_notes(self.workspace, self.dataset, table, self.dates)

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

    def wider(self) -> tuple[tuple, str]:
        """A `disc` as wide as the density's smoothing, which has more storms, and its `near`."""
        km = max(self.radius_km, min(round(self.row["smoothing_km"]), LARGEST_RADIUS_KM))
        return self.disc(km), self.near if self.has_counts else f"within {km:g} km"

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


def number_text(value: float, digits: int = 2) -> str:
    if pd.isna(value):
        return "–"
    if value == 0 or value >= 10**digits - 0.5:  # which would be written as 1.0e+02
        return f"{value:,.0f}"
    if value < _SMALLEST_NUMBER:
        return f"under {_SMALLEST_NUMBER}"
    return f"{value:#.{digits}g}".removesuffix(".")


def _percent(probability: float) -> str:
    if pd.isna(probability):
        return "–"
    if probability > _MOST_PROBABILITY:
        return f"over {_MOST_PROBABILITY:.0%}"
    if probability < _LEAST_PROBABILITY:
        return f"under {_LEAST_PROBABILITY:.1%}"
    return f"{number_text(100 * probability)}%"


def with_interval(row: pd.Series, name: str) -> tuple[str, str]:
    show = _percent if name.endswith("probability") else number_text
    value, low, high = (show(row[name + end]) for end in ("", "_low", "_high"))
    return value, low if low == high else f"{low} to {high}"


def site_title(statistics: SiteStatistics) -> str:
    name, lon, lat = statistics.site
    position = position_text(lon, lat)
    return position if name == position else f"{name} ({position})"


def figure_rows(statistics: SiteStatistics) -> list[tuple[str, str, str]]:
    """The label, the estimate and the interval of the density, the days and the probability."""
    row, near = statistics.row, statistics.near
    per, event = statistics.per(row["months_covered"]), statistics.dataset.spec.event_name
    labels = (
        f"{sentence_case(statistics.events)} per km² {per}",
        statistics.days(row["months_covered"]),
        f"Chance of at least one {event} {near} in {per.removeprefix('in ')}",
    )
    named = zip(labels, QUANTITIES, strict=True)
    return [(label, *with_interval(row, statistics.column(name))) for label, name in named]


def seen_text(statistics: SiteStatistics) -> str:
    """What fell, and how the estimates differ from it."""
    row, near = statistics.row, statistics.near
    seen, days = (row[statistics.column(f"observed_{name}")] for name in ("events", "thunder_days"))
    on_days = f", on {counted(days, 'day')}" if seen else ""
    return (
        f"The record has {events_text(statistics.dataset, seen)} {near}{on_days}. "
        "Since a few storms decide such a count, the estimates average over about "
        f"{row['smoothing_km']:.0f} km around the site, which flattens a narrower peak. The "
        "intervals are for the long-run mean and allow for storms. Single years differ far more."
    )


def site_figures(statistics: SiteStatistics) -> Table:
    return Table(
        name="site",
        numbers=lambda: statistics.row.to_frame().T.infer_objects(),
        title=f"{site_title(statistics)}: {statistics.record.dates}",
        caption=seen_text(statistics),
        footer=statistics.footer,
        notes=statistics.warnings,
        rows=pd.DataFrame(figure_rows(statistics), columns=["Figure", "Estimate", "95% interval"]),
        formats={"Estimate": "", "95% interval": ""},
    )


def comparison_table(
    statistics: SiteStatistics, table: pd.DataFrame, most: int = MOST_ROWS
) -> Table:
    """`table` is a `site_table`. Only its first rows are shown."""
    first = table.head(most)
    rows, columns = first.to_dict("records"), {"Site": list(first["name"])}

    def add(label: str, name: str) -> None:
        texts = [with_interval(row, name) for row in rows]
        columns[label], columns[f"{label}, 95%"] = map(list, zip(*texts, strict=True))

    place = {"Longitude": list(first["lon"]), "Latitude": list(first["lat"])}
    per = statistics.per(table["months_covered"].astype(float).fillna(0).max() or 12)
    near, more = statistics.near, ""
    if "kind" not in table:
        columns |= place
    if "height_m" in table:
        columns["Height, m"] = [number_text(each, 3) for each in first["height_m"]]
        columns["Collection, km²"] = [number_text(each, 3) for each in first["collection_km2"]]
        add("Direct strikes", "direct_strikes")
        more += (
            " Direct strikes are the density times the collection area, the ground within three "
            "heights. Each structure counts as if it stood alone."
        )
    add("Density", "density")
    if "kind" in table and table["area_km2"].notna().any():
        columns["Area, km²"] = [number_text(each, 3) for each in first["area_km2"]]
        add("Events", "events")
        inside = f"within {statistics.radius_km:g} km of a point or a line, or inside a polygon"
        near = "in the cells that a site touches" if statistics.has_counts else inside
        more = f" Events are the {statistics.events} in a corridor or a polygon.{more}"
    add("Days", statistics.column("thunder_days"))
    add("Chance", statistics.column("probability"))
    shown = pd.DataFrame(columns | place)
    formats = dict.fromkeys(shown.columns[1:], "") | dict.fromkeys(place, ".3f")
    shown["Note"] = statistics.own_notes(first)  # the rest is said once, below
    if len(table) > most:
        groups = int((table["kind"] == GROUP).sum()) if "kind" in table else 0
        more += f" These are the first {most - groups:,} of {len(table) - groups:,} sites."
        more += " The CSV has them all." if groups else ""
    partial_year = [n for n in statistics.record.notes if as_notice(n).code == "missing_months"]
    of_table = table_warnings(statistics.dataset, table)
    return Table(
        name="sites",
        title=f"Sites compared: {statistics.record.dates}",
        caption=f"The figures are for {per.removeprefix('in ')}. Density is {statistics.events} "
        f"per km². Days are those with one {near}, and the chance is that of at least one.{more}",
        hint="Each site that you type joins the table. So does a click on the map, until the next, "
        "unless you keep it. Click a row to go to it. The CSV has all sites, in full and by month.",
        footer=statistics.footer,
        notes=(*table.attrs.get("warnings", ()), *partial_year, *of_table),
        rows=shown if shown["Note"].any() else shown.drop(columns="Note"),
        formats=formats,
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
        beyond = f" The colours end below the highest value, {number_text(highest)}."
    layer = cell_raster(values, grid, label.partition(",")[0], limits=(0, high))
    uneven = np.nanmin(fields.months_covered) < np.nanmax(fields.months_covered)
    return Figure(
        name=f"site-map-{quantity.replace('_', '-')}",
        numbers=lambda: cell_numbers(grid, **{quantity: (values, label)}),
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


def blank_ground(bounds: Bounds) -> hv.Image:
    blank = hv.Image(np.zeros((2, 2)), kdims=[LON, LAT], bounds=bounds)
    return styled(blank, cmap=[_PAPER], clim=(0, 1))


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
        numbers=lambda: events,
        title=f"{sentence_case(statistics.events)} around {name}: {statistics.record.dates}",
        caption=f"{marks} {found}. The bold ring is the chosen radius.",
        footer=statistics.footer,
        caveats=statistics.warnings,
        plots=(
            map_plot(bounds, [blank_ground(bounds)], [dots, *lines, labels, _marker(statistics)]),
        ),
    )
