"""Named arrays with attributes, as NetCDF and Zarr both hold them, and how to read records.

We mask and scale the values ourselves, because xarray (2026.9) would let bad ones into a fit. It
ignores `valid_range`, takes 1e20 and NetCDF's default fill for values, and unpacks a zero as a
tiny negative number, which has no square root.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from zdsub.readers.weather import limits
from zdsub.readers.weather.fields import Window

# NetCDF leaves 9.97e36 in what was never written, and climate models mark gaps with 1e20.
_NOT_A_VALUE = 9e19
_ZERO_NOISE = 0.01  # of a packed variable's step
_MOST_READ_PER_WANTED = 6  # One read of a few needless records beats many small reads.


@dataclass(frozen=True, eq=False)
class Array:
    """A variable of an open file. `data` is indexed with slices, and gives the stored numbers."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any]
    data: Any
    chunks: tuple[int, ...] = ()

    def text(self, attribute: str) -> str:
        value = str(self.attrs.get(attribute, "")).strip()
        return "" if value == "unknown" else value

    def stored(self, index: tuple[slice | int, ...] | None = None) -> np.ndarray:
        chunk_bytes = math.prod(self.chunks) * self.dtype.itemsize
        limits.check_size(f"bytes in a chunk of {self.name}", chunk_bytes, limits.MAX_CHUNK_BYTES)
        if index is None:
            size = math.prod(self.shape)
            limit = limits.MAX_FIELD_POINTS if len(self.shape) > 1 else limits.MAX_AXIS_POINTS
            limits.check_size(f"values of {self.name}", size, limit)
        return np.asarray(self.data[... if index is None else index])

    def values(self, index: tuple[slice | int, ...] | None = None) -> np.ndarray:
        return mask_and_scale(self.stored(index), self.attrs)


Opener = Callable[[Path, str, str], AbstractContextManager[Array]]
"""Opens an array by its file, group and name."""


def mask_and_scale(
    stored: np.ndarray, attrs: Mapping[str, Any], *, keep_zero: bool = False
) -> np.ndarray:
    """Stored numbers as floats in their units, with NaN for each kind of missing value in CF."""
    missing: np.ndarray | np.bool = np.False_
    for key in ("_FillValue", "missing_value"):
        for marker in np.ravel(attrs.get(key, [])).astype(np.float64):
            if not np.isnan(marker):
                missing |= stored == (
                    stored.dtype.type(marker) if stored.dtype.kind == "f" else marker
                )
    low, high = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    packed = "scale_factor" in attrs or "add_offset" in attrs
    if str(attrs.get("_Unsigned")).lower() == "true" and stored.dtype.kind == "i":
        stored = stored.astype(f"u{stored.dtype.itemsize}")
    else:
        for bound, beyond in ((low, np.less), (high, np.greater)):
            # Some packed files give the range in real units, against CF: it is not applied.
            if bound is not None and np.asarray(bound).dtype.kind in ("iu" if packed else "iuf"):
                missing |= beyond(stored, bound)
    if (
        stored.dtype.kind == "f"
        and not -_NOT_A_VALUE < stored.min(initial=0) <= stored.max(initial=0) < _NOT_A_VALUE
    ):
        missing |= np.abs(stored) > np.float32(_NOT_A_VALUE)
    if packed:
        scale, offset = np.ravel(attrs.get("scale_factor", 1))[0], attrs.get("add_offset", 0)
        values = np.asarray(stored * np.float64(scale) + np.float64(np.ravel(offset)[0]))
        # A packed zero comes back as ±1e-13, and a negative CAPE has no square root.
        values[np.abs(values) < _ZERO_NOISE * abs(scale)] = 0
    else:
        values = stored if stored.dtype.kind == "f" else stored.astype(np.float64)
    if keep_zero:
        missing &= (stored != 0) | (values != 0)
    return np.where(missing, np.nan, values) if missing.any() else values


@dataclass(frozen=True)
class ArrayLoader:
    """Reads records of one array. An address counts through `record_dims` in order."""

    opener: Opener
    path: Path
    group: str
    name: str
    record_dims: tuple[str, ...]
    plane_dims: tuple[str, str]
    merged_dims: tuple[str, ...]
    """Dimensions whose slices fill each other's gaps, as ERA5's `expver` does."""
    keep_zero: bool = False
    """Whether a zero is a value, even where the file declares it missing."""

    def __call__(self, addresses: np.ndarray, window: Window) -> np.ndarray:
        with self.opener(self.path, self.group, self.name) as array:
            shape = [array.shape[array.dims.index(dim)] for dim in self.record_dims]
            places = np.array(np.unravel_index(addresses, shape or [1]))[: len(shape)]
            blocks = [
                (
                    members,
                    box,
                    [self._stored(array, box, window.rows, run) for run in window.columns],
                )
                for members, box in _boxes(places, np.arange(len(addresses)))
            ]
        parts = []
        for members, box, runs in blocks:
            block = mask_and_scale(
                runs[0] if len(runs) == 1 else np.concatenate(runs, -1),
                array.attrs,
                keep_zero=self.keep_zero,
            )
            layers = block.reshape(-1, *block.shape[len(self.merged_dims) :])
            block = layers[0]
            for layer in layers[1:]:
                block = np.where(np.isnan(block), layer, block)
            block = block.reshape(-1, *block.shape[-2:])
            if box:
                within = places[:, members] - np.array([[side.start] for side in box])
                picks = np.ravel_multi_index(
                    tuple(within), [side.stop - side.start for side in box]
                )
                if not np.array_equal(picks, np.arange(len(block))):
                    block = block[picks]
            parts.append(block.astype(np.float32, copy=False))
        if len(parts) == 1:
            return parts[0]
        return np.concatenate(parts)[np.argsort(np.concatenate([block[0] for block in blocks]))]

    def _stored(self, array: Array, box: list[slice], rows: slice, columns: slice) -> np.ndarray:
        order = (*self.merged_dims, *self.record_dims, *self.plane_dims)
        sides = dict(zip(order[len(self.merged_dims) :], (*box, rows, columns), strict=True))
        stored = array.stored(tuple(sides.get(dim, slice(None)) for dim in array.dims))
        return stored.transpose([array.dims.index(dim) for dim in order])


def _boxes(places: np.ndarray, members: np.ndarray) -> list[tuple[np.ndarray, list[slice]]]:
    """Few boxes that hold the records at `places`, and not much else."""
    box = [slice(int(along.min()), int(along.max()) + 1) for along in places[:, members]]
    if math.prod(side.stop - side.start for side in box) <= _MOST_READ_PER_WANTED * len(members):
        return [(members, box)]
    half = len(members) // 2
    return _boxes(places, members[:half]) + _boxes(places, members[half:])
