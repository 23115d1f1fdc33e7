"""From blocks to likelihoods, in as few passes over the training voxels as possible.

One pass summarises the terms, which are then standardised by their mean and standard deviation
over all voxels, so that coefficients and penalties mean the same in every bag. The same pass draws
the first bags or, for a full fit, a pilot sample to start from. Splines need two passes before it,
for their range and their knots, and guided sampling two after it, for its chances and its draw.

Each bag gets a likelihood of its own, and the caller averages their maxima. Further bags are drawn
a memory's worth at a time. A full fit holds no rows, and reads the blocks again at every step.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from zdsub.errors import FitError, InputError, suggest
from zdsub.model.engine.blocks import Block
from zdsub.model.engine.diagnosis import NotEstimable
from zdsub.model.engine.guided_sampling import make_guide
from zdsub.model.engine.likelihood import FAMILIES, Likelihood
from zdsub.model.engine.pilot_sample import summarise_and_sample
from zdsub.model.engine.rows import RowCounts, Rows, count_rows
from zdsub.model.engine.sampling import Sampler, draw_subsample, gather, stream_key
from zdsub.model.engine.solver import Penalty, maximise, refine
from zdsub.model.engine.summary_stats import (
    SummaryStats,
    check_columns,
    combine_stats,
    summarise_rows,
)
from zdsub.model.engine.terms import Spline, Terms, choose_knots
from zdsub.model.options import FitSettings
from zdsub.parallel import Parts
from zdsub.text import quoted_list

_BAG_BYTES = 256e6  # of the bags held at one time
_PILOT_FROM = 30_000  # voxels in a block; below that, a good start saves less than it costs
_NEAR = 0.3  # of a log rate; a pilot sample's own noise is about as large
_KNOT_VOXELS = 50_000  # with events: plenty for five quantiles
# Before their size is known, bags are drawn for about this share of the voxels at most.
_FIRST_SHARE = 0.25
_USUAL_OCCUPIED = 0.015  # a guess at the share of voxels with events, which each bag also holds


class BlockDraws(NamedTuple):
    """What one pass keeps of a block."""

    stats: SummaryStats | None
    bags: list[Rows]


class Bag(NamedTuple):
    likelihood: Likelihood
    row_counts: RowCounts
    pilot_sample: Likelihood | None = None  # of a full fit that is large enough to gain by one


@dataclass(frozen=True)
class Training:
    """The training voxels and how to draw their bags. It holds no subsample."""

    blocks: Parts[Block]
    sampler: Sampler
    covariates: SummaryStats
    terms: SummaryStats
    pilot: np.ndarray | None = None  # the coefficients that guide the sampling

    @property
    def settings(self) -> FitSettings:
        return self.sampler.settings

    @cached_property
    def scaling(self) -> np.ndarray:
        return self.terms.scaling

    @cached_property
    def reach(self) -> np.ndarray:
        """The largest absolute value of each standardised term."""
        centre, scale = self.scaling
        distance = np.maximum(self.terms.high - centre, centre - self.terms.low)
        return np.concatenate([[1.0], distance / scale])

    @cached_property
    def to_units(self) -> np.ndarray:
        """The matrix that takes standardised coefficients to the covariates' own units."""
        centre, scale = self.scaling
        matrix = np.diag(np.concatenate([[1.0], 1 / scale]))
        matrix[0, 1:] = -centre / scale
        return matrix

    def flat_start(self) -> np.ndarray:
        """The same rate everywhere."""
        stats, start = self.terms, np.zeros(self.reach.size)
        events = stats.occupied if self.settings.models_presence else stats.events
        start[0] = math.log(events / stats.voxels) - stats.mean_offset
        return start

    def penalty(self, strength: float, events: float) -> Penalty:
        """A penalty per event fitted, which means about the same whatever the subsample."""
        l1_ratio = self.settings.l1_ratio
        return Penalty(strength * events * l1_ratio, strength * events * (1 - l1_ratio))

    def solve(self, bag: Bag, start: np.ndarray | None, penalty: Penalty) -> np.ndarray:
        """Maximise from the pilot sample or `start`, and failing those from the flat start."""
        owners = self.sampler.terms.owners
        solver = partial(maximise, reach=self.reach, owners=owners, penalty=penalty)
        with suppress(FitError):  # a start may mislead, and a sample lack what the whole has
            if bag.pilot_sample:
                start = solver(bag.pilot_sample, self.flat_start(), settled=_NEAR)
                if not any(penalty):
                    start, arrived = refine(bag.likelihood, bag.pilot_sample, start)
                    if arrived:
                        return start
            if start is not None:
                return solver(bag.likelihood, start)
        return solver(bag.likelihood, self.flat_start())

    def likelihood(self, drawn: Parts[BlockDraws] | None = None, place: int = 0) -> Likelihood:
        """Of one of the bags in `drawn`, or of all voxels."""
        settings = self.settings
        model = (FAMILIES[settings.method], settings.pi1 / settings.pi0, self.scaling)
        if drawn is None:
            return Likelihood(self.blocks, self.sampler.whole, *model)
        return Likelihood(drawn, partial(_bag_rows, place), *model)

    def labelled_likelihood(self) -> Likelihood:
        """Of the first bag, drawn again with each row's cluster."""
        if not self.settings.subsampled:
            return self.likelihood()
        return self.likelihood(self.blocks.derive(partial(_draw, self.sampler, range(1), True)))

    def bags(self, drawn: Parts[BlockDraws], done: int = 0) -> Iterator[Bag]:
        """The distinct bags after the `done`: those drawn, then a memory's worth at a time."""
        settings, stats = self.settings, self.terms
        if not settings.subsampled:
            background = stats.voxels - (0 if settings.uses_dummies else stats.occupied)
            counted = RowCounts(stats.events, stats.occupied, background)
            pilot_sample = self.likelihood(drawn) if stats.voxels >= _PILOT_FROM else None
            yield Bag(self.likelihood(), counted, pilot_sample)
            return
        while True:
            totals = np.sum(list(drawn.map(partial(_measure, settings))), axis=0).tolist()
            for place, (*counted, _) in enumerate(totals):
                yield Bag(self.likelihood(drawn, place), RowCounts(*counted))
            done += len(totals)
            if done == settings.bags:
                return
            end = min(settings.bags, done + max(1, int(_BAG_BYTES / (totals[0][-1] + 1))))
            del drawn
            drawn = self.blocks.derive(partial(_draw, self.sampler, range(done, end), False))


