"""Planar points in a rectangular window, and the checks on what comes with them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from zdsub.errors import InputError
from zdsub.text import argument_text

# Between a bandwidth and the window, either way: beyond it, rounding leaves nothing of the kernel.
_LARGEST_RATIO = 1e12


@dataclass(frozen=True)
class Pattern:
    """Points measured from the window's lower left corner."""

    x: np.ndarray
    y: np.ndarray
    width: float
    height: float

    @property
    def size(self) -> int:
        return self.x.size

    @property
    def area(self) -> float:
        return self.width * self.height

    @property
    def points(self) -> np.ndarray:
        return np.column_stack([self.x, self.y])

    @property
    def box(self) -> tuple[float, float, float, float]:
        return 0.0, 0.0, self.width, self.height

    def take(self, which: np.ndarray) -> "Pattern":
        return Pattern(self.x[which], self.y[which], self.width, self.height)

    def edge_distances(self) -> np.ndarray:
        return np.minimum(
            np.minimum(self.x, self.width - self.x), np.minimum(self.y, self.height - self.y)
        )

    def cell_centres(self, rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
        """The x of each column and the y of each row of a grid that fills the window."""
        return (
            (np.arange(columns) + 0.5) * (self.width / columns),
            (np.arange(rows) + 0.5) * (self.height / rows),
        )


def checked_pattern(
    points: ArrayLike, window: ArrayLike, *, fewest: int = 3, name: str = "points"
) -> Pattern:
    """At least `fewest` points, shaped (n, 2), all within (xmin, ymin, xmax, ymax)."""
    box, places = _finite(window, "window"), _finite(points, name)
    if box.shape != (4,) or not (box[0] < box[2] and box[1] < box[3]):
        raise InputError(
            f"window must be (xmin, ymin, xmax, ymax), each minimum below its maximum, "
            f"not {argument_text(box.tolist())}."
        )
    if places.size and (places.ndim != 2 or places.shape[1] != 2):
        raise InputError(
            f"{name} must have shape (n, 2), one row of x and y for each, not {places.shape}."
        )
    if places.size // 2 < fewest:
        raise InputError(
            f"The selection has too few {name} ({places.size // 2}, and this needs at least "
            f"{fewest}), so choose a longer time or a larger region."
        )
    x, y = places[:, 0] - box[0], places[:, 1] - box[1]
    pattern = Pattern(x, y, float(box[2] - box[0]), float(box[3] - box[1]))
    if outside := np.count_nonzero(pattern.edge_distances() < 0):
        raise InputError(
            f"{outside:,} of {pattern.size:,} {name} lie outside the window. Leave them out, or "
            "check that window is (xmin, ymin, xmax, ymax) in the points' units."
        )
    return pattern


def checked_intensity(intensity: ArrayLike, pattern: Pattern) -> np.ndarray:
    """A positive value at each point; one number stands for a constant intensity."""
    values = _finite(intensity, "intensity")
    if values.shape not in ((), (pattern.size,)):
        raise InputError(
            f"intensity must be one number, or one for each of the {pattern.size:,} points, "
            f"not of shape {values.shape}."
        )
    if values.min() < np.finfo(np.float64).tiny:
        raise InputError(
            f"intensity must be above zero at every point, and goes down to {values.min():g}. "
            "zdsub.kernel_intensity gives an estimate that is."
        )
    return np.broadcast_to(values, pattern.size)


def checked_distances(r: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The distinct distances in rising order, and the indices that rebuild `r` from them."""
    distances = _finite(r, "r")
    if distances.size == 0 or distances.min() < 0:
        raise InputError("r must hold at least one distance, and none below zero.")
    distinct, indices = np.unique(distances, return_inverse=True)
    return distinct, indices.reshape(distances.shape)


def checked_positive(value: float, name: str) -> float:
    """One finite number above zero."""
    number = _finite(value, name)
    if number.ndim or number <= 0:
        raise InputError(f"{name} must be one number above zero, not {argument_text(value)}.")
    return float(number)


def checked_bandwidth(bandwidth: float, pattern: Pattern) -> float:
    bandwidth, side = checked_positive(bandwidth, "bandwidth"), max(pattern.width, pattern.height)
    if not side / _LARGEST_RATIO <= bandwidth <= side * _LARGEST_RATIO:
        raise InputError(
            f"bandwidth ({bandwidth:g}) is out of all proportion to the window, which is {side:g} "
            "long. Give it in the points' units."
        )
    return bandwidth


def thin(points: np.ndarray, cap: int, *, seed: int = 0) -> np.ndarray:
    """At most `cap` of the rows, drawn at random and kept in order, for when all are too slow.

    K estimates the same curve after thinning, and so does J if its floor stays as it is.
    """
    if cap < 1:
        raise InputError(f"cap must be at least 1 point, not {cap}.")
    if len(points) <= cap:
        return points
    return points[np.sort(np.random.default_rng(seed).choice(len(points), cap, replace=False))]


def _finite(values: ArrayLike, name: str) -> np.ndarray:
    try:
        # NumPy would make floats of None, of complex numbers and of times.
        if values is None or np.asarray(values).dtype.kind in "cmM":
            raise TypeError
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers only, not {argument_text(values)}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values. Remove or replace them.")
    return array
