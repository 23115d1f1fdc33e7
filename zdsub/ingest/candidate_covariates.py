"""The covariates that a set of weather files offers, with the likeliest first."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from zdsub.catalog.dataset import RESERVED_NAMES
from zdsub.errors import InputError
from zdsub.geography.covariates import BUILTIN_ATTRIBUTES
from zdsub.readers.weather import VariableInfo
from zdsub.readers.weather.fields import PRESSURE
from zdsub.readers.weather.ifs_open_data import IfsField, ifs_fields
from zdsub.readers.weather.known_variables import USUAL_NAMES, is_numbered
from zdsub.readers.weather.theta_w import THETA_W, is_humidity, is_temperature

PAPER, USEFUL, OTHER, TERRAIN, UNASKED = range(5)
"""Ranks. What is `UNASKED` is never chosen for the user."""

_CAPE = re.compile(r"(mu|ml|sb)?cape(_\w+)?", re.IGNORECASE)
_CIN = re.compile(r"(mu|ml|sb)?cin(_\w+|\d+)?", re.IGNORECASE)
_CIN_LIMIT = 1000  # J/kg: ERA5 gives no value above it, or where there is no cloud base
_NEAR_GROUND = re.compile(r"t2m?|2t|tas|[uv]10|10[uv]|[uv]as", re.IGNORECASE)
_USEFUL = re.compile(r"tcwv|pwat|deg0l|kx|totalx|r2|q2", re.IGNORECASE)
_UNSUITED = re.compile(
    r"direction|categorical|code table|mask|\btype\b|scale factor", re.IGNORECASE
)
_PAPER_LEVEL = 850
_STEERING_LEVEL = 500
_LIKE_A_HEIGHT = (2, 10, 100, 200)  # t2, u10, u100 and u200 are so many metres above the ground
# Operational lightning models lean on instability, convective rain and humidity at mid-levels.
_FIRST_FOR_IFS = [
    ("mucape", None),
    ("cp", None),
    ("r", 700),
    ("tcwv", None),
    ("2t", None),
    ("t", _PAPER_LEVEL),
    ("u", _STEERING_LEVEL),
    ("v", _STEERING_LEVEL),
]


@dataclass(frozen=True)
class Candidate:
    """A possible covariate. `keys` are those of its catalog entry, but for `path`."""

    name: str
    keys: dict[str, Any]
    description: str
    rank: int
    variable: VariableInfo | None = None  # None for a builtin
    files: tuple[Path, ...] = ()


def list_candidates(variables: Sequence[VariableInfo]) -> list[Candidate]:
    """Each variable on each of its levels, θ′w where it can be derived, and the builtins."""
    usable = [variable for variable in variables if not variable.problem]
    uses = Counter(variable.short_name for variable in variables)
    candidates = [
        candidate for each in usable for candidate in _on_levels(each, uses[each.short_name] > 1)
    ]
    candidates += _theta_w(usable)
    candidates.sort(key=lambda candidate: (candidate.rank, "transform" not in candidate.keys))
    builtins = [
        Candidate(name, {"builtin": name}, f"{about['long_name']}, {about['units']}", TERRAIN)
        for name, about in BUILTIN_ATTRIBUTES.items()
    ]
    taken = {*RESERVED_NAMES, *BUILTIN_ATTRIBUTES}
    named = [replace(candidate, name=_free_name(candidate.name, taken)) for candidate in candidates]
    return sorted(named + builtins, key=lambda candidate: candidate.rank)


def limit_to_ifs(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Those that IFS's open data has too, and those fixed in time, which a saved model keeps."""
    first: dict[IfsField, Candidate] = {}
    others, is_any = [], False
    for each in candidates:
        if each.variable is None or each.variable.is_static:
            others.append(each)
        elif fields := ifs_fields(each.keys["variable"], each.keys.get("level")):
            is_any = True
            if len(fields) == 1 and fields[0] in _FIRST_FOR_IFS:
                keys = each.keys | ({"transform": "sqrt"} if fields[0][0] == "cp" else {})
                first.setdefault(fields[0], replace(each, rank=PAPER, keys=keys))
            else:
                others.append(each)
    if not is_any:
        raise InputError("The weather files hold no field that IFS's open data has too.")
    return [first[field] for field in _FIRST_FOR_IFS if field in first] + others


