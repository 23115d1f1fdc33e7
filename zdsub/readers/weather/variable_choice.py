"""Choosing, among all that the files hold, the variable, level and qualifiers that are named."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from zdsub.errors import InputError, suggest
from zdsub.notices import Notice, Remedy, Setting, joined, quoted_key
from zdsub.readers.weather.fields import PRESSURE, UNKNOWN, UNUSABLE, Field
from zdsub.readers.weather.known_variables import USUAL_NAMES, is_invariant, is_numbered
from zdsub.text import shorten

LAYER = "layer"
INCIDENTAL = (
    "paramId",
    "typeOfStatisticalProcessing",
    "typeOfFirstFixedSurface",
    "typeOfSecondFixedSurface",
    "forecastProbabilityNumber",
    "generatingProcessIdentifier",
    "observationGeneratingProcessIdentifier",
    "centre",
    "marsStream",
)
"""Keys that may change within one series, as between GRIB 1 and 2, or analysis and forecast."""

_ABSENT = "none"

# A level as messages list it: "850", "isothermZero" or "18000 to 0 (pressureFromGroundLayer)".
_LEVEL = re.compile(
    r"(?P<level>-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?)?( to [-\d.e+]+)?"
    r"[ @(]*(?P<type>[A-Za-z_][\w ]*)?\)?"
)

_MOST_LISTED = 60
_MOST_LEVELS_LISTED = 150  # enough for ECMWF's 137


def _value(field: Field, key: str) -> str:
    return field.qualifiers.get(key, _ABSENT)


def split_variable(variable: str) -> tuple[str, dict[str, str]]:
    """The name, and the qualifiers that follow it."""
    name, *parts = variable.split(":")
    if not all("=" in part for part in parts):
        return variable, {}
    pairs = (part.partition("=") for part in parts)
    return name, {key.strip(): value.strip() for key, _, value in pairs}


def split_level(text: str) -> tuple[str, float | None, str | None]:
    """The variable, level and type of level in "t@850", "gh@isothermZero" or "t@2@hybrid"."""
    variable, _, place = (part.strip() for part in text.partition("@"))
    found = _LEVEL.fullmatch(place)
    if found is None:
        raise InputError(f"'{shorten(place)}' is neither a level nor a type of level.")
    return variable, float(found["level"]) if found["level"] else None, found["type"]


def qualifies(field: Field, wanted: dict[str, str]) -> bool:
    return all(_value(field, key) == value for key, value in wanted.items())


def suffix(field: Field, keys: Sequence[str]) -> str:
    """What to put after the name, to choose the field by these keys."""
    return "".join(f":{key}={_value(field, key)}" for key in keys)


def _clash(fields: Sequence[Field], keys: Sequence[str], key: str) -> bool:
    """Whether a file gives one record twice, alike in `keys` and different in `key`."""
    seen: dict[tuple, str] = {}
    for field in fields:
        place, value = (field.file, field.mesh.key, suffix(field, keys)), _value(field, key)
        for *times, level in field.records[["time", "start", "run", "level"]].tolist():
            if seen.setdefault((*place, *times, str(level)), value) != value:
                return True
    return False


def telling_keys(fields: Sequence[Field]) -> list[str]:
    """Enough qualifiers to tell the fields apart; none if they are all parts of one series."""
    fields = [field for field in fields if field.qualifiers]
    every = dict.fromkeys(key for field in fields for key in field.qualifiers)
    keys: list[str] = []
    for key in sorted(every, key=lambda key: key in INCIDENTAL):
        values = defaultdict(set)
        for field in fields:
            values[suffix(field, keys)].add(_value(field, key))
        varies = any(len(group) > 1 for group in values.values())
        if varies and (key not in INCIDENTAL or _clash(fields, keys, key)):
            keys.append(key)
    return keys


def _of_name(fields: Sequence[Field], variable: str) -> list[Field]:
    """Fields of that name; failing that, in another case; failing that, known by that name."""
    lower = variable.lower()
    return (
        [field for field in fields if variable in (field.name, *field.aliases)]
        or [field for field in fields if field.name.lower() == lower]
        or [field for field in fields if field.standard_name == lower]
        or [
            field
            for field in fields
            if is_numbered(field.name)
            and lower in (USUAL_NAMES.get(field.name), field.long_name.lower())
        ]
    )


def names_held(fields: Iterable[Field]) -> list[str]:
    """For a message. A name that is only a number comes with its meaning."""
    return sorted(
        {
            f"{f.name} ({f.long_name})" if is_numbered(f.name) and f.long_name else f.name
            for f in fields
        }
    )


def named(fields: Sequence[Field], variable: str) -> list[Field]:
    """The fields that a `variable` means: a name, and any qualifiers after it."""
    name, wanted = split_variable(variable)
    return [field for field in _of_name(fields, name) if qualifies(field, wanted)]


def full_names(offered: Iterable[Field], fields: Sequence[Field]) -> list[str]:
    """For each level of those offered, the text for `split_level` that picks it among `fields`."""
    places: dict[tuple, list[Field]] = defaultdict(list)
    for field in fields:
        for level in field.levels.tolist() or [None]:
            places[field.name, field.level_type, level].append(field)
    keys = cache(lambda place: telling_keys(places[place]))
    names: dict[str, None] = {}
    for field in offered:
        for level in field.levels.tolist() or [None]:
            rivals = {
                kind for name, kind, at in places if name == field.name and level in (None, at)
            }
            where = [] if level is None else [f"{level:g}"]
            if field.level_type and len(rivals) > 1:
                where.append(field.level_type)
            variable = field.name + suffix(field, keys((field.name, field.level_type, level)))
            names["@".join([variable, *where])] = None
    return list(names)


def choose_variable(fields: Sequence[Field], variable: str | None, fallback: str) -> list[Field]:
    """With no `variable`: the files' only one, or else the one called `fallback`."""
    names = sorted({field.name for field in fields})
    if not names:
        raise InputError(
            Notice(
                "no_field",
                "its files hold no field with longitudes and latitudes or a projection.",
                Remedy("Check ", quoted_key("path"), "."),
            )
        )
    if variable is None and len(names) == 1:
        return list(fields)
    name, _ = split_variable(variable or fallback)
    if chosen := named(fields, variable or fallback):
        if len(rivals := sorted({field.name for field in chosen})) > 1 and all(
            name not in (field.name, *field.aliases) for field in chosen
        ):
            raise InputError(
                Notice(
                    "several_variables",
                    f"'{name}' could mean {' or '.join(rivals)}.",
                    Remedy("Give one of these as the ", quoted_key("variable"), "."),
                )
            )
        return chosen
    if variable is None:
        raise InputError(
            Notice(
                "several_variables",
                "say which ",
                quoted_key("variable"),
                f" to read. The files hold: {', '.join(names_held(fields))}.",
            )
        )
    if namesakes := _of_name(fields, name):
        keys = telling_keys(namesakes)
        choices = dict.fromkeys(name + suffix(field, keys) for field in namesakes)
        offers = _listed([quoted_key("variable", choice) for choice in choices])
        raise InputError(
            Notice(
                "no_such_qualifier",
                f"its files hold no '{variable}'.",
                Remedy("Choose from: ", *offers, "."),
            )
        )
    raise InputError(f"its files hold no variable '{variable}'. {suggest(variable, names)}")


