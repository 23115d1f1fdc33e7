"""Choosing, among all that the files hold, the variable and level that a covariate names."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from zdsub.errors import InputError, suggest
from zdsub.readers.weather.fields import PRESSURE, UNKNOWN, Field
from zdsub.readers.weather.known_variables import is_invariant


def named(fields: Sequence[Field], variable: str) -> list[Field]:
    """Fields of that name; failing that, in another case; failing that, of that standard name."""
    lower = variable.lower()
    return (
        [field for field in fields if variable in (field.name, *field.aliases)]
        or [field for field in fields if field.name.lower() == lower]
        or [field for field in fields if field.standard_name == lower]
    )


def choose_variable(fields: Sequence[Field], variable: str | None, fallback: str) -> list[Field]:
    """With no `variable`: the files' only one, or else the one called `fallback`."""
    names = sorted({field.name for field in fields})
    if not names:
        raise InputError(
            "its files hold no field with longitudes and latitudes or a projection. Check 'path'."
        )
    if variable is None and len(names) == 1:
        return list(fields)
    if chosen := named(fields, variable or fallback):
        if len(rivals := sorted({field.name for field in chosen})) > 1 and all(
            (variable or fallback) not in (field.name, *field.aliases) for field in chosen
        ):
            raise InputError(f"'variable' could mean {' or '.join(rivals)}: give one of these.")
        return chosen
    if variable is None:
        raise InputError(f"say which 'variable' to read. The files hold: {', '.join(names)}.")
    raise InputError(f"its files hold no variable '{variable}'. {suggest(variable, names)}")


def all_levels(fields: Iterable[Field]) -> list[float]:
    return sorted({float(level) for field in fields for level in field.levels})


def _offer(fields: Sequence[Field]) -> str:
    offers = []
    for level_type in dict.fromkeys(field.level_type for field in fields):
        levels = all_levels(field for field in fields if field.level_type == level_type)
        listed = ", ".join(f"{level:g}" for level in levels[:150])
        offers.append(f"{listed} ({level_type})" if levels else level_type or "no level")
    return "; ".join(offers)


def choose_level(
    fields: Sequence[Field], level: float | None, level_type: str | None
) -> list[Field]:
    """The records of one variable that lie on one level."""
    name, chosen = fields[0].name, list(fields)
    if level_type is not None:
        chosen = [field for field in fields if field.level_type.lower() == level_type.lower()]
    if level is not None:
        chosen = [field.keeping(np.isclose(field.records["level"], level)) for field in chosen]
        chosen = [field for field in chosen if len(field.records)]
        holders = {field.file for field in chosen}
        if chosen and (lacking := sorted({f.file for f in fields if not f.level_type} - holders)):
            note = (
                f"{len(lacking)} file(s), such as {lacking[0]}, state no level and were not used."
            )
            chosen[0] = replace(chosen[0], notes=(*chosen[0].notes, note))
    if not chosen:
        asked = " ".join(filter(None, [level_type, None if level is None else f"{level:g}"]))
        remedy = "Change" if all_levels(fields) else "Remove"
        raise InputError(
            f"{name} is not given at level {asked}. The files have: {_offer(fields)}. "
            f"{remedy} '{'level_type' if level is None else 'level'}'."
        )
    # Files that name no type of level go with whichever the others name, unless that is aloft.
    types = {field.level_type for field in chosen}
    usual = "surface" if level is None else PRESSURE
    if usual in types:
        chosen = [field for field in chosen if field.level_type in (usual, "")]
    elif len(types - {""}) > 1:
        raise InputError(
            f"{name} is given on several types of level: {_offer(chosen)}. "
            "Choose with 'level', or with 'level_type' and one of these names."
        )
    if level is None and len(all_levels(chosen)) > 1:
        raise InputError(f"{name} has several levels: {_offer(chosen)}. Choose one with 'level'.")
    for field in chosen:
        if field.problem:
            raise InputError(f"{name} in {field.file} {field.problem}.")
    return chosen


def looks_static(fields: Sequence[Field]) -> bool:
    """True with no time at all, and for a description of the ground that has a single time."""
    times = np.unique(np.concatenate([field.records["time"] for field in fields]))
    return len(times) == 1 and bool(times[0] == UNKNOWN or is_invariant(fields[0]))