def check_bag(counted: RowCounts, settings: FitSettings, stats: SummaryStats) -> None:
    """Refuse a bag that lacks events, or anything to set them against."""
    if not counted.events:
        raise NotEstimable(
            f"pi1 = {settings.pi1:g} keeps none of the {stats.events:,} events. Raise pi1.",
            "no_events",
        )
    if counted.background:
        return
    available = stats.voxels - (0 if settings.uses_dummies else stats.occupied)
    if available:
        kind = "dummy rows" if settings.uses_dummies else "empty voxels"
        raise NotEstimable(
            f"pi0 = {settings.pi0:g} keeps none of the {available:,} {kind}. Raise pi0.",
            "no_empty_voxels",
        )
    if settings.models_presence:
        raise NotEstimable(
            f"There are no empty voxels, so '{settings.method}' has nothing to set the events "
            "against. Include the voxels without events, or choose the method 'pl'.",
            "no_empty_voxels",
        )


def prepare_training(
    blocks: Parts[Block], names: Sequence[str], settings: FitSettings, labelled: bool = False
) -> tuple[Training, Parts[BlockDraws]]:
    """Summarise and check the voxels, and draw the first bags in the same pass.

    Without subsampling, what is drawn is a pilot sample of each large block.
    """
    terms = _checked_terms(names, settings)
    covariates = None
    if settings.splines:
        covariates = combine_stats(blocks.map(partial(_summarise, terms)))
        check_columns(covariates, terms.names)
        terms = _with_splines(blocks, terms, settings.splines, covariates)
    guided = settings.sampling == "guided" and settings.pi0 < 1
    first = _first_bags(settings)
    sampler = Sampler(terms, settings, purpose="pilot" if guided else "bag")
    drawn = blocks.derive(
        partial(_summarise_and_draw, sampler, range(1) if guided else first, labelled)
    )
    stats = combine_stats(drawn.map(_stats_of))
    check_columns(stats, terms.owners)
    training = Training(blocks, sampler, covariates or stats, stats)
    if guided:
        pilot = next(training.bags(drawn))
        check_bag(pilot.row_counts, settings, stats)
        start = training.flat_start()
        guide = make_guide(blocks, sampler, stats, pilot.likelihood, start, training.reach)
        training = replace(training, sampler=Sampler(terms, settings, guide), pilot=guide.beta)
        drawn = blocks.derive(partial(_draw, training.sampler, first, labelled))
    return training, drawn


