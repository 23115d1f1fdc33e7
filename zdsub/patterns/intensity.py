"""Gaussian kernel estimates of the intensity of a pattern.

The estimate at a place is the sum of a round Gaussian kernel over the points, divided by the mass
of that place's kernel inside the window, which makes up for the points unseen beyond the edge.

At the points themselves, each is left out of its own sum: otherwise its intensity would be too
high, and K too low. A lone point would then get next to nothing, and its 1/λ would swamp K, so the
sum has a lower bound. That bound is our extension.

Small patterns are summed exactly. Large ones are shared linearly among the nodes of a lattice, ten
to a bandwidth, and smoothed along one axis at a time. The kernel is narrowed by the variance that
this sharing adds, so that little error is left.

The bandwidth is the same everywhere, and its default is a rule of thumb. It decides what counts as
trend and what as clustering, which one pattern cannot tell.
"""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import correlate1d
from scipy.special import erf

from zdsub.errors import InputError
from zdsub.patterns.neighbour_sums import gaussian_sums
from zdsub.patterns.pattern import Pattern, checked_bandwidth, checked_pattern
from zdsub.progress import checkpoint
from zdsub.text import argument_text

EXACT_UP_TO = 1500
# What one neighbour at two bandwidths gives. With less, a lone point's 1/λ outweighs all others.
ISOLATED = float(np.exp(-2))

_NODES_PER_BANDWIDTH = 10
_MOST_NODES = 16_000_000  # 128 MB
_MOST_NODES_PER_POINT = 200  # with more, exact sums are quicker
_EXACT_REACH = 9  # in bandwidths; the kernel is below rounding there
_BINNED_REACH = 6  # and here it is below the error of binning
_POINTS_PER_PRODUCT = 4096
_LARGEST_EXPONENT = 300  # keeps products of two kernels clear of subnormal floats, which are slow
# How many default bandwidths span the window's shorter side: as a rule, and with few points.
_USUAL_ACROSS, _FEWEST_ACROSS = 20, 5


def kernel_intensity(
    points: ArrayLike, window: ArrayLike, bandwidth: float, *, shape: tuple[int, int] | None = None
) -> np.ndarray:
    """Points per unit area: at the points, for `k_inhom` and `j_inhom`, or on a grid, for a map.

    A Gaussian kernel sum is divided by the kernel's mass inside the window, as in spatstat's
    `density`. At the points, each is left out of its own estimate, but none gets less than one
    neighbour at two bandwidths would give it. Above 1,500 points the sums are binned.

    Parameters
    ----------
    points
        Planar coordinates, shaped (n, 2). Project degrees first.
    window
        The observed rectangle, (xmin, ymin, xmax, ymax).
    bandwidth
        The kernel's standard deviation, in the points' units.
    shape
        (rows, columns) of a grid that fills the window, to estimate at its cells' centres.

    Returns
    -------
    numpy.ndarray
        A positive value for each point; or an array of `shape`, its first row at ymin.

    Examples
    --------
    >>> import numpy as np, zdsub
    >>> points = np.random.default_rng(0).uniform(0, 100, (5000, 2))
    >>> zdsub.kernel_intensity(points, (0, 0, 100, 100), 20, shape=(1, 2)).round(1)
    array([[0.5, 0.5]])
    """
    pattern = checked_pattern(points, window, fewest=3 if shape is None else 1)
    bandwidth = checked_bandwidth(bandwidth, pattern)
    binned = _worth_binning(pattern, bandwidth)
    if shape is None:
        x, y = pattern.x, pattern.y
        if binned:
            sums = _Lattice(pattern, bandwidth).sums_at_points()
        else:
            sums = gaussian_sums(pattern, bandwidth, _EXACT_REACH * bandwidth)
        sums = np.maximum(sums, ISOLATED)
    else:
        x, y = pattern.cell_centres(*_checked_shape(shape))
        if binned:
            sums = _Lattice(pattern, bandwidth).sums_on_grid(x, y)
        else:
            sums = _sums_on_grid(pattern, bandwidth, x, y)
        y = y[:, None]
    return sums / (_mass(x, pattern.width, bandwidth) * _mass(y, pattern.height, bandwidth))


def _checked_shape(shape: ArrayLike) -> list[int]:
    with suppress(TypeError, ValueError):
        sides = np.asarray(shape)
        if sides.shape == (2,) and sides.dtype.kind in "iu" and sides.min() >= 1:
            return sides.tolist()
    raise InputError(f"shape must be whole numbers of (rows, columns), not {argument_text(shape)}.")


