"""A file of polygons as named regions. Features that share a name are the parts of one region."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from zdsub.errors import InputError
from zdsub.notices import Notice, Remedy, Setting, as_notice
from zdsub.readers.events.formats import naming_file
from zdsub.readers.shapes import Features, read_features, refuse_tangles
from zdsub.shapes import Shape
from zdsub.text import counted, short_list, shorten

MAX_REGIONS = 5_000

_NAME = Setting("region_name", text="'name'")
_NAMES_REPEAT = "region_names_repeat"
_LONGEST_NAME = 80
_TOLD_APART = 0.8  # of the repeated names, by a column that is worth adding to them


@dataclass(frozen=True)
class FoundRegions:
    shapes: dict[str, Shape]
    """In the file's order."""
    named_by: tuple[str, ...]
    """The columns that were used. With none, the regions are numbered."""
    columns: tuple[str, ...]
    features: int
    warnings: tuple[str, ...]

    def warnings_about(self, names: Collection[str]) -> list[str]:
        """For when only these regions are used, such as those on a grid."""
        warnings: list[str] = []
        for warning in map(as_notice, self.warnings):
            if warning.code != _NAMES_REPEAT:
                warnings.append(warning)
            elif shared := [name for name in warning.values["names"] if name in names]:
                warnings.append(_namesakes(shared, warning.values["column"]))
        return warnings

    def __str__(self) -> str:
        """Such as "96 regions, named by nom"."""
        text = counted(len(self.shapes), "region")
        if self.features > len(self.shapes):
            text += f" of {self.features:,} features"
        return f"{text}, named by {short_list(self.named_by)}" if self.named_by else text


def read_regions(
    path: Path,
    name: Sequence[str] = (),
    crs: str | None = None,
    layer: str | None = None,
    shown: str | None = None,
) -> FoundRegions:
    """`name` has the columns whose values, name a region, as in "Clay (KS)".

    Without it, the column is found. If its names repeat from one state or province to the next,
    the column that tells those apart is added.
    """
    try:
        features = read_features(
            path, crs=crs, layer=layer, polygons_only=True, noun="region", shown=shown
        )
    except InputError as error:
        notice = error.notice
        raise InputError(Notice(notice.code, *map(_own, notice.parts), **notice.values)) from None
    with naming_file(shown or path.name):
        columns, warnings = _name_columns(features, name)
        names = [
            _usable(_joined(cells), number)
            for number, *cells in features.attributes[columns].itertuples(name=None)
        ]
        parts: dict[str, list[shapely.Geometry]] = {}
        for each, geometry in zip(names, features.geometries, strict=True):
            parts.setdefault(each, []).append(geometry)
        if len(parts) > MAX_REGIONS:
            text = f"it names {len(parts):,} regions, and the limit is {MAX_REGIONS:,}. Keep fewer"
            remedy = Remedy(", or give as ", _NAME, " a column that groups them")
            raise InputError(
                Notice("too_many_regions", text, remedy, ".", columns=list(features.attributes))
            )
        shapes = _shapes(parts)
    if features.left_out:
        warnings.append(f"Left out, with no polygon: {counted(features.left_out, 'feature')}.")
    return FoundRegions(
        shapes, tuple(columns), tuple(features.attributes), len(names), tuple(warnings)
    )


def _own(part: Any) -> Any:
    """Interfaces must not take a setting of this file for the events' one of the same name."""
    if isinstance(part, Remedy):
        return Remedy(*map(_own, part.parts))
    return Setting(f"region_{part.name}", text=str(part)) if isinstance(part, Setting) else part


def _shapes(parts: dict[str, list[shapely.Geometry]]) -> dict[str, Shape]:
    groups = [shapely.GeometryCollection(each) for each in parts.values() if len(each) > 1]
    refuse_tangles(np.array(groups, object))
    wholes = [shapely.union_all(each) if len(each) > 1 else each[0] for each in parts.values()]
    shapes = {}
    for name, shape in zip(parts, Shape.of_geometries(wholes), strict=True):
        if shape is None:
            raise InputError(f"the region '{name}' encloses no area. Remove it.")
        shapes[name] = shape
    return shapes


def _joined(cells: Sequence[str]) -> str:
    first, *others = [cell for cell in cells if cell] or [""]
    return f"{first} ({', '.join(others)})" if others else first


def _usable(name: str, number: int) -> str:
    """Menus and links have their own meaning for two kinds of name."""
    if not name or name.startswith("box:") or name.lower() == "whole grid":
        name = f"Region {name or number}"
    return shorten(name, _LONGEST_NAME)


def _name_columns(features: Features, given: Sequence[str]) -> tuple[list[str], list[str]]:
    """The columns, and warnings."""
    found = [features.name_column(each) for each in given] or [features.name_column()]
    columns = list(dict.fromkeys(column for column in found if column is not None))
    if not columns:
        remedy = Remedy("If one does, give it as ", _NAME, ".")
        text = "No column seems to name the regions, so they are numbered."
        return [], [Notice("regions_unnamed", text, remedy)]
    table = features.attributes
    if not given and (wider := _wider_area(table, columns)) is not None:
        columns.append(wider)
    if (wider := _wider_area(table, columns)) is None:
        return columns, []
    repeated = table.loc[table.duplicated(columns), columns].drop_duplicates()
    names = [_usable(_joined(cells), number) for number, *cells in repeated.itertuples(name=None)]
    return columns, [_namesakes(names, wider)]


def _namesakes(names: list[str], column: str) -> Notice:
    return Notice(
        _NAMES_REPEAT,
        f"Features of one name are one region, though they differ in '{shorten(column)}': "
        f"{short_list(names, 3)}.",
        Remedy("To keep them apart, add that column to ", _NAME, "."),
        names=names,
        column=column,
    )


def _wider_area(table: pd.DataFrame, columns: list[str]) -> str | None:
    """A column with few values, such as a county's state, in which namesakes differ."""
    if not (repeats := table.duplicated(columns).sum()):
        return None
    names = len(table) - repeats
    fitting = [
        other
        for other in table.columns.drop(columns)
        if table[other].nunique() <= names / 2
        and table.duplicated([*columns, other]).sum() <= (1 - _TOLD_APART) * repeats
    ]
    # The widest areas, and words before codes.
    return min(
        fitting, key=lambda c: (table[c].nunique(), table[c].str.isdecimal().any()), default=None
    )
