"""A region's expected and observed totals, day by day."""

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import NumeralTickFormatter

from zdsub.analysis.notable_days import notable_days
from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.errors import InputError
from zdsub.figures.base import GREEN, GREY, OBSERVED_COLOUR, PREDICTED_COLOUR, Figure, chart, styled
from zdsub.figures.outlook.selection import OutlookSelection, count_text, day_text
from zdsub.model.extensions.probability import LEVEL
from zdsub.text import sentence_case

_MOST_TICKS = 10
_FEW_DAYS = 62


def totals_around(selection: OutlookSelection, day: np.datetime64) -> pd.DataFrame:
    """The totals of the day's year, or of all days if they are few."""
    outlook = selection.outlook
    is_short = len(outlook.days(selection.period)) <= _FEW_DAYS
    dates = ALL_DAYS if is_short else DateRanges.parse(pd.Timestamp(day).year)
    totals = outlook.totals(selection.period, selection.box, dates)
    if totals.empty:
        raise InputError("No day of that year has weather and a model in this region.")
    return totals


def _ticks(days: pd.DatetimeIndex) -> list[tuple[int, str]]:
    places = np.flatnonzero(~days.to_period("M").duplicated())
    if len(places) < 3:
        places = np.arange(len(days))
    places = places[:: 1 + (len(places) - 1) // _MOST_TICKS]
    return [(int(place), f"{days[place].day} {days[place]:%b}") for place in places]


def totals_figure(selection: OutlookSelection, totals: pd.DataFrame, day: np.datetime64) -> Figure:
    """A day's place on the axis is its row in `totals`, so that a winter's two ends join up."""
    days, places = pd.DatetimeIndex(totals.index), np.arange(len(totals))
    table = totals.assign(place=places, date=days.strftime("%a %d %b %Y")).reset_index(drop=True)
    top = 1.05 * max(float(np.nanmax(totals[["expected", "observed", "high"]], initial=0)), 1)

    def boxes(rows: pd.DataFrame, width: float, label: str = "", **look: object) -> hv.Rectangles:
        corners = (rows["place"] - width / 2, rows["low"], rows["place"] + width / 2, rows["high"])
        return styled(hv.Rectangles(corners, label=label), line_alpha=0, **look)

    tall = table.assign(low=-0.02 * top, high=top)
    trained = tall[selection.outlook.is_trained_on(days.to_numpy())]
    columns = ["expected", "observed", "low", "high", "date"]
    tips = [
        ("Day", "@date"),
        ("Expected", "@expected{0,0.[0]}"),
        ("Interval", "@low{0,0} to @high{0,0}"),
    ]
    layers = [
        boxes(trained, 1, color=GREY, alpha=0.22),
        boxes(tall[days == day], 1, color=GREEN, alpha=0.25),
        boxes(
            table.dropna(subset="high"),
            0.8,
            f"{LEVEL:.0%} interval",
            color=PREDICTED_COLOUR,
            alpha=0.35,
        ),
        styled(
            hv.Scatter(table, "place", columns, label="Expected"),
            color=PREDICTED_COLOUR,
            marker="diamond",
            size=8 if len(table) < 130 else 4,
            hover_tooltips=tips,
        ),
    ]
    if totals["observed"].notna().any():
        layers.append(
            styled(
                hv.Scatter(
                    table.dropna(subset="observed"), "place", ["observed", "date"], label="Observed"
                ),
                color=OBSERVED_COLOUR,
                size=5 if len(table) < 130 else 3,
                hover_tooltips=[("Day", "@date"), ("Observed", "@observed{0,0}")],
            )
        )
    years = "–".join(dict.fromkeys(days[[0, -1]].strftime("%Y")))
    lacking = (
        "Some days have no interval. That needs three training days with "
        f"{selection.events} in this very region, season and period."
    )
    return Figure(
        name="outlook-totals",
        title=f"{sentence_case(selection.events)} by day: {selection.event_filter.region_text}, "
        f"{selection.period_text}, {years}",
        caption="The observed total should lie within the orange bar on nine days in ten. Green "
        f"marks the map's day{', and grey the days that trained the model' * bool(len(trained))}.",
        hint="Click to pick a day.",
        footer=selection.footer,
        notes=(lacking,) if totals["high"].isna().any() else (),
        plots=(
            chart(
                *layers,
                height=260,
                xlabel="",
                ylabel=sentence_case(selection.events),
                xlim=(-0.7, len(table) - 0.3),
                ylim=(-0.02 * top, top),
                xticks=_ticks(days),
                yformatter=NumeralTickFormatter(format="0,0.[0]"),
                legend_position="top",
                legend_cols=3,
            ),
        ),
        frame=(
            days.to_numpy().tobytes(),
            totals.to_numpy().tobytes(),
            len(trained),
            selection.events,
        ),
        moving=(1,),
    )


def notable_day_labels(selection: OutlookSelection) -> dict[str, pd.Timestamp]:
    """Among the test days. Such as "Miss: Tue 14 Jul 2015 (900 came, 210 expected)"."""
    outlook = selection.outlook
    totals = outlook.totals(selection.period, selection.box, outlook.default_dates)
    labels = {}
    for kind, rows in notable_days(totals).items():
        for day, expected, observed in rows[["expected", "observed"]].itertuples():
            came = "" if np.isnan(observed) else f"{observed:,.0f} came, "
            labels[f"{kind}: {day_text(day)} ({came}{count_text(expected)} expected)"] = day
    return labels
