"""A dataset's regions: the catalog's boxes, and those polygons of its file that touch the grid."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from zdsub.catalog.base import find_files
from zdsub.catalog.regions import RegionFile, Regions
from zdsub.errors import InputError
from zdsub.grid import MAX_CELLS, Grid
from zdsub.notices import Notice, Remedy, Setting, quoted_key
from zdsub.readers.sidecars import is_sidecar, sidecars_of
from zdsub.regions import overlap
from zdsub.shapes import Shape
from zdsub.text import short_list

if TYPE_CHECKING:
    from zdsub.readers.regions import FoundRegions

MAX_COVERED_CELLS = 2 * MAX_CELLS

_MOSTLY = 0.9  # of a region's area. Less lies outside where a coast or a border is drawn roughly

_Stamps = tuple[tuple[Path, int, int], ...]


def stamps_of(file: RegionFile | None) -> _Stamps:
    """The path, size and time of the file, and then of any other parts of a shapefile."""
    if file is None:
        return ()
    paths = [path for path in find_files(file.path) if not is_sidecar(path)]
    if len(paths) != 1:
        raise InputError(f"Regions come from one file, not {short_list(p.name for p in paths)}.")
    try:
        parts = (paths[0], *sidecars_of(paths[0]))
        return tuple((part, part.stat().st_size, part.stat().st_mtime_ns) for part in parts)
    except OSError as error:
        raise InputError(f"Cannot read {paths[0].name}: {error.strerror}.") from None


def regions_in(file: RegionFile) -> "FoundRegions":
    """It is read again only once it has changed."""
    return _read(file, stamps_of(file))


@lru_cache(maxsize=8)
def _read(file: RegionFile, stamps: _Stamps) -> "FoundRegions":
    from zdsub.readers.regions import read_regions  # Slow to import, and seldom needed.

    return read_regions(stamps[0][0], file.name, file.crs, file.layer)


def regions_on(grid: Grid, regions: Regions) -> tuple[Mapping[str, Shape], list[str]]:
    """The boxes, then the polygons in their file's order, and warnings. A box keeps its name."""
    shapes = {name: Shape.of_box(box) for name, box in regions.boxes.items()}
    warnings: list[str] = []
    if off := [name for name, box in regions.boxes.items() if not overlap(box, grid.bounds)]:
        one = len(off) == 1
        warnings.append(
            Notice(
                "region_off_grid",
                f"The region '{off[0]}' lies" if one else f"The regions {short_list(off)} lie",
                f" outside {_grid_text(grid)}, so nothing can be shown for ",
                "it." if one else "them.",
                Remedy(
                    f"Check the order of {'its' if one else 'their'} edges under ",
                    quoted_key("regions"),
                    ".",
                ),
            )
        )
    if regions.file:
        found = regions_in(regions.file)
        kept, doubts = polygons_on(grid, found.shapes)
        shapes |= {name: shape for name, shape in kept.items() if name not in shapes}
        warnings += [*found.warnings_about(kept), *doubts]
    return shapes, warnings


def polygons_on(grid: Grid, shapes: Mapping[str, Shape]) -> tuple[dict[str, Shape], list[str]]:
    """Those that touch the grid, and one warning about the others. A file may cover a country."""
    kept, cut, covered = {}, [], 0
    for name, shape in shapes.items():
        cells, _ = shape.shares(grid)
        if (covered := covered + len(cells)) > MAX_COVERED_CELLS:
            raise InputError(
                f"Together the regions cover more than {MAX_COVERED_CELLS:,} cells, which is the "
                "limit. Keep fewer of those that overlap."
            )
        if len(cells):
            kept[name] = shape
            if is_cut_by(grid, shape):
                cut.append(name)
    if not kept:
        text = f"None of the file's regions touches {_grid_text(grid)}."
        remedy = Remedy("Check the file, and its ", Setting("region_crs", text="'crs'"), ".")
        return kept, [Notice("region_off_grid", text, remedy)]
    off = [name for name in shapes if name not in kept]
    clauses = [
        f"{len(names):,} {words[len(names) > 1]} ({short_list(names, 3)})"
        for names, words in (
            (off, ("lies outside it and is left out", "lie outside it and are left out")),
            (cut, ("counts only for its part on it", "count only for their part on it")),
        )
        if names
    ]
    text = f"The grid does not cover all of the file's regions: {', and '.join(clauses)}."
    return kept, [Notice("region_off_grid", text)] if clauses else []


def is_cut_by(grid: Grid, shape: Shape) -> bool:
    """Whether enough of it lies off the grid to be worth a word."""
    on_grid = shape.shares(grid)[1].sum() * grid.lon_step * grid.lat_step
    return bool(on_grid < _MOSTLY * shape.geometry.area)


def _grid_text(grid: Grid) -> str:
    edges = ", ".join(f"{edge:g}" for edge in grid.bounds)
    return f"the grid, whose west, south, east and north edges are {edges}"
