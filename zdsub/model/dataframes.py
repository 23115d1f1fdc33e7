"""A user's table as blocks: checked, and not copied."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from zdsub.errors import InputError, suggest
from zdsub.model.engine.blocks import Block
from zdsub.parallel import thread_map
from zdsub.text import argument_text, quoted_list, shorten

BLOCK_ROWS = 2**19  # the most in one block
_NOTHING = np.empty((0, 0))
_LARGEST_COUNT = np.iinfo(np.int32).max


@dataclass(frozen=True)
class TableBlock(Block):
    """Rows of a table, as one step. Its columns stay apart, each in its own precision."""

    columns: dict[str, np.ndarray]
    labels: np.ndarray | None
    frame: pd.DataFrame  # while this lives, pandas copies the user's columns before changing them

    def column(self, name: str) -> np.ndarray:
        return self.columns[name]

    def clusters(self) -> np.ndarray | None:
        return self.labels


Covariates: TypeAlias = pd.DataFrame | dict[str, Any] | np.ndarray
"""A DataFrame, or what one can be made of."""


def as_frame(
    covariates: Any, beside: Sequence[Any], names: Sequence[str] | None = None
) -> pd.DataFrame:
    """The covariates under text names; with `names`, those columns only.

    Covariates without an index of their own take that of the first Series `beside` them.
    """
    if covariates is None:  # of which pandas would make an empty table
        raise InputError("The covariates must be a DataFrame with one row per voxel, not None.")
    if _is_ragged(covariates):  # which pandas would pad
        raise InputError("The covariates' rows differ in length. Give each voxel all its values.")
    given = covariates.values() if isinstance(covariates, dict) else [covariates]
    indexed = any(isinstance(one, pd.DataFrame | pd.Series) for one in given)
    if not isinstance(covariates, pd.DataFrame):
        try:
            covariates = pd.DataFrame(covariates, copy=False)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"The covariates must be a DataFrame with one row per voxel ({error})."
            ) from None
    frame = covariates.copy(deep=False)
    matching = [one for one in beside if isinstance(one, pd.Series) and len(one) == len(frame)]
    if matching and not indexed:
        frame.index = matching[0].index
    frame.columns = found = [str(name) for name in frame.columns]
    for name in found if names is None else names:
        if name not in found:
            hint = suggest(name, found) if found else "It has no columns."
            raise InputError(f"The table lacks the model's covariate '{name}'. {hint}")
        if found.count(name) > 1:
            raise InputError(f"More than one column is named '{name}'. Keep one, or rename them.")
    return frame if names is None else frame[list(names)]


def table_blocks(
    frame: pd.DataFrame, counts: Any, volume: Any, clusters: Any = None
) -> list[TableBlock]:
    """Blocks of the table's rows. Whoever reads the covariates checks them for NaN."""
    columns = {name: _floats(frame[name], f"The covariate '{name}'") for name in frame.columns}
    counts = _numbers(_one_per_row(counts, frame, "counts"), "counts")
    if _shape(volume, "volume") == ():
        log_volume = np.broadcast_to(_log_volume(_numbers([volume], "volume"), None), len(frame))
    else:
        log_volume, volume = None, _numbers(_one_per_row(volume, frame, "volume"), "volume")
    labels = None if clusters is None else _labels(_one_per_row(clusters, frame, "clusters"))

    # Equal blocks, and an even number of them, so that two threads finish together.
    pairs = math.ceil(len(frame) / (2 * BLOCK_ROWS))
    size = math.ceil(len(frame) / (2 * pairs)) if len(frame) > BLOCK_ROWS else BLOCK_ROWS

    def block(start: int) -> TableBlock:
        rows = slice(start, start + size)
        return TableBlock(
            varying_names=(),
            varying=_NOTHING,
            fixed_names=tuple(columns),
            fixed=_NOTHING,
            counts=_counts(counts[rows], start)[None],
            log_volume=_log_volume(volume[rows], start) if log_volume is None else log_volume[rows],
            days=np.zeros(1, np.int64),
            first_row=start,
            columns={name: column[rows] for name, column in columns.items()},
            labels=None if labels is None else labels[rows],
            frame=frame,
        )

    return list(thread_map(block, range(0, len(frame), size)))


