"""A first pass over the training voxels: their statistics, the knots, and a rough model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from zdsub.model.additive.design import PENALTIES, AdditiveDesign
from zdsub.model.additive.solver import AdditiveLikelihood, Piece, in_parts, maximise_additive
from zdsub.model.blocks import Block
from zdsub.model.contrasts import CONTRAST
from zdsub.model.likelihood import POISSON
from zdsub.model.rows import Rows
from zdsub.model.sampling import Sampler
from zdsub.model.settings import FitSettings
from zdsub.model.summary_stats import SummaryStats, check_columns, combine_stats, summarise_rows
from zdsub.model.terms import Terms
from zdsub.parallel import Parts
from zdsub.periods import Stratum
from zdsub.progress import report_progress

_EMPTY_ROWS, _OCCUPIED_ROWS = 60_000, 20_000
_ROUNDING = 1e-5  # of a covariate's size: a smaller contrast is float32's noise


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
        survey = partial(_survey, Sampler(Terms(tuple(names)), FitSettings()), pi0, pi1)
        found, rows = [], []
        for done, voxels in enumerate(strata.values()):
            report_progress("Surveying the training days", done, len(strata))
            own = list(voxels.blocks.map(survey))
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
        return np.full(len(PENALTIES), max(10.0, self.stats.events / 100))

    def fit(self) -> np.ndarray:
        """The parameters of a Poisson fit to the sample."""
        report_progress("Fitting a pilot model", 0, 0)
        pieces = in_parts(Piece(place, 0, rows) for place, rows in enumerate(self.rows))
        likelihood = AdditiveLikelihood(pieces, self.design, POISSON, 1.0)
        start = np.zeros(self.design.groups.size)
        start[0] = np.log(self.stats.events / self.stats.voxels) - self.stats.mean_offset
        return maximise_additive(likelihood, self.first_strengths, start, choose=False)[0]

    def correlation(self) -> np.ndarray:
        """Of the covariates, as the sample estimates it."""
        whole, size = Rows.join(self.rows), self.stats.mean.size
        columns = np.reshape(whole.terms, (size, whole.counts.size)) - self.stats.mean[:, None]
        products = columns * whole.weight @ columns.T
        spread = np.sqrt(products.diagonal()).clip(np.finfo(float).tiny ** 0.5)
        return (products / np.outer(spread, spread)).clip(-1, 1)


def _survey(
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
