"""The model's terms: each covariate as a straight line or a spline, and the local contrasts.

The paper's log intensity is linear in each covariate. Splines and contrasts are our extensions.

A spline is a natural cubic one, with five knots at quantiles of the covariate in the voxels with
events, or three if those are few. A covariate with too few distinct values stays a straight line.
Beyond the outer knots the curve is straight, and beyond the training range it is flat, so that
weather more extreme than any seen cannot send a prediction off to infinity. It is not penalised
here: the few knots are what keeps it smooth.

A local contrast is a cell's value less the mean over the square of cells around it, at the same
time. Contrasts bring the neighbourhood means into the additive form. A mean itself would nearly
repeat its covariate, and the two effects could not be read apart. They need a grid, so a plain
table has none.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zdsub.grid import EARTH_RADIUS_KM, Grid
from zdsub.model.engine.blocks import Block
from zdsub.model.engine.kernels import TILE, kernel
from zdsub.neighbourhoods import neighbourhood_mean

# Quantiles. The outer ones keep clear of the extremes, where few events would shape the curve.
_MANY_KNOTS = (0.05, 0.275, 0.5, 0.725, 0.95)
_FEW_KNOTS = (0.1, 0.5, 0.9)
_VOXELS_FOR_MANY_KNOTS = 100
_LEAST_GAP = 1e-3  # of the span of the knots: closer ones would give nearly collinear terms

NEIGHBOURHOOD_KM = 50.0
"""From a cell to the edge of its neighbourhood: about as far as a storm moves in its life."""
CONTRAST = ":contrast"
"""Ends a contrast's name. A catalog's names cannot hold a colon."""


@dataclass(frozen=True)
class Spline:
    """Cubic between its knots, straight beyond them, and flat beyond `low` and `high`.

    Term i is 1 at knot i and 0 at the others. The first knot has no term, so a coefficient is the
    log rate ratio between its knot and the first.
    """

    name: str
    knots: tuple[float, ...]
    low: float
    high: float

    @cached_property
    def _segments(self) -> np.ndarray:
        """(terms, knots + 1, 3): how each term rises before, between and after the knots.

        These are the coefficients of the distance into the segment, cubed, squared and as it is.
        """
        from scipy.interpolate import CubicSpline

        knots = np.array(self.knots)
        curve = CubicSpline(knots, np.eye(knots.size)[:, 1:], bc_type="natural")
        segments = np.zeros((knots.size - 1, knots.size + 1, 3))
        segments[:, 1:-1] = curve.c[:3].transpose(2, 1, 0)
        for end in (0, -1):
            segments[:, end, 2] = curve(knots[end], 1)
        return segments

    def basis(self, values: np.ndarray) -> list[np.ndarray]:
        """The terms at `values`, each in their shape."""
        terms = np.zeros((len(self._segments), *values.shape))
        self._add(values, self._segments, terms)
        return list(terms)

    def add_curve(self, values: np.ndarray, coefficients: np.ndarray, total: np.ndarray) -> None:
        """Add the terms times their coefficients to `total`, for the work of one term."""
        self._add(values, np.tensordot(coefficients, self._segments, 1)[None], total)

    def _add(self, values: np.ndarray, segments: np.ndarray, totals: np.ndarray) -> None:
        flat = np.ascontiguousarray(values, "f4" if values.dtype == "f4" else "f8").reshape(-1)
        flat.flags.writeable = False  # of this view: fewer signatures to compile
        edges = np.array([self.low, *self.knots, self.high])
        _add_segments(flat, edges, segments, totals.reshape(len(segments), flat.size))


@kernel
def _add_segments(
    values: np.ndarray, edges: np.ndarray, segments: np.ndarray, terms: np.ndarray
) -> None:
    """Add up each segment's rise as far as the value. Looking up its own would not vectorise."""
    for start in range(0, values.size, TILE):
        tile = values[start : start + TILE]
        for term in range(terms.shape[0]):
            total = terms[term, start : start + TILE]
            for segment in range(edges.size - 1):
                low, high = edges[segment], edges[segment + 1]
                origin = edges[segment if segment else 1]
                cubic, square, slope = segments[term, segment]
                for i in range(tile.size):
                    value = np.float64(tile[i])
                    distance = (low if value < low else high if value > high else value) - origin
                    total[i] += distance * (slope + distance * (square + distance * cubic))


