"""Zero-deflated subsampling: which voxels a bag keeps, and the offsets that make up for the rest.

Nearly all voxels are empty, and each of those says little. So a subsample, or bag, keeps an empty
voxel with a small chance π₀ and a voxel with events with a chance π₁, usually 1. Among the kept
voxels the odds of having an event are then π₁/π₀ times too high, which each method undoes:

- "pl" adds log(π₁/π₀) to the offset of the empty voxels only. This comes to the same as weighting
  each voxel by the inverse of its chance, so it also holds if π₀ differs between voxels.
- "brl_logit" adds log(π₁/π₀) to every offset.
- "brl_cloglog" keeps its offsets, and takes the ratio into its link function.
- "clrl" and "wclrl" draw rows and not voxels: each event with the chance π₁, and each voxel's dummy
  row with the chance π₀, whether or not it has events. They add log(π₁/π₀) to every offset.

Every offset also holds the log of the voxel's volume. The size of a bag is random, and a small one
gives noisy coefficients, which averaging over several bags steadies.

A draw is a hash of the seed, the bag and the voxel's position. It needs no generator's state, so
it is the same whatever the blocks, threads or workers, and can be repeated instead of stored.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from zdsub.model.engine.blocks import Block
from zdsub.model.engine.kernels import ONE, TILE, kernel
from zdsub.model.engine.rows import Rows
from zdsub.model.engine.terms import Terms
from zdsub.model.options import FitSettings

_SMALL_DRAW = 0.05  # of the empty voxels

# The constants of the SplitMix64 generator (Steele, Lea and Flood 2014).
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIXER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIXER = np.uint64(0x94D049BB133111EB)


class Subsample(NamedTuple):
    """The voxels kept from a block."""

    places: np.ndarray  # in the flattened block
    positions: np.ndarray  # among all training voxels
    events: np.ndarray  # how many of the voxel's events are kept
    dummies: np.ndarray  # 1 where its dummy row is kept


def stream_key(seed: int, bag: int, purpose: str = "bag") -> int:
    """The key of one independent series of draws."""
    digest = blake2b(f"{purpose} {seed} {bag}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def draw_subsample(
    block: Block, key: int, pi0: float | np.ndarray, pi1: float, dummies: bool = False
) -> Subsample:
    """Keep voxels by independent draws. `pi0` is one chance, or one for each voxel of the block."""
    counts = np.ascontiguousarray(block.counts, np.int32).reshape(-1)
    counts.flags.writeable = False  # of this view: one compiled signature serves all blocks
    chances = np.asarray(pi0, np.float64).reshape(-1)
    # Only the pages that are written to take up memory.
    where, what = np.empty((counts.size, 2), np.int64), np.empty((counts.size, 2), np.int32)
    space = (where, what, np.empty(TILE, np.int64), np.empty(TILE, np.int64))
    kept = _draw(counts, int(block.first_row), key, chances, pi1, dummies, *space)
    return Subsample(*where[:kept].T.copy(), *what[:kept].T.copy())


@kernel
def _hash(key: int, counter: int) -> int:
    bits = np.uint64(key) + np.uint64(counter) * _INCREMENT
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MIXER
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIXER
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@kernel
def _uniform(bits: int) -> float:
    """From the top 53 of 64 signed bits, a number in [0, 1)."""
    return ((bits >> 11) + 2**52) * 2.0**-53


@kernel
def _draw(
    counts: np.ndarray,
    position: int,
    key: int,
    chances: np.ndarray,
    pi1: float,
    dummies: bool,
    where: np.ndarray,
    what: np.ndarray,
    places: np.ndarray,
    positions: np.ndarray,
) -> int:
    """Fill `where` and `what` with the columns of a `Subsample`, and return its length.

    `places` and `positions` are working space for one tile.
    """
    kept, varies = 0, chances.size > 1
    for start in range(0, counts.size, TILE):
        size = TILE if counts.size - start > TILE else counts.size - start
        # Three simple loops without branches find the few voxels that need a closer look.
        for i in range(size):
            positions[i] = position
            position += counts[np.uint64(start + i)] >= 0
        if varies:
            for i in range(size):
                places[i] = _uniform(_hash(key, positions[i])) < chances[np.uint64(start + i)]
        else:
            # The same test in whole numbers, since AVX2 cannot convert them to floats.
            limit = np.int64(np.ceil(chances[0] * 2.0**53)) - 2**52
            for i in range(size):
                places[i] = _hash(key, positions[i]) >> 11 < limit
        candidates = 0
        for i in range(size):
            drawn = places[i] | (counts[np.uint64(start + i)] > 0)
            places[np.uint64(candidates)] = i
            candidates += drawn
        for candidate in range(candidates):
            i = places[candidate]
            count, bits = counts[start + i], _hash(key, positions[i])
            draw = _uniform(bits)
            background = draw < chances[start + i if varies else 0] and count >= 0
            events = 0
            if count > 0:
                if not dummies:
                    events, background = count if draw < pi1 else 0, False
                elif pi1 == 1:
                    events = count
                else:
                    for event in range(count):
                        events += _uniform(_hash(bits, event + 1)) < pi1
            if background or events:
                where[kept, 0], where[kept, 1] = start + i, positions[i]
                what[kept, 0], what[kept, 1] = events, background
                kept += 1
    return kept


def gather(columns: Iterable[np.ndarray], block: Block, places: np.ndarray) -> list[np.ndarray]:
    """Each column's values at `places` of the flattened block."""
    steps, cells = block.counts.shape
    step = places // cells if steps > 1 else np.zeros_like(places)
    cell = places - step * cells if steps > 1 else places
    values = []
    for column in columns:
        if not column.flags.c_contiguous:  # `take` would first copy the whole column
            values.append(np.broadcast_to(column, (steps, cells))[step, cell])
        elif column.ndim == 1:
            values.append(column.take(cell))
        else:
            values.append(column.take(places if column.shape[1] == cells else step))
    return values


