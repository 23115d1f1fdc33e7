"""An outlook as a folder to publish: a map for each period, the numbers, and one page."""

import base64
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zdsub.analysis.outlook import DayFields, Outlook
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.figures.base import Table
from zdsub.figures.outlook import OutlookSelection, count_text, day_text, outlook_map, percent_text
from zdsub.files import make_folder, replacing_together
from zdsub.model.extensions.probability import LEVEL
from zdsub.periods import ALL
from zdsub.progress import report_progress
from zdsub.report.document import render_page
from zdsub.report.export import export
from zdsub.report.rasters import RasterSummary, draft_prediction, periods_to_write

PAGE_NAME = "index.html"
MOST_DAYS = 46  # the longest of the usual forecasts

_DOTS_PER_INCH = 130
_ABOUT = (
    "An outlook is only as good as the weather that it was given, and zdsub has not been verified "
    "on real forecasts. It is no official warning."
)


def write_bulletin(outlook: Outlook, dates: DateRanges, folder: Path) -> RasterSummary:
    """The page comes last, so that it never points to a map that is not there yet."""
    days = np.unique(periods_to_write(outlook, dates).astype("datetime64[D]"))
    if len(days) > MOST_DAYS:
        raise InputError(
            f"A folder takes the maps of up to {MOST_DAYS} days, and there are {len(days):,}. Give "
            "less weather, choose a dataset's days with --test, or end --out in .nc."
        )
    make_folder(folder)
    with replacing_together() as draft_for:
        written = draft_prediction(outlook, dates, draft_for(folder / "outlook.nc"))
        for name, content in _maps_and_page(outlook, dates, days, written.warnings):
            draft_for(folder / name).write_bytes(content)
    return written


def _maps_and_page(
    outlook: Outlook, dates: DateRanges, days: np.ndarray, caveats: list[str]
) -> Iterator[tuple[str, bytes]]:
    all_fields = [fields for run, _ in outlook.all_fields(dates) for fields in run]
    all_fields.sort(key=lambda each: (each.day, -1 if each.period == ALL else each.period))
    warnings = [{"sentence": text} for text in outlook.dataset.warnings + caveats]
    sections: dict[str, list[dict[str, Any]]] = {
        "Summary": [{"table": _summary(outlook, all_fields)}, *warnings]
    }
    for done, fields in enumerate(all_fields):
        report_progress("Drawing maps", done, len(all_fields))
        figure = outlook_map(OutlookSelection(outlook, fields.period), fields)
        figure = replace(figure, notes=(*figure.notes, _ABOUT))
        png = export(figure, "png", _DOTS_PER_INCH, crop=False)
        entries = sections.setdefault(day_text(fields.day), [{"links": {}}])
        if fields.period == ALL:
            entries.insert(0, {"figure": figure, "png": base64.b64encode(png).decode()})
        else:
            name = f"outlook-{fields.day}T{fields.period:02}.png"
            yield name, png
            entries[-1]["links"][name] = figure.title
    origin = outlook.model.origin
    facts = {
        "Weather": outlook.dataset.title,
        "Model": f"{origin.dataset}, trained on {origin.train}",
        "Settings": origin.settings,
    }
    title = f"Outlook for {' to '.join(dict.fromkeys(map(day_text, days[[0, -1]])))}"
    page = render_page(title, _ABOUT, facts, sections, simulated=outlook.is_simulated)
    yield PAGE_NAME, page.encode()


def _summary(outlook: Outlook, all_fields: list[DayFields]) -> Table:
    grid, lines = outlook.view.grid, []
    for fields in all_fields:
        selection = OutlookSelection(outlook, fields.period)
        total, low, high = outlook.total(fields, grid.bounds)
        line = {
            "Time": selection.when(fields.day),
            "Expected": count_text(total),
            f"{LEVEL:.0%} interval": "–" if np.isnan(low) else f"{low:,.0f} to {high:,.0f}",
        }
        if fields.probability is not None:
            for name, box in ({"whole grid": grid.bounds} | outlook.view.spec.regions).items():
                highest = np.fmax.reduce(fields.probability[grid.cells_within(box)], initial=np.nan)
                line[f"Highest: {name}"] = "–" if np.isnan(highest) else percent_text(highest)
        lines.append(line)
    rows = pd.DataFrame(lines)
    whole_days = [row for row, fields in enumerate(all_fields) if fields.period == ALL]
    return Table(
        name="outlook-summary",
        title=f"Expected {selection.events}, and the highest probability in any one cell",
        caption="Totals are for all the cells that have weather. A whole day is given only if all "
        "its periods with a model have weather.",
        footer=selection.footer,
        rows=rows,
        formats=dict.fromkeys(rows.columns[1:], ""),
        marked=frozenset((row, name) for row in whole_days for name in rows.columns),
    )