def _listed(offers: Sequence[Setting]) -> list[str | Setting]:
    listed, more = joined("; ", offers[:_MOST_LISTED]), len(offers) - _MOST_LISTED
    return [*listed, f"; and {more} more"] if more > 0 else listed


def all_levels(fields: Iterable[Field]) -> list[float]:
    return sorted({float(level) for field in fields for level in field.levels})


def _offer(fields: Sequence[Field]) -> str:
    offers = []
    for level_type in dict.fromkeys(field.level_type for field in fields):
        typed = [field for field in fields if field.level_type == level_type]
        levels = sorted({(level, f.other_bound or 0) for f in typed for level in f.levels})
        listed = ", ".join(
            f"{level:g} to {other:g}" if other else f"{level:g}"
            for level, other in levels[:_MOST_LEVELS_LISTED]
        )
        offers.append(f"{listed} ({level_type})" if levels else level_type or "no level")
    return "; ".join(offers)


def _at_level(fields: Sequence[Field], level: float) -> list[Field]:
    """A layer goes by its first bound, as GRIB numbers it; failing that, by its other one."""
    kept = [field.keeping(np.isclose(field.records["level"], level)) for field in fields]
    return [field for field in kept if len(field.records)] or [
        field for field in fields if field.other_bound == level
    ]