def choose_knots(values: np.ndarray) -> tuple[float, ...]:
    """Knots at quantiles of `values`, or none if they are too alike for a curve."""
    levels = _MANY_KNOTS if values.size >= _VOXELS_FOR_MANY_KNOTS else _FEW_KNOTS
    values = values.astype(np.float64)
    # Where ties (CAPE's zeros) merge knots, each distinct value counts once instead.
    for candidates in (values, np.unique(values)):
        quantiles = np.quantile(candidates, levels, method="nearest").tolist()
        if candidates is not values:
            quantiles[0] = float(np.quantile(values, levels[0], method="nearest"))
        gap = _LEAST_GAP * (quantiles[-1] - quantiles[0])
        knots = quantiles[:1]
        for quantile in quantiles[1:]:
            if quantile - knots[-1] > gap:
                knots.append(quantile)
        if len(knots) == len(levels):
            break
    return tuple(knots) if len(knots) >= len(_FEW_KNOTS) else ()


@dataclass(frozen=True)
class Terms:
    """The covariates in order, and the splines that some of them have."""

    names: tuple[str, ...]
    splines: tuple[Spline, ...] = ()

    def spline(self, name: str) -> Spline | None:
        return self._by_name.get(name)

    @cached_property
    def _by_name(self) -> dict[str, Spline]:
        return {spline.name: spline for spline in self.splines}

    @property
    def owners(self) -> tuple[str, ...]:
        """The covariate behind each term."""
        if not self.splines:
            return self.names
        widths = {spline.name: len(spline.knots) - 1 for spline in self.splines}
        return tuple(name for name in self.names for _ in range(widths.get(name, 1)))

    @property
    def labels(self) -> tuple[str, ...]:
        """The name of each coefficient: "intercept", then such as "altitude" and "cape[1]"."""
        owners = self.owners
        return "intercept", *(
            f"{name}[{place - owners.index(name) + 1}]" if self.spline(name) else name
            for place, name in enumerate(owners)
        )

    def expand(self, columns: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The terms, from the covariates' values. Straight lines are not copied."""
        if not self.splines:
            return list(columns)
        terms = []
        for name, column in zip(self.names, columns, strict=True):
            spline = self.spline(name)
            terms += spline.basis(column) if spline else [column]
        return terms

    def against(
        self, name: str, values: np.ndarray, reference: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The places of a covariate's coefficients, and its terms less those of `reference`."""
        points, spline = np.append(values, reference), self.spline(name)
        basis = np.column_stack(spline.basis(points) if spline else [points])
        return 1 + np.flatnonzero(np.array(self.owners) == name), basis[:-1] - basis[-1]

    def of(self, block: Block) -> list[np.ndarray]:
        return self.expand([block.column(name) for name in self.names])


def neighbourhood_size(grid: Grid, km: float) -> int:
    """Cells along each side of the square."""
    cell_km = np.radians(grid.lat_step) * EARTH_RADIUS_KM
    return 1 + 2 * min(max(1, round(km / cell_km)), max(grid.shape))


def with_contrasts(names: Iterable[str], km: float, block: Block) -> Block:
    """The block, with those contrasts among `names` that it does not have yet."""
    lacking = [n for n in names if n.endswith(CONTRAST) and n not in block.varying_names]
    if not lacking or block.grid is None:
        return block
    grid, known = block.grid, len(block.varying)
    varying = np.empty((known + len(lacking), *block.counts.shape), np.float32)
    varying[:known] = block.varying
    for name, contrast in zip(lacking, varying[known:], strict=True):
        values = block.column(name.removesuffix(CONTRAST))
        means = neighbourhood_mean(
            values.reshape(-1, *grid.shape), grid, neighbourhood_size(grid, km)
        )
        np.subtract(values, means.reshape(values.shape), out=contrast)
    return replace(block, varying_names=(*block.varying_names, *lacking), varying=varying)
