"""An outlook as a folder to publish: a map for each period and day, the numbers, and one page."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zdsub.analysis.caveats import model_caveats
from zdsub.analysis.prediction import DayFields, Prediction
from zdsub.analysis.region_outlook import named_regions, region_caveats, regions_on
from zdsub.analysis.writing import Written, periods_to_write
from zdsub.errors import InputError
from zdsub.figures.base import Figure, Table
from zdsub.figures.outlook import outlook_map
from zdsub.figures.outlook_regions import region_table
from zdsub.figures.outlook_wording import (
    count_text,
    day_text,
    event_words,
    interval_text,
    outlook_footer,
    percent_text,
    run_text,
    runs_and_leads,
    when_text,
)
from zdsub.figures.view import View
from zdsub.figures.wording import credit_sentence
from zdsub.files import make_folder, replacing_together
from zdsub.model.extensions.dispersion import LEVEL
from zdsub.notices import as_notice
from zdsub.periods import ALL
from zdsub.progress import report_progress
from zdsub.regions import WHOLE_GRID
from zdsub.report.export import start_export
from zdsub.report.html_page import render_page
from zdsub.report.prediction_files import draft_prediction
from zdsub.report.workers import HERE, Workers
from zdsub.text import short_list

PAGE_NAME = "index.html"
MOST_DAYS = 46  # the longest of the usual forecasts

_DOTS_PER_INCH = 130
_ABOUT = (
    "An outlook is only as good as the weather that it was given, and zdsub has not been verified "
    "on real forecasts. It is no official warning."
)
# What a map says in place of the caveats that name settings. The page has them in full.
_WITHOUT_SETTINGS = dict.fromkeys(
    ("few_empty_voxels", "noisy_total", "biased_total"),
    "The model was fitted to a small sample of its data, so its totals may be off.",
) | {"presence_only": "The model tends to expect too few events.", "no_effect": ""}


def write_bulletin(prediction: Prediction, folder: Path, workers: Workers = HERE) -> Written:
    """The page comes last, so that it never points to a map that is not there yet."""
    days = np.unique(periods_to_write(prediction).astype("datetime64[D]"))
    if len(days) > MOST_DAYS:
        raise InputError(
            f"A folder takes the maps of up to {MOST_DAYS} days, and there are {len(days):,}. Give "
            "less weather, choose a dataset's days with --test, or end --out in .nc."
        )
    make_folder(folder)
    with replacing_together() as draft_for:
        written = draft_prediction(prediction, draft_for(folder / "outlook.nc"))
        if named_regions(prediction):
            draft_prediction(prediction, draft_for(folder / "regions.csv"))
            written.warnings += region_caveats(prediction)
        for name, content in _maps_and_page(prediction, days, written.warnings, workers):
            draft_for(folder / name).write_bytes(content)
    return written


def _maps_and_page(
    prediction: Prediction, days: np.ndarray, caveats: list[str], workers: Workers
) -> Iterator[tuple[str, bytes]]:
    all_fields = [fields for run, _ in prediction.all_fields() for fields in run]
    calendar = prediction.model.calendar
    all_fields.sort(key=lambda each: (calendar.start_of(each.day, each.period), each.period != ALL))
    model, view = prediction.model, View.of(prediction)
    view = view.but(within=model.within_km or view.within)
    spans = {each.period == ALL for each in all_fields if each.probability is not None}
    scales = [each for each in model.scales if each != "cell" or not model.within_km]
    trust = dict.fromkeys(
        model.trust(whole_days=whole_days, scale=scale)
        for scale in scales
        for whole_days in sorted(spans)
        if scale == "cell" or model.held_out_scores(whole_days=whole_days, scale=scale)
    )
    whole_days = {each.day for each in all_fields if each.period == ALL}
    if has_one_period := len(calendar.periods) == 1:
        all_fields = [f for f in all_fields if f.period == ALL or f.day not in whole_days]
    # Doubts about the weather come first: the run may be past.
    doubts, warnings = (
        [{"sentence": text} for text in texts]
        for texts in (prediction.dataset.warnings, [*caveats, *trust])
    )
    sections: dict[str, list[dict[str, Any]]] = {
        "Summary": [*doubts, {"table": _summary(prediction, all_fields)}, *warnings]
    }
    maps = []  # all are started first, so that the workers draw them side by side
    for done, fields in enumerate(all_fields):
        report_progress("Drawing maps", done, len(all_fields))
        shown = view.but(period=fields.period)
        if named_regions(prediction) and (fields.period == ALL or fields.day not in whole_days):
            maps.append(("regions", fields, *_map(shown.but(within="region"), fields, workers)))
        maps.append(("outlook", fields, *_map(shown, fields, workers)))
    for kind, fields, figure, content in maps:
        day, is_day, png = fields.day, fields.period == ALL, content()
        start = calendar.utc_start(day, fields.period)
        yield (name := f"{kind}-{day if is_day else start}.png"), png
        entries = sections.setdefault(day_text(day), [{"links": {}}])
        if kind == "regions":
            table = replace(region_table(prediction, fields, with_periods=True), footer="")
            entries[-1:-1] = [{"figure": figure, "src": _address(name, png)}, {"table": table}]
        elif is_day:
            entries.insert(-1, {"figure": figure, "src": _address(name, png)})
            if has_one_period:  # whose map is the day's
                yield f"outlook-{start}.png", png
        else:
            entries[-1]["links"][_address(name, png)] = figure
    if notices := model_caveats(prediction):
        sections["About the model"] = [{"sentence": text} for text in notices]
    origin, facts = model.origin, {"Weather": prediction.dataset.title}
    if runs := _runs(prediction, all_fields):
        facts[f"Forecast run{'s' if runs[1:] else ''}"] = short_list(map(run_text, runs))
    foot = [
        f"Model: trained on {origin.dataset}, {origin.train}. Settings: {origin.settings}.",
        credit_sentence(prediction.credits),
    ]
    title = f"Outlook for {' to '.join(dict.fromkeys(map(day_text, days[[0, -1]])))}"
    page = render_page(title, _ABOUT, facts, sections, simulated=prediction.is_simulated, foot=foot)
    yield PAGE_NAME, page.encode()


def _map(view: View, fields: DayFields, workers: Workers) -> tuple[Figure, Callable[[], bytes]]:
    """Its readers cannot fit the model again, so the estimator's settings are left to the page."""
    figure = outlook_map(view, fields)
    notes = filter(None, (_WITHOUT_SETTINGS.get(as_notice(n).code, n) for n in figure.notes))
    footer = outlook_footer(view.outlook, with_settings=False)
    figure = replace(figure, notes=(*notes, _ABOUT), footer=footer)
    return figure, start_export(figure, "png", workers, _DOTS_PER_INCH, crop=False)