def _free_name(wanted: str, taken: set[str]) -> str:
    # Arrays are folders in the store, and some file systems do not tell T from t.
    stem = re.sub(r"[^a-z0-9]+", "_", wanted.lower()).strip("_")[:56] or "field"
    name, number = stem, 1
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    taken.add(name)
    return name


def _short_name(variable: VariableInfo) -> str:
    name = variable.short_name
    return USUAL_NAMES.get(name, variable.long_name or name) if is_numbered(name) else name


def _on_levels(variable: VariableInfo, is_repeated: bool) -> Iterator[Candidate]:
    aloft, short_name = variable.level_type == PRESSURE, _short_name(variable)
    for level in variable.levels or (None,):
        name = variable.name.replace(variable.short_name, short_name, 1)
        about = variable.long_name or variable.name
        keys: dict[str, Any] = {"variable": variable.name}
        if is_repeated and variable.level_type:
            keys["level_type"] = variable.level_type
            if not aloft and variable.level_type != "surface":
                name += f"_{variable.level_type}"
                about += f", {variable.level_type}"
        if level is not None and (aloft or len(variable.levels) > 1):
            keys["level"] = int(level) if level.is_integer() else level
            name += f"{level:g}" if aloft else f"_{level:g}"
            name += "hpa" if aloft and level in _LIKE_A_HEIGHT else ""
            about += f" at {level:g} hPa" if aloft else f", level {level:g}"
        if _CAPE.fullmatch(short_name):
            keys["transform"] = "sqrt"
        if _CIN.fullmatch(short_name):
            keys["fill"] = _CIN_LIMIT
        about += f", {variable.units}" if variable.units else ""
        yield Candidate(name, keys, about, _rank(variable, level), variable, variable.files)


def _rank(variable: VariableInfo, level: float | None) -> int:
    name = _short_name(variable)
    if variable.is_static or _UNSUITED.search(f"{variable.long_name} {variable.units}"):
        return UNASKED
    if variable.level_type == PRESSURE:
        wanted = is_temperature(name) or name.lower() in ("r", "rh", "hur", THETA_W)
        if wanted and level == _PAPER_LEVEL:
            return PAPER
        if name.lower() in ("u", "v") and level in (_PAPER_LEVEL, _STEERING_LEVEL):
            return OTHER
        nearest = min(variable.levels, key=lambda each: abs(each - _PAPER_LEVEL), default=None)
        return OTHER if level == nearest else UNASKED
    if len(variable.levels) > 1:
        return UNASKED
    if _CAPE.fullmatch(name) or _NEAR_GROUND.fullmatch(name) or name == THETA_W:
        return PAPER
    return USEFUL if _USEFUL.fullmatch(name) else OTHER


def _theta_w(variables: Sequence[VariableInfo]) -> list[Candidate]:
    aloft = [v for v in variables if v.level_type == PRESSURE and _PAPER_LEVEL in v.levels]
    temperatures = [variable for variable in aloft if is_temperature(variable.name)]
    humidities = [variable for variable in aloft if is_humidity(variable.name)]
    if not temperatures or not humidities or any(v.name == THETA_W for v in variables):
        return []
    files = tuple(dict.fromkeys(file for v in temperatures + humidities for file in v.files))
    about = f"Wet-bulb potential temperature at {_PAPER_LEVEL} hPa, K (derived)"
    keys = {"variable": THETA_W, "level": _PAPER_LEVEL}
    return [Candidate(THETA_W, keys, about, PAPER, temperatures[0], files)]
