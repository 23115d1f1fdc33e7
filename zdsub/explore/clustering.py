"""K and J for the events of each month, in km on an equal-area projection.

Each month of each year is one planar pattern, in the largest rectangle that fits the region. Times
within the month are ignored, and a very large pattern is thinned at random. Each has its own kernel
intensity, but all share one bandwidth, one range of distances and one floor for J, so that their
curves can be compared. The floor is a low quantile of the intensity at all their points.

A month is tested against the same month in other years, or else against the other months, or else
against its own kernel intensity. `zdsub/patterns` explains the estimates and the test.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from zdsub.errors import InputError
from zdsub.explore.event_filter import EventFilter, first_day
from zdsub.explore.strikes import datashade
from zdsub.geography.projection import EqualAreaProjection, largest_box
from zdsub.grid import Bounds
from zdsub.parallel import thread_map
from zdsub.patterns.envelopes import J_RANGE, STEPS, EnvelopeTest, global_envelope
from zdsub.patterns.intensity import default_bandwidth, kernel_intensity
from zdsub.patterns.pattern import checked_pattern, thin
from zdsub.patterns.summaries import (
    BELOW_FLOOR,
    GRID_SHAPE,
    j_above_floor,
    j_inhom,
    k_inhom,
    reference_places,
)
from zdsub.periods import ONE_MONTH
from zdsub.progress import report_progress
from zdsub.text import shorten
from zdsub.workspace.workspace import cached, if_cached

DISTANCES_KM = (0.5, 1, 2, 5, 10, 15, 20, 30, 50, 75, 100, 150, 200, 300, 500)
FEWEST_POINTS = 10
MOST_POINTS = 100_000

_QUICK_POINTS = 30_000  # in the later years: with no more, a preview would save no waiting
_PAPER_MONTHS = (7, 8)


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
    above_floor: float  # the share of the window
    median_intensity: float


@dataclass(frozen=True)
class Clustering:
    """`too_few` names the months that have events, but too few to be analysed."""

    projection: EqualAreaProjection
    bandwidth: float
    correction: str
    floor: float  # of the intensity, in every J
    k_distances: np.ndarray
    j_distances: np.ndarray
    summaries: tuple[PatternSummary, ...]
    too_few: tuple[str, ...]

    def chosen(self, label: str = "") -> PatternSummary:
        """The month with this label, or else the busiest."""
        return max(self.summaries, key=lambda s: (s.pattern.label == label, s.pattern.count))


class _Plan(NamedTuple):
    shared: Clustering  # as yet without summaries
    patterns: list[MonthPattern]
    intensities: list[np.ndarray]


def parse_bandwidth(text: str) -> float:
    low, high = DISTANCES_KM[0], DISTANCES_KM[-1]
    with suppress(ValueError):
        if low <= float(text) <= high:
            return float(text)
    raise InputError(f"The bandwidth must be from {low:g} to {high:g} km, not '{shorten(text)}'.")


def default_months(event_filter: EventFilter) -> tuple[int, ...]:
    """July and August, as in the paper, if the selection has them; else its two busiest months."""
    steps = event_filter.dataset.steps
    totals = steps["events"].groupby(steps["time"].dt.month).sum()
    months = event_filter.observed_months()
    if all(month in months and totals.get(month, 1) for month in _PAPER_MONTHS):
        return _PAPER_MONTHS
    busiest = sorted(months, key=lambda month: -totals.get(month, 0))[:2]
    return tuple(month for month in months if month in busiest)


@cached()
def _window_box(event_filter: EventFilter) -> Bounds:
    return largest_box(event_filter.shape, event_filter.bounds)


@cached()
def _pattern(event_filter: EventFilter, month: np.datetime64) -> MonthPattern:
    projection = EqualAreaProjection(_window_box(event_filter))
    events = event_filter.events().between(month, month + ONE_MONTH)
    points = np.column_stack(projection.forward(events.lon, events.lat))
    window = projection.window
    points = points[((points >= window[:2]) & (points <= window[2:])).all(axis=1)]
    return MonthPattern(month, thin(points, MOST_POINTS), len(points))


def _round_distance(km: float) -> float:
    return min(DISTANCES_KM, key=lambda step: abs(np.log(step / km)))


def _months(event_filter: EventFilter) -> list[np.datetime64]:
    """Those that have events."""
    event_filter.require_single_events("Measuring clustering")
    return list(event_filter.some_events().by_month())


def clustering_preview(
    event_filter: EventFilter, settings: ClusteringSettings
) -> Clustering | None:
    """The first year's curves, exactly as they will be among all. None if all come quickly."""
    plan, patterns, _ = _plan(event_filter, settings)
    year = first_day(patterns[0].month).year
    first = [place for place, each in enumerate(patterns) if first_day(each.month).year == year]
    later = sum(len(each.points) for each in patterns[len(first) :])
    if later <= _QUICK_POINTS or if_cached(clustering, event_filter, settings):
        return None
    return replace(
        plan, summaries=tuple(thread_map(partial(_summary, event_filter, settings), first))
    )


