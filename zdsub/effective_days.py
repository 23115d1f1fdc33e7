"""How much a set of days can tell, when a few stormy ones hold most of the events.

A variance that is estimated from days is as unsure as if it came from far fewer, equal ones. Their
number is taken as (ΣN)² ÷ ΣN² over the daily totals N: all the days if they are alike, and 1 if one
holds every event. The jackknife and the bootstrap take their Student's t from it. This is a rule of
thumb, and our extension, and not an exact law.
"""

import numpy as np
from numpy.typing import ArrayLike

FEWEST_EVENT_DAYS = 3
"""With fewer, no interval is given."""
_FEWEST_DEGREES = 2.0  # with fewer, t grows so fast that an interval would say nothing


def degrees_of_freedom(events: ArrayLike, squares: ArrayLike) -> np.ndarray:
    """Of Student's t: the effective days less one, from ΣN and ΣN²."""
    return np.maximum(np.square(events) / squares - 1, _FEWEST_DEGREES)
