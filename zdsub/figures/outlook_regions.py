"""One day's outlook for the regions: their layers on the map, and their table."""

from functools import partial
from typing import NamedTuple

import holoviews as hv
import numpy as np
import pandas as pd
import shapely
from shapely.geometry.polygon import orient

from zdsub.analysis.days import Period
from zdsub.analysis.prediction import DayFields, Prediction
from zdsub.analysis.region_outlook import named_regions, region_caveats, regions_on
from zdsub.figures.base import Table, named, styled
from zdsub.figures.maps import LAT, LON, class_colours, classes_of
from zdsub.figures.outlook_wording import (
    COLOURS,
    PERCENTS,
    count_text,
    event_words,
    interval_text,
    outlook_footer,
    percent_text,
    when_and_run_text,
)
from zdsub.figures.regions import map_polygons, name_places
from zdsub.grid import Bounds, Grid
from zdsub.model.extensions.dispersion import LEVEL
from zdsub.periods import ALL
from zdsub.regions import overlap
from zdsub.shapes import Shape
from zdsub.text import sentence_case

_OUTSIDE_COLOUR, _BORDER_COLOUR = "#eceef1", "#6b7280"
_TOTALS = (0.1, 1, 3, 10, 30, 100)


def region_values(prediction: Prediction, fields: DayFields) -> dict[Period, pd.DataFrame]:
    """As `regions_on`, by the regions' names."""
    regions = named_regions(prediction)
    found = regions_on(prediction, fields.day, fields.period).items()
    names = pd.Index(list(regions), name="region")
    return {key: each.loc[list(regions.values())].set_axis(names) for key, each in found}


class _Drawn(NamedTuple):
    parts: list[tuple[str, dict]]  # each polygon's region, and its rings as HoloViews takes them
    names: list[tuple[float, float, str]]  # the places of those that have room


def drawn_regions(prediction: Prediction, bounds: Bounds) -> _Drawn:
    regions = tuple(named_regions(prediction).items())
    return prediction.workspace.call(_drawn, regions, bounds, prediction.dataset.grid)


def _drawn(regions: tuple[tuple[str, Shape], ...], bounds: Bounds, grid: Grid) -> _Drawn:
    """Large polygons come first, so as to hide no other."""
    areas = map_polygons(dict(regions), overlap(bounds, grid.bounds) or grid.bounds)
    parts = [(name, orient(part)) for name, area in areas.items() for part in area.geoms]
    found = []
    for name, part in sorted(parts, key=lambda each: -each[1].area):
        outer, *holes = (shapely.get_coordinates(ring) for ring in shapely.get_rings(part))
        lon, lat = outer.T.astype(np.float32)
        found.append((name, {LON.name: lon, LAT.name: lat, "holes": [holes]}))
    return _Drawn(found, name_places(areas, bounds))


def region_layers(
    prediction: Prediction, fields: DayFields, bounds: Bounds, *, expected: bool
) -> list[hv.Element]:
    """The regions in the colours of their chances, or of their `expected` totals."""
    values = region_values(prediction, fields)[fields.period]
    if expected:
        classes = classes_of(values["expected"], _TOTALS)
        colours = class_colours(f"Expected {event_words(prediction)}", _TOTALS, COLOURS)
    else:
        classes = classes_of(100 * values["probability"], PERCENTS)
        colours = class_colours("Probability", PERCENTS, COLOURS, "%")
    rows = _texts(values).set_axis(["chance", "expected"], axis=1)
    about = rows.assign(level=classes, name=rows.index).to_dict("index")
    parts = drawn_regions(prediction, bounds).parts
    polygons = hv.Polygons(
        [part | about[name] for name, part in parts], [LON, LAT], ["level", "name", *rows.columns]
    )
    tips = [("Region", "@name"), ("Chance", "@chance"), ("Expected", "@expected")]
    ground = hv.Rectangles([bounds], [LON, LAT, "east", "north"])
    return [
        styled(ground, color=_OUTSIDE_COLOUR, line_alpha=0),
        styled(
            named(polygons, "field"),
            color="level",
            line_color=_BORDER_COLOUR,
            line_width=0.6,
            hover_tooltips=tips,
            **colours,
        ),
    ]


def _chance_text(chance: float) -> str:
    return "–" if np.isnan(chance) else percent_text(chance)


def _total_text(expected: float, low: float, high: float) -> str:
    text = "–" if np.isnan(expected) else count_text(expected)
    return text if np.isnan(low) else f"{text} ({interval_text(low, high)})"


def _texts(values: pd.DataFrame) -> pd.DataFrame:
    totals = list(map(_total_text, values["expected"], values["low"], values["high"]))
    return pd.DataFrame({"Chance": values["probability"].map(_chance_text), "Expected": totals})


def region_table(prediction: Prediction, fields: DayFields, *, with_periods: bool) -> Table:
    """The likeliest come first. `with_periods` adds the chance in each period of a whole day."""
    found, origin = region_values(prediction, fields), prediction.model.origin
    values = found[fields.period].sort_values(["probability", "expected"], ascending=False)
    rows, periods = _texts(values), [each for each in found if each != ALL]
    if values["observed"].notna().any():
        rows["Came"] = [f"{each:,.0f}" for each in values["observed"]]
    caption = (
        f"The chance is that of at least one {origin.event_name} anywhere in the region. The "
        f"expected total has its {LEVEL:.0%} interval in brackets."
    )
    if with_periods and len(periods) > 1:
        label = partial(prediction.model.calendar.hours_label, day=fields.day)
        for period in periods:
            rows[label(period)] = found[period]["probability"].map(_chance_text)
        caption += " The last columns give the chance for each period."
    return Table(
        name="outlook-regions",
        numbers=lambda: values,
        title=f"{sentence_case(event_words(prediction))} by region: "
        f"{when_and_run_text(prediction, fields)}",
        caption=caption,
        footer=outlook_footer(prediction),
        caveats=tuple(region_caveats(prediction)),
        rows=rows.rename_axis("Region").reset_index(),
        formats=dict.fromkeys(rows.columns, ""),
    )
