"""How an outlook words its days and numbers, and the classes in which its maps show them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from zdsub.analysis.prediction import DayFields, Prediction
from zdsub.figures.base import TITLE_BREAK
from zdsub.figures.wording import (
    SIMULATED,
    SIMULATED_TRAINING,
    Footer,
    footer,
    footer_of,
    plural,
    source_text,
)

PERCENTS = (2, 5, 15, 30, 50, 75)
COUNTS = (0.03, 0.1, 0.3, 1, 3, 10)
# Ever darker, so that the order survives colour blindness and grey print.
COLOURS = ("#ffffff", "#fff4b8", "#fed976", "#feab49", "#f9773f", "#e6484f", "#c02a98")

HUGE = 1e9  # from here, a number is written with a power of ten
_WHOLE_COUNTS_FROM = 10  # from here, decimals would be false precision
_MOST_RUNS = 2  # that a title lists
_SMALLEST_COUNT = 0.001
_LEAST_PROBABILITY, _MOST_PROBABILITY = 0.01, 0.99  # beyond them, rounding could promise certainty


def day_text(day: Any) -> str:
    """Such as "Tue 14 Jul 2015"."""
    stamp = pd.Timestamp(day)
    return f"{stamp:%a} {stamp.day} {stamp:%b %Y}"


def count_text(count: float) -> str:
    """An expected count, to no more digits than it deserves."""
    if count >= HUGE:
        return f"{count:.1e}"
    if count >= _WHOLE_COUNTS_FROM:
        return f"{count:,.0f}"
    return f"{count:.2g}" if count >= _SMALLEST_COUNT else f"under {_SMALLEST_COUNT}"


def expected_text(count: float, word: str) -> str:
    """Such as "0.3 strikes" or "1 strike"."""
    return with_word(count_text(count), word)


def with_word(number: str, word: str) -> str:
    return f"{number} {word if number == '1' else plural(word)}"


def came_text(count: float) -> str:
    return f"{count:,.0f} came" if round(count) else "none came"


def percent_text(probability: float) -> str:
    """Never 0% or 100%, which no model can promise."""
    if probability < _LEAST_PROBABILITY:
        return f"under {_LEAST_PROBABILITY:.0%}"
    percent = 100 * min(probability, _MOST_PROBABILITY)
    return in_its_class(percent, f"{percent:.0f}", PERCENTS) + "%"


def in_its_class(value: float, rounded: str, edges: Sequence[float]) -> str:
    """With another digit if rounding would lift the value into the map's next class."""
    for edge in edges:
        if value < edge and rounded == f"{edge:g}":
            digits = 1 if edge > 1 else 1 - int(np.floor(np.log10(value)))
            return f"{min(round(value, digits), edge - 10**-digits):.{digits}f}"
    return rounded


def when_text(prediction: Prediction, fields: DayFields) -> str:
    trained = ", a training day" if prediction.is_trained_on(np.array(fields.day)) else ""
    hours = prediction.model.calendar.hours_label(fields.period, day=fields.day)
    return f"{day_text(fields.day)}, {hours}{trained}"


def run_text(run: np.datetime64) -> str:
    """Such as "Tue 14 Jul 2026 00 UTC"."""
    return f"{day_text(run)} {pd.Timestamp(run):%H} UTC"


def runs_and_leads(prediction: Prediction, fields: DayFields) -> list[tuple[str, str]]:
    """Each forecast run behind a map, and its lead times. Many runs are given as one range."""
    leads = prediction.leads(fields.day, fields.period)
    if len(leads) <= _MOST_RUNS:
        return [(run_text(run), _lead_text(start, end)) for run, start, end in leads]
    runs, starts, ends = zip(*leads, strict=True)
    return [(f"{run_text(min(runs))} to {run_text(max(runs))}", _lead_text(min(starts), max(ends)))]


def _lead_text(start: int, end: int) -> str:
    return f"{start:+} to {end:+} h".replace("-", "−")


def when_and_run_text(prediction: Prediction, fields: DayFields) -> str:
    """`when_text`, then each forecast run and its lead times."""
    runs = (f"Run: {run}, lead {lead}" for run, lead in runs_and_leads(prediction, fields))
    return TITLE_BREAK.join([when_text(prediction, fields), *runs])


def outlook_footer(prediction: Prediction, *, with_settings: bool = True) -> Footer:
    origin, dataset = prediction.model.origin, prediction.dataset
    model = f"{prediction.model.file_name} trained on {origin.dataset}, {origin.train}".strip()
    mark = SIMULATED if dataset.simulated else SIMULATED_TRAINING if origin.simulated else ""
    parts = [mark, source_text(dataset), model, origin.settings if with_settings else ""]
    return footer_of(parts, prediction.credits)


def prediction_footer(prediction: Prediction, before_settings: str = "") -> Footer:
    """It names the model's dataset only if that is another."""
    if prediction.model.origin.dataset != prediction.dataset.name:
        return outlook_footer(prediction)
    return footer(prediction.dataset, before_settings + prediction.model.origin.settings)


def event_words(prediction: Prediction) -> str:
    return plural(prediction.model.origin.event_name)


def interval_text(low: float, high: float) -> str:
    if np.isnan(low):
        return "–"
    return f"{low:,.0f}" if low == high else f"{low:,.0f} to {high:,.0f}"
