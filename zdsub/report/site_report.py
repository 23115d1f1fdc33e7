"""One site on one A4 page, a whole site on several, and the maps of all sites as a GeoTIFF."""

import io
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.patches import Rectangle

from zdsub.catalog.credits import credit_line
from zdsub.figures.base import Figure, Table
from zdsub.figures.data import event_file_names
from zdsub.figures.maps import shape_of
from zdsub.figures.sites import (
    SiteStatistics,
    climate_map,
    comparison_table,
    field_labels,
    fields_of,
    site_figures,
    site_title,
    surroundings_map,
)
from zdsub.figures.sites_charts import hour_figure, month_figure, year_figure
from zdsub.figures.sites_group import GroupStatistics, group_figures, group_plan, structures_plan
from zdsub.figures.wording import SIMULATED, credit_sentence
from zdsub.geography.basemap import CREDIT
from zdsub.notices import as_notice
from zdsub.periods import days_sentence
from zdsub.progress import report_progress
from zdsub.report.export import DOTS_PER_INCH, draw_plots
from zdsub.report.fonts import choose_fonts, house_style, wrap
from zdsub.report.rasters import geotiff
from zdsub.sites.group import GROUP
from zdsub.sites.site_list import site_text
from zdsub.sites.structures import UPWARD
from zdsub.text import sentence_case, shorten
from zdsub.voxels.dataset import Dataset

_WIDTH, _HEIGHT, _MARGIN = 8.27, 11.69, 0.6  # inches
_CHARACTERS_PER_INCH = 134.4  # in type of one point
_BOLD_SHARE = 0.85  # of those, that fit in bold type
_LINE_SPACING = 1.22  # as a multiple of the type's size
_POINTS_PER_INCH = 72
_FOOT, _FOOT_POINTS = 0.35, 6.5  # the last line's height above the edge, and its type
_ALERT = "#b34700"
_MOST_LISTED = 500  # sites, on about 14 pages
_ROW_INCHES = 0.15
_LIST_POINTS, _LONGEST_NAME = 7.0, 28
_LIMITS = (
    "The figures describe the events in this dataset, and nothing corrects for those that it "
    "missed. {days} This report claims no compliance with any standard."
)


def maps_geotiff(selection: SiteStatistics) -> bytes:
    fields, labels = fields_of(selection), field_labels(selection)
    bands = {label: getattr(fields, name) for name, label in labels.items()}
    bands["Months of the year that were observed"] = fields.months_covered
    tags = {"source": selection.footer, "notes": " ".join(selection.record.notes)}
    if credits := credit_line(selection.dataset.spec.credits):
        tags["credits"] = credits
    return geotiff(selection.dataset.grid, bands, tags)


