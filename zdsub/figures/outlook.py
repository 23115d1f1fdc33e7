"""The Outlook page: one day's map, and why a cell has its value."""

from collections.abc import Sequence

import holoviews as hv
import numpy as np
import pandas as pd

from zdsub.analysis.caveats import Scale, day_caveats
from zdsub.analysis.outlook import (
    contributions,
)
from zdsub.analysis.prediction import DayFields, Prediction
from zdsub.analysis.region_outlook import named_regions, region_caveats, regions_on
from zdsub.errors import InputError
from zdsub.explore.event_filter import EventFilter, Events
from zdsub.explore.weather import events_during
from zdsub.figures.base import (
    Figure,
    Numbers,
    Table,
    named,
)
from zdsub.figures.maps import cell_numbers, class_raster, map_plot
from zdsub.figures.outlook_regions import drawn_regions, region_layers, region_values
from zdsub.figures.outlook_wording import (
    COLOURS,
    COUNTS,
    HUGE,
    PERCENTS,
    came_text,
    count_text,
    event_words,
    expected_text,
    in_its_class,
    interval_text,
    outlook_footer,
    percent_text,
    when_and_run_text,
    with_word,
)
from zdsub.figures.regions import border_layer, name_layer
from zdsub.figures.strikes_map import (
    MOST_DOTS,
    chosen_outline,
    dots_text,
    map_bounds,
    period_layers,
    stipple,
)
from zdsub.figures.towns import INK
from zdsub.figures.view import View
from zdsub.grid import Bounds, wrap_longitude
from zdsub.model.extensions.dispersion import LEVEL
from zdsub.periods import ALL
from zdsub.regions import WHOLE_GRID
from zdsub.shapes import digest_of
from zdsub.sites.site_list import position_text
from zdsub.text import counted, sentence_case, short_list
from zdsub.voxels.manifest import Covariate

_DOTS_ACROSS = 120
_NO_EVENTS = Events(np.empty(0, "datetime64[ns]"), np.empty(0), np.empty(0))
_WHOLE_VALUES_FROM = 100  # from here, decimals would be false precision
_ROUNDING_ERROR = 1e-5  # relative, of a mean in single precision


def _all_events(view: View) -> EventFilter:
    """An outlook follows the region, and neither the season nor the dates that are explored."""
    return EventFilter(view.workspace, view.dataset, region=view.region)


def _sources_text(prediction: Prediction) -> str:
    """Which model and weather are shown; empty if they are just the dataset's own."""
    model, dataset, origin = prediction.model, prediction.dataset, prediction.model.origin
    is_new = not dataset.manifest.observed
    if not (model.file_name or is_new):
        return ""
    trained = f"trained on {origin.dataset}{' (simulated)' if origin.simulated else ''}"
    own = f"that of {dataset.name}{' (simulated)' if dataset.simulated else ''}"
    return (
        f"Model: {', '.join(filter(None, [model.file_name, trained]))}. "
        f"Weather: {dataset.title if is_new else own}."
    )


