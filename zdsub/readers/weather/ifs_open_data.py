"""Which fields of IFS's open data a covariate would be read from."""

from zdsub.readers.weather.equivalents import ifs_parameter
from zdsub.readers.weather.theta_w import THETA_W, USUAL_LEVEL_HPA

IfsField = tuple[str, int | None]
"""A `param`, and its level in hPa if it is given aloft."""

_ALOFT = {*"tqruvwd", "vo", "gh"}
_LEVELS_HPA = (1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 50)


def ifs_fields(variable: str, level: float | None) -> list[IfsField]:
    """Empty if the open data lacks it."""
    if variable == THETA_W:
        return [field for name in "tq" for field in ifs_fields(name, level or USUAL_LEVEL_HPA)]
    if (parameter := ifs_parameter(variable)) is None:
        return []
    if parameter in _ALOFT:
        return [(parameter, int(level))] if level and level in _LEVELS_HPA else []
    return [(parameter, None)]
