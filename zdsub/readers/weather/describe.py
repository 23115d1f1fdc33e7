"""What a set of weather files offers, for drafting a catalog entry."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from zdsub.epochs import SECONDS_PER_HOUR
from zdsub.grid import Bounds
from zdsub.progress import report_progress
from zdsub.readers.weather.fields import UNKNOWN, Field, reading
from zdsub.readers.weather.files import scan_file
from zdsub.readers.weather.mesh import LonLatMesh
from zdsub.readers.weather.timeline import usual_gap
from zdsub.readers.weather.variable_choice import (
    all_levels,
    looks_static,
    split_variable,
    suffix,
    telling_keys,
)


@dataclass(frozen=True)
class VariableInfo:
    """One variable on one type of level. `name`, `level_type` and a level go in the catalog."""

    name: str
    """With qualifiers, as in `prate:stepType=avg`, if other fields share its name and level."""
    long_name: str
    units: str
    level_type: str
    """Empty if the files name none. The catalog needs it where entries share a `short_name`."""
    levels: tuple[float, ...]
    is_static: bool
    first_time: np.datetime64 | None
    last_time: np.datetime64 | None
    step_hours: float | None
    accumulated: bool
    files: tuple[Path, ...]
    bounds: Bounds
    """Of the first file: west, south, east (past 180 if it crosses there) and north."""
    corner: tuple[float, float]
    """West and south of its regular cells, where `bounds` stop at a pole or the date line."""
    step: float
    """The approximate size of a cell, in degrees."""
    is_regular: bool
    """Whether its cells can be a dataset's own, so that the catalog needs no `grid`."""
    problem: str
    """Why it cannot be a covariate; empty if it can."""

    @property
    def short_name(self) -> str:
        """Its name without qualifiers."""
        return split_variable(self.name)[0]


def _summary(name: str, holders: list[tuple[Path, Field]]) -> VariableInfo:
    fields = [field for _, field in holders]
    first, static = fields[0], looks_static(fields)
    times = np.unique(np.concatenate([field.records["time"] for field in fields]))
    times = times[:0] if static else times[times != UNKNOWN]
    mesh = first.mesh
    with reading(first.file):
        bounds, step = mesh.extent()
    return VariableInfo(
        name=name,
        long_name=first.long_name,
        units=first.units,
        level_type=first.level_type,
        levels=tuple(all_levels(fields)),
        is_static=static,
        first_time=np.datetime64(int(times[0]), "s") if len(times) else None,
        last_time=np.datetime64(int(times[-1]), "s") if len(times) else None,
        step_hours=usual_gap(times) / SECONDS_PER_HOUR or None,
        accumulated=any(field.statistic == "total" for field in fields),
        files=tuple(dict.fromkeys(path for path, _ in holders)),
        bounds=bounds,
        corner=(float(mesh.lon.edges[0]), float(mesh.lat.edges[0]))
        if isinstance(mesh, LonLatMesh) and len(mesh.lat.centres) > 1
        else bounds[:2],
        step=step,
        is_regular=isinstance(mesh, LonLatMesh) and mesh.steps is not None,
        problem=next((f"{f.name} in {f.file} {f.problem}." for f in fields if f.problem), ""),
    )


def _summaries(holders: list[tuple[Path, Field]]) -> list[VariableInfo]:
    """One for each of the fields that share a name and a type of level."""
    fields = [field for _, field in holders]
    by_level = defaultdict(list)
    for field in fields:
        for level in field.levels.tolist() or [None]:
            by_level[level].append(field)
    keys = telling_keys(fields) if any(map(telling_keys, by_level.values())) else []
    groups = defaultdict(list)
    for path, field in holders:
        groups[field.name + suffix(field, keys)].append((path, field))
    return [_summary(name, group) for name, group in groups.items()]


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
    return [info for group in holders.values() for info in _summaries(group)]
