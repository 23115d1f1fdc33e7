"""What a rebuild has less of than the store that it replaces, as when a file was deleted."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from zdsub.catalog.dataset import DatasetSpec
from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.errors import StoreError
from zdsub.grid import Grid
from zdsub.text import counted, short_list
from zdsub.voxels.manifest import read_manifest
from zdsub.voxels.store import STEPS_NAME, read_table

_ADVICE = "Check that no file is missing. If this is meant, `zdsub build --force` ends the warning."


def loss_warnings(
    earlier: Path | None, spec: DatasetSpec, grid: Grid, steps: pd.DataFrame
) -> list[str]:
    """Days that the entry itself now leaves out are no loss."""
    before = _comparable_steps(earlier, spec, grid) if earlier else None
    if before is None:
        return []
    wanted = DateRanges.parse(spec.events.observed or ALL_DAYS) if spec.events else ALL_DAYS
    before = before[wanted.holds(before["time"].to_numpy())]
    had, has = (each[each["voxels"] > 0] if spec.events else each for each in (before, steps))
    kept, found = had["time"].isin(has["time"]), []
    if not kept.all():
        found.append(
            f"The dataset has lost {counted(int((~kept).sum()), 'period')} that its earlier store "
            f"had ({DateRanges.of_days(had['time'][~kept].to_numpy())}). {_ADVICE}"
        )
    if (silent := np.setdiff1d(_months_with_events(had[kept]), _months_with_events(has))).size:
        found.append(
            f"The earlier store had events in {short_list(silent)}, and there are none now, so "
            f"that time counts as calm. {_ADVICE}"
        )
    return found


def _comparable_steps(folder: Path, spec: DatasetSpec, grid: Grid) -> pd.DataFrame | None:
    with suppress(StoreError):
        manifest = read_manifest(folder, "")
        if manifest.period_hours == spec.period_hours:
            steps = read_table(folder, STEPS_NAME, "")
            return steps if manifest.grid == grid else steps.assign(events=0)
    return None


def _months_with_events(steps: pd.DataFrame) -> np.ndarray:
    return np.unique(steps["time"][steps["events"] > 0].to_numpy().astype("datetime64[M]"))
