"""What a dataset is made of, when it has data, and what was left out."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import holoviews as hv
import pandas as pd

from zdsub.explore import coverage
from zdsub.figures import base
from zdsub.figures.base import Figure, Table, chart
from zdsub.figures.maps import format_degrees
from zdsub.figures.wording import events_word, footer
from zdsub.grid import Grid
from zdsub.text import sentence_case, short_list
from zdsub.uploads.receiving import hide_server_paths, uploaded_names
from zdsub.voxels.dataset import Dataset

_COLOURS = {
    coverage.WHOLE: base.BLUE,
    coverage.PART: base.SKY,
    coverage.NOT_OBSERVED: base.GREY,
    coverage.NO_WEATHER: base.ORANGE,
}
_MONTHS = pd.date_range("2000-01-01", periods=12, freq="MS")  # A leap year has every date.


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
        "Periods": f"{spec.period_hours} hours, from 00 UTC",
        "Seasons": "; ".join(seasons),
        "Observed": short_list(observed) or "never",
        "Training days": str(spec.train),
        "Test days": str(spec.test),
        "Voxels": f"{build_report.voxels:,}{empty}",
    }
    return Table(
        name="data-summary",
        title=f"Grid and time of {dataset.name}",
        caption="A voxel is one cell during one period of one day. On the observed dates, a voxel "
        f"without {events_word(dataset)} counts as calm.",
        footer=footer(dataset),
        rows=pd.DataFrame({"Setting": list(facts), "Value": list(facts.values())}),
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
            right = end.replace(year=2000).day_of_year + (end.is_month_end and end.day == 28)
            yield left, year - 0.38, right, year + 0.38, f"{start:%Y-%m-%d} to {end:%Y-%m-%d}"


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
        columns = f"; time: {' + '.join(file['time'])}; position: {file['lon']}, {file['lat']}"
        reading = file["layout"] + columns * bool(file["time"])
        readings.setdefault(reading, []).append(shown(file["name"]))
    for reading, names in readings.items():
        source = "simulated" if dataset.simulated else short_list(names, 3)
        yield sentence_case(events_word(dataset)), "", source, sentence_case(reading)


def sources_table(dataset: Dataset, shown: Callable[[str], str]) -> Table:
    remarks: dict[str, list[str]] = {name: [] for name in dataset.covariates}
    about_events = []
    for note in dataset.manifest.build_report.notes:
        subjects, _, remark = note.partition(": ")
        if set(names := subjects.split(", ")) <= {*remarks, *dataset.spec.covariates}:
            for name in remarks.keys() & names:
                remarks[name].append(shown(remark))
        else:
            about_events.append(shown(note))
    rows = list(_event_sources(dataset, shown))
    rows += [("", "", "", note) for note in about_events]
    for name, covariate in dataset.covariates.items():
        how = ["Fixed in time."] * covariate.static + remarks[name]
        how += [f"Fitted as {covariate.term_label}."] * bool(covariate.transform)
        rows.append((covariate.label, covariate.unit_text, shown(covariate.source), " ".join(how)))
    return Table(
        name="data-sources",
        title=f"Sources of {dataset.name}",
        caption="Where the events and each covariate come from, and how they were read.",
        footer=footer(dataset),
        rows=pd.DataFrame(rows, columns=["Quantity", "Units", "Source", "How it was read"]),
    )
