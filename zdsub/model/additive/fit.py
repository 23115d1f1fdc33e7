"""Fit the additive form by zero-deflated subsampling, wherever the blocks lie.

`design.py` describes the model, and `solver.py` its maximum and its penalties. The steps are:

1. One pass summarises the covariates, and draws a small weighted sample that does not depend on the
   seed. The knots are placed from it, and a Poisson fit to it is the pilot model.
2. Each bag is drawn in every stratum, with the offsets of the linear form. Under guided sampling an
   empty voxel's chance is proportional to the pilot's expected count, above a uniform floor.
3. The first bag chooses the penalties, unless its events all fall in one fold. Later bags keep
   them, and start from the bag before. The bags' parameters are averaged.
4. While the first bag is at hand, it is also fitted without each fold, for the calibration.

The result is a `Fit` for each stratum. It has no standard errors, since the penalties bias it.
"""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from zdsub.errors import FitError
from zdsub.model.additive.design import PENALTIES, AdditiveDesign
from zdsub.model.additive.solver import (
    BATCH_ROWS,
    AdditiveLikelihood,
    FoldRows,
    in_parts,
    maximise_additive,
    without_fold,
)
from zdsub.model.engine.blocks import Block
from zdsub.model.engine.guided_sampling import UNIFORM_SHARE
from zdsub.model.engine.likelihood import CLOGLOG, CLOGLOG_EXPECTED, FAMILIES, POISSON
from zdsub.model.engine.rows import RowCounts, Rows, count_rows
from zdsub.model.engine.sampling import Sampler
from zdsub.model.engine.summary_stats import (
    SummaryStats,
    check_columns,
    combine_stats,
    summarise_rows,
)
from zdsub.model.engine.terms import CONTRAST, NEIGHBOURHOOD_KM, Terms, with_contrasts
from zdsub.model.engine.training import check_bag
from zdsub.model.extensions.folds import FOLDS, folds_of
from zdsub.model.extensions.standard_errors import has_noise_estimate, total_variance
from zdsub.model.options import FitSettings
from zdsub.model.predictor import Predictor
from zdsub.model.result import Fit
from zdsub.model.sources import SavedMatrices
from zdsub.model.warnings import additive_warnings
from zdsub.parallel import JoinedParts, LazyParts, Parts
from zdsub.periods import Stratum
from zdsub.progress import report_progress

_EMPTY_ROWS, _OCCUPIED_ROWS = 60_000, 20_000  # in the pilot's sample, over all strata
_ROUNDING = 1e-5  # of a covariate's size: a smaller contrast is float32's noise
# The search for the penalties starts in proportion to the information, which grows with the events.
_EVENTS_PER_STRENGTH, _LEAST_FIRST_STRENGTH = 100, 10.0

_HELD_BYTES = 500e6  # a larger subsample is drawn again for each pass
_COVARIATE_BYTES, _OTHER_BYTES = 4, 40  # a row's float32 values, then its offset and labels


class StratumVoxels(NamedTuple):
    """A stratum's training voxels, and how many of them are empty and occupied."""

    blocks: Parts[Block]
    empty: int
    occupied: int