def outlook_map(
    view: View,
    fields: DayFields,
    *,
    expected: bool = False,
    with_events: bool = True,
    cell: int | None = None,
) -> Figure:
    """Of probabilities, or of `expected` counts, which are all that an early model has.

    `view.within` says whether they are for cells, regions or discs.
    """
    outlook, day, period, dataset = view.outlook, fields.day, fields.period, view.dataset
    bounds, shape = map_bounds(_all_events(view)), view.outlook_shape
    expected = expected or fields.probability is None
    scale, notes = _scale(view, expected)
    totals = regions_on(outlook, day, period, shape)[period]
    subject, meaning, under = _field_layers(view, fields, scale, expected, bounds)
    hours = 24 if period == ALL else outlook.model.origin.period_hours
    start = outlook.model.calendar.start_of(day, period)
    events = events_during(_all_events(view).but(region=WHOLE_GRID), start, hours)
    drawn = events.inside(bounds) if events is not None and with_events else _NO_EVENTS
    dots = drawn if len(drawn) <= MOST_DOTS else stipple(drawn, bounds, _DOTS_ACROSS)
    sentences = [meaning, _total_text(view, totals.loc[shape])]
    if len(dots):
        sentences.append(f"Blue dots {dots_text(dataset, len(dots) < len(drawn))}")
    if gaps := int(np.isnan(fields.expected[shape.shares(dataset.grid)[0]]).sum()):
        cells = counted(gaps, "cell" if scale == "region" else "grey cell")
        sentences.append(f"The total leaves out {cells} with no weather.")
    if not expected:
        sentences.append(outlook.model.trust(whole_days=period == ALL, scale=scale))
    if view.region or scale == "region":
        notes += region_caveats(outlook, None if scale == "region" else {str(view.region): shape})
    names = drawn_regions(outlook, bounds).names if scale == "region" else []
    over: list[hv.Element] = [name_layer(names)] if names else []
    if view.region:
        outline = chosen_outline(_all_events(view))
        over.append(border_layer(outline, color=INK, line_dash="dashed", line_width=1.5))
    over += period_layers(dots, dataset, None if scale == "region" else cell)
    hint = "Click a cell to see why. A triangle marks it."
    return Figure(
        name="outlook-map",
        numbers=lambda: _map_numbers(view, fields, scale),
        title=f"{subject}: {when_and_run_text(outlook, fields)}",
        caption=" ".join([_sources_text(outlook), *sentences]).strip(),
        hint="Point at a region for its name." if scale == "region" else hint,
        footer=outlook_footer(outlook),
        notes=(*notes, *day_caveats(outlook, day, period)),
        plots=(map_plot(bounds, under, over, tuple(place[:2] for place in names)),),
        frame=(dataset.grid, shape, subject, digest_of(named_regions(outlook))),
        moving=("field", "events", "cell"),
    )


def _map_numbers(view: View, fields: DayFields, scale: Scale) -> Numbers:
    if scale == "region":
        return region_values(view.outlook, fields)[fields.period]
    found = {
        "expected": (fields.expected, f"Expected {event_words(view.outlook)}"),
        "probability": (fields.probability, "Probability of at least one"),
        "probability_within": (fields.within, "Probability of at least one within the radius"),
    }
    known = {name: (values, label) for name, (values, label) in found.items() if values is not None}
    start = view.outlook.model.calendar.start_of(fields.day, fields.period)
    time = view.outlook.model.calendar.utc(start)
    return cell_numbers(view.dataset.grid, **known).assign_coords(time=time)


def _scale(view: View, expected: bool) -> tuple[Scale, list[str]]:
    """What the map can show of `view.within`, and why, if that is only the cells."""
    if view.within == "region":
        if named_regions(view.outlook):
            return "region", []
        return "cell", ["There are no regions on this grid, so the map shows cells."]
    if expected or not view.within_km:
        return "cell", []
    try:
        view.outlook.model.within(view.within_km)
    except InputError as error:
        return "cell", [f"The map shows cells. {error}"]
    return "disc", []


def _field_layers(
    view: View, fields: DayFields, scale: Scale, expected: bool, bounds: Bounds
) -> tuple[str, str, list[hv.Element]]:
    """What is shown, as a title and as a sentence, and its layers."""
    outlook, grid, words = view.outlook, view.dataset.grid, event_words(view.outlook)
    subject, meaning = f"Probability of {words}", f"At least one {outlook.model.origin.event_name}"
    if expected:
        subject, meaning = f"Expected {words}", "The mean number"
    if scale == "region":
        place = "in each region" if expected else "anywhere in a region"
        layers = region_layers(outlook, fields, bounds, expected=expected)
        return f"{subject} by region", f"{meaning} {place}.", layers
    place = f"in a cell of {_cell_text(view)}"
    if scale == "disc":
        subject += f" within {view.within_km:g} km"
        place = f"within {view.within_km:g} km of a cell's centre, counting only those on the grid"
    chance = fields.within if scale == "disc" else fields.probability
    if expected or chance is None:
        layer = class_raster(fields.expected, grid, f"{subject} per cell", COUNTS, COLOURS)
    else:
        layer = class_raster(100 * chance, grid, "Probability", PERCENTS, COLOURS, "%")
    return subject, f"{meaning} {place}.", [named(layer, "field")]


def _cell_text(view: View) -> str:
    grid = view.dataset.grid
    return f"{grid.lon_step:g}° × {grid.lat_step:g}° (about {count_text(grid.areas().mean())} km²)"


