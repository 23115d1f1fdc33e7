"""Converting between the units in which weather files give the same quantity."""

import re

# Spelling without spaces or signs of power: (quantity, scale, offset) to a common unit.
_UNITS = {
    spelling: (quantity, scale, offset)
    for quantity, scale, offset, spellings in [
        ("temperature", 1, 0, "k kelvin degk degreek degreesk"),
        (
            "temperature",
            1,
            273.15,
            "c °c degc degreec degreesc celsius degreecelsius degreescelsius",
        ),
        ("temperature", 5 / 9, 459.67 * 5 / 9, "f °f degf fahrenheit degreesfahrenheit"),
        ("pressure", 1, 0, "pa"),
        ("pressure", 100, 0, "hpa mb mbar millibar millibars"),
        ("pressure", 1000, 0, "kpa"),
        ("length", 1, 0, "m metre metres meter meters gpm mofwaterequivalent"),
        ("length", 1000, 0, "km kilometre kilometres kilometer kilometers"),
        ("length", 0.3048, 0, "ft foot feet"),
        ("length", 0.01, 0, "cm"),
        # A kilogram of water on a square metre is a millimetre deep.
        ("length", 0.001, 0, "mm kgm-2"),
        ("speed", 1, 0, "ms-1"),
        ("speed", 1 / 3.6, 0, "kmh-1"),
        ("speed", 1852 / 3600, 0, "kt kts kn knot knots"),
        ("speed", 1e-3, 0, "mms-1 kgm-2s-1"),
        ("speed", 1e-3 / 3600, 0, "mmh-1 mmhr-1 kgm-2h-1"),
        ("speed", 1 / 3600, 0, "mh-1"),
        ("speed", 1e-3 / 86400, 0, "mmd-1 mmday-1"),
        ("ratio", 1, 0, "1 (0-1) 0-1 fraction proportion kgkg-1"),
        ("ratio", 0.01, 0, "% percent"),
        ("ratio", 0.001, 0, "gkg-1"),
        ("specific energy", 1, 0, "jkg-1 m2s-2"),
        ("specific energy", 1000, 0, "kjkg-1"),
    ]
    for spelling in spellings.split()
}


def _spelling(units: str) -> str:
    """One spelling for "m/s", "m s**-1" and "m.s^-1"."""
    plain = re.sub(r"[\s*^._]", "", units.lower())
    return re.sub(r"/([a-z]+)(\d?)", lambda part: f"{part[1]}-{part[2] or 1}", plain)


def is_rate(units: str) -> bool:
    """Whether they are for each unit of time, as mm/h and W m-2 are."""
    time = "(s|sec|second|min|minute|h|hr|hour|d|day)"
    return re.search(f"{time}-1|per{time}$|^(w|watts?)m-2$", _spelling(units)) is not None


def times_seconds(units: str) -> str:
    """GRIB's tables give the units of a rate even where it is accumulated."""
    return re.sub("^W ", "J ", re.sub(r"( s(\*\*)?-1|/s)$", "", units))


def conversion(source: str, target: str) -> tuple[float, float] | None:
    """Scale and offset from `source` units to `target` units; None if no conversion is known."""
    source, target = _spelling(source), _spelling(target)
    if source == target:
        return 1.0, 0.0
    if source not in _UNITS or target not in _UNITS or _UNITS[source][0] != _UNITS[target][0]:
        return None
    (_, scale, offset), (_, target_scale, target_offset) = _UNITS[source], _UNITS[target]
    return scale / target_scale, (offset - target_offset) / target_scale
