"""The Data page: what a dataset is made of, what it takes on disk, and what an upload holds."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import holoviews as hv
import pandas as pd

from zdsub.catalog.credits import credit_line
from zdsub.explore import coverage
from zdsub.figures import base
from zdsub.figures.base import Figure, Table, chart
from zdsub.figures.wording import events_word, footer
from zdsub.grid import Grid
from zdsub.ingest.catalog_draft import Draft
from zdsub.ingest.entry_yaml import years_advice
from zdsub.ingest.found_files import FoundEvents
from zdsub.notices import Notice, joined
from zdsub.periods import days_text
from zdsub.readers.events import Preview
from zdsub.readers.regions import FoundRegions
from zdsub.text import counted, format_degrees, sentence_case, short_list, shorten
from zdsub.uploads.adding import GRID_LAYOUT, PREVIEW_ROWS
from zdsub.uploads.receiving import hide_server_paths
from zdsub.uploads.storage import Storage
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.event_placement import describe_span
from zdsub.voxels.few_events import few_events_advice
from zdsub.voxels.uploads_folder import uploaded_names

_COLOURS = {
    coverage.WHOLE: base.BLUE,
    coverage.PART: base.SKY,
    coverage.NOT_OBSERVED: base.GREY,
    coverage.NO_WEATHER: base.ORANGE,
}
_MONTHS = pd.date_range("2000-01-01", periods=12, freq="MS")  # A leap year has every date.
_HALF_BAR_HEIGHT = 0.38  # in years, which leaves a space between the bars

_MOST_COLUMNS = 100
_FOOTER = "Uploaded files · zdsub"
_MOST_DISTRICTS = 100


def data_exhibits(dataset: Dataset) -> tuple[Table, Table, Figure, Table, Table]:
    """Summary, build report, coverage, gaps and sources."""
    spans = coverage.coverage_spans(dataset)
    shown = _for_visitors(dataset)
    return (
        summary_table(dataset),
        build_report_table(dataset, shown),
        coverage_figure(dataset, spans),
        gaps_table(dataset, spans),
        sources_table(dataset, shown),
    )


def form_advice(dataset: Dataset) -> str:
    """Why the additive form should be its default, if so. A simulation's truth is linear."""
    if dataset.simulated or dataset.spec.form == "additive":
        return ""
    steps = dataset.steps[dataset.steps["voxels"] > 0]
    training = steps[dataset.spec.train.holds(steps["time"].to_numpy())]
    return few_events_advice(training, dataset.calendar, len(dataset.covariates))


def _for_visitors(dataset: Dataset) -> Callable[[str], str]:
    events = dataset.spec.events
    names = uploaded_names(Path(events.path[0]).parent) if events else {}
    return partial(hide_server_paths, names=names)


def event_file_names(dataset: Dataset) -> str:
    shown = _for_visitors(dataset)
    return short_list(
        (shown(file["name"]) for file in dataset.manifest.build_report.event_files), 3
    )


def describe_grid(grid: Grid) -> str:
    west, south, east, north = grid.bounds
    return (
        f"{grid.n_lon} × {grid.n_lat} cells of {grid.lon_step:g}° × {grid.lat_step:g}°, from "
        f"{format_degrees(west, 'lon')} to {format_degrees(east, 'lon')} and "
        f"{format_degrees(south, 'lat')} to {format_degrees(north, 'lat')}"
    )


def summary_table(dataset: Dataset) -> Table:
    spec, build_report = dataset.spec, dataset.manifest.build_report
    seasons = (
        f"{name} ({', '.join(_MONTHS[month - 1].month_name()[:3] for month in months)})"
        for name, months in spec.seasons.items()
    )
    observed = (f"{first} to {last}" for first, last in dataset.manifest.observed)
    empty = (
        f", {1 - build_report.non_empty / build_report.voxels:.2%} empty"
        if build_report.voxels
        else ""
    )
    facts = {
        "Grid": describe_grid(dataset.grid),
        "Cell area": f"{dataset.grid.areas().mean():,.0f} km² on average",
        "Periods": f"{spec.period_hours} hours, {days_text(spec.day_start).removeprefix('days ')}",
        **({"Local time": spec.local_time} if spec.local_time else {}),
        "Seasons": "; ".join(seasons),
        "Observed": short_list(observed) or "never",
        "Training days": str(spec.train),
        "Test days": str(spec.test),
        "Voxels": f"{build_report.voxels:,}{empty}",
    }
    if dataset.regions:
        facts["Regions"] = short_list(dataset.regions, 3)
    credits = [
        ("Credit", credit_line([each]) + (f". Source: {each.source}" if each.source else ""))
        for each in spec.credits
    ]
    return Table(
        name="data-summary",
        title=f"Grid and time of {dataset.name}",
        caption="A voxel is one cell during one period of one day. On the observed dates, a voxel "
        f"without {events_word(dataset)} counts as calm.",
        footer=footer(dataset),
        rows=pd.DataFrame([*facts.items(), *credits], columns=["Setting", "Value"]),
    )


