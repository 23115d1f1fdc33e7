"""Counts and predictions, checked and flattened for scoring."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zdsub.errors import InputError

Pair = tuple[np.ndarray, np.ndarray]
"""Counts and expected counts, of one shape. A negative count marks a gap."""


def checked_pair(counts: ArrayLike, expected: ArrayLike) -> Pair:
    """A user's two arrays, in which no voxel may be a gap."""
    observed, predicted = _numbers(counts, "counts"), _numbers(expected, "expected")
    _require_same_shape(observed, predicted)
    _require_same_labels(counts, expected)
    if observed.size == 0:
        raise InputError("There is no voxel to score: counts and expected are empty.")
    _require_usable(observed, "counts")
    if observed.dtype.kind == "f" and (fractional := observed[observed != np.rint(observed)]).size:
        raise InputError(
            f"counts must be whole numbers, and {fractional[0]:g} is not. "
            "Pass the observed counts first and the expected counts second."
        )
    return observed, predicted


def flattened(part: Pair) -> Pair:
    """A part's voxels in one dimension, with predictions in double precision."""
    counts, expected = np.asarray(part[0]), np.asarray(part[1])
    _require_same_shape(counts, expected)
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


def _require_same_shape(counts: np.ndarray, expected: np.ndarray) -> None:
    if counts.shape != expected.shape:
        raise InputError(
            f"counts has shape {counts.shape} and expected has shape {expected.shape}. "
            "Give one of each for every voxel."
        )


def _require_same_labels(counts: object, expected: object) -> None:
    """Values are paired by position, which is wrong for labelled arrays in different orders."""
    first, second = _labels(counts), _labels(expected)
    if first and second and not all(a.equals(b) for a, b in zip(first, second, strict=True)):
        raise InputError(
            "counts and expected have different indexes, so their voxels may not match. "
            "Align them first, or pass plain arrays to pair them by position."
        )


def _labels(values: object) -> list[pd.Index]:
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.axes
    if hasattr(values, "dims") and hasattr(values, "get_index"):  # xarray
        return [
            pd.Index([dimension]).append(values.get_index(dimension).astype(object))
            for dimension in values.dims
        ]
    return []


def _require_usable(values: np.ndarray, name: str) -> None:
    if values.size == 0 or (values.min() >= 0 and np.isfinite(values.max())):
        return
    if unknown := np.count_nonzero(~np.isfinite(values)):
        raise InputError(
            f"{name} is NaN or infinite in {unknown:,} of {values.size:,} voxels. "
            "Leave those voxels out of both arrays."
        )
    remedy = "Pass expected counts, not their logarithms."
    if name == "counts":
        remedy = "If that marks missing data, leave those voxels out of both arrays."
    raise InputError(f"{name} cannot be negative, and goes down to {values.min():g}. {remedy}")
