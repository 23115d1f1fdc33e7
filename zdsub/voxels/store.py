"""Reading a finished store: its tables, and its voxels as blocks."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zdsub.model.engine.blocks import LEFT_OUT, Block
from zdsub.periods import Calendar
from zdsub.voxels.arrays import BYTES_PER_VALUE, COUNT, StoreArrays
from zdsub.voxels.manifest import Covariate, unreadable

EVENTS_NAME = "events.parquet"
STEPS_NAME = "steps.parquet"


def write_table(path: Path, frames: Iterable[pd.DataFrame]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in frames)
    first = next(tables)
    with pq.ParquetWriter(path, first.schema, write_page_checksum=True) as file:
        for table in chain([first], tables):
            file.write_table(table)


@contextmanager
def _opened(folder: Path, name: str, dataset: str) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(folder / name, page_checksum_verification=True) as file:
            yield file
    except (OSError, pa.ArrowException) as error:
        raise unreadable(folder, dataset, f"{name} cannot be read") from error


def read_table(folder: Path, name: str, dataset: str) -> pd.DataFrame:
    with _opened(folder, name, dataset) as file:
        return file.read().to_pandas()


def table_parts(folder: Path, name: str, dataset: str) -> Iterator[pd.DataFrame]:
    """As it was written, so that a large one is never held whole."""
    with _opened(folder, name, dataset) as file:
        for group in range(file.num_row_groups):
            yield file.read_row_group(group).to_pandas()


def read_steps(folder: Path, dataset: str, calendar: Calendar) -> pd.DataFrame:
    """With shifted times. Those in a store's files are all UTC."""
    steps = read_table(folder, STEPS_NAME, dataset)
    return steps.assign(time=calendar.shifted(steps["time"]))


@dataclass(frozen=True)
class Chunk:
    """Where one block lies in the store: one period of some days of a month."""

    month: int
    first_day: int
    period: int
    start: np.datetime64  # of its first step, shifted
    first_row: int = 0
    skipped: tuple[int, ...] = ()  # its steps that lie outside the dates asked for


@dataclass(frozen=True)
class BlockReader:
    """Turns a chunk into a block, with transforms applied. Small, so it can go to a worker."""

    arrays: StoreArrays
    covariates: Mapping[str, Covariate]
    hours: float | None  # None gives every voxel a volume of 1
    replaced: Mapping[str, np.ndarray] = field(default_factory=dict)  # static fields, by name
    unobserved_as_empty: bool = False  # for prediction where there is weather but no record
    reading: int = 0  # a store that is renewed keeps its folder

    @property
    def key(self) -> Hashable:
        """Names its blocks in a cache. They are the same however the days are split."""
        replaced = tuple((name, hash(each.tobytes())) for name, each in self.replaced.items())
        names = tuple(self.covariates)
        store = self.arrays.folder, self.reading
        return store, names, self.hours, replaced, self.unobserved_as_empty

    @property
    def counts_only(self) -> "BlockReader":
        """Without the covariates, which are most of the reading. The counts mark the gaps."""
        return BlockReader(self.arrays, {}, self.hours, reading=self.reading)

    @property
    def block_voxels(self) -> int:
        return self.arrays.days_per_chunk * self.arrays.grid.n_cells

    @property
    def block_bytes(self) -> int:
        arrays = sum(not covariate.static for covariate in self.covariates.values()) + 1
        return BYTES_PER_VALUE * arrays * self.block_voxels

    def volumes(self) -> np.ndarray:
        areas = self.arrays.grid.areas().ravel()
        return np.ones_like(areas) if self.hours is None else areas * self.hours

    def __call__(self, chunk: Chunk) -> Block:
        arrays, cells = self.arrays, self.arrays.grid.n_cells
        place = (chunk.month, chunk.first_day, chunk.period)
        varying_names = tuple(name for name, c in self.covariates.items() if not c.static)
        fixed_names = tuple(name for name, c in self.covariates.items() if c.static)

        varying = np.empty((len(varying_names), arrays.days_per_chunk, cells), np.float32)
        for name, values in zip(varying_names, varying, strict=True):
            self.covariates[name].to_term(arrays.read(name, *place, out=values), out=values)
        fixed = np.empty((len(fixed_names), cells), np.float32)
        for name, values in zip(fixed_names, fixed, strict=True):
            stored = self.replaced[name] if name in self.replaced else arrays.read_static(name)
            values[:] = self.covariates[name].to_term(stored.ravel())

        counts = arrays.read(COUNT, *place)
        if self.unobserved_as_empty:
            gaps = np.isnan(varying).any(axis=0) | np.isnan(fixed).any(axis=0)
            counts = np.where(gaps, np.int32(LEFT_OUT), np.maximum(counts, 0))
        counts[list(chunk.skipped)] = LEFT_OUT
        days = chunk.start.astype("datetime64[D]").astype(np.int64) + np.arange(len(counts))
        log_volume = np.log(self.volumes())
        return Block(
            varying_names,
            varying,
            fixed_names,
            fixed,
            counts,
            log_volume,
            days,
            chunk.first_row,
            grid=arrays.grid,
        )