def build_report_table(dataset: Dataset, shown: Callable[[str], str]) -> Table:
    build_report, events = dataset.manifest.build_report, sentence_case(events_word(dataset))
    voxels = build_report.voxels + sum(build_report.voxels_left_out.values())
    groups = (
        (
            events,
            build_report.events_read,
            build_report.events_in_voxels,
            build_report.events_left_out,
        ),
        ("Voxels", voxels, build_report.voxels, build_report.voxels_left_out),
    )
    rows = [
        (what, fate, count, count / total if total else None)
        for what, total, kept, left_out in groups
        for fate, count in (
            *([("Read", total)] if what is events else []),
            ("Kept", kept),
            *((f"Left out: {reason}", count) for reason, count in left_out.items()),
        )
    ]
    return Table(
        name="data-account",
        title=f"Kept and left out of {dataset.name}",
        caption="Every event of the files is either kept or counted here. A voxel with a "
        "missing value is left out with its events, and never taken for a calm one.",
        footer=footer(dataset),
        notes=tuple(map(shown, dataset.warnings)),
        rows=pd.DataFrame(rows, columns=["What", "Outcome", "Number", "Share"]),
        formats={"Number": ",", "Share": ".1%"},
    )


def _boxes(spans: pd.DataFrame) -> Iterator[tuple[float, float, float, float, str]]:
    """A box for each span and year: the day of the year across, and the year down."""
    for first, last in zip(spans["first"], spans["last"], strict=True):
        for year in range(first.year, last.year + 1):
            start = max(first, pd.Timestamp(year, 1, 1))
            end = min(last, pd.Timestamp(year, 12, 31))
            left = start.replace(year=2000).day_of_year - 1
            right = end.replace(year=2000).day_of_year
            if end.is_month_end and end.day == 28:
                right += 1  # or a common year would show a gap on 29 February
            dates = f"{start:%Y-%m-%d} to {end:%Y-%m-%d}"
            yield left, year - _HALF_BAR_HEIGHT, right, year + _HALF_BAR_HEIGHT, dates