class _Page:
    """Text flows down from the top, and the plots take the `room` that is left."""

    def __init__(self, title: str, dataset: Dataset, size: float = 14, wide: bool = False) -> None:
        self.width, self.height = (_HEIGHT, _WIDTH) if wide else (_WIDTH, _HEIGHT)
        self.figure = matplotlib.figure.Figure((self.width, self.height))
        credit = self._lines(credit_sentence(dataset.spec.credits), _FOOT_POINTS)
        inches = len(credit) * _LINE_SPACING * _FOOT_POINTS / _POINTS_PER_INCH
        self.bottom, self.top = _MARGIN + inches, _FOOT + inches + 0.05
        if credit:
            self.put("\n".join(credit), _MARGIN, _FOOT_POINTS, color="#444444")
        self.top = self.height - _MARGIN
        if dataset.simulated:
            self.paragraph(f"{SIMULATED}: not for any decision", 10, weight="bold", color=_ALERT)
        self.paragraph(title, size, weight="bold")

    @property
    def room(self) -> float:
        return self.top - self.bottom

    def _lines(self, text: str, size: float, share: float = 1) -> list[str]:
        return wrap(text, int(share * _CHARACTERS_PER_INCH * (self.width - 2 * _MARGIN) / size))

    def put(self, text: str, x: float, size: float, **style: Any) -> None:
        self.figure.text(x / self.width, self.top / self.height, text, size=size, va="top", **style)

    def paragraph(self, text: str, size: float = 8, **style: Any) -> None:
        lines = self._lines(text, size, _BOLD_SHARE if style else 1)
        self.put("\n".join(lines), _MARGIN, size, **style)
        self.top -= len(lines) * _LINE_SPACING * size / _POINTS_PER_INCH + 0.07

    def table(self, table: Table) -> None:
        for line, (label, *cells) in enumerate([list(table.rows.columns), *table.texts()]):
            weight = "normal" if line else "bold"
            self.put(shorten(label, 80), _MARGIN, 8, weight=weight)
            self.put(cells[0], _WIDTH - _MARGIN - 1.6, 9, ha="right", weight="bold")
            self.put(cells[1], _WIDTH - _MARGIN, 9, ha="right", weight=weight)
            self.top -= 0.2
        self.top -= 0.05

    def columns(self, rows: pd.DataFrame) -> None:
        """A table of texts across the page, in smaller type if it is too wide."""
        heads = [name.split(", ") for name in rows.columns]
        cells = [[*head, *rows[name]] for head, name in zip(heads, rows.columns, strict=True)]
        widths = np.array([max(map(_columns_of, each)) + 2 for each in cells])
        room = self.width - 2 * _MARGIN
        size = min(_LIST_POINTS, _BOLD_SHARE * _CHARACTERS_PER_INCH * room / widths.sum())
        edges = _MARGIN + room * np.append(0, np.cumsum(widths[1:]) + widths[0]) / widths.sum()
        sides = ["left"] + ["right"] * (len(heads) - 1)
        for head, x, side in zip(heads, edges, sides, strict=True):
            self.put("\n".join(head), x, size, ha=side, weight="bold")
        self.top -= 2 * _ROW_INCHES
        for line, row in enumerate(rows.itertuples(index=False)):
            if line % 2 == 0:
                corner = _MARGIN - 0.03, self.top - 0.8 * _ROW_INCHES
                look: Any = {"transform": self.figure.dpi_scale_trans, "fc": "#eef0f3", "zorder": 0}
                self.figure.add_artist(Rectangle(corner, room + 0.06, _ROW_INCHES, **look))
            for cell, x, side in zip(row, edges, sides, strict=True):
                self.put(cell, x, size, ha=side)
            self.top -= _ROW_INCHES
        self.top -= 0.1

    def plots(self, figures: list[Figure], inches: float, gap: float) -> None:
        """A row. `gap` is the room between plots, as a share of their width."""
        top, self.top = self.top - 0.25, self.top - inches
        grid = self.figure.add_gridspec(
            1,
            sum(len(figure.plots) for figure in figures),
            left=(_MARGIN + 0.55) / _WIDTH,
            right=1 - _MARGIN / _WIDTH,
            top=top / _HEIGHT,
            bottom=(self.top + 0.3) / _HEIGHT,
            wspace=gap,
        )
        cells = iter(grid)
        for figure in figures:
            places = [self.figure.add_subplot(next(cells)) for _ in figure.plots]
            draw_plots(figure.plots, places, inches - 0.55)
            if len(figures) > 1 and shape_of(figure.plots[0]):  # half a page has room for few
                places[0].locator_params(axis="x", nbins=3)
            places[0].set_title(figure.title, loc="left", weight="bold", size=8)


def _columns_of(text: str) -> int:
    """The wide characters of East Asia count twice."""
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


def _source(selection: SiteStatistics) -> str:
    dataset, record = selection.dataset, selection.record
    files = (
        "simulated, and not observed" if dataset.simulated else f"from {event_file_names(dataset)}"
    )
    return (
        f"Years: {record.dates}, with {record.length_years:.1f} years of observed time. Source: "
        f"{shorten(dataset.title, 150)} ({dataset.name}); {selection.events} {files}."
    )


def _limits(selection: SiteStatistics) -> str:
    return _LIMITS.format(days=days_sentence(selection.dataset.spec.day_start))


def _charts(selection: SiteStatistics) -> list[Figure]:
    makers = {"By month": month_figure, "By hour": hour_figure, "Year by year": year_figure}
    return [replace(make(selection), title=title) for title, make in makers.items()]


def _captions(figures: list[Figure]) -> str:
    return " ".join(f"{each.title}: {each.caption}" for each in figures)


def _as_pdf(pages: list[_Page], title: str) -> bytes:
    """Call it within `house_style`."""
    file = io.BytesIO()
    written = f"Written on {datetime.now(UTC):%Y-%m-%d} by zdsub {version('zdsub')}. {CREDIT}"
    for number, page in enumerate(pages, 1):
        page.top = _FOOT
        page.put(written, _MARGIN, _FOOT_POINTS, color="#444444")
        if len(pages) > 1:
            page.put(f"{number} of {len(pages)}", page.width - _MARGIN, _FOOT_POINTS, ha="right")
        choose_fonts(page.figure)  # for all pages first, since it may change how fonts are embedded
    with PdfPages(file, metadata={"Title": title}) as pdf:
        for done, page in enumerate(pages):
            report_progress("Writing the report", done, len(pages))
            pdf.savefig(page.figure, dpi=DOTS_PER_INCH)
    return file.getvalue()