@cached()
def clustering(event_filter: EventFilter, settings: ClusteringSettings) -> Clustering:
    plan, patterns, _ = _plan(event_filter, settings)
    summaries: list[PatternSummary] = []
    for summary in thread_map(partial(_summary, event_filter, settings), range(len(patterns))):
        summaries.append(summary)
        report_progress("Estimating K and J", len(summaries), len(patterns))
    return replace(plan, summaries=tuple(summaries))


@cached()
def _plan(event_filter: EventFilter, settings: ClusteringSettings) -> _Plan:
    """The patterns and their intensities, and the choices that all their curves share."""
    if not settings.months:
        raise InputError("Choose at least one month.")
    projection = EqualAreaProjection(_window_box(event_filter))
    window = projection.window
    chosen = [month for month in _months(event_filter) if first_day(month).month in settings.months]
    found = list(thread_map(partial(_pattern, event_filter), chosen))
    patterns = [pattern for pattern in found if pattern.count >= FEWEST_POINTS]
    if not patterns:
        raise InputError(
            f"K and J need at least {FEWEST_POINTS} points in a month, and the chosen months have "
            f"at most {max((each.count for each in found), default=0)} ({event_filter.text}). "
            "Choose other months, all day, or a larger region."
        )
    sides = window[2] - window[0], window[3] - window[1]
    typical = float(np.median([len(each.points) for each in patterns]))
    bandwidth = settings.bandwidth or _round_distance(default_bandwidth(*sides, typical))
    longest = min(sides) / 2
    if max(settings.k_range or 0, settings.j_range or 0) > longest:
        raise InputError(
            f"This window allows distances up to {longest:.3g} km, half its shorter side. "
            "Choose a shorter range, or a larger region."
        )
    k_r = STEPS * (settings.k_range or min(bandwidth, longest / 2))
    j_r = STEPS * (settings.j_range or J_RANGE * min(bandwidth, longest / 2))

    intensities = list(
        thread_map(lambda p: kernel_intensity(p.points, window, bandwidth), patterns)
    )
    floor = float(np.quantile(np.concatenate(intensities), BELOW_FLOOR))
    too_few = tuple(pattern.label for pattern in found if pattern.count < FEWEST_POINTS)
    shared = Clustering(projection, bandwidth, settings.correction, floor, k_r, j_r, (), too_few)
    return _Plan(shared, patterns, intensities)


@cached()
def _summary(event_filter: EventFilter, settings: ClusteringSettings, place: int) -> PatternSummary:
    plan, patterns, intensities = _plan(event_filter, settings)
    points, rates, window = patterns[place].points, intensities[place], plan.projection.window
    k = k_inhom(points, rates, window, plan.k_distances, plan.correction)
    planar = checked_pattern(points, window)
    above = kernel_intensity(points, window, plan.bandwidth, shape=GRID_SHAPE) >= plan.floor
    places = reference_places(planar).take(above.ravel())
    j = j_above_floor(planar, rates, plan.floor, plan.j_distances, places)
    return PatternSummary(patterns[place], k, j, float(above.mean()), float(np.median(rates)))


def background_of(
    event_filter: EventFilter, pattern: MonthPattern
) -> tuple[np.ndarray | None, str]:
    """Points to test a month against, and their description.

    The same month in other years has the likeliest trend, but it must not be much the smaller.
    """
    months = [month for month in _months(event_filter) if month != pattern.month]
    name = first_day(pattern.month).strftime("%B")
    same = [month for month in months if (month - pattern.month).astype(int) % 12 == 0]
    choices = (
        (same, f"{name} in other years", max(len(pattern.points) // 2, FEWEST_POINTS)),
        (months, "the selection's other days", FEWEST_POINTS),
    )
    for chosen, description, fewest in choices:
        each = (_pattern(event_filter, month).points for month in chosen)
        points = np.vstack([np.empty((0, 2)), *each])
        if len(points) >= fewest:
            return points, description
    return None, ""


def poisson_test(
    event_filter: EventFilter, settings: ClusteringSettings, label: str = ""
) -> EnvelopeTest:
    """The global envelope test of one month, by random labelling if there are other events."""
    label = clustering(event_filter, settings).chosen(label).pattern.label
    return _poisson_test(event_filter, settings, label)


@cached()
def _poisson_test(
    event_filter: EventFilter, settings: ClusteringSettings, label: str
) -> EnvelopeTest:
    result = clustering(event_filter, settings)
    pattern = result.chosen(label).pattern
    return global_envelope(
        pattern.points,
        result.projection.window,
        background_of(event_filter, pattern)[0],
        bandwidth=result.bandwidth,
        ranges=(settings.k_range, settings.j_range),
        correction=result.correction,
    )


def centred_l(k: np.ndarray, r: np.ndarray) -> np.ndarray:
    """L(r) − r, where L = √(K/π): zero for a Poisson pattern."""
    return np.sqrt(k / np.pi) - r


def load_exploration_kernels() -> None:
    """Compile or load Datashader's kernel and those of K and J, ahead of the first visit."""
    points, window = np.random.default_rng(0).random((50, 2)), (0.0, 0.0, 1.0, 1.0)
    datashade(points[:, 0].copy(), points[:, 1].copy(), window, (4, 4))
    rates = kernel_intensity(points, window, 0.2)
    k_inhom(points, rates, window, [0.1])
    j_inhom(points, rates, window, [0.1])
