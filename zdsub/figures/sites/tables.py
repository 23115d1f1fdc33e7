"""The figures of one site, and of several side by side."""

import pandas as pd

from zdsub.figures.base import Table
from zdsub.figures.sites.selection import SiteSelection
from zdsub.sites.site_list import position_text
from zdsub.sites.table import site_warnings
from zdsub.text import counted, sentence_case

MOST_ROWS = 300


def _number(value: float) -> str:
    if pd.isna(value):
        return "–"
    if value and value < 1e-4:
        return "under 0.0001"
    return f"{value:,.0f}" if value >= 99.5 or not value else f"{value:#.2g}".removesuffix(".")


def _percent(probability: float) -> str:
    if pd.isna(probability):
        return "–"
    if probability > 0.99:
        return "over 99%"
    return "under 0.1%" if probability < 0.001 else f"{_number(100 * probability)}%"


def _quantities(selection: SiteSelection, row: pd.Series) -> list[tuple[str, str]]:
    """The estimate and the interval of the density, the days and the probability."""
    texts = []
    for name, show in (("density", _number), ("thunder_days", _number), ("probability", _percent)):
        value, low, high = (
            show(row[selection.column(name + end)]) for end in ("", "_low", "_high")
        )
        texts.append((value, low if low == high else f"{low} to {high}"))
    return texts


def site_title(selection: SiteSelection) -> str:
    name, lon, lat = selection.site
    position = position_text(lon, lat)
    return position if name == position else f"{name} ({position})"


def site_figures(selection: SiteSelection) -> Table:
    row, record, near = selection.row, selection.record, selection.near
    per, event = selection.per(row["months_covered"]), selection.dataset.spec.event_name
    labels = (
        f"{sentence_case(selection.events)} per km² {per}",
        f"Thunderstorm days {per}, {near}",
        f"Chance of at least one {event} {near} in {per.removeprefix('in ')}",
    )
    rows = [
        (label, *texts) for label, texts in zip(labels, _quantities(selection, row), strict=True)
    ]
    seen, days = (row[selection.column(f"observed_{name}")] for name in ("events", "thunder_days"))
    return Table(
        name="site",
        title=f"{site_title(selection)}: {record.dates}",
        caption=f"The record has {seen:,} {event if seen == 1 else selection.events} {near}, on "
        f"{counted(days, 'day')}. Since a few storms decide such a count, the estimates average "
        f"over {row['smoothing_km']:.0f} km around the site, which flattens a narrower peak. The "
        "intervals are for the long-run mean and allow for storms. Single years differ far more.",
        footer=selection.footer,
        notes=tuple(filter(None, _notes(selection))),
        rows=pd.DataFrame(rows, columns=["Figure", "Estimate", "95% interval"]),
        formats={"Estimate": "", "95% interval": ""},
    )


def _notes(selection: SiteSelection) -> list[str]:
    """The site's own note may repeat those of the record."""
    notes, own = selection.record.notes, selection.row["note"]
    for note in notes:
        own = own.replace(note, "")
    return [*notes, own.strip()]


def comparison_table(selection: SiteSelection, table: pd.DataFrame) -> Table:
    """`table` is from `selection.table`. Only its first rows are shown."""
    rows = [
        (row["name"], row["lon"], row["lat"], *sum(_quantities(selection, row), ()), row["note"])
        for _, row in table.head(MOST_ROWS).iterrows()
    ]
    figures = ["Density", "Density, 95%", "Days", "Days, 95%", "Chance", "Chance, 95%"]
    shown = pd.DataFrame(rows, columns=["Site", "Longitude", "Latitude", *figures, "Note"])
    for note in selection.record.notes:  # said once, below
        shown["Note"] = shown["Note"].str.replace(note, "").str.strip()
    more = f" These are the first {MOST_ROWS} of {len(table):,} sites." * (len(table) > MOST_ROWS)
    partial_year = [note for note in selection.record.notes if table["note"].eq(note).any()]
    return Table(
        name="sites",
        title=f"Sites compared: {selection.record.dates}",
        caption=f"Density is {selection.events} per km² a year. Days are those of a year with one "
        f"{selection.near}, and the chance is that of at least one in a year.{more}",
        hint="Each site that you choose joins the table. Click a row to go back to it. The CSV "
        "has every site, in full and by month.",
        footer=selection.footer,
        notes=(*partial_year, *site_warnings(table), *table.attrs.get("warnings", ())),
        rows=shown if shown["Note"].any() else shown.drop(columns="Note"),
        formats={"Longitude": ".3f", "Latitude": ".3f"} | dict.fromkeys(figures, ""),
    )
