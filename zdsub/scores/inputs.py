"""Counts and predictions, checked and flattened for scoring."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zdsub.errors import InputError

Pair = tuple[np.ndarray, np.ndarray]
"""Counts and expected counts, of one shape. A negative count marks a gap."""


def checked_voxels(
    counts: ArrayLike, predictions: Mapping[str, ArrayLike], repeatable: str = ""
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """A user's counts and predictions, by their arguments' names, in one dimension and one order.

    Only a DataArray of counts may have gaps, since a grid cannot leave voxels out. The prediction
    called `repeatable` may be one number, or a DataArray with fewer dimensions.
    """
    observed = _numbers(counts, "counts")
    known = ~np.isnan(observed) if _is_data_array(counts) else np.ones(observed.shape, bool)
    found = {}
    for name, given in predictions.items():
        if are_grids := _is_data_array(counts) and _is_data_array(given):
            given = _arranged_like(counts, given, name, may_repeat=name == repeatable)
        values = _numbers(given, name)
        if name == repeatable and (are_grids or values.ndim == 0):
            values = np.broadcast_to(values, observed.shape)
        _require_same_shape(observed, values, name)
        if not are_grids:
            _require_same_labels(counts, given, name)
        found[name] = _where(known, values)
    observed = _where(known, observed)
    if observed.size == 0:
        raise InputError(
            f"There is no voxel to score: counts is {'all NaN' if known.size else 'empty'}."
        )
    _require_usable(observed, "counts")
    if observed.dtype.kind == "f" and (fractional := observed[observed != np.rint(observed)]).size:
        raise InputError(
            f"counts must be whole numbers, and {fractional[0]:g} is not. "
            "Pass the observed counts first and the predictions second."
        )
    for name, values in found.items():
        _require_finite(values, name)
    return observed, found


def _where(known: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values.ravel() if known.all() else values[known]  # no needless copy


def flattened(part: Pair) -> Pair:
    """A part's voxels in one dimension, with predictions in double precision."""
    counts, expected = np.asarray(part[0]), np.asarray(part[1])
    _require_same_shape(counts, expected, "expected")
    return counts.ravel(), expected.ravel().astype(np.float64, copy=False)


def checked_without_gaps(part: Pair) -> Pair:
    """For the first pass over a part, which refuses unusable predictions."""
    counts, expected = flattened(part)
    if counts.size and counts.min() < 0:
        known = counts >= 0
        counts, expected = counts[known], expected[known]
    _require_usable(expected, "expected")
    return counts, expected


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = np.where(pd.isna(array), np.nan, array).astype(np.float64)
        if array.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of numbers, one for each voxel.") from None
    if np.ma.is_masked(values):
        return np.where(np.ma.asarray(values).mask, np.nan, array)
    return array


def _require_same_shape(counts: np.ndarray, values: np.ndarray, name: str) -> None:
    if counts.shape != values.shape:
        raise InputError(
            f"counts has shape {counts.shape} and {name} has shape {values.shape}. "
            "Give one of each for every voxel."
        )


def _is_data_array(values: Any) -> bool:
    """Without importing xarray, which is slow."""
    return all(hasattr(type(values), name) for name in ("dims", "get_index", "variable"))


def _arranged_like(counts: Any, values: Any, name: str, *, may_repeat: bool) -> Any:
    """The numbers of one DataArray in the order of another's dimensions and coordinates."""
    lacking = [dimension for dimension in counts.dims if dimension not in values.dims]
    if set(values.dims) - set(counts.dims) or (lacking and not may_repeat):
        raise InputError(
            f"counts has the dimensions {counts.dims} and {name} has {values.dims}. "
            "Give them the same, or pass plain arrays to pair them by position."
        )

    def mismatch(coordinate: str) -> InputError:
        return InputError(
            f"counts and {name} have different indexes along '{coordinate}', so their voxels may "
            "not match. Select the same voxels of both, as xarray.align does."
        )

    for dimension in values.dims:
        wanted, own = counts.get_index(dimension), values.get_index(dimension)
        if wanted.equals(own):
            continue
        if len(own) != len(wanted) or not (own.is_unique and wanted.is_unique):
            raise mismatch(dimension)
        places = own.get_indexer(wanted)
        if places.min() < 0 or (dimension in counts.indexes) != (dimension in values.indexes):
            raise mismatch(dimension)
        values = values.isel({dimension: places})
    # Such as the latitudes of a projected grid, whose rows have no index.
    for key in values.coords.keys() & counts.coords.keys() - set(values.dims):
        if values[key].ndim and not values[key].variable.broadcast_equals(counts[key].variable):
            raise mismatch(key)
    return values.variable.set_dims(counts.dims)


def _require_same_labels(counts: object, values: object, name: str) -> None:
    """Values are paired by position, which is wrong for labelled arrays in different orders."""
    first, second = _labels(counts), _labels(values)
    if first and second and not all(a.equals(b) for a, b in zip(first, second, strict=True)):
        raise InputError(
            f"counts and {name} have different indexes, so their voxels may not match. "
            "Align them first, or pass plain arrays to pair them by position."
        )


def _labels(values: Any) -> list[pd.Index]:
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.axes
    if _is_data_array(values):
        return [
            pd.Index([dimension]).append(values.get_index(dimension).astype(object))
            for dimension in values.dims
        ]
    return []


def _require_finite(values: np.ndarray, name: str) -> None:
    if unknown := np.count_nonzero(~np.isfinite(values)):
        raise InputError(
            f"{name} is NaN or infinite in {unknown:,} of {values.size:,} voxels. "
            "Leave those voxels out of both arrays or, in a DataArray, make their counts NaN."
        )


def _require_usable(values: np.ndarray, name: str) -> None:
    if values.size == 0 or (values.min() >= 0 and np.isfinite(values.max())):
        return
    _require_finite(values, name)
    remedy = "Pass expected counts, not their logarithms."
    if name == "counts":
        remedy = "If that marks missing data, leave those voxels out of both arrays."
    raise InputError(f"{name} cannot be negative, and goes down to {values.min():g}. {remedy}")