def check_finite(block: TableBlock) -> None:
    if broken := [name for name, column in block.columns.items() if not np.isfinite(column).all()]:
        raise InputError(
            f"There are missing (NaN) or infinite values in {quoted_list(broken)}. "
            "Leave those voxels out, or fill them in."
        )


def _is_ragged(rows: Any) -> bool:
    if not isinstance(rows, list | tuple):
        return False
    return len({len(row) for row in rows if isinstance(row, list | tuple)}) > 1


def _shape(values: Any, what: str) -> tuple[int, ...]:
    """A list counts as one column, whatever it holds."""
    if isinstance(values, list | tuple):
        return (len(values),)
    try:
        return tuple(np.shape(values))
    except (TypeError, ValueError):
        raise InputError(
            f"{what} must be a Series, an array or a list with one value for each voxel, "
            f"not {argument_text(values)}."
        ) from None


def _one_per_row(values: Any, frame: pd.DataFrame, what: str) -> Any:
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, list | tuple):
        values = pd.Series(values).array
    shape = _shape(values, what)
    if shape == (len(frame), 1):
        values = values.A1 if isinstance(values, np.matrix) else values[:, 0]
    elif shape != (len(frame),):
        found = f"{shape[0]:,} values" if len(shape) == 1 else f"the shape {shape}"
        raise InputError(
            f"{what} must have one value for each of the covariates' {len(frame):,} rows, "
            f"but has {found if shape else 'a single value'}."
        )
    if isinstance(values, pd.Series) and not values.index.equals(frame.index):
        raise InputError(
            f"The index of {what} differs from that of the covariates, so their rows may not "
            f"match. Align them with {what}.loc[covariates.index], or pass {what}.to_numpy() if "
            "they are in the same order."
        )
    return values


def _numbers(values: Any, what: str) -> np.ndarray:
    """`values` as a numeric array, with NaN for whatever is missing."""
    if np.ma.isMaskedArray(values):
        numbers = _numbers(values.data, what).astype(float)
        return np.where(np.ma.getmaskarray(values), np.nan, numbers)
    array = np.asarray(values)
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind == "O":
        series = pd.Series(array, dtype=object)
        kind = pd.api.types.infer_dtype(series)
        if kind in ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty"):
            with suppress(OverflowError):
                return series.to_numpy(float, na_value=np.nan)
    example = f", not values such as '{shorten(str(array.flat[0]))}'" if array.size else ""
    raise InputError(f"{what} must hold numbers{example}. Convert it, or leave it out.")


def _floats(values: pd.Series, what: str) -> np.ndarray:
    array = _numbers(values, what)
    return array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)


def _counts(values: np.ndarray, start: int) -> np.ndarray:
    if values.min() >= 0 and float(values.max()) <= _LARGEST_COUNT:
        counts = values.astype(np.int32)
        if values.dtype.kind != "f" or (counts == values).all():
            return counts
    values = values.astype(float)
    row = int(np.argmin((values >= 0) & (values <= _LARGEST_COUNT) & (np.floor(values) == values)))
    value = values[row]
    if np.isnan(value):
        fault = "a missing value (NaN)"
    else:
        kind = "negative" if value < 0 else "too large" if value > _LARGEST_COUNT else "fractional"
        fault = f"{value}, which is {kind}"
    raise InputError(
        f"counts must be whole numbers from 0 up, but row {start + row:,} has {fault}. "
        "Give each voxel's number of events, and leave out voxels without data."
    )


def _log_volume(values: np.ndarray, start: int | None) -> np.ndarray:
    if values.min() > 0 and values.max() < np.inf:
        return np.log(values, dtype=np.float64)
    row = int(np.argmin((values > 0) & (values < np.inf)))
    where = "it is" if start is None else f"row {start + row:,} has"
    raise InputError(
        f"volume must be positive and finite, but {where} {values[row]}. "
        "Give each voxel's area times its duration, or 1."
    )


def _labels(values: Any) -> np.ndarray:
    try:
        codes, _ = pd.factorize(pd.Series(values))
    except (TypeError, ValueError):
        raise InputError(
            "clusters must hold one label for each voxel, such as a number, a text or a date, and "
            "not lists or records."
        ) from None
    if (codes < 0).any():
        raise InputError(
            f"clusters has a missing label in row {np.argmin(codes):,}. Give every voxel a label, "
            "such as its day."
        )
    return codes
