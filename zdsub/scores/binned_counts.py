"""Two passes over the voxels that reduce them to sums between the non-empty voxels' predictions.

The first pass finds the totals and those predictions, which become the edges of bins. The second
counts the voxels at each edge and between two, and sums their predictions. Ties are kept apart from
the rest, so the scores of `ranking.py` and the curves of `curves.py` follow exactly. Both passes
add up over parts, which must give the very same predictions each time.

Finding each voxel's bin is most of the work. Floats from 0 up are ordered as their bits are, so the
top bits index a table that leaves only a few edges to search.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numba import njit

from zdsub.parallel import Parts
from zdsub.scores.inputs import Pair, checked_without_gaps, flattened

_SLOTS_PER_EDGE = 4
_FEWEST_SLOTS, _MOST_SLOTS = 2**14, 2**21  # from a table that costs nothing to one of 8 MB
_TINY = 1e-300  # stands in for a largest prediction of 0


class EdgeLookup:
    """Rising edges from 0 up, indexed by their bits, which order them as their values do."""

    def __init__(self, edges: np.ndarray) -> None:
        self.edges = np.abs(edges)  # −0.0 has the sign bit set
        bits = self.edges.view(np.int64)
        self.lowest, self.highest = int(bits[np.argmax(bits > 0)]), int(bits[-1])
        slots = min(max(_SLOTS_PER_EDGE * edges.size, _FEWEST_SLOTS), _MOST_SLOTS)
        self.shift = ((self.highest - self.lowest) // slots).bit_length()
        per_slot = np.bincount((np.maximum(bits, self.lowest) - self.lowest) >> self.shift)
        self.starts = np.append(0, np.cumsum(per_slot)).astype(np.uint32)

    def places(self, values: np.ndarray) -> np.ndarray:
        """How many edges lie below each of the float64 `values`."""
        return _places(
            values.view(np.int64),
            self.edges.view(np.int64),
            self.starts,
            self.lowest,
            self.highest,
            self.shift,
        )


@njit(nogil=True, cache=True)
def _places(
    bits: np.ndarray, edges: np.ndarray, starts: np.ndarray, lowest: int, highest: int, shift: int
) -> np.ndarray:
    places = np.empty(bits.size, np.uint32)
    for index in range(bits.size):
        value = bits[index]
        slot = (min(max(value, lowest), highest) - lowest) >> shift
        low, high = np.int64(starts[slot]), np.int64(starts[slot + 1])
        while low < high:
            middle = (low + high) >> 1
            if edges[middle] < value:
                low = middle + 1
            else:
                high = middle
        places[index] = low
    return places


@dataclass(frozen=True)
class VoxelTotals:
    """The totals, and the prediction and the count of each non-empty voxel."""

    voxels: int
    predicted: float
    largest: float
    hit_predictions: np.ndarray
    hit_counts: np.ndarray

    @property
    def observed(self) -> int:
        return int(self.hit_counts.sum())


@dataclass(frozen=True)
class BinnedCounts:
    """Voxels at each edge, and strictly between it and the edge below ("inside").

    The edges rise from 0 to the largest prediction, and include every non-empty voxel's
    prediction, so all voxels inside are empty.
    """

    edges: np.ndarray
    hits: np.ndarray  # non-empty voxels at the edge
    events: np.ndarray  # their counts
    at: np.ndarray
    inside: np.ndarray
    inside_predicted: np.ndarray
    inside_ramp: np.ndarray  # Σ μ · (edge − μ) ÷ the last edge: what they add to the area under R

    @property
    def predicted(self) -> np.ndarray:
        """The predicted total of the voxels inside and at each edge."""
        return self.inside_predicted + self.at * self.edges

    def from_edge_up(self) -> tuple[np.ndarray, np.ndarray]:
        """How many non-empty voxels, and how many in all, are predicted each edge or more."""
        voxels = np.cumsum((self.at + self.inside)[::-1])[::-1] - self.inside
        return np.cumsum(self.hits[::-1])[::-1], voxels


def sum_voxels(parts: Parts[Pair]) -> VoxelTotals:
    """The first pass."""
    found = list(parts.map(_totals_of))
    return VoxelTotals(
        voxels=sum(part.voxels for part in found),
        predicted=float(sum(part.predicted for part in found)),
        largest=max((part.largest for part in found), default=0.0),
        hit_predictions=np.concatenate([np.empty(0), *(part.hit_predictions for part in found)]),
        hit_counts=np.concatenate([np.empty(0), *(part.hit_counts for part in found)]),
    )


def bin_voxels(
    parts: Parts[Pair], totals: VoxelTotals, more_edges: np.ndarray | None = None
) -> BinnedCounts:
    """The second pass. `more_edges` lie between 0 and the largest prediction."""
    edges, places = np.unique(
        np.concatenate(
            [totals.hit_predictions, [0, totals.largest], [] if more_edges is None else more_edges]
        ),
        return_inverse=True,
    )
    sums = np.zeros((edges.size, 4))
    for occupied, part_sums in parts.map(partial(_sums_of, EdgeLookup(edges))):
        _add_rows(sums, occupied, part_sums)
    places = places[: totals.hit_counts.size]
    hits = np.bincount(places, minlength=edges.size)
    return BinnedCounts(edges, hits, np.bincount(places, totals.hit_counts, edges.size), *sums.T)


def _totals_of(part: Pair) -> VoxelTotals:
    counts, expected = checked_without_gaps(part)
    hits = np.flatnonzero(counts > 0)
    total, largest = expected.sum(), expected.max(initial=0)
    return VoxelTotals(counts.size, float(total), float(largest), expected[hits], counts[hits])


def _sums_of(lookup: EdgeLookup, part: Pair) -> tuple[np.ndarray, np.ndarray]:
    counts, expected = flattened(part)
    return _sum_by_place(expected, counts < 0, lookup.places(expected), lookup.edges)


@njit(nogil=True, cache=True)
def _sum_by_place(
    values: np.ndarray, gaps: np.ndarray, places: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The edges that have voxels, and for each the last four fields of `BinnedCounts`.

    Only those edges get a row, so that a small part costs and returns little.
    """
    row_of = np.full(edges.size, -1, np.int32)
    occupied = np.empty(min(values.size, edges.size), np.int64)
    sums = np.zeros((occupied.size, 4))
    scale, rows = 1 / max(edges[-1], _TINY), 0
    for index in range(values.size):
        if gaps[index]:
            continue
        value, place = values[index], places[index]
        if place >= edges.size:
            raise ValueError("A part's predictions changed between two passes.")
        if row_of[place] < 0:
            row_of[place], occupied[rows] = rows, place
            rows += 1
        row = row_of[place]
        if value == edges[place]:
            sums[row, 0] += 1
        else:
            sums[row, 1] += 1
            sums[row, 2] += value
            sums[row, 3] += value * ((edges[place] - value) * scale)
    return occupied[:rows], sums[:rows]


@njit(nogil=True, cache=True)
def _add_rows(sums: np.ndarray, places: np.ndarray, rows: np.ndarray) -> None:
    for row in range(places.size):
        for column in range(4):
            sums[places[row], column] += rows[row, column]