@dataclass(frozen=True, eq=False)
class Pilot:
    """`rows` are a weighted sample of each stratum, which does not depend on the seed."""

    design: AdditiveDesign
    stats: SummaryStats  # of the covariates, over all training voxels
    days: np.ndarray
    rows: list[Rows]

    @classmethod
    def of(cls, strata: Mapping[Stratum, StratumVoxels], names: Sequence[str]) -> Self:
        pi0 = min(1.0, _EMPTY_ROWS / max(sum(each.empty for each in strata.values()), 1))
        pi1 = min(1.0, _OCCUPIED_ROWS / max(sum(each.occupied for each in strata.values()), 1))
        sampler = Sampler(Terms(tuple(names)), FitSettings())
        first_pass = partial(_summarise_and_sample, sampler, pi0, pi1)
        found, rows = [], []
        for done, voxels in enumerate(strata.values()):
            report_progress("Reading the training days", done, len(strata))
            own = list(voxels.blocks.map(first_pass))
            found += own
            rows.append(Rows.join([sample for *_, sample in own]))
        stats = combine_stats(stats for stats, _, _ in found)
        kept = [place for place, name in enumerate(names) if not _is_noise(name, names, stats)]
        stats = SummaryStats(*stats[:4], *(column[kept] for column in stats[4:]))
        names = [names[place] for place in kept]
        check_columns(stats, names)
        rows = [replace(each, terms=[each.terms[place] for place in kept]) for each in rows]
        whole = Rows.join(rows)
        at_events = [term[whole.counts > 0].astype(np.float64) for term in whole.terms]
        days = np.unique(np.concatenate([days for _, days, _ in found]))
        return cls(AdditiveDesign.of(list(strata), names, stats, at_events), stats, days, rows)

    @property
    def first_strengths(self) -> np.ndarray:
        """Where the search for the penalties starts."""
        strength = max(_LEAST_FIRST_STRENGTH, self.stats.events / _EVENTS_PER_STRENGTH)
        return np.full(len(PENALTIES), strength)

    @property
    def flat(self) -> np.ndarray:
        """The parameters that give the same rate everywhere."""
        parameters = np.zeros(self.design.groups.size)
        parameters[0] = np.log(self.stats.events / self.stats.voxels) - self.stats.mean_offset
        return parameters

    def fit(self) -> np.ndarray:
        """The parameters of a Poisson fit to the sample."""
        report_progress("Fitting a pilot model", 0, 0)
        batches = in_parts(FoldRows(place, 0, rows) for place, rows in enumerate(self.rows))
        likelihood = AdditiveLikelihood(batches, self.design, POISSON, 1.0)
        return maximise_additive(likelihood, self.first_strengths, self.flat, choose=False)[0]

    def correlation(self) -> np.ndarray:
        """Of the covariates, as the sample estimates it."""
        whole, size = Rows.join(self.rows), self.stats.mean.size
        columns = np.reshape(whole.terms, (size, whole.counts.size)) - self.stats.mean[:, None]
        products = columns * whole.weight @ columns.T
        spread = np.sqrt(products.diagonal()).clip(np.finfo(float).tiny ** 0.5)
        return (products / np.outer(spread, spread)).clip(-1, 1)


def _summarise_and_sample(
    sampler: Sampler, pi0: float, pi1: float, block: Block
) -> tuple[SummaryStats, np.ndarray, Rows]:
    days = block.days[(block.counts >= 0).any(axis=1)]
    return summarise_rows(sampler.whole(block)), days, sampler.weighted_sample(block, pi0, pi1)


def _is_noise(name: str, names: Sequence[str], stats: SummaryStats) -> bool:
    """Whether it is the contrast of a covariate that is the same in all cells."""
    if not name.endswith(CONTRAST):
        return False
    size = np.maximum(np.abs(stats.low), np.abs(stats.high))
    return size[names.index(name)] <= _ROUNDING * size[names.index(name.removesuffix(CONTRAST))]