def coverage_figure(dataset: Dataset, spans: pd.DataFrame) -> Figure:
    layers = [
        base.styled(
            hv.Rectangles(
                list(_boxes(spans[spans["state"] == state])),
                kdims=["day_of_year", "coverage_year", "end_day", "end_year"],
                vdims=["dates"],
                label=state if dataset.covariates or state != coverage.WHOLE else "Observed",
            ),
            color=colour,
            line_color=colour,
            line_width=0.5,
            show_legend=True,
            tools=["hover"],
            hover_tooltips=[(state, "@dates")],
        )
        for state, colour in _COLOURS.items()
        if (spans["state"] == state).any()
    ]
    years = range(spans["first"].min().year, spans["last"].max().year + 1)
    uses = {"train": dataset.spec.train.years, "test": dataset.spec.test.years}
    roles = {year: ", ".join(use for use in uses if year in uses[use]) for year in years}
    plot = chart(
        *layers,
        height=min(110 + 26 * len(years), 700),
        xlim=(0, 366),
        ylim=(years[0] - 0.5, years[-1] + 0.5),
        xticks=[(month.day_of_year - 1, month.month_name()[:3]) for month in _MONTHS],
        yticks=[(year, f"{year} {roles[year]}".strip()) for year in years[:: len(years) // 30 + 1]],
        xlabel="",
        ylabel="",
        invert_yaxis=True,
        show_legend=True,
        legend_position="top",
        legend_opts={"label_text_font_size": "11px", "padding": 2, "margin": 0},
    )
    return Figure(
        name="data-coverage",
        numbers=lambda: spans,
        title=f"Days covered by {dataset.name}",
        caption=f"Models are fitted and scored only on days with both weather and observed "
        f"{events_word(dataset)}, in blue. Blank days have neither."
        if dataset.covariates
        else "Blank days were not observed. The dataset has no weather.",
        footer=footer(dataset),
        min_width=420,
        plots=(plot,),
    )


def gaps_table(dataset: Dataset, spans: pd.DataFrame) -> Table:
    gaps = spans[spans["state"] != coverage.WHOLE]
    rows = pd.DataFrame(
        {
            "From": gaps["first"].dt.strftime("%Y-%m-%d"),
            "To": gaps["last"].dt.strftime("%Y-%m-%d"),
            "Days": (gaps["last"] - gaps["first"]).dt.days + 1,
            "Has": gaps["state"],
        }
    )
    return Table(
        name="data-gaps",
        title=f"Gaps in {dataset.name}",
        caption="Days that lack weather or observations, wholly or in part."
        if len(rows)
        else "None: every day from the first to the last has all its data.",
        footer=footer(dataset),
        rows=rows.reset_index(drop=True),
        formats={"Days": ","},
    )


def _event_sources(dataset: Dataset, shown: Callable[[str], str]) -> Iterator[tuple[str, ...]]:
    readings: dict[str, list[str]] = {}
    for file in dataset.manifest.build_report.event_files:
        reading = file["layout"]
        if file["time"]:
            reading += f"; time: {' + '.join(file['time'])}; position: {file['lon']}, {file['lat']}"
        readings.setdefault(reading, []).append(shown(file["name"]))
    for reading, names in readings.items():
        source = "simulated" if dataset.simulated else short_list(names, 3)
        yield sentence_case(events_word(dataset)), "", source, sentence_case(reading)


def sources_table(dataset: Dataset, shown: Callable[[str], str]) -> Table:
    build_report = dataset.manifest.build_report
    rows = list(_event_sources(dataset, shown))
    rows += [("", "", "", shown(note)) for note in build_report.event_notes()]
    for name, covariate in dataset.covariates.items():
        how = ["Fixed in time."] if covariate.static else []
        how += map(shown, build_report.notes_on(name))
        if covariate.transform:
            how.append(f"Fitted as {covariate.term_label}.")
        rows.append((covariate.label, covariate.unit_text, shown(covariate.source), _in_a_row(how)))
    return Table(
        name="data-sources",
        title=f"Sources of {dataset.name}",
        caption="Where the events and each covariate come from, and how they were read.",
        footer=footer(dataset),
        rows=_with_notices(rows, ["Quantity", "Units", "Source", "How it was read"]),
    )


def _in_a_row(sentences: Iterable[str]) -> Notice:
    """Like `" ".join`, but a page can still word the notices among them."""
    return Notice("sentences", *joined(" ", sentences))


def _with_notices(rows: Sequence[tuple[str, ...]], columns: list[str]) -> pd.DataFrame:
    """A column of pandas' own type for text would keep only a notice's text."""
    return pd.DataFrame(rows, columns=columns, dtype=object)


def storage_table(datasets: Iterable[Storage]) -> Table:
    rows = [
        (
            each.name,
            sentence_case(each.source),
            sentence_case(each.state_text),
            each.store_bytes / 1e6 or None,
            each.upload_bytes / 1e6 or None,
        )
        for each in datasets
    ]
    sizes = ("Store (MB)", "Uploaded files (MB)")
    return Table(
        name="datasets",
        title="Datasets on this server",
        caption="A store can be built again from its files. Uploaded files may be the only copy.",
        footer="zdsub",
        rows=pd.DataFrame(rows, columns=["Dataset", "Source", "State", *sizes]),
        formats=dict.fromkeys(sizes, ",.2f"),
    )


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


def districts_table(found: FoundRegions) -> Table:
    west, south, east, north = zip(*(shape.bounds for shape in found.shapes.values()), strict=True)

    def spans(lows: Sequence[float], highs: Sequence[float], axis: str) -> list[str]:
        pairs = zip(lows, highs, strict=True)
        return [" to ".join(format_degrees(round(x, 2), axis) for x in pair) for pair in pairs]

    rows = {
        "Name": list(found.shapes),
        "Longitude": spans(west, east, "lon"),
        "Latitude": spans(south, north, "lat"),
    }
    shown = f" These are the first {_MOST_DISTRICTS}." if len(west) > _MOST_DISTRICTS else ""
    return Table(
        name="upload-districts",
        title="Check the districts",
        caption=f"The file has {found}.{shown}",
        footer="",
        notes=found.warnings,
        rows=pd.DataFrame(rows).head(_MOST_DISTRICTS),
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
        sentences = [f"{counted(kept, 'event')} kept of {counted(read_report.read, 'row')}.", *span]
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
        caption=_in_a_row(sentences + read_report.notes),
        footer=_FOOTER,
        notes=tuple(read_report.warnings),
        rows=pd.DataFrame(rows),
        formats={"Longitude": ".4f", "Latitude": ".4f"},
    )


def candidates_table(draft: Draft) -> Table:
    def verdict(name: str) -> str:
        if name in draft.refused:
            return draft.refused[name].prefixed("No: ")
        return "Yes" if name in draft.chosen else ""

    names = dict.fromkeys([*draft.chosen, *draft.candidates])
    rows = [(name, draft.candidates[name].description, verdict(name)) for name in names]
    years = "; ".join(f"{year}: {count:,}" for year, count in draft.events_by_year.items())
    periods = f"{draft.period_hours} hours, in {days_text(draft.day_start)}"
    caption = f"The grid is {describe_grid(draft.grid)}, by {periods}."
    if draft.day_advice:
        caption += f" {draft.day_advice.reason}"
    if draft.candidates:
        caption += f" Events with weather, by year: {years or 'none'}."
    return Table(
        name="upload-variables",
        title="Check the variables and years",
        caption=caption,
        hint="Once it is built, “Change this dataset” sets its grid and its “Observed days”.",
        footer=_FOOTER,
        notes=tuple(filter(None, [years_advice(draft), *draft.warnings])),
        rows=_with_notices(rows, ["Covariate", "What it is", "Proposed"]),
    )
