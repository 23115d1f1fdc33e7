"""Lightning that comes as counts, added up by voxel and never expanded into single events.

A count goes whole to the cell that holds its position and the period that holds its time. That is
exact if the source's cells and time steps nest in the dataset's. Counts cannot be split, so a grid
of lightning that is coarser than the dataset is refused, and one whose cells are merely cut by the
dataset's edges gets a warning.

Repeated rows are found by a 32-bit hash of time and position within a voxel, so two different rows
of one voxel are taken for the same about once in four billion pairs.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from zdsub.date_ranges import DateRanges
from zdsub.epochs import HOUR
from zdsub.errors import InputError
from zdsub.grid import Grid
from zdsub.notices import Notice, Remedy, Setting, joined, quoted_key
from zdsub.periods import Calendar
from zdsub.readers.events.columns import MOST_EVENTS
from zdsub.readers.events.read_report import hash_rows
from zdsub.readers.events.rows import EventRows
from zdsub.readers.gridded_lightning import GriddedLightning
from zdsub.voxels.default_grid import TILES_TO_HIDE_A_CUT, cut_tiles_warning, nesting_grid, tiles_of
from zdsub.voxels.event_placement import PlacedEvents, Span, is_observed
from zdsub.voxels.missing_days import events_by_hour

_SAMPLED_ROWS = 2000  # of each batch
_SIZE_TOLERANCE = 1.001  # cell sizes that come from rounded coordinates


class VoxelCounter:
    """Takes rows as they are read. It leaves them in `batches` unless some file has counts.

    Ten years of daily tiles are 35 million rows, so each is held in 16 bytes, month by month.
    Rows come in UTC, and are counted by their shifted times.
    """

    def __init__(self, grid: Grid, calendar: Calendar) -> None:
        self.batches: list[EventRows] = []
        self.has_counts = False
        self.outside_grid = self.repeats = 0
        self.by_hour = pd.Series(dtype=float)  # the events, on the grid or off it
        # The longest lengths that divide a day and all the times, and all the gaps between them.
        self.step = self.spacing = 24 * HOUR
        self._first = np.empty(0, np.int64)
        self._grid, self._length = grid, calendar.period_hours * HOUR
        self._calendar = calendar
        self._sample = [np.empty((2, 0))]
        self._months: dict[int, list[tuple[np.ndarray, ...]]] = defaultdict(list)

    def append(self, rows: EventRows) -> None:
        self.batches.append(rows)
        self.has_counts |= rows.counts is not None
        while self.has_counts and self.batches:
            self._add_rows(self.batches.pop(0))

    @property
    def sample(self) -> np.ndarray:
        """Longitudes and latitudes of some of the rows."""
        return np.concatenate(self._sample, axis=1)

    def _add_rows(self, rows: EventRows) -> None:
        utc, lon, lat, _ = rows
        time = self._calendar.shifted(utc.view("M8[ns]")).view(np.int64)
        stride = 1 + len(time) // _SAMPLED_ROWS
        self._sample.append(np.array([lon[::stride], lat[::stride]]))
        distinct = np.unique(time)
        by_hour = events_by_hour(time.view("M8[ns]"), rows.weights)
        self.by_hour = self.by_hour.add(by_hour, fill_value=0)
        self.step = int(np.gcd.reduce(distinct, initial=self.step))
        self._first = self._first if self._first.size else distinct[:1]
        self.spacing = int(np.gcd.reduce(distinct - self._first, initial=self.spacing))
        cells = self._grid.locate(lon, lat)
        inside = cells >= 0
        self.outside_grid += int(rows.weights[~inside].sum(dtype=np.int64))
        # Two rows of one voxel are the same row if these agree too.
        marks = hash_rows([time, lon, lat]).astype(np.uint32)
        self.add(time[inside], cells[inside], rows.weights[inside], marks[inside])

    def add(
        self, time: np.ndarray, cells: np.ndarray, counts: np.ndarray, marks: np.ndarray
    ) -> None:
        voxels = time // self._length * self._grid.n_cells + cells
        months = time.view("M8[ns]").astype("M8[M]").view(np.int64)
        for month in np.unique(months):
            own = months == month
            self._months[month].append((voxels[own], _checked(counts[own]), marks[own]))

    def place(self, observed: list[Span], *, drop_repeats: bool = False) -> PlacedEvents:
        """This empties the counter."""
        room = sum(len(part[0]) for parts in self._months.values() for part in parts)
        times, cells, counts = (np.empty(room, kind) for kind in ("M8[ns]", np.int32, np.int32))
        filled = unobserved = 0
        for month in sorted(self._months):
            voxels, sums = self._sum(self._months.pop(month), drop_repeats=drop_repeats)
            steps, its_cells = np.divmod(voxels, self._grid.n_cells)
            starts = (steps * self._length).view("M8[ns]")
            kept = is_observed(starts, observed)
            unobserved += int(sums[~kept].sum())
            rows = slice(filled, filled := filled + int(kept.sum()))
            times[rows], cells[rows], counts[rows] = (
                starts[kept],
                its_cells[kept],
                _checked(sums[kept]),
            )
        left_out = self.outside_grid, unobserved
        return PlacedEvents(
            times[:filled], cells[:filled], observed, *left_out, None, counts[:filled]
        )

    def _sum(
        self, parts: list[tuple[np.ndarray, ...]], *, drop_repeats: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        voxels, counts, marks = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((marks, voxels))
        voxels, counts, marks = voxels[order], counts[order], marks[order]
        is_first = np.append(True, voxels[1:] != voxels[:-1])
        is_repeat = ~is_first & (marks == np.roll(marks, 1))
        self.repeats += int(is_repeat.sum())
        counts[is_repeat & drop_repeats] = 0
        return voxels[is_first], np.add.reduceat(counts, np.flatnonzero(is_first), dtype=np.int64)


def _checked(counts: np.ndarray) -> np.ndarray:
    if counts.max(initial=0) > MOST_EVENTS:
        raise InputError(
            f"A voxel would hold {counts.max():.3g} events. Check the units, and any number that "
            "stands for a missing value."
        )
    return counts.astype(np.int32)


def place_gridded(
    lightning: GriddedLightning, grid: Grid, hours: int, given: Sequence[Span] | None
) -> PlacedEvents:
    """Observed are the days with any value, within those `given`."""
    _refuse_coarser(lightning, grid, hours)
    counter, seen = VoxelCounter(grid, Calendar(period_hours=hours)), {}
    masks: dict[bytes, bytes] = {}
    for start, counts, is_seen in lightning.periods(grid, hours):
        cells, time = np.flatnonzero(counts), start.astype("M8[ns]")
        times = np.full(len(cells), time).view(np.int64)
        counter.add(times, cells, counts[cells], np.zeros(len(cells), np.uint32))
        if is_seen.any():
            bits = np.packbits(is_seen).tobytes()
            seen[time] = masks.setdefault(bits, bits)  # most periods have the same
    starts = np.array(list(seen), "M8[ns]")
    starts = starts if given is None else starts[is_observed(starts, given)]
    if not starts.size:
        days = DateRanges.of_days(np.array(list(seen), "M8[ns]"))
        raise InputError(
            Notice(
                "nothing_observed",
                f"{lightning.name} has no whole period in the observed dates. It has {days}.",
                Remedy("Change or remove ", quoted_key("observed"), "."),
            )
        )
    return replace(counter.place(list(DateRanges.of_days(starts).ranges)), seen=seen)


def _refuse_coarser(lightning: GriddedLightning, grid: Grid, hours: int) -> None:
    settings, usable = [], lightning.usable_hours()
    for mesh in {field.mesh.key: field.mesh for field in lightning.fields}.values():
        tiles, size = tiles_of(mesh), mesh.extent()[1]
        better = nesting_grid(tiles, grid)
        if size > _SIZE_TOLERANCE * min(grid.lon_step, grid.lat_step) and better:
            settings = [better]
        elif (
            better
            and tiles.lon_step < _SIZE_TOLERANCE * size
            and grid.lon_step < TILES_TO_HIDE_A_CUT * size
        ):
            lightning.warnings.append(cut_tiles_warning(better))
    if hours not in usable:
        longer = next((h for h in usable if h > hours), usable[0])
        settings.append(Setting("period_hours", longer))
    if settings:
        raise InputError(
            Notice(
                "coarse_counts",
                f"{lightning.name} comes on coarser cells or time steps than the dataset's, and "
                "counts cannot be split.",
                Remedy("Set ", *joined(" and ", settings), "."),
            )
        )