@dataclass(frozen=True)
class Sampler:
    """Turns blocks into the rows of each bag. `guide` gives each voxel of a block its own π₀."""

    terms: Terms
    settings: FitSettings
    guide: Callable[[Block], np.ndarray] | None = None
    purpose: str = "bag"

    def whole(self, block: Block) -> Rows:
        """The rows of a fit without subsampling: the block itself, uncopied."""
        return Rows(self.terms.of(block), block.counts, block.log_volume, clusters=block.clusters())

    def draw(self, block: Block, bags: Iterable[int], labelled: bool = False) -> Iterator[Rows]:
        """The rows that each bag keeps; if `labelled`, with their positions and clusters."""
        bags = tuple(bags)
        drawn = self._draw(block, bags, labelled)
        # The folds and the standard errors each draw the bags again, and a guide is slow.
        if labelled and self.guide and self.settings.pi0 * len(bags) <= _SMALL_DRAW:
            return iter(block.remember("bags", (self, bags), lambda: list(drawn)))
        return drawn

    def _draw(self, block: Block, bags: Iterable[int], labelled: bool) -> Iterator[Rows]:
        settings = self.settings
        pi0 = self.guide(block) if self.guide else settings.pi0
        for bag in bags:
            key = stream_key(settings.seed, bag, self.purpose)
            subsample = draw_subsample(block, key, pi0, settings.pi1, settings.uses_dummies)
            yield self._rows(block, subsample, pi0, labelled)

    def _rows(
        self, block: Block, subsample: Subsample, pi0: float | np.ndarray, labelled: bool
    ) -> Rows:
        """The kept voxels, with the offsets that their method needs."""
        settings, places = self.settings, subsample.places
        terms, offset = self.values(block, places)
        guided_pi0 = pi0[places] if isinstance(pi0, np.ndarray) else None
        log_ratio = np.log(settings.pi1 / (pi0 if guided_pi0 is None else guided_pi0))
        if settings.method == "pl":
            offset += log_ratio * (subsample.events == 0)  # the empty voxels only
        elif settings.method != "brl_cloglog":  # whose link holds the ratio
            offset += log_ratio
        dummies = subsample.dummies if settings.uses_dummies else ONE
        rows = Rows(terms, subsample.events, offset, dummies=dummies, guided_pi0=guided_pi0)
        if not labelled:
            return rows
        labels = block.clusters()
        clusters = None if labels is None else gather([labels], block, places)[0]
        return replace(rows, positions=subsample.positions, clusters=clusters)

    def weighted_sample(self, block: Block, pi0: float, pi1: float) -> Rows:
        """A few weighted voxels whose likelihood is close to the block's, whatever the seed."""
        subsample = draw_subsample(block, stream_key(0, 0, "start"), pi0, pi1)
        terms, offset = self.values(block, subsample.places)
        return Rows(terms, subsample.events, offset, np.where(subsample.events, 1 / pi1, 1 / pi0))

    def values(self, block: Block, places: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The terms and the offsets at `places` of the flattened block."""
        columns = [block.log_volume, *map(block.column, self.terms.names)]
        log_volume, *covariates = gather(columns, block, places)
        return self.terms.expand(covariates), log_volume.astype(np.float64, copy=False)
