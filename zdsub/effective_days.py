"""How much a set of days can tell, when a few stormy ones hold most of the events."""

import numpy as np
from numpy.typing import ArrayLike

FEWEST_EVENT_DAYS = 3
"""With fewer, no interval is given."""
_FEWEST_DEGREES = 2.0


def degrees_of_freedom(events: ArrayLike, squares: ArrayLike) -> np.ndarray:
    """Of Student's t: the effective days, (ΣN)² ÷ ΣN² over the daily totals N, less one."""
    return np.maximum(np.square(events) / squares - 1, _FEWEST_DEGREES)
