"""How much lightning a place gets."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import panel as pn
import param

from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.figures.base import Figure, Table
from zdsub.figures.sites import (
    QUANTITIES,
    SiteStatistics,
    climate_map,
    comparison_table,
    site_figures,
    surroundings_map,
)
from zdsub.figures.sites_charts import expected_figure, hour_figure, month_figure, year_figure
from zdsub.grid import wrap_longitude
from zdsub.sites.discs import check_radius
from zdsub.sites.site_list import Site, read_sites, site_text
from zdsub.uploads.receiving import SITES, Upload

from ..components.cards import Card, Interactions, download, stack
from ..components.jobs import Work
from ..components.uploads import UploadPanel
from ..components.widgets import bind, checked_field, toggle
from ..state import MODEL_SPEC, SITE, State
from .base import Page

_MOST_REMEMBERED = 20


class SitesPage(Page):
    sidebar = ("model",)

    listed: Any = param.Parameter((), doc="The lists of sites that have been dropped.")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._visited: dict[Site, None] = {}
        self._compared = pd.DataFrame()
        hint = "Drop a table with name, lon and lat: CSV, xlsx, GeoJSON and more."
        self.uploads = UploadPanel("sites", {SITES: ("A list of sites", hint)}, self._received)
        self.fields = [
            checked_field(state, "site", "Town, or lon, lat", "2.35, 48.85", str, str, 210),
            checked_field(state, "radius", "Radius (km)", "5", _radius, "{:g}".format, 100),
            checked_field(state, "years", "Years", "2013-2015", _years, _years_text, 130),
        ]
        self.map = Card(
            "Map",
            basis=480,
            interactions=Interactions(on_tap=self._choose_point),
            switches=[bind(toggle(QUANTITIES), state, "map")],
        )
        self.figures = Card("The site", controls=self.fields)
        self.months, self.hours = Card("By month", basis=900), Card("By hour", basis=300)
        self.years, self.around = Card("Year by year", basis=560), Card("Around the site")
        self.expected = Card("The model at the site")
        self.comparison = Card(
            "Sites compared", controls=list(self.uploads.zones.values()), on_row=self._choose_row
        )
        self.comparison.styles |= {"--table-height": "360px"}

        first = self.job(
            self._draw(_with_statistics(site_figures)), [self.figures], SITE, show=self._show_site
        )
        self._mapping = self.job(self._draw_map, [self.map], [*SITE, "map"], show=self._show_map)
        charts = self.job(
            self._draw(_charts), [self.months, self.hours, self.years], SITE, after=first
        )
        self.job(self._draw(_surroundings), [self.around], SITE, after=first)
        followed = [*SITE, self.param.listed]
        self.job(
            self._compare, [self.comparison], followed, show=self._show_comparison, after=first
        )
        self.job(
            self._draw_expected, [self.expected], ["site", "radius", *MODEL_SPEC], after=charts
        )
        state.param.watch(lambda _event: self._visited.clear(), "dataset")
        self.uploads.start()

    def __panel__(self) -> pn.Column:
        rest = stack(
            [self.months],
            [self.hours, self.years],
            [self.around, self.expected],
            [self.comparison],
        )
        return self.lay_out(self._mapping, stack([self.map, self.figures]), rest)

    def _statistics(self) -> SiteStatistics:
        return SiteStatistics(self.state.view())

    def _draw(self, figure: Callable[[SiteStatistics], Any]) -> Callable[[], Work]:
        return lambda: partial(figure, self._statistics())

    def _show_site(self, result: tuple[SiteStatistics, Table]) -> None:
        statistics, table = result
        self.figures.display(table, downloads={"Site report (PDF)": partial(_report, statistics)})
        self._visited = dict.fromkeys([*self._visited, statistics.site][-_MOST_REMEMBERED:])

    def _draw_map(self) -> Work:
        draw = partial(climate_map, quantity=self.state.map)
        return partial(_with_statistics(draw), self._statistics())

    def _show_map(self, result: tuple[SiteStatistics, Figure]) -> None:
        statistics, figure = result
        self.map.display(figure, downloads={"GeoTIFF": partial(_geotiff, statistics)})

    def _draw_expected(self) -> Work:
        if not self.state.data.covariates:
            return lambda: "This dataset has no weather, and so no model."
        return partial(expected_figure, self._statistics())

    def _choose_point(self, lon: float, lat: float) -> None:
        if self.state.data is not None and self.state.data.grid.locate(lon, lat) >= 0:
            self.state.choose(
                site=site_text(round(float(wrap_longitude(lon, -180)), 3), round(lat, 3))
            )

    def _received(self, _kind: str) -> None:
        self.listed = tuple(self.uploads.open().files)

    def _compare(self) -> Work:
        return partial(
            _compare, self._statistics(), list(self._visited), self.uploads.upload, self.listed
        )

    def _show_comparison(self, result: tuple[Table, Table]) -> None:
        shown, whole = result
        self._compared = whole.rows
        self.comparison.display(shown, downloads={"CSV": partial(download, whole, "csv")})

    def _choose_row(self, row: int, _column: int) -> None:
        name, lon, lat = self._compared.iloc[row][["name", "lon", "lat"]]
        if pd.notna(lon) and pd.notna(lat):
            self.state.choose(site=site_text(lon, lat, name))


def _radius(text: str) -> float:
    try:
        return check_radius(float(text.replace(",", ".")))
    except InputError:
        raise
    except ValueError:
        raise InputError("Give a number.") from None


def _years(text: str) -> DateRanges | None:
    return DateRanges.parse(text) or None if text else None


def _years_text(dates: DateRanges | None) -> str:
    return dates.to_text() if dates else ""


def _with_statistics(draw: Callable[[SiteStatistics], Any]) -> Callable[[SiteStatistics], tuple]:
    return lambda statistics: (statistics, draw(statistics))


def _charts(statistics: SiteStatistics) -> tuple[Figure, ...]:
    return month_figure(statistics), hour_figure(statistics), year_figure(statistics)


def _surroundings(statistics: SiteStatistics) -> Figure | str:
    if statistics.has_counts:
        return "This dataset holds counts by cell, which do not say where in a cell each fell."
    return surroundings_map(statistics)


def _compare(
    statistics: SiteStatistics, visited: list[Site], upload: Upload | None, files: Sequence[Any]
) -> tuple[Table, Table]:
    """The table as it is shown, and in full."""
    lists = []
    if upload is not None:
        with upload.reading():
            lists = [read_sites(file.path, file.name) for file in files]
    with suppress(InputError):  # the site's own card says why
        visited = [*visited, statistics.site]
    sites = pd.concat([*lists, pd.DataFrame(visited, columns=["name", "lon", "lat"])])
    if sites.empty:
        raise InputError("Choose a site, or drop a list.")
    is_new = ~sites.duplicated().to_numpy()
    is_new[: sum(map(len, lists))] = True  # a list keeps all its rows
    table = statistics.table(sites[is_new])
    table.attrs["warnings"] = [text for each in lists for text in each.attrs["warnings"]]
    shown = comparison_table(statistics, table)
    return shown, replace(shown, rows=table)


def _report(statistics: SiteStatistics) -> tuple[str, bytes]:
    from zdsub.report.site_report import site_report

    return f"site-{statistics.site.name[:60]}.pdf", site_report(statistics)


def _geotiff(statistics: SiteStatistics) -> tuple[str, bytes]:
    from zdsub.report.site_report import maps_geotiff

    return f"{statistics.dataset.name}-density.tif", maps_geotiff(statistics)