def site_report(selection: SiteStatistics) -> bytes:
    """As PDF."""
    table, (months, hours, years) = site_figures(selection), _charts(selection)
    maps = {"The site, marked by a diamond": climate_map(selection)}
    if not selection.has_counts:
        maps[f"The {selection.events} around it"] = surroundings_map(selection)
    title = f"{sentence_case(selection.events)} at {shorten(site_title(selection), 120)}"
    with house_style():
        page = _Page(title, selection.dataset)
        page.paragraph(_source(selection))
        page.table(table)
        page.paragraph(table.caption)
        page.paragraph(" ".join([*table.notes, _limits(selection)]))
        page.paragraph(_captions([months, hours, years]), 7)
        room = page.room
        page.plots([replace(each, title=name) for name, each in maps.items()], 0.48 * room, 0.45)
        page.plots([months], 0.26 * room, 0.42)
        page.plots([hours, years], 0.26 * room, 0.42)
        return _as_pdf([page], title)


def group_report(group: GroupStatistics) -> bytes:
    """As PDF: the figures and the plan, then the climate round it, then a row for each site.

    A lone point that is no structure gets `site_report`.
    """
    name, lon, lat = group.site
    if group.is_point and len(group.sites) == 1 and "height_m" not in group.rows:
        return site_report(SiteStatistics(group.view.but(site=site_text(lon, lat, name))))
    table, (months, hours, years) = group_figures(group), _charts(group)
    plans = [replace(group_plan(group), title="The area")]
    if structures := structures_plan(group):
        plans.insert(0, replace(structures, title="The structures"))
    plans.append(replace(climate_map(group), title="The region"))
    where = site_title(group) if len(group.sites) == 1 else name
    title = f"{sentence_case(group.events)} at {shorten(where, 120)}"
    with house_style():
        first = _Page(title, group.dataset)
        first.paragraph(_source(group))
        first.table(table)
        if UPWARD in table.notes:
            first.paragraph(UPWARD, weight="bold")
        first.paragraph(table.caption)
        for note in [*(note for note in table.notes if note != UPWARD), _limits(group)]:
            first.paragraph(shorten(as_notice(note).without_remedies(), 400))
        first.paragraph(_captions(plans[:1]), 7)
        first.plots(plans[:1], max(first.room, 2), 0)

        second = _Page(title, group.dataset, 10)
        second.paragraph(_captions([*plans[1:], months, hours, years]), 7)
        room = second.room
        second.plots(plans[1:], 0.44 * room, 0.45)
        second.plots([months], 0.28 * room, 0.42)
        second.plots([hours, years], 0.28 * room, 0.42)
        return _as_pdf([first, second, *_list_pages(group, title)], title)


def _list_pages(group: GroupStatistics, title: str) -> Iterator[_Page]:
    """The group's row comes first. Notes are numbered, and stand under the rows that have them."""
    if len(group.rows) == 1:
        return
    in_order = group.rows.sort_values("kind", key=lambda kinds: kinds != GROUP, kind="stable")
    table = comparison_table(group, in_order, _MOST_LISTED + 1)
    rows = pd.DataFrame(table.texts(), columns=table.rows.columns)
    rows["Site"] = [shorten(name, _LONGEST_NAME) for name in rows["Site"]]
    while len(rows):
        page = _Page(f"{title}: each site", group.dataset, 10, wide=True)
        page.paragraph(" ".join([table.caption, *(n for n in table.notes if n == UPWARD)]), 7)
        count = int(page.room / _ROW_INCHES) - 2
        notes = rows["Note"] if "Note" in rows else pd.Series("", rows.index)
        # Each new note takes up to two lines at the foot.
        lines = np.cumsum(1 + 2 * (~notes.duplicated() & (notes != "")).to_numpy())
        own, rows = rows[lines <= count].copy(), rows[lines > count]
        numbers = {
            note: str(n) for n, note in enumerate(filter(None, notes[own.index].unique()), 1)
        }
        if "Note" in own:
            own["Note"] = [numbers.get(note, "") for note in own["Note"]]
        page.columns(own)
        for note, number in numbers.items():
            page.paragraph(f"{number}. {note}", 7)
        yield page
