"""The chart of one day's outlook, in classes."""

import holoviews as hv
import numpy as np

from zdsub.analysis.outlook import DayFields
from zdsub.date_ranges import DateRanges
from zdsub.explore.event_filter import Events
from zdsub.explore.weather import events_during
from zdsub.figures.base import Figure, styled
from zdsub.figures.maps import LAT, LON, class_raster, map_plot
from zdsub.figures.outlook.selection import OutlookSelection, count_text
from zdsub.figures.strikes.dots import MOST_DOTS, dots_text, period_layers, stipple
from zdsub.figures.strikes.strike_map import map_bounds
from zdsub.figures.towns import INK
from zdsub.model.extensions.probability import LEVEL
from zdsub.periods import ALL
from zdsub.text import counted, sentence_case

_DOTS_ACROSS = 120
_PERCENTS = (2, 5, 15, 30, 50, 75)
_COUNTS = (0.03, 0.1, 0.3, 1, 3, 10)
# Ever darker, so that the order survives colour blindness and grey print.
_COLOURS = ("#ffffff", "#fff4b8", "#fed976", "#feab49", "#f9773f", "#e6484f", "#c02a98")
_NO_EVENTS = Events(np.empty(0, "datetime64[ns]"), np.empty(0), np.empty(0))


def outlook_map(
    selection: OutlookSelection,
    fields: DayFields,
    *,
    expected: bool = False,
    with_events: bool = True,
    cell: int | None = None,
) -> Figure:
    """Of probabilities, or of `expected` counts, which are all that an early model has."""
    outlook, day, words = selection.outlook, fields.day, selection.events
    grid, bounds = outlook.view.grid, map_bounds(selection.event_filter)
    if expected or fields.probability is None:
        subject, meaning = f"Expected {words}", "The mean number"
        layer = class_raster(fields.expected, grid, f"{subject} per cell", _COUNTS, _COLOURS)
    else:
        subject, meaning = f"Probability of {words}", f"At least one {selection.event}"
        layer = class_raster(
            100 * fields.probability, grid, "Probability", _PERCENTS, _COLOURS, "%"
        )
    hours = 24 if fields.period == ALL else outlook.model.origin.period_hours
    events = events_during(selection.event_filter.but(region=None), fields.start, hours)
    drawn = events.inside(bounds) if events is not None and with_events else _NO_EVENTS
    dots = drawn if len(drawn) <= MOST_DOTS else stipple(drawn, bounds, _DOTS_ACROSS)
    sentences = [f"{meaning} in a cell of {_cell_text(selection)}.", _total_text(selection, fields)]
    cells = grid.cells_within(selection.box)
    if events is not None:
        sentences.append(
            f"{events[np.isin(grid.locate(events.lon, events.lat), cells)].total:,} came."
        )
    if len(dots):
        sentences.append(f"Blue dots {dots_text(outlook.dataset, len(dots) < len(drawn))}")
    if gaps := int(np.isnan(fields.expected[cells]).sum()):
        sentences.append(f"The total leaves out {counted(gaps, 'grey cell')} with no weather.")
    return Figure(
        name="outlook-map",
        title=f"{subject}: {selection.when(day)}",
        caption=" ".join(sentences),
        hint="Click a cell to see why. A triangle marks it.",
        footer=selection.footer,
        notes=_notes(selection, fields),
        plots=(
            map_plot(
                bounds, [layer], [*_region_outline(selection), *period_layers(dots, grid, cell)]
            ),
        ),
        frame=(grid, selection.box, subject),
        moving=(0, -2, -1),
    )


def _region_outline(selection: OutlookSelection) -> list[hv.Path]:
    if not selection.region:
        return []
    west, south, east, north = selection.event_filter.bounds
    corners = ([west, east, east, west, west], [south, south, north, north, south])
    return [styled(hv.Path([corners], [LON, LAT]), color=INK, line_dash="dashed", line_width=1.5)]


def _cell_text(selection: OutlookSelection) -> str:
    grid = selection.outlook.view.grid
    return f"{grid.lon_step:g}° × {grid.lat_step:g}° (about {count_text(grid.areas().mean())} km²)"


def _total_text(selection: OutlookSelection, fields: DayFields) -> str:
    total, low, high = selection.outlook.total(fields, selection.box)
    interval = "" if np.isnan(low) else f" ({LEVEL:.0%} interval: {low:,.0f} to {high:,.0f})"
    region = sentence_case(selection.event_filter.region_text)
    return f"{region}: {count_text(total)} {selection.events} expected{interval}."


def _notes(selection: OutlookSelection, fields: DayFields) -> tuple[str, ...]:
    outlook, days = selection.outlook, np.array([fields.day])
    notes = outlook.left_out(DateRanges.of_days(days), (ALL, fields.period))
    notes += outlook.range_warnings(days, fields.period)
    if outlook.is_trained_on(days)[0]:
        notes.append("The model was trained on this day, so the map may look better than it is.")
    return (*notes, *outlook.model.warnings_for(outlook.dataset))