def fit_additive(
    strata: Mapping[Stratum, StratumVoxels],
    names: Sequence[str],
    weather: Sequence[str],
    settings: FitSettings,
) -> dict[Stratum, Fit]:
    """One model of the covariates `names`, as it stands in each stratum.

    Those in `weather` also enter by their local contrast. The blocks are read once for the pilot
    and once for each bag. The first bag chooses the penalties.
    """
    began = time.perf_counter()
    names = [*names, *(name + CONTRAST for name in weather)]
    complete = partial(with_contrasts, names, NEIGHBOURHOOD_KM)
    strata = {s: v._replace(blocks=LazyParts(v.blocks, complete)) for s, v in strata.items()}
    pilot = Pilot.of(strata, names)
    parameters, strengths, design = pilot.fit(), pilot.first_strengths, pilot.design
    samplers = _samplers(strata, pilot, parameters, settings)
    family = FAMILIES[settings.method]
    # The expected information is positive definite, which the observed one need not be.
    model = (CLOGLOG_EXPECTED if family == CLOGLOG else family, settings.pi1 / settings.pi0)
    solutions, bag_counts, variances = [], [], np.zeros(len(strata))
    for bag in range(settings.distinct_bags):
        likelihood = AdditiveLikelihood(_draw_bag(strata, samplers, pilot, bag), design, *model)
        counts = sum(likelihood.parts.map(partial(_count_by_fold, settings)), np.zeros(()))
        bag_counts.append(RowCounts(*counts.sum(axis=0).astype(int).tolist()))
        check_bag(bag_counts[-1], settings, pilot.stats)
        if bag == 0:
            validated = bool(np.count_nonzero(counts[:, 0]) > 1)
        report_progress("Fitting the additive model", 0, 0)
        parameters, strengths = maximise_additive(
            likelihood, strengths, parameters, choose=validated and bag == 0
        )
        solutions.append(parameters)
        if bag == 0:
            shifts = _fold_shifts(likelihood, parameters, strengths, counts[:, 0], pilot.flat)
        if has_noise_estimate(settings):
            variances += _relative_variances(likelihood, parameters, settings)
        del likelihood  # or its rows would stay in memory while the next are drawn
    shared = partial(
        Fit,
        settings=settings,
        stats=pilot.stats,
        rows=round(np.mean([each.glm_rows(settings) for each in bag_counts])),
        seconds=time.perf_counter() - began,
        notices=additive_warnings(settings, pilot.stats, validated),
        additive_penalties=dict(zip(PENALTIES, strengths.tolist(), strict=True)),
    )
    parameters, correlation = np.mean(solutions, axis=0), pilot.correlation()
    by_fold = np.stack([design.coefficients(parameters + shift) for shift in shifts], axis=1)
    noises = (np.sqrt(variances) / len(solutions)).tolist()
    each = zip(strata, _predictors(pilot, parameters), by_fold, noises, strict=True)
    return {
        stratum: shared(
            predictor=predictor, noise=noise, source=SavedMatrices(None, correlation, without_folds)
        )
        for stratum, predictor, without_folds, noise in each
    }


def _fold_shifts(
    likelihood: AdditiveLikelihood,
    parameters: np.ndarray,
    strengths: np.ndarray,
    events: np.ndarray,
    flat: np.ndarray,
) -> np.ndarray:
    """How far the parameters move without each fold. Folds that cannot be fitted give `flat`."""
    found = np.tile(flat, (FOLDS, 1))
    for fold in np.flatnonzero(events < events.sum()).tolist():
        with suppress(FitError):
            found[fold] = without_fold(likelihood, parameters, strengths, fold)
    return found - parameters


def _predictors(pilot: Pilot, parameters: np.ndarray) -> list[Predictor]:
    terms, stats = pilot.design.terms, pilot.stats
    km = NEIGHBOURHOOD_KM if any(name.endswith(CONTRAST) for name in terms.names) else None
    return [
        Predictor(terms, coefficients, stats.low, stats.high, km)
        for coefficients in pilot.design.coefficients(parameters)
    ]


@dataclass(frozen=True, eq=False)
class _Guide:
    """Gives an empty voxel the chance `gain`·μ + `floor`, from the pilot model."""

    predictor: Predictor
    gain: float
    floor: float

    def __call__(self, block: Block) -> np.ndarray:
        return np.minimum(self.gain * self.predictor.expected(block).ravel() + self.floor, 1.0)