def _refuse_namesakes(fields: Sequence[Field], variable: str) -> None:
    if not (keys := telling_keys(fields)):
        return
    groups: dict[str, list[Field]] = {}
    for field in fields:
        if field.qualifiers:
            groups.setdefault(variable + suffix(field, keys), []).append(field)
    offers = []
    for choice, group in groups.items():
        levels = all_levels(group)
        if len(levels) > 1:
            offers += [
                Setting("variable", choice, f"'variable: {choice}, level: {level:g}'")
                for level in levels
            ]
        else:
            offers.append(quoted_key("variable", choice))
    raise InputError(
        Notice(
            "several_fields",
            f"{variable} names several fields.",
            Remedy("Choose one with: ", *_listed(offers), "."),
        )
    )


def _refuse_problems(fields: Iterable[Field]) -> None:
    for field in fields:
        if field.problem:
            raise InputError(f"{field.name} in {field.file} {field.problem}.")


def choose_level(
    fields: Sequence[Field], level: float | None, level_type: str | None, variable: str = ""
) -> list[Field]:
    """The records of one variable, which the catalog calls `variable`, that lie on one level."""
    name, chosen = fields[0].name, list(fields)
    _refuse_problems(field for field in fields if field.mesh is UNUSABLE and field.lacks_level)
    if level_type is not None:
        chosen = [field for field in fields if field.level_type.lower() == level_type.lower()]
    faulty = "level" if chosen else "level_type"
    if level is not None:
        chosen = _at_level(chosen, level)
        holders = {field.file for field in chosen}
        if chosen and (lacking := sorted({f.file for f in fields if f.lacks_level} - holders)):
            note = (
                f"{len(lacking)} file(s), such as {lacking[0]}, state no level and were not used."
            )
            chosen[0] = replace(chosen[0], notes=(*chosen[0].notes, note))
    if not chosen:
        asked = " ".join(filter(None, [level_type, None if level is None else f"{level:g}"]))
        remedy = "Change" if all_levels(fields) else "Remove"
        raise InputError(
            Notice(
                "no_such_level",
                f"{name} is not given at level {asked}. The files have: {_offer(fields)}.",
                Remedy(f"{remedy} ", quoted_key(faulty), "."),
            )
        )
    # Files that name no type of level go with whichever the others name, unless that is aloft.
    types = {field.level_type for field in chosen}
    usual = "surface" if level is None else PRESSURE
    if usual in types:
        chosen = [field for field in chosen if field.level_type in (usual, "")]
    elif len(types - {""}) > 1:
        keys = ["level", "level_type"] if level is None and all_levels(chosen) else ["level_type"]
        raise InputError(
            Notice(
                "several_level_types",
                f"{name} is given on several types of level: {_offer(chosen)}.",
                Remedy(
                    "Choose with ",
                    *joined(", or with ", map(quoted_key, keys)),
                    " and one of these names.",
                ),
            )
        )
    _refuse_namesakes(chosen, variable or name)
    if level is None and len(all_levels(chosen)) > 1:
        raise InputError(
            Notice(
                "several_levels",
                f"{name} has several levels: {_offer(chosen)}.",
                Remedy("Choose one with ", quoted_key("level"), "."),
            )
        )
    _refuse_problems(chosen)
    return chosen


def looks_static(fields: Sequence[Field]) -> bool:
    """True with no time at all, and for a description of the ground that has a single time."""
    times = np.unique(np.concatenate([field.records["time"] for field in fields]))
    return len(times) == 1 and bool(times[0] == UNKNOWN or is_invariant(fields[0]))
