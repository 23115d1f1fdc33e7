"""How much lightning a place gets."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import panel as pn
import param

from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.figures.base import Figure, Table
from zdsub.figures.sites import (
    MOST_ROWS,
    SiteStatistics,
    climate_map,
    comparison_table,
    days_label,
    site_figures,
    surroundings_map,
)
from zdsub.figures.sites_charts import expected_figure, hour_figure, month_figure, year_figure
from zdsub.figures.sites_group import GroupStatistics, group_figures, group_plan, structures_plan
from zdsub.figures.view import View
from zdsub.grid import wrap_longitude
from zdsub.notices import Notice, joined
from zdsub.sites.discs import check_radius
from zdsub.sites.site_list import (
    Site,
    joined_lists,
    list_keys,
    list_name,
    locate_site,
    parse_site,
    position_text,
    read_sites,
    site_text,
)
from zdsub.sites.table import placing_fault
from zdsub.text import counted
from zdsub.uploads.adding import require_epsg
from zdsub.uploads.receiving import IN_USE, SITES, UNREADABLE, Upload, UploadedFile
from zdsub.voxels.dataset import Dataset

from ..components.cards import Action, Card, Interactions, download, stack
from ..components.jobs import Work
from ..components.uploads import UploadPanel
from ..components.widgets import Syncing, checked_field, switch, text_field
from ..state import MODEL_SPEC, SITE, State
from .base import Page

_MOST_REMEMBERED = 20
_REMOVE_COLUMN = 1  # beside the name, where a narrow screen shows it
_LIST_FIELDS = {
    "name": "Name column",
    "lon": "Longitude column",
    "lat": "Latitude column",
    "height": "Height column",
    "crs": "EPSG code",
}
_FIELDS_IN_ADVICE = _LIST_FIELDS | {"columns": "the column fields"}


class _Comparison(NamedTuple):
    shown: Table | str
    whole: pd.DataFrame
    sources: list[list[Hashable]]  # of each row: a list's path and row, or the site's texts
    statuses: dict[Path, str]


class SitesPage(Page):
    sidebar = ("model",)

    listed: Any = param.Parameter((), doc="The lists of sites that have been dropped.")
    list_texts: Any = param.Parameter({}, doc="What was typed about their columns and system.")
    visited: Any = param.Parameter((), doc="The chosen sites that are compared, as texts.")
    removed: Any = param.Parameter(frozenset(), doc="The sources of the rows that were removed.")

    def __init__(self, state: State) -> None:
        super().__init__(state, visited=(state.site,))
        self._clicked: set[str] = set()  # Of these sites, only the latest is compared.
        self._compared = _Comparison("", pd.DataFrame(), [], {})
        self._from_list = Syncing()
        hint = (
            "Drop a table with name, lon and lat, or points, lines and polygons as GeoJSON, a "
            "GeoPackage or a zipped shapefile. A height column adds direct strikes."
        )
        self.uploads = UploadPanel("sites", {SITES: ("A list of sites", hint)}, self._received)
        self.list_fields = {
            key: text_field(label, "if not degrees" if key == "crs" else "automatic", width=165)
            for key, label in _LIST_FIELDS.items()
        }
        for field in self.list_fields.values():
            field.visible = False  # until there is a list
            field.param.watch(self._describe_lists, "value")
        self.fields = [
            checked_field(state, "site", "Town, or lon, lat", "2.35°E, 48.85°N", str, str, 210),
            checked_field(state, "radius", "Radius (km)", "5", _radius, "{:g}".format, 100),
            checked_field(state, "years", "Years", "2013-2015", _years, _years_text, 130),
        ]
        self.map = Card(
            "Map",
            basis=480,
            interactions=Interactions(on_tap=self._choose_point),
            switches=[switch(state, "map", lambda: _quantities(state.data))],
        )
        self.figures = Card("The site", controls=self.fields)
        self.months, self.hours = Card("By month", basis=900), Card("By hour", basis=300)
        self.years, self.around = Card("Year by year", basis=560), Card("Around the site")
        self.expected = Card("The model at the site")
        self.comparison = Card(
            "Sites compared",
            controls=[*self.uploads.zones.values(), *self.list_fields.values()],
            on_row=self._choose_row,
            fields=_FIELDS_IN_ADVICE,
        )
        self.comparison.styles |= {"--table-height": "360px"}
        self.group = Card("The listed sites together", basis=900, fields=_FIELDS_IN_ADVICE)
        self.plans = Card("The area"), Card("The structures")
        self._together = stack([self.group], self.plans)
        self._together.visible = False  # until there is a list

        first = self.job(
            self._draw(_with_statistics(site_figures)), [self.figures], SITE, show=self._show_site
        )
        self._mapping = self.job(self._draw_map, [self.map], [*SITE, "map"], show=self._show_map)
        charts = self.job(
            self._draw(_charts), [self.months, self.hours, self.years], SITE, after=first
        )
        self.job(self._draw(_surroundings), [self.around], SITE, after=first)
        lists = [self.param.listed, self.param.list_texts, self.param.removed]
        followed = [*SITE, *lists, self.param.visited]
        compared = self.job(
            self._compare, [self.comparison], followed, show=self._show_comparison, after=first
        )
        followed = ["radius", "years", *lists]
        cards = [self.group, *self.plans]
        self.job(self._draw_group, cards, followed, show=self._show_group, after=compared)
        self.job(
            self._draw_expected, [self.expected], ["site", "radius", *MODEL_SPEC], after=charts
        )
        state.param.watch(self._visit, "site")
        state.param.watch(lambda _event: self.param.update(visited=(state.site,)), "dataset")
        self.uploads.start()

    def __panel__(self) -> pn.Column:
        rest = stack(
            [self.months],
            [self.hours, self.years],
            [self.around, self.expected],
            [self.comparison],
        )
        rest.append(self._together)
        return self.lay_out(self._mapping, stack([self.map, self.figures]), rest)

    def _statistics(self) -> SiteStatistics:
        return SiteStatistics(self.state.view())

    def _draw(self, figure: Callable[[SiteStatistics], Any]) -> Callable[[], Work]:
        return lambda: partial(figure, self._statistics())

    def _show_site(self, result: tuple[SiteStatistics, Table]) -> None:
        statistics, table = result
        self.figures.display(table, downloads={"Site report (PDF)": partial(_report, statistics)})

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
            text = site_text(round(float(wrap_longitude(lon, -180)), 3), round(lat, 3))
            if text not in self.visited:
                self._clicked.add(text)
            self.state.choose(site=text)

    def _visit(self, _event: object) -> None:
        if not self._from_list:
            text = self.state.site
            gone = self._clicked - {text} if text in self._clicked else set()
            visited = dict.fromkeys(each for each in (*self.visited, text) if each not in gone)
            self.param.update(
                visited=tuple(visited)[-_MOST_REMEMBERED:], removed=self.removed - gone - {text}
            )

    def _received(self, _kind: str) -> None:
        self.listed = tuple(self.uploads.open().files)
        for each in (self._together, *self.list_fields.values()):
            each.visible = bool(self.listed)

    def _describe_lists(self, _event: object) -> None:
        texts = {key: field.value.strip() for key, field in self.list_fields.items()}
        self.list_texts = {key: text for key, text in texts.items() if text}

    def _reading(self) -> Callable[[], "_Lists"]:
        return partial(_read_lists, self.removed, self.uploads.upload, self.listed, self.list_texts)

    def _compare(self) -> Work:
        return partial(_compare, self._statistics(), self.visited, self.removed, self._reading())

    def _show_comparison(self, result: _Comparison) -> None:
        self._compared, shown = result, result.shown
        self.uploads.mark(result.statuses)
        if isinstance(shown, str):
            self.comparison.display(shown)
        else:
            rows = shown.rows.copy()
            rows.insert(_REMOVE_COLUMN, "", "Remove")
            whole = partial(download, replace(shown, rows=result.whole), "csv")
            self.comparison.display(replace(shown, rows=rows), downloads={"CSV": whole})
        self._offer_actions()

    def _draw_group(self) -> Work:
        return partial(_group, self.state.view(), self._reading())

    def _show_group(
        self, result: tuple[GroupStatistics, Table, Figure, Figure | None] | None
    ) -> None:
        if result is None:
            for card in (self.group, *self.plans):
                card.hide()
            return
        group, table, *plans = result
        whole = replace(table, rows=group.rows)
        files = {
            "CSV": partial(download, whole, "csv"),
            "Report (PDF)": partial(_group_report, group),
        }
        self.group.display(table, downloads=files)
        for card, plan in zip(self.plans, plans, strict=True):
            if plan:
                card.display(plan)
            else:
                card.hide()

    def _offer_actions(self) -> None:
        actions: dict[str, Action] = {}
        for text in self._clicked.intersection(self.visited) - self.removed:
            actions[f"Keep {position_text(*parse_site(text))}"] = partial(self._keep, text)
        present = {*self.visited, *(file.path for file in self.listed)}
        if any((each if isinstance(each, str) else each[0]) in present for each in self.removed):
            actions["Restore the removed rows"] = partial(setattr, self, "removed", frozenset())
        self.comparison.propose(actions)

    def _keep(self, text: str) -> None:
        self._clicked.discard(text)
        self._offer_actions()

    def _choose_row(self, row: int, column: int) -> None:
        sources = self._compared.sources[row]
        site = self._compared.whole.iloc[row]
        name, lon, lat = site[["name", "lon", "lat"]]
        if site.get("kind", "point") != "point":  # The cards above are about one place.
            name = f"A point of {name}"
        if column == _REMOVE_COLUMN:
            self.removed = self.removed.union(sources)
        elif isinstance(sources[0], str):
            self.state.choose(site=sources[0])
        elif pd.notna(lon) and pd.notna(lat):
            with self._from_list:
                self.state.choose(site=site_text(lon, lat, name))


def _quantities(dataset: Dataset | None) -> dict[str, str]:
    return {"Density": "density", days_label(dataset) if dataset else "Days": "thunder_days"}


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


class _Lists(NamedTuple):
    sites: list[pd.DataFrame]  # of each file that can be read, without the rows that were removed
    names: list[str]  # of those files
    sources: list[list[Hashable]]
    statuses: dict[Path, str]
    faults: list[str]


def _read_lists(
    removed: Collection[Hashable],
    upload: Upload | None,
    files: Sequence[UploadedFile],
    texts: Mapping[str, str],
) -> _Lists:
    columns = dict(texts)
    crs = columns.pop("crs", None)
    lists = _Lists([], [], [], {}, [])
    for file in sorted(files, key=lambda file: file.path):
        assert upload is not None
        try:
            if crs:
                require_epsg(crs)
            with upload.reading():
                sites = read_sites(file.path, file.name, list_keys(columns, crs))
        except InputError as error:
            lists.statuses[file.path] = UNREADABLE
            lists.faults.insert(0, error.notice)
            continue
        lists.statuses[file.path] = f"{IN_USE}: {counted(len(sites), 'site')}"
        kept = [row for row in range(len(sites)) if (file.path, row) not in removed]
        lists.sources.extend([(file.path, row)] for row in kept[:MOST_ROWS])
        lists.sites.append(sites.iloc[kept])
        lists.names.append(file.name)
    return lists


def _compare(
    statistics: SiteStatistics,
    visited: Sequence[str],
    removed: Collection[Hashable],
    read: Callable[[], _Lists],
) -> _Comparison:
    lists = read()
    chosen = _located(statistics, [text for text in visited if text not in removed])
    typed = pd.DataFrame(list(chosen), columns=["name", "lon", "lat"])
    sites = joined_lists([*lists.sites, typed], lists.faults)
    notes = sites.attrs["warnings"]
    if sites.empty:
        sentence = Notice("no_sites", *joined(" ", [*notes, "Choose a site, or drop a list."]))
        return _Comparison(sentence, sites, [], lists.statuses)
    table = statistics.table(sites)
    table.attrs["warnings"] = notes
    sources = [*lists.sources, *chosen.values()][:MOST_ROWS]
    return _Comparison(comparison_table(statistics, table), table, sources, lists.statuses)


def _group(
    view: View, read: Callable[[], _Lists]
) -> tuple[GroupStatistics, Table, Figure, Figure | None] | None:
    """Of the lists alone, since the sites that a visitor looks at are no part of their farm."""
    lists = read()
    if not any(map(len, lists.sites)):
        return None
    group = GroupStatistics(view, joined_lists(lists.sites), list_name(lists.names))
    return group, group_figures(group), group_plan(group), structures_plan(group)


def _located(statistics: SiteStatistics, texts: Sequence[str]) -> dict[Site, list[Hashable]]:
    """Each site with its texts. One that is off the grid stays only while it is the chosen one."""
    grid, found = statistics.dataset.grid, defaultdict[Site, list[Hashable]](list)
    for text in texts:
        with suppress(InputError):  # the site's own card says why
            site = locate_site(text, grid)
            if text == statistics.view.site or not placing_fault(grid, site.lon, site.lat):
                found[site].append(text)
    return found


def _report(statistics: SiteStatistics) -> tuple[str, bytes]:
    from zdsub.report.site_report import site_report

    return f"site-{statistics.site.name[:60]}.pdf", site_report(statistics)


def _group_report(group: GroupStatistics) -> tuple[str, bytes]:
    from zdsub.report.site_report import group_report

    return f"site-{group.site.name[:60]}.pdf", group_report(group)


def _geotiff(statistics: SiteStatistics) -> tuple[str, bytes]:
    from zdsub.report.site_report import maps_geotiff

    return f"{statistics.dataset.name}-density.tif", maps_geotiff(statistics)
