"""What well-known variables are, for files that do not say."""

import re

from zdsub.readers.weather.fields import Field, Statistic
from zdsub.readers.weather.units import is_rate

STEP_TYPES: dict[str, Statistic] = {
    "accum": "total",
    "avg": "mean",
    "max": "extreme",
    "min": "extreme",
}

USUAL_NAMES = {
    "p_0_1_3": "tcwv",
    "p_0_1_8": "tp",
    "p_0_1_10": "cp",
    "p_0_3_1": "msl",
    "p_0_3_18": "blh",
    "p_0_6_1": "tcc",
    "p_0_6_3": "lcc",
    "p_0_6_4": "mcc",
    "p_0_6_5": "hcc",
    "p_0_7_2": "kx",
    "p_0_7_4": "totalx",
    "p_0_7_6": "cape",
    "p_0_7_7": "cin",
}
"""ERA5's names for standard GRIB 2 parameters, which ecCodes names only for some centres."""

_PRECIPITATION = re.compile(r"tp|cp|lsp|sf|csf|lsf|acpcp|apcp\w*|rain(c|nc|sh)", re.IGNORECASE)
_OTHER_TOTALS = re.compile(r"e|pev|s?s?ro|s[st]r[dc]?|t[st]rc?|tisr|fdir|s[sl]hf")
_AMOUNT = re.compile(r"mm?|m of water.*|(kg|J|W)[ ./]*m[*^]*-?2( s)?")
_INVARIANT = re.compile(
    r"lsm|orog|h|hgt(_m)?|sdor|isor|anor|slor|sdfor|slt|cvl|cvh|tvl|tvh|cl|dl|landmask|sftlf"
    r"|elevation|altitude|surface_altitude|land_binary_mask",
    re.IGNORECASE,
)


def is_numbered(name: str) -> bool:
    """Whether it is that of a GRIB parameter with no short name."""
    return re.fullmatch(r"p(_\d+)+", name) is not None


def is_accumulated(name: str, long_name: str, standard_name: str, units: str) -> bool:
    """Whether a variable that is not marked as a total is known to be one."""
    if is_rate(units):
        return False
    if long_name.lower().startswith("accumulated") or standard_name.endswith(
        "precipitation_amount"
    ):
        return True
    known = _PRECIPITATION.fullmatch(name) or _OTHER_TOTALS.fullmatch(name)
    return bool(known and _AMOUNT.fullmatch(units))


def is_precipitation(field: Field) -> bool:
    wording = f"{field.long_name} {field.standard_name}".lower()
    return bool(_PRECIPITATION.fullmatch(field.name)) or "precipitation" in wording


def is_invariant(field: Field) -> bool:
    """Whether it describes the ground, which providers deliver with one arbitrary date."""
    if field.level_type not in ("", "surface"):
        return False
    return field.name == "z" or any(map(_INVARIANT.fullmatch, (field.name, field.standard_name)))
