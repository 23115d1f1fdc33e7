"""What a visitor checks before an uploaded dataset is built."""

import pandas as pd

from zdsub.figures.base import Table
from zdsub.figures.data.description import describe_grid
from zdsub.ingest.catalog_draft import Draft
from zdsub.ingest.entry_yaml import years_advice
from zdsub.ingest.found_files import FoundEvents
from zdsub.readers.events import Preview
from zdsub.text import shorten
from zdsub.uploads.adding import GRID_LAYOUT, PREVIEW_ROWS
from zdsub.voxels.event_placement import describe_span

_MOST_COLUMNS = 100
_FOOTER = "Uploaded files · zdsub"


def preview_table(preview: Preview) -> Table:
    cells = [[shorten(cell, 40) for cell in row[:_MOST_COLUMNS]] for row in preview.rows]
    return Table(
        name="upload-rows",
        title="Check the columns",
        caption="The files hold these grids. Name the lightning's, if it is not found."
        if preview.layout == GRID_LAYOUT
        else f"The first rows, as written ({preview.layout}). For the time, choose the date's "
        "column and then the clock's, if they are apart.",
        footer=_FOOTER,
        rows=pd.DataFrame(cells, columns=preview.header[:_MOST_COLUMNS], dtype=object),
    )


def reading_table(reading: FoundEvents) -> Table:
    events, read_report = reading.frame, reading.read_report
    span = [f"They run from {describe_span(reading.times)}."] if len(reading.times) else []
    if events is None:
        sentences, rows = (
            ["The events are counts on a grid.", *span],
            {"Variable": [reading.keys["variable"]]},
        )
    else:
        kept, first = (
            events["count"].sum() if "count" in events else len(events),
            events.head(PREVIEW_ROWS),
        )
        sentences = [f"{kept:,} events kept of {read_report.read:,} rows.", *span]
        names = {"time": "Time (UTC)", "lon": "Longitude", "lat": "Latitude", "count": "Count"}
        rows = dict(
            first.assign(time=first["time"].dt.strftime("%Y-%m-%d %H:%M:%S")).rename(columns=names)
        )
    sentences += [
        f"Left out, {reason}: {count:,}." for reason, count in read_report.left_out.items()
    ]
    return Table(
        name="upload-events",
        title="The events, as understood",
        caption=" ".join(sentences + read_report.notes),
        footer=_FOOTER,
        notes=tuple(read_report.warnings),
        rows=pd.DataFrame(rows),
        formats={"Longitude": ".4f", "Latitude": ".4f"},
    )


def candidates_table(draft: Draft) -> Table:
    def verdict(name: str) -> str:
        if name in draft.refused:
            return f"No: {draft.refused[name]}"
        return "Yes" if name in draft.chosen else ""

    names = dict.fromkeys([*draft.chosen, *draft.candidates])
    rows = [(name, draft.candidates[name].description, verdict(name)) for name in names]
    years = "; ".join(f"{year}: {count:,}" for year, count in draft.events_by_year.items())
    return Table(
        name="upload-variables",
        title="Check the variables and years",
        caption=f"The grid is {describe_grid(draft.grid)}, by {draft.period_hours} hours."
        + f" Events with weather, by year: {years or 'none'}." * bool(draft.candidates),
        footer=_FOOTER,
        notes=tuple(filter(None, [years_advice(draft), *draft.warnings])),
        rows=pd.DataFrame(rows, columns=["Covariate", "What it is", "Proposed"]),
    )