def _samplers(
    strata: Mapping[Stratum, StratumVoxels],
    pilot: Pilot,
    parameters: np.ndarray,
    settings: FitSettings,
) -> list[Sampler]:
    """Each stratum keeps its own share π₀ at most, so that quiet ones get steady totals too."""
    terms, pi0, samplers = pilot.design.terms, settings.pi0, []
    each = zip(strata.items(), _predictors(pilot, parameters), pilot.rows, strict=True)
    for (stratum, voxels), predictor, rows in each:
        guide = None
        if settings.sampling == "guided" and pi0 < 1 and rows.counts.size:
            total = rows.weight @ predictor.expected(_as_block(rows, terms))[0]
            gain = (1 - UNIFORM_SHARE) * pi0 * voxels.empty / total
            guide = _Guide(predictor, float(gain), UNIFORM_SHARE * pi0)
        samplers.append(Sampler(Terms(terms.names), settings, guide, "{} {}".format(*stratum)))
    return samplers


def _as_block(rows: Rows, terms: Terms) -> Block:
    nothing, columns = np.empty((0, 1, 0)), np.array(rows.terms)
    return Block((), nothing, terms.names, columns, rows.counts[None], rows.offset, np.zeros(1), 0)


def _draw_bag(
    strata: Mapping[Stratum, StratumVoxels], samplers: list[Sampler], pilot: Pilot, bag: int
) -> Parts[list[FoldRows]]:
    """One bag's rows in all strata: held in memory, or drawn again on each pass if too many."""
    settings, stats = samplers[0].settings, pilot.stats
    kept = settings.pi0 * stats.voxels + settings.pi1 * stats.occupied
    members: list[Parts[list[FoldRows]]] = []
    held: list[FoldRows] = []
    for place, (voxels, sampler) in enumerate(zip(strata.values(), samplers, strict=True)):
        report_progress("Drawing the subsample", place, len(strata))
        drawn = LazyParts(voxels.blocks, partial(_draw, sampler, bag))
        cut = partial(_batches, place, pilot.days)
        if kept * (_COVARIATE_BYTES * stats.mean.size + _OTHER_BYTES) > _HELD_BYTES:
            members.append(LazyParts(drawn, cut))
        else:  # gathered here, since many small parts would make each pass slow
            held += cut(Rows.join(list(voxels.blocks.map(drawn.make))))
    return JoinedParts([*members, in_parts(held)])


def _draw(sampler: Sampler, bag: int, block: Block) -> Rows:
    return next(sampler.draw(block, [bag], labelled=True))


def _batches(stratum: int, days: np.ndarray, rows: Rows) -> list[FoldRows]:
    assert rows.clusters is not None
    fold_of_row = folds_of(rows.clusters, days)
    batches = []
    for fold in range(FOLDS):
        places = np.flatnonzero(fold_of_row == fold)
        for start in range(0, places.size, BATCH_ROWS):
            batches.append(FoldRows(stratum, fold, rows.take(places[start : start + BATCH_ROWS])))
    return batches


def _count_by_fold(settings: FitSettings, batches: list[FoldRows]) -> np.ndarray:
    counts = np.zeros((FOLDS, len(RowCounts._fields)))
    for batch in batches:
        counts[batch.fold] += count_rows(batch.rows, settings)
    return counts


def _relative_variances(
    likelihood: AdditiveLikelihood, parameters: np.ndarray, settings: FitSettings
) -> np.ndarray:
    """For each stratum, the variance that the draw adds to its fitted total, over its square."""
    design = likelihood.design
    betas = design.matrices @ parameters
    sums = np.zeros((len(betas), 2))
    found = likelihood.parts.map(partial(_variances, design.terms, betas, design.scaling, settings))
    for stratum, *own in chain.from_iterable(found):
        sums[stratum] += own
    return sums[:, 0] / np.maximum(sums[:, 1], 1) ** 2


def _variances(
    terms: Terms,
    betas: np.ndarray,
    scaling: np.ndarray,
    settings: FitSettings,
    batches: list[FoldRows],
) -> list[tuple[int, float, int]]:
    return [
        (
            batch.stratum,
            total_variance(batch.expanded(terms), betas[batch.stratum], scaling, settings),
            int(batch.rows.counts.sum()),
        )
        for batch in batches
    ]
