"""The Outlook page's totals of a region by day, and its notable days."""

import holoviews as hv
import numpy as np
import pandas as pd

from zdsub.analysis.outlook import (
    modelled_days,
    notable_days,
)
from zdsub.analysis.region_outlook import region_totals
from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.errors import InputError
from zdsub.figures.base import (
    GREEN,
    GREY,
    OBSERVED_COLOUR,
    PREDICTED_COLOUR,
    Figure,
    chart,
    named,
    numeral_ticks,
    styled,
)
from zdsub.figures.outlook_wording import (
    came_text,
    count_text,
    day_text,
    event_words,
    outlook_footer,
)
from zdsub.figures.view import View
from zdsub.model.extensions.dispersion import LEVEL
from zdsub.text import sentence_case

_MOST_TICKS = 10
_FEWEST_MONTH_TICKS = 3  # with fewer months, the ticks are days
_FEW_DAYS = 62  # two months, which one chart shows even across New Year
_CROWDED_DAYS = 130  # from here, full-sized marks would overlap


def totals_around(view: View, day: np.datetime64) -> pd.DataFrame:
    """The totals of the day's year, or of all days if they are few."""
    outlook = view.outlook
    is_short = len(modelled_days(outlook, view.spec.period)) <= _FEW_DAYS
    dates = ALL_DAYS if is_short else DateRanges.parse(pd.Timestamp(day).year)
    totals = region_totals(outlook, view.spec.period, view.outlook_shape, dates)
    if totals.empty:
        raise InputError("No day of that year has weather and a model in this region.")
    return totals


def _ticks(days: pd.DatetimeIndex) -> list[tuple[int, str]]:
    places = np.flatnonzero(~days.to_period("M").duplicated())
    if len(places) < _FEWEST_MONTH_TICKS:
        places = np.arange(len(days))
    places = places[:: 1 + (len(places) - 1) // _MOST_TICKS]
    return [(int(place), f"{days[place].day} {days[place]:%b}") for place in places]


def totals_figure(view: View, totals: pd.DataFrame, day: np.datetime64) -> Figure:
    """A day's place on the axis is its row in `totals`, so that a winter's two ends join up."""
    days, places = pd.DatetimeIndex(totals.index), np.arange(len(totals))
    table = totals.assign(place=places, date=days.strftime("%a %d %b %Y")).reset_index(drop=True)
    top = 1.05 * max(float(np.nanmax(totals[["expected", "observed", "high"]], initial=0)), 1)

    def boxes(rows: pd.DataFrame, width: float, label: str = "", **look: object) -> hv.Rectangles:
        corners = (rows["place"] - width / 2, rows["low"], rows["place"] + width / 2, rows["high"])
        return styled(hv.Rectangles(corners, label=label), line_alpha=0, **look)

    tall = table.assign(low=-0.02 * top, high=top)
    trained = tall[view.outlook.is_trained_on(days.to_numpy())]
    columns = ["expected", "observed", "low", "high", "date"]
    tips = [
        ("Day", "@date"),
        ("Expected", "@expected{0,0.[0]}"),
        ("Interval", "@low{0,0} to @high{0,0}"),
    ]
    layers = [
        boxes(trained, 1, color=GREY, alpha=0.22),
        named(boxes(tall[days == day], 1, color=GREEN, alpha=0.25), "day"),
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
            size=8 if len(table) < _CROWDED_DAYS else 4,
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
                size=5 if len(table) < _CROWDED_DAYS else 3,
                hover_tooltips=[("Day", "@date"), ("Observed", "@observed{0,0}")],
            )
        )
    years = "–".join(dict.fromkeys(days[[0, -1]].strftime("%Y")))
    grey = ", and grey the days that trained the model" if len(trained) else ""
    lacking = (
        "Some days have no interval. That needs three training days with "
        f"{event_words(view.outlook)} in this season and period, and a model that knows the region."
    )
    return Figure(
        name="outlook-totals",
        numbers=lambda: totals,
        title=f"{sentence_case(event_words(view.outlook))} by day: {view.region}, "
        f"{view.outlook.model.calendar.hours_label(view.spec.period)}, {years}",
        caption="The observed total should lie within the orange bar on nine days in ten. Green "
        f"marks the map's day{grey}.",
        hint="Click to pick a day.",
        footer=outlook_footer(view.outlook),
        notes=(lacking,) if totals["high"].isna().any() else (),
        plots=(
            chart(
                *layers,
                height=260,
                xlabel="",
                ylabel=sentence_case(event_words(view.outlook)),
                xlim=(-0.7, len(table) - 0.3),
                ylim=(-0.02 * top, top),
                xticks=_ticks(days),
                yformatter=numeral_ticks("0,0.[0]"),
                legend_position="top",
                legend_cols=3,
            ),
        ),
        frame=(
            days.to_numpy().tobytes(),
            totals.to_numpy().tobytes(),
            len(trained),
            event_words(view.outlook),
        ),
        moving=("day",),
    )


def notable_day_labels(view: View) -> dict[str, pd.Timestamp]:
    """Among the test days. Such as "Miss: Tue 14 Jul 2015 (900 came, 210 expected)"."""
    outlook = view.outlook
    totals = region_totals(outlook, view.spec.period, view.outlook_shape, outlook.dates)
    labels = {}
    for kind, rows in notable_days(totals).items():
        for day, expected, observed in rows[["expected", "observed"]].itertuples():
            came = "" if np.isnan(observed) else f"{came_text(observed)}, "
            labels[f"{kind}: {day_text(day)} ({came}{count_text(expected)} expected)"] = day
    return labels
