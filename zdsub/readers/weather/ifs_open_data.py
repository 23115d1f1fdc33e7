"""Which fields of IFS's open data a covariate would be read from."""

from zdsub.readers.weather.equivalents import IFS, forms_named
from zdsub.readers.weather.theta_w import THETA_W, USUAL_LEVEL_HPA

IfsField = tuple[str, int | None]
"""A `param`, and its level in hPa if it is given aloft."""

_ALOFT = {*"tqruvwd", "vo", "gh"}
_LEVELS_HPA = (1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 50)
# The open data's other fields that ERA5 has too, under the same names.
_ALSO_IN_OPEN_DATA = {name: name for name in (*"tqruvwd", "vo", "sp", "skt", "tcc", "tcw")}
_ALSO_IN_OPEN_DATA |= {"u100": "100u", "100u": "100u", "v100": "100v", "100v": "100v"}
_NOT_IN_OPEN_DATA = ("mucin",)


def ifs_parameter(variable: str) -> str | None:
    """The `param` of IFS's open data for a variable of any of the models, if it has one.

    `z` and `gh` are taken to be on pressure levels.
    """
    name = variable.partition(":")[0]
    for quantity, _ in forms_named(name)[:1]:
        own = next((form.names[0] for form in quantity.forms if form.model == IFS), None)
        return None if own in _NOT_IN_OPEN_DATA else own
    return _ALSO_IN_OPEN_DATA.get(name.lower())


def ifs_fields(variable: str, level: float | None) -> list[IfsField]:
    """Empty if the open data lacks it."""
    if variable == THETA_W:
        return [field for name in "tq" for field in ifs_fields(name, level or USUAL_LEVEL_HPA)]
    if (parameter := ifs_parameter(variable)) is None:
        return []
    if parameter in _ALOFT:
        return [(parameter, int(level))] if level and level in _LEVELS_HPA else []
    return [(parameter, None)]
