"""What a set of weather files offers, for drafting a catalog entry."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from zdsub.grid import Bounds
from zdsub.progress import report_progress
from zdsub.readers.weather.fields import HOUR, UNKNOWN, Field, reading
from zdsub.readers.weather.files import scan_file
from zdsub.readers.weather.mesh import LonLatMesh
from zdsub.readers.weather.timeline import usual_gap
from zdsub.readers.weather.variable_choice import all_levels, looks_static


@dataclass(frozen=True)
class VariableInfo:
    """One variable on one type of level. `name`, `level_type` and a level go in the catalog."""

    name: str
    long_name: str
    units: str
    level_type: str
    """Empty if the files name none. The catalog needs it only where two entries share a name."""
    levels: tuple[float, ...]
    is_static: bool
    first_time: np.datetime64 | None
    last_time: np.datetime64 | None
    step_hours: float | None
    accumulated: bool
    files: tuple[Path, ...]
    bounds: Bounds
    """Of the first file: west, south, east (past 180 if it crosses there) and north."""
    step: float
    """The approximate size of a cell, in degrees."""
    is_regular: bool
    """Whether its cells can be a dataset's own, so that the catalog needs no `grid`."""
    problem: str
    """Why it cannot be a covariate; empty if it can."""


def _summary(holders: list[tuple[Path, Field]]) -> VariableInfo:
    fields = [field for _, field in holders]
    first, static = fields[0], looks_static(fields)
    times = np.unique(np.concatenate([field.records["time"] for field in fields]))
    times = times[:0] if static else times[times != UNKNOWN]
    mesh = first.mesh
    with reading(first.file):
        bounds, step = mesh.extent()
    return VariableInfo(
        name=first.name,
        long_name=first.long_name,
        units=first.units,
        level_type=first.level_type,
        levels=tuple(all_levels(fields)),
        is_static=static,
        first_time=np.datetime64(int(times[0]), "s") if len(times) else None,
        last_time=np.datetime64(int(times[-1]), "s") if len(times) else None,
        step_hours=usual_gap(times) / HOUR or None,
        accumulated=any(field.statistic == "total" for field in fields),
        files=tuple(dict.fromkeys(path for path, _ in holders)),
        bounds=bounds,
        step=step,
        is_regular=isinstance(mesh, LonLatMesh) and mesh.steps is not None,
        problem=next((f"{f.name} in {f.file} {f.problem}." for f in fields if f.problem), ""),
    )


def describe_files(paths: Iterable[Path], scratch: Path) -> list[VariableInfo]:
    """The variables that could be covariates, in the order met. Reads metadata only."""
    files = [Path(path) for path in paths]
    holders: dict[tuple[str, str], list[tuple[Path, Field]]] = defaultdict(list)
    for done, path in enumerate(files):
        report_progress("Inspecting weather files", done, len(files))
        for field in scan_file(path, scratch):
            holders[field.name, field.level_type].append((path, field))
    # Old ERA5 files name no type of level for what new ones put at the surface.
    for name, level_type in list(holders):
        if not level_type and (name, "surface") in holders:
            holders[name, "surface"] += holders.pop((name, level_type))
    return [_summary(group) for group in holders.values()]
