"""Whether a rebuild has moved or recounted the events of the store that it replaces.

Two stores with as many events on one grid are compared whole. Otherwise only the days and the area
that both cover are compared, so that new files or a new grid are no change.
"""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from zdsub.date_ranges import DateRanges
from zdsub.epochs import HOUR
from zdsub.errors import StoreError
from zdsub.notices import Notice
from zdsub.periods import Calendar
from zdsub.text import counted
from zdsub.voxels.manifest import Manifest, read_manifest, rebuild_command
from zdsub.voxels.store import EVENTS_NAME, table_parts

_LEAST_SHIFT_HOURS = 0.1


class _Tally(NamedTuple):
    events: int
    hours: float  # the sum of their times
    digest: int  # of the rows, in any order


def report_changes(earlier: Path, draft: Path, new: Manifest) -> None:
    """Add them to `new`'s report: as a warning if another reading may be the cause, else a note."""
    with suppress(StoreError):  # a damaged store is often why it is rebuilt
        old = read_manifest(earlier, new.dataset)
        if new.simulated or not (change := _change(earlier, old, draft, new)):
            return
        if not old.is_earlier_reading:
            new.build_report.notes.append(Notice("events_changed", change))
            return
        text = (
            f"This release has read the files again. {change} Fit any saved model again. "
            f"{rebuild_command(new.dataset)} ends this warning."
        )
        new.build_report.warnings.append(Notice("events_changed", text))


def _change(earlier: Path, old: Manifest, draft: Path, new: Manifest) -> str:
    change = _compared(earlier, old, draft, new) if _resolution(old) == _resolution(new) else ""
    had, has = old.build_report, new.build_report
    is_same_input = len(had.event_files) == len(has.event_files)
    if not change and old.is_earlier_reading and is_same_input:
        return _recount(had.events_read, has.events_read, "")
    return change


def _compared(earlier: Path, old: Manifest, draft: Path, new: Manifest) -> str:
    before, after = _tally(earlier), _tally(draft)
    where = ""
    if before.events != after.events or old.grid != new.grid:
        before, after = (_tally(folder, old, new) for folder in (earlier, draft))
        where = ", on the days and in the area that both cover"
    if before.events != after.events or before.digest == after.digest:
        return _recount(before.events, after.events, where)
    shift = (after.hours - before.hours) / after.events
    when = f": on average {abs(shift):,.1f} h {'later' if shift > 0 else 'earlier'}"
    moved = "Events lie at other times or places than in the earlier store"
    return f"{moved}{when if abs(shift) >= _LEAST_SHIFT_HOURS else ''}."


def _resolution(manifest: Manifest) -> tuple:
    """Counts are stored by voxel, so those of other voxels cannot be compared row by row."""
    return (manifest.grid, manifest.period_hours, manifest.day_start) if manifest.has_counts else ()


def _recount(had: int, has: int, where: str) -> str:
    numbers = f"{counted(had, 'event')} became {has:,}."
    return "" if had == has else f"The count differs from the earlier store's{where}: {numbers}"


def _tally(folder: Path, *within: Manifest) -> _Tally:
    events, hours, digest = 0, 0.0, 0
    for part in table_parts(folder, EVENTS_NAME, ""):
        times = part["time"].dt.tz_localize(None).to_numpy("datetime64[ns]")
        kept = np.ones(len(part), bool)
        for each in within:
            shifted = Calendar(day_start=each.day_start).shifted(times)
            kept &= DateRanges.parse(each.observed).holds(shifted)
            kept &= each.grid.locate(part["lon"].to_numpy(), part["lat"].to_numpy()) >= 0
        rows = part.assign(time=times.view(np.int64))[kept]
        counts = rows["count"].to_numpy(np.int64) if "count" in rows else np.ones(len(rows), int)
        events += int(counts.sum())
        hours += float((rows["time"].to_numpy() / HOUR * counts).sum())
        digest += int(pd.util.hash_pandas_object(rows, index=False).sum())
    return _Tally(events, hours, digest % 2**64)