def smooth_counts(
    points: np.ndarray,
    counts: np.ndarray,
    window: ArrayLike,
    bandwidth: float,
    shape: tuple[int, int],
) -> np.ndarray:
    """`kernel_intensity` on a grid, where each point stands for a number of events."""
    pattern = checked_pattern(points, window, fewest=1)
    x, y = pattern.cell_centres(*shape)
    mass = _mass(x, pattern.width, bandwidth) * _mass(y[:, None], pattern.height, bandwidth)
    return _sums_on_grid(pattern, bandwidth, x, y, counts) / mass


def default_bandwidth(width: float, height: float, points: float) -> float:
    """A twentieth of the window, but no less than the spacing of the points."""
    spacing, side = np.sqrt(width * height / points), min(width, height)
    return float(min(max(side / _USUAL_ACROSS, spacing), side / _FEWEST_ACROSS))


def _worth_binning(pattern: Pattern, bandwidth: float) -> bool:
    """A narrow kernel needs many nodes, but then has few neighbours to sum exactly."""
    step = bandwidth / _NODES_PER_BANDWIDTH
    nodes = (pattern.width / step + 2) * (pattern.height / step + 2)
    affordable = min(_MOST_NODES, _MOST_NODES_PER_POINT * pattern.size)
    return pattern.size > EXACT_UP_TO and nodes <= affordable


def _mass(places: np.ndarray, length: float, bandwidth: float) -> np.ndarray:
    """The integral from 0 to `length` of a kernel of height 1 centred on each place."""
    scale = bandwidth * np.sqrt(2)
    return scale * np.sqrt(np.pi) / 2 * (erf(places / scale) + erf((length - places) / scale))


def _kernel(offsets: np.ndarray, bandwidth: float, blur: float = 0.0) -> np.ndarray:
    """The kernel of height 1, narrowed to make up for a variance `blur` that binning adds."""
    variance = bandwidth**2 - blur
    exponent = np.minimum(offsets**2 / (2 * variance), _LARGEST_EXPONENT)
    return np.exp(-exponent) * (bandwidth / np.sqrt(variance))


def _sums_on_grid(
    pattern: Pattern,
    bandwidth: float,
    x: np.ndarray,
    y: np.ndarray,
    counts: np.ndarray | None = None,
) -> np.ndarray:
    sums = np.zeros((y.size, x.size))
    for start in range(0, pattern.size, _POINTS_PER_PRODUCT):
        checkpoint()
        part = slice(start, start + _POINTS_PER_PRODUCT)
        by_row = _kernel(y[:, None] - pattern.y[part], bandwidth)
        if counts is not None:
            by_row *= counts[part]
        sums += by_row @ _kernel(pattern.x[part, None] - x, bandwidth)
    return sums


class _Lattice:
    """Each point shared among the four nodes around it, in proportion to nearness."""

    def __init__(self, pattern: Pattern, bandwidth: float) -> None:
        self.bandwidth, self.step = bandwidth, bandwidth / _NODES_PER_BANDWIDTH
        self.blur = self.step**2 / 6  # the variance that sharing adds, on average
        rows, columns = int(pattern.height / self.step) + 2, int(pattern.width / self.step) + 2
        self.up, row = np.modf(pattern.y / self.step)
        self.right, column = np.modf(pattern.x / self.step)
        self.node = (row * columns + column).astype(np.int64)
        self.corners = [
            (0, (1 - self.up) * (1 - self.right)),
            (1, (1 - self.up) * self.right),
            (columns, self.up * (1 - self.right)),
            (columns + 1, self.up * self.right),
        ]
        counts = np.zeros(rows * columns)
        for offset, share in self.corners:
            np.add.at(counts, self.node + offset, share)
        self.counts = counts.reshape(rows, columns)

    def sums_on_grid(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        by_row, by_column = (
            _kernel(places[:, None] - self.step * np.arange(nodes), self.bandwidth, self.blur)
            for places, nodes in zip((y, x), self.counts.shape, strict=True)
        )
        return by_row @ self.counts @ by_column.T

    def sums_at_points(self) -> np.ndarray:
        """The smoothed lattice read back at each point, less what that point itself put in."""
        reach = _BINNED_REACH * _NODES_PER_BANDWIDTH
        # Reading the nodes back at the points blurs a second time.
        taps = _kernel(self.step * np.arange(-reach, reach + 1), self.bandwidth, 2 * self.blur)
        smooth = self.counts
        for axis in (0, 1):
            checkpoint()
            smooth = correlate1d(smooth, taps, axis, mode="constant")
        sums = sum(share * smooth.ravel()[self.node + offset] for offset, share in self.corners)
        own_y, own_x = (
            taps[reach] - 2 * fraction * (1 - fraction) * (taps[reach] - taps[reach + 1])
            for fraction in (self.up, self.right)
        )
        return sums - own_x * own_y
