"""Timelines for weather that comes at other steps than a model was trained on.

A period is the mean of its instants from its start up to its end, so coarser steps would move the
sample earlier. Instants are therefore interpolated linearly to the training step first, and the
period then needs the instant at its end too. An interval that a period cuts is shared out evenly.

Only steps of up to 6 h are interpolated, since longer ones miss the daily cycle. A step that the
files lack is not made up.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zdsub.epochs import SECONDS_PER_DAY, SECONDS_PER_HOUR
from zdsub.readers.weather.timeline import Instants, Intervals, Recipe, Term, usual_gap

LONGEST_STEP = 6 * SECONDS_PER_HOUR


class Stretch(NamedTuple):
    """Times from `start` to `end` at one step, all in seconds."""

    start: int
    end: int
    step: int


def _stretches(times: np.ndarray, wanted: np.ndarray) -> list[Stretch]:
    """The wanted gaps between the times, joined where they follow on and are equal."""
    found: list[Stretch] = []
    for start, end in zip(times[:-1][wanted].tolist(), times[1:][wanted].tolist(), strict=True):
        step = end - start
        if found and found[-1][1:] == (start, step):
            start = found.pop().start
        found.append(Stretch(start, end, step))
    return found


@dataclass(frozen=True)
class InterpolatedInstants(Instants):
    step: int
    """Of the training weather."""

    @cached_property
    def _coarser(self) -> np.ndarray:
        """For each gap between times, whether it is a coarser step, and not a missing one."""
        gaps, steps = np.diff(self.times), self._steps(SECONDS_PER_DAY)[:-1]
        is_step = gaps <= steps
        if len(gaps):  # A run may end too soon after its step grows for the new one to be steady.
            last = np.logical_and.accumulate(gaps[::-1] == gaps[-1])[::-1]
            is_step |= last & (gaps <= np.minimum(3 * steps, LONGEST_STEP))
        return is_step & (gaps > self.step)

    @cached_property
    def _bridged(self) -> np.ndarray:
        """For each time, whether to interpolate up to the next."""
        return np.r_[self._coarser & (np.diff(self.times) <= LONGEST_STEP), False]

    def coarser(self, length: int, origin: int) -> list[Stretch]:
        return _stretches(self.times, self._coarser)

    def candidates(self, length: int, origin: int) -> np.ndarray:
        between = self.times[self._bridged, None] + np.arange(0, LONGEST_STEP, length)
        starts = (between.ravel() - origin) // length * length + origin
        return np.union1d(super().candidates(length, origin), starts)

    def _at(self, time: int) -> Term | None:
        slot = int(np.searchsorted(self.times, time, "right")) - 1
        if slot >= 0 and self.times[slot] == time:
            return {slot: 1.0}
        if not (0 <= slot < len(self.times) - 1 and self._bridged[slot]):
            return None
        share = float((time - self.times[slot]) / (self.times[slot + 1] - self.times[slot]))
        return {slot: 1 - share, slot + 1: share}

    def _sampled(self, start: int, length: int) -> Recipe | None:
        """From the instants that the training weather would have had in the period."""
        times = range(-(-start // self.step) * self.step, start + length, self.step)
        found = [self._at(time) for time in (times[:1] if self.aggregate == "first" else times)]
        terms = [term for term in found if term]
        if not terms or len(terms) < len(found):
            return None
        if self.aggregate in ("first", "max"):
            return terms
        total: Term = {}
        for term in terms:
            for slot, weight in term.items():
                total[slot] = total.get(slot, 0) + weight
        size = 1 if self.aggregate == "sum" else len(terms)
        return [{slot: weight / size for slot, weight in total.items()}]

    def recipes(self, starts: np.ndarray, length: int) -> list[Recipe | None]:
        recipes = super().recipes(starts, length)
        # The last time before an end or a hole is as coarse as the one before it.
        is_coarse = self._bridged | np.roll(self._bridged, 1)
        is_other = usual_gap(self.times) != self.step
        firsts = np.maximum(np.searchsorted(self.times, starts, "right") - 1, 0)
        ends = np.searchsorted(self.times, starts + length)
        for period, (start, recipe) in enumerate(zip(starts.tolist(), recipes, strict=True)):
            if is_coarse[firsts[period] : ends[period]].any():
                recipes[period] = self._sampled(start, length)
            elif recipe and is_other and self.aggregate == "sum":  # as many as in training
                weight = max(length / self.step, 1) / len(recipe[0])
                recipes[period] = [dict.fromkeys(recipe[0], weight)]
        return recipes


@dataclass(frozen=True)
class SplitIntervals(Intervals):
    step: int
    """Of the training weather."""

    @cached_property
    def _splittable(self) -> np.ndarray:
        spans = self.segments[:, 1] - self.segments[:, 0]
        return (spans > self.step) & (spans <= LONGEST_STEP)

    def coarser(self, length: int, origin: int) -> list[Stretch]:
        """None of them matters to a total or a mean over a period that cuts no interval."""
        times = np.unique(self.segments[:, :2])
        is_step = np.isin(times[:-1], self.segments[:, 0]) & np.isin(times[1:], self.segments[:, 1])
        is_step &= np.diff(times) > self.step
        found = _stretches(times, is_step)
        if self.aggregate in ("max", "first"):
            return found
        periods = (times[:-1] - origin) // length, (times[1:] - 1 - origin) // length
        cuts = times[:-1][is_step & (periods[0] != periods[1])]
        return [each for each in found if ((each.start <= cuts) & (cuts < each.end)).any()]

    def candidates(self, length: int, origin: int) -> np.ndarray:
        between = self.segments[self._splittable, :1] + np.arange(0, LONGEST_STEP + length, length)
        starts = (between.ravel() - origin) // length * length + origin
        return np.union1d(super().candidates(length, origin), starts)

    def recipes(self, starts: np.ndarray, length: int) -> list[Recipe | None]:
        return [
            recipe or self._shared_out(start, start + length)
            for start, recipe in zip(starts.tolist(), super().recipes(starts, length), strict=True)
        ]

    def _shared_out(self, start: int, end: int) -> Recipe | None:
        begins, ends = self.segments[:, :2].T
        is_inside = (begins >= start) & (ends <= end)
        pieces = self.segments[is_inside | (self._splittable & (begins < end) & (ends > start))]
        pieces[:, :2] = pieces[:, :2].clip(start, end)
        # Of those that reach over the period's start, the one that begins latest is best.
        order = np.lexsort((pieces[:, 4] * (pieces[:, 0] == start), pieces[:, 0]))
        return self._recipe(start, end, pieces[order].tolist())
