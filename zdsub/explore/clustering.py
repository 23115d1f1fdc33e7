"""K and J for the events of each month, in km on an equal-area projection."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from zdsub.errors import InputError
from zdsub.explore.event_filter import EventFilter, Events, first_day
from zdsub.explore.strikes import count_pixels
from zdsub.geography.projection import EqualAreaProjection
from zdsub.parallel import thread_map
from zdsub.patterns.envelopes import EnvelopeTest, envelope_test
from zdsub.patterns.intensity import kernel_intensity
from zdsub.patterns.j_function import j_inhom
from zdsub.patterns.k_function import k_inhom
from zdsub.patterns.pattern import thin
from zdsub.progress import report_progress

DISTANCES_KM = (0.5, 1, 2, 5, 10, 15, 20, 30, 50, 75, 100, 150, 200, 300, 500)
FEWEST_POINTS = 10
MOST_POINTS = 10_000
MOST_TESTED_POINTS = 5_000

_PAPER_MONTHS = (7, 8)
_STEPS = np.linspace(0, 1, 41)[1:]


@dataclass(frozen=True)
class ClusteringSettings:
    """Distances are in km; None leaves one to suit the window and the number of points."""

    months: tuple[int, ...]
    bandwidth: float | None = None
    k_range: float | None = None
    j_range: float | None = None
    correction: str = "border"


@dataclass(frozen=True)
class MonthPattern:
    """`points` are in km: the `count` events in the window, or a random part of them."""

    month: np.datetime64
    points: np.ndarray
    count: int

    @property
    def label(self) -> str:
        return f"{self.month.item():%B %Y}"


@dataclass(frozen=True)
class PatternSummary:
    pattern: MonthPattern
    k: np.ndarray
    j: np.ndarray
    least_intensity: float
    median_intensity: float


@dataclass(frozen=True)
class Clustering:
    """`too_few` names the months that have events, but too few to be analysed."""

    projection: EqualAreaProjection
    bandwidth: float
    correction: str
    k_distances: np.ndarray
    j_distances: np.ndarray
    summaries: tuple[PatternSummary, ...]
    too_few: tuple[str, ...]

    def chosen(self, label: str = "") -> PatternSummary:
        """The month with this label, or else the busiest."""
        return max(self.summaries, key=lambda s: (s.pattern.label == label, s.pattern.count))


def default_months(event_filter: EventFilter) -> tuple[int, ...]:
    """July and August, as in the paper, if the selection has them; else its two busiest months."""
    steps = event_filter.dataset.steps
    totals = steps["events"].groupby(steps["time"].dt.month).sum()
    observed = {day.month for day in event_filter.observed_days().tolist()}
    months = [month for month in event_filter.months if month in observed] or list(
        event_filter.months
    )
    if all(month in months and totals.get(month, 1) for month in _PAPER_MONTHS):
        return _PAPER_MONTHS
    busiest = sorted(months, key=lambda month: -totals.get(month, 0))[:2]
    return tuple(month for month in months if month in busiest)


def _pattern(projection: EqualAreaProjection, month: np.datetime64, events: Events) -> MonthPattern:
    points = np.column_stack(projection.forward(events.lon, events.lat))
    window = projection.window
    points = points[((points >= window[:2]) & (points <= window[2:])).all(axis=1)]
    return MonthPattern(month, thin(points, MOST_POINTS), len(points))


def _round_distance(km: float) -> float:
    return min(DISTANCES_KM, key=lambda step: abs(np.log(step / km)))


def _default_bandwidth(window: Sequence[float], patterns: Sequence[MonthPattern]) -> float:
    """A twentieth of the window, but no less than the spacing of a typical month's points."""
    width, height = window[2] - window[0], window[3] - window[1]
    spacing = np.sqrt(width * height / np.median([len(each.points) for each in patterns]))
    return _round_distance(min(max(min(width, height) / 20, spacing), min(width, height) / 5))


def clustering(event_filter: EventFilter, settings: ClusteringSettings) -> Clustering:
    return event_filter.remember(settings, partial(_clustering, event_filter, settings))


def _clustering(event_filter: EventFilter, settings: ClusteringSettings) -> Clustering:
    if not settings.months:
        raise InputError("Choose at least one month.")
    projection = EqualAreaProjection(event_filter.bounds)
    window = projection.window
    found = [
        event_filter.remember(("pattern", month), partial(_pattern, projection, month, events))
        for month, events in event_filter.some_events().by_month().items()
        if first_day(month).month in settings.months
    ]
    patterns = [pattern for pattern in found if pattern.count >= FEWEST_POINTS]
    if not patterns:
        raise InputError(
            f"K and J need at least {FEWEST_POINTS} points in a month, and the chosen months have "
            f"at most {max((each.count for each in found), default=0)} ({event_filter.text}). "
            "Choose other months, all day, or a larger region."
        )
    bandwidth = settings.bandwidth or _default_bandwidth(window, patterns)
    longest = min(window[2] - window[0], window[3] - window[1]) / 2
    if max(settings.k_range or 0, settings.j_range or 0) > longest:
        raise InputError(
            f"This window allows distances up to {longest:.3g} km, half its shorter side. "
            "Choose a shorter range, or a larger region."
        )
    k_r = _STEPS * (settings.k_range or min(bandwidth, longest / 2))
    j_r = _STEPS * (settings.j_range or 0.4 * min(bandwidth, longest / 2))

    def summarise(pattern: MonthPattern) -> PatternSummary:
        rates = kernel_intensity(pattern.points, window, bandwidth)
        k = k_inhom(pattern.points, rates, window, k_r, settings.correction)
        j = j_inhom(pattern.points, rates, window, j_r)
        return PatternSummary(pattern, k, j, float(rates.min()), float(np.median(rates)))

    summaries: list[PatternSummary] = []
    for summary in thread_map(summarise, patterns):
        summaries.append(summary)
        report_progress("Estimating K and J", len(summaries), len(patterns))
    too_few = tuple(pattern.label for pattern in found if pattern.count < FEWEST_POINTS)
    return Clustering(
        projection, bandwidth, settings.correction, k_r, j_r, tuple(summaries), too_few
    )


def poisson_test(
    event_filter: EventFilter, settings: ClusteringSettings, label: str = ""
) -> EnvelopeTest:
    """The global envelope test of one month, on at most `MOST_TESTED_POINTS` of its points."""
    result = clustering(event_filter, settings)
    pattern = result.chosen(label).pattern
    return event_filter.remember(
        (settings, "envelope", pattern.month),
        lambda: envelope_test(
            thin(pattern.points, MOST_TESTED_POINTS),
            result.projection.window,
            result.bandwidth,
            result.k_distances,
            result.j_distances,
            correction=result.correction,
        ),
    )


def centred_l(k: np.ndarray, r: np.ndarray) -> np.ndarray:
    """L(r) − r, where L = √(K/π): zero for a Poisson pattern."""
    return np.sqrt(k / np.pi) - r


def load_exploration_kernels() -> None:
    """Compile or load Datashader's kernel and those of K and J, ahead of the first visit."""
    points, window = np.random.default_rng(0).random((50, 2)), (0.0, 0.0, 1.0, 1.0)
    count_pixels(points[:, 0].copy(), points[:, 1].copy(), window, (4, 4))
    rates = kernel_intensity(points, window, 0.2)
    k_inhom(points, rates, window, [0.1])
    j_inhom(points, rates, window, [0.1])
