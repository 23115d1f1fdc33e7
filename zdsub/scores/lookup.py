"""`np.searchsorted` for millions of unsorted predictions, several times faster than a sort."""

import numpy as np
from numba import njit

_SLOTS_PER_EDGE = 4


class EdgeLookup:
    """Rising edges from 0 up, indexed by their bits, which order them as their values do."""

    def __init__(self, edges: np.ndarray) -> None:
        self.edges = np.abs(edges)  # −0.0 has the sign bit set
        bits = self.edges.view(np.int64)
        self.lowest, self.highest = int(bits[np.argmax(bits > 0)]), int(bits[-1])
        slots = min(max(_SLOTS_PER_EDGE * edges.size, 2**14), 2**21)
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