def resume_training(
    earlier: Training, blocks: Parts[Block], settings: FitSettings
) -> tuple[Training, Parts[BlockDraws]]:
    """Like `prepare_training`, for the bags that `settings` has beyond those of `earlier`."""
    sampler = replace(earlier.sampler, settings=settings)
    first = _first_bags(settings, earlier.settings.bags)
    drawn = blocks.derive(partial(_draw, sampler, first, False))
    return replace(earlier, blocks=blocks, sampler=sampler), drawn


def _first_bags(settings: FitSettings, done: int = 0) -> range:
    at_once = max(1, round(_FIRST_SHARE / (settings.pi0 + _USUAL_OCCUPIED)))
    return range(done, min(settings.bags, done + at_once))


def _checked_terms(names: Sequence[str], settings: FitSettings) -> Terms:
    names = tuple(names)
    if len(set(names)) < len(names):
        repeated = [name for name in names if names.count(name) > 1]
        raise InputError(
            f"More than one covariate is named {quoted_list(repeated)}. Keep one of each."
        )
    if "intercept" in names:
        raise InputError("The model adds its own intercept. Drop or rename the column 'intercept'.")
    for name in settings.splines:
        if name not in names:
            hint = suggest(name, names) if names else "The model has no covariates."
            raise InputError(f"A spline is asked for '{name}', which is not in the model. {hint}")
    return Terms(names)


def _with_splines(
    blocks: Parts[Block], terms: Terms, curved: Sequence[str], stats: SummaryStats
) -> Terms:
    """Knots go where the events are, since empty voxels alone cannot shape a curve."""
    share = min(1.0, _KNOT_VOXELS / stats.occupied)
    samples = zip(*blocks.map(partial(_occupied_values, curved, share)), strict=True)
    splines = []
    for name, by_block in zip(curved, samples, strict=True):
        place = terms.names.index(name)
        if knots := choose_knots(np.concatenate(by_block)):
            splines.append(Spline(name, knots, float(stats.low[place]), float(stats.high[place])))
    terms = Terms(terms.names, tuple(splines))
    if clashing := [label for label in terms.labels if terms.labels.count(label) > 1]:
        raise InputError(
            f"A spline's term is named {quoted_list(clashing)}. Rename that covariate."
        )
    return terms


def _occupied_values(names: Sequence[str], share: float, block: Block) -> list[np.ndarray]:
    places = draw_subsample(block, stream_key(0, 0, "knots"), 0.0, share).places
    return gather(map(block.column, names), block, places)


def _summarise(terms: Terms, block: Block) -> SummaryStats:
    def compute() -> SummaryStats:
        return summarise_rows(Rows(terms.of(block), block.counts, block.log_volume))

    return block.remember("summary", terms, compute)


def _summarise_and_draw(sampler: Sampler, bags: range, labelled: bool, block: Block) -> BlockDraws:
    """The first pass. In a full fit, a block too small for a pilot sample gives an empty one."""
    if not sampler.settings.subsampled and block.counts.size >= _PILOT_FROM:
        compute = partial(summarise_and_sample, sampler, block)
        stats, pilot_sample = block.remember("pilot sample", sampler.terms, compute)
        block.remember("summary", sampler.terms, lambda: stats)  # spares a later subsample a pass
        return BlockDraws(stats, [pilot_sample.rows(sampler, block)])
    stats = _summarise(sampler.terms, block)
    if sampler.settings.subsampled:
        return BlockDraws(stats, list(sampler.draw(block, bags, labelled)))
    nothing = np.empty(0)
    return BlockDraws(stats, [Rows([nothing] * stats.mean.size, nothing, nothing)])


def _draw(sampler: Sampler, bags: range, labelled: bool, block: Block) -> BlockDraws:
    return BlockDraws(None, list(sampler.draw(block, bags, labelled)))


def _stats_of(drawn: BlockDraws) -> SummaryStats:
    assert drawn.stats is not None
    return drawn.stats


def _bag_rows(place: int, drawn: BlockDraws) -> Rows:
    return drawn.bags[place]


def _measure(settings: FitSettings, drawn: BlockDraws) -> list[tuple[int, ...]]:
    return [(*count_rows(rows, settings), rows.nbytes) for rows in drawn.bags]