def _total_text(view: View, values: pd.Series) -> str:
    total, low, high, chance, observed = values
    region, word = sentence_case(str(view.region)), view.outlook.model.origin.event_name
    if np.isnan(total):
        return f"{region}: no weather."
    text = f"{region}: {expected_text(total, word)} expected"
    if not np.isnan(low):
        text += f" ({LEVEL:.0%} interval: {interval_text(low, high)})"
    if not np.isnan(chance):
        text += f", and the chance of any is {percent_text(chance)}"
    return f"{text}." if np.isnan(observed) else f"{text}. {sentence_case(came_text(observed))}."


def _number(value: float) -> str:
    is_whole = _WHOLE_VALUES_FROM <= abs(value) < HUGE
    return (f"{value:,.0f}" if is_whole else f"{value:.3g}").replace("-", "−")


def _effect(factor: float) -> str:
    size = float(f"{max(factor, 1 / factor):.2g}")
    return "none" if size == 1 else f"{'▲ ×' if factor > 1 else '▼ ÷'} {_number(size)}"


def _baseline_text(covariates: Sequence[Covariate]) -> str:
    """The mean of a square root or a logarithm, turned back, lies below the plain mean."""
    if not (labels := [each.label for each in covariates if each.transform]):
        return "A baseline is the training mean."
    return (
        f"A baseline is the training mean, except for {short_list(labels)}, where it is taken of "
        "the square root or logarithm that the model uses, and so lies below the plain mean."
    )


def contribution_table(view: View, fields: DayFields, cell: int) -> Table:
    outlook, grid = view.outlook, view.dataset.grid
    found = contributions(outlook, fields.day, fields.period, cell)
    covariates = [outlook.model.origin.covariates[name] for name in found.table.index]
    # A centred covariate's mean is zero but for rounding.
    usual = found.table["usual"].mask(
        lambda mean: mean.abs() < _ROUNDING_ERROR * found.table["value"].abs(), 0
    )
    rows = pd.DataFrame(
        {
            "Covariate": [
                sentence_case(each.label) + (f" ({each.unit_text})" if each.units else "")
                for each in covariates
            ],
            "Here": [_number(value) for value in found.table["value"]],
            "Baseline": [_number(value) for value in usual],
            "Effect": [_effect(factor) for factor in found.table["factor"]],
        }
    )
    row, column = divmod(cell, grid.n_lon)
    place = position_text(
        round(float(wrap_longitude(grid.lon[column], -180)), 3), round(float(grid.lat[row]), 3)
    )
    count = fields.expected[cell]
    value = f"{in_its_class(count, count_text(count), COUNTS)} expected"
    if fields.probability is not None:
        value = percent_text(fields.probability[cell])
    sentences = []
    if fields.within is not None and view.within_km == outlook.model.within_km:
        sentences.append(
            f"That is for the cell itself. Within {view.within_km:g} km, the chance is "
            f"{percent_text(fields.within[cell])}."
        )
    if fields.period == ALL:
        period = outlook.model.calendar.hours_label(found.stratum.period, day=fields.day)
        sentences.append(f"This is {period}, the day's most active period here.")
    sentences.append(
        "With every covariate at its baseline, the model would expect "
        f"{with_word(_number(found.baseline), outlook.model.origin.event_name)}. Each covariate "
        f"raises (▲) or lowers (▼) that rate, and together they make it "
        f"{_number(found.expected)}."
    )
    sentences.append(_baseline_text(covariates))
    if outlook.model.fits[found.stratum].predictor.neighbourhood_km:
        sentences.append("A weather covariate's effect includes that of the cells around.")
    sentences.append("These are associations, not causes.")
    return Table(
        name="outlook-why",
        numbers=lambda: found.table.rename(columns={"usual": "baseline"}),
        title=f"Why {value} at {place}?",
        caption=" ".join(sentences),
        footer=f"{when_and_run_text(outlook, fields)} · {outlook_footer(view.outlook)}",
        rows=rows,
        formats=dict.fromkeys(rows.columns[1:], ""),
    )


def highest_cell(view: View, fields: DayFields) -> int:
    """The region's cell with the highest expected count."""
    cells = view.outlook_shape.shares(view.dataset.grid)[0]
    return int(cells[np.nan_to_num(fields.expected[cells], nan=-1).argmax()]) if cells.size else 0
