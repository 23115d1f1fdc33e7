"""The model's terms: each covariate as a straight line, or as a natural cubic spline."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zdsub.model.blocks import Block
from zdsub.model.kernels import kernel

_MANY_KNOTS = (0.05, 0.275, 0.5, 0.725, 0.95)
_FEW_KNOTS = (0.1, 0.5, 0.9)
_VOXELS_FOR_MANY_KNOTS = 100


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
    def _pieces(self) -> np.ndarray:
        """(terms, knots + 1, 4): each term's cubic before, between and after the knots."""
        from scipy.interpolate import CubicSpline

        knots = np.array(self.knots)
        curve = CubicSpline(knots, np.eye(knots.size)[:, 1:], bc_type="natural")
        pieces = np.zeros((knots.size - 1, knots.size + 1, 4))
        pieces[:, 1:-1] = curve.c.transpose(2, 1, 0)
        for end in (0, -1):
            pieces[:, end, 2], pieces[:, end, 3] = curve(knots[end], 1), curve(knots[end])
        return pieces

    def basis(self, values: np.ndarray) -> list[np.ndarray]:
        """The terms at `values`, each in their shape."""
        held = np.clip(values.astype(np.float64), self.low, self.high).ravel()
        terms = np.empty((len(self.knots) - 1, held.size))
        _evaluate_pieces(held, np.array(self.knots), self._pieces, terms)
        return [term.reshape(values.shape) for term in terms]


@kernel
def _evaluate_pieces(
    values: np.ndarray, knots: np.ndarray, pieces: np.ndarray, terms: np.ndarray
) -> None:
    for i in range(values.size):
        piece = 0
        for knot in range(knots.size):
            piece += values[i] >= knots[knot]
        distance = values[i] - knots[piece - 1 if piece else 0]
        for term in range(terms.shape[0]):
            total = 0.0
            for power in range(4):
                total = total * distance + pieces[term, piece, power]
            terms[term, i] = total


def choose_knots(values: np.ndarray) -> tuple[float, ...]:
    """Knots at quantiles of `values`, or none if they are too alike for a curve."""
    levels = _MANY_KNOTS if values.size >= _VOXELS_FOR_MANY_KNOTS else _FEW_KNOTS
    values = values.astype(np.float64)
    # Where ties (CAPE's zeros) merge knots, each distinct value counts once instead.
    for candidates in (values, np.unique(values)):
        quantiles = np.quantile(candidates, levels, method="nearest").tolist()
        if candidates is not values:
            quantiles[0] = float(np.quantile(values, levels[0], method="nearest"))
        gap = 1e-3 * (quantiles[-1] - quantiles[0])
        knots = quantiles[:1]
        for quantile in quantiles[1:]:
            if quantile - knots[-1] > gap:
                knots.append(quantile)
        if len(knots) == len(levels):
            break
    return tuple(knots) if len(knots) >= 3 else ()


@dataclass(frozen=True)
class Terms:
    """The covariates in order, and the splines that some of them have."""

    names: tuple[str, ...]
    splines: tuple[Spline, ...] = ()

    def spline(self, name: str) -> Spline | None:
        return next((spline for spline in self.splines if spline.name == name), None)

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

    def of(self, block: Block) -> list[np.ndarray]:
        return self.expand([block.column(name) for name in self.names])