def _address(name: str, png: bytes) -> str:
    """Tomorrow's run rewrites the file, and a browser must not show today's from its cache."""
    return f"{name}?{zlib.crc32(png):08x}"


def _runs(prediction: Prediction, all_fields: list[DayFields]) -> list[np.datetime64]:
    return sorted({lead.run for f in all_fields for lead in prediction.leads(f.day, f.period)})


def _summary(prediction: Prediction, all_fields: list[DayFields]) -> Table:
    lines, km, regions = [], prediction.model.within_km, named_regions(prediction)
    runs = _runs(prediction, all_fields)
    for fields in all_fields:
        values = regions_on(prediction, fields.day, fields.period)[fields.period]
        total, low, high, chance, _ = values.loc[WHOLE_GRID.shape(prediction.dataset)]
        line, leads = {"Time": when_text(prediction, fields)}, runs_and_leads(prediction, fields)
        if len(runs) > 1:
            line["Run"] = "; ".join(run for run, _ in leads) or "–"
        if runs:
            line["Lead time"] = "; ".join(lead for _, lead in leads) or "–"
        line |= {"Expected": count_text(total), f"{LEVEL:.0%} interval": interval_text(low, high)}
        if not np.isnan(chance):
            line["Chance anywhere"] = percent_text(chance)
        for where, field in (
            ("in a cell", fields.probability),
            (f"within {km or 0:g} km", fields.within),
        ):
            if field is not None:
                line[f"Highest {where}"] = percent_text(np.nanmax(field))
        chances = values["probability"].loc[list(regions.values())].set_axis(list(regions)).dropna()
        if len(chances):
            line["Likeliest region"] = f"{percent_text(chances.max())} in {chances.idxmax()}"
        lines.append(line)
    rows = pd.DataFrame(lines)
    whole_days = [row for row, fields in enumerate(all_fields) if fields.period == ALL]
    return Table(
        name="outlook-summary",
        title=f"Expected {event_words(prediction)} on the whole grid, and the chance of any",
        caption="Totals are for all the cells that have weather. A whole day is given only if all "
        "its periods with a model have weather.",
        footer="",
        rows=rows,
        formats={name: "" for name in rows.columns if name not in ("Time", "Run")},
        marked=frozenset((row, name) for row in whole_days for name in rows.columns),
    )
