"""The rows of the GLM that a method fits, one entry per voxel."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from zdsub.model.engine.kernels import ONE, ColumnLayout
from zdsub.model.options import FitSettings


@dataclass(frozen=True)
class Rows:
    """Voxels ready for the kernels. Every array broadcasts to the shape of `counts`."""

    terms: list[np.ndarray]
    counts: np.ndarray  # the events kept; negative where a voxel is left out
    offset: np.ndarray
    weight: np.ndarray = field(default_factory=lambda: ONE)
    dummies: np.ndarray = field(default_factory=lambda: ONE)  # 1 where the dummy row is kept
    positions: np.ndarray | None = None
    clusters: np.ndarray | None = None
    guided_pi0: np.ndarray | None = None  # each voxel's own, under guided sampling

    @cached_property
    def layout(self) -> ColumnLayout:
        columns = [self.counts, self.offset, self.weight, self.dummies, ONE, *self.terms]
        return ColumnLayout(columns, self.counts.shape)

    def _arrays(self) -> dict[str, Any]:
        """The fields of a subsample that have a value for each row, apart from the terms."""
        arrays = {name: a for name, a in vars(self).items() if isinstance(a, np.ndarray)}
        return {name: array for name, array in arrays.items() if array.ndim > 0}

    def take(self, which: np.ndarray) -> "Rows":
        """Some rows of a subsample."""
        taken = {name: array[which] for name, array in self._arrays().items()}
        return replace(self, terms=[term[which] for term in self.terms], **taken)

    @staticmethod
    def join(parts: "Sequence[Rows]") -> "Rows":
        """Subsamples that were drawn alike, end to end."""
        terms = [np.concatenate(term) for term in zip(*(p.terms for p in parts), strict=True)]
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(p, name) for p in parts]) for name in parts[0]._arrays()
        }
        return replace(parts[0], terms=terms, **arrays)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (self.counts, self.offset, self.dummies, *self.terms))


class RowCounts(NamedTuple):
    """What a bag holds. Its background is its dummy rows, or else its empty voxels."""

    events: int
    occupied: int
    background: int

    def glm_rows(self, settings: FitSettings) -> int:
        return self.background + (self.events if settings.method == "clrl" else self.occupied)

    def successes(self, settings: FitSettings) -> int:
        """The events as the method sees them."""
        return self.occupied if settings.models_presence else self.events


def count_rows(rows: Rows, settings: FitSettings) -> RowCounts:
    """Count a subsample's rows."""
    occupied = int(np.count_nonzero(rows.counts))
    dummies = settings.uses_dummies
    background = int(np.count_nonzero(rows.dummies)) if dummies else rows.counts.size - occupied
    return RowCounts(int(rows.counts.sum(dtype=np.int64)), occupied, background)


class GlmRows(NamedTuple):
    """Rows as a general GLM routine takes them. `source` indexes the `Rows` they come from."""

    source: np.ndarray
    response: np.ndarray
    weight: np.ndarray
    offset: np.ndarray


def to_glm_rows(rows: Rows, method: str) -> GlmRows:
    """The GLM's rows of a subsample. The kernels never need them: they sum voxel by voxel."""
    counts = rows.counts
    source, weight = np.arange(counts.size), np.ones(counts.size)
    if method == "pl":
        return GlmRows(source, counts.astype(float), weight, rows.offset)
    if method not in ("clrl", "wclrl"):
        return GlmRows(source, (counts > 0).astype(float), weight, rows.offset)
    # Each voxel gives its rows for events, and then its dummy row if that is kept.
    event_rows = counts if method == "clrl" else np.minimum(counts, 1)
    repeats = np.column_stack([event_rows, rows.dummies]).astype(np.int64).ravel()
    source, is_dummy = np.divmod(np.repeat(np.arange(repeats.size), repeats), 2)
    weight = np.where(is_dummy | (method == "clrl"), 1.0, counts[source])
    return GlmRows(source, 1.0 - is_dummy, weight, rows.offset[source])
