"""What is the same quantity in ERA5, IFS, GFS, ICON and ARPEGE. docs/forecasts.md shows the table.

Names and types of level are those that ecCodes gives. Units are always read from the files.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from zdsub.readers.weather.fields import ECMWF, PRESSURE, Field

ERA5, IFS, GFS, ICON, ARPEGE = "ERA5", "IFS", "GFS", "ICON", "ARPEGE"
CENTRES = {ERA5: ECMWF, IFS: ECMWF, GFS: "kwbc", ICON: "edzw", ARPEGE: "lfpw"}

_LAYER = "pressureFromGroundLayer"
_FREEZING = "isothermZero"
_WHOLE_COLUMN = ("surface", "entireAtmosphere", "mostUnstableParcel", "unknown")
_MOST_UNSTABLE = "of the most unstable parcel"
_MIXED = "of a mixed-layer parcel"
_SURFACE = "of the surface parcel"
_LOW = "of the most unstable parcel in the lowest 180 hPa"
_ABOVE_SEA = "above the sea"


@dataclass(frozen=True)
class Form:
    """How one weather model gives a quantity."""

    model: str
    names: tuple[str, ...]
    level_type: str = ""
    """Empty where the name is enough."""
    level: float | None = None
    kind: str = ""
    """The parcel, or the like. Forms of one kind are equivalent, and the others near matches."""
    sign: int = 0
    """Of all its values, where models disagree on that."""
    undefined: float = math.nan
    """What it holds where the quantity is not defined."""

    def is_at(self, level: float | None, level_type: str | None) -> bool:
        """Whether a catalog entry of its name, with these keys, may have meant this form."""
        if not self.kind:
            return self.level_type in ("", level_type or PRESSURE)
        if level_type is None:
            return self.level == level and self.level_type != _FREEZING
        stated = (self.level_type,) if self.level_type else _WHOLE_COLUMN
        return self.level == level and level_type in stated

    def part_of(self, field: Field) -> Field | None:
        """The records of the field that have this form's name and level."""
        own = {name.lower() for name in (field.name, *field.aliases)}
        stated = field.level_type or PRESSURE  # old ERA5 files name no type of level
        if own.isdisjoint(map(str.lower, self.names)) or self.level_type not in ("", stated):
            return None
        if self.level is not None:
            field = field.keeping(np.isclose(field.records["level"], self.level))
        return field if len(field.records) else None


@dataclass(frozen=True)
class Quantity:
    title: str
    forms: tuple[Form, ...]
    """ERA5's comes first, and each model's best before its others."""

    def parts_of(self, field: Field) -> Iterator[tuple[Form, Field]]:
        """Its forms in a field. A shared name, such as `cape`, is told apart by the centre."""
        matches = [(form, part) for form in self.forms if (part := form.part_of(field))]
        if own := [match for match in matches if CENTRES[match[0].model] == field.centre]:
            matches = own
        elif field.centre:
            matches = [match for match in matches if self._is_known_by_name(match[0])]
        elif field.level_type == _LAYER:
            matches = [match for match in matches if match[0].level_type == _LAYER]
        by_level: dict[float | None, tuple[Form, Field]] = {}
        for form, part in matches:
            by_level.setdefault(form.level, (form, part))
        yield from by_level.values()

    def _is_known_by_name(self, form: Form) -> bool:
        namesakes = (other for other in self.forms if {*form.names} & {*other.names})
        return all(other.kind == form.kind for other in namesakes)


def _gfs_parcels(name: str, sign: int = 0, undefined: float = math.nan) -> Iterator[Form]:
    for top, kind in ((25500, _MOST_UNSTABLE), (18000, _LOW), (9000, _MIXED)):
        yield Form(GFS, (name,), _LAYER, top, kind, sign, undefined)
    yield Form(GFS, (name,), "surface", None, _SURFACE, sign, undefined)


def _renamed(title: str, *names: str) -> Quantity:
    """From its names in each model, between spaces, or from those that all share."""
    each = names * len(CENTRES) if len(names) == 1 else names
    forms = (Form(m, tuple(own.split())) for m, own in zip(CENTRES, each, strict=True) if own)
    return Quantity(title, tuple(forms))


GEOPOTENTIAL = Quantity(
    "Geopotential, or its height",
    (
        Form(ERA5, ("z",), PRESSURE),
        Form(IFS, ("gh",), PRESSURE),
        Form(GFS, ("gh",), PRESSURE),
        Form(ICON, ("z", "FI"), PRESSURE),
        Form(ARPEGE, ("z",), PRESSURE),
    ),
)

QUANTITIES = (
    Quantity(
        "CAPE",
        (
            Form(ERA5, ("cape",), kind=_MOST_UNSTABLE),
            Form(IFS, ("mucape",), kind=_MOST_UNSTABLE),
            *_gfs_parcels("cape"),
            Form(ICON, ("CAPE_MU",), kind=_MOST_UNSTABLE),
            Form(ICON, ("CAPE_ML",), kind=_MIXED),
            Form(ARPEGE, ("CAPE_INS", "cape"), kind=_MOST_UNSTABLE),
        ),
    ),
    Quantity(
        "CIN",
        (
            Form(ERA5, ("cin",), kind=_MOST_UNSTABLE, sign=1),
            Form(IFS, ("mucin",), kind=_MOST_UNSTABLE, sign=1),
            *_gfs_parcels("cin", sign=-1, undefined=0),
            Form(ICON, ("CIN_MU",), kind=_MOST_UNSTABLE, sign=1, undefined=-999.9),
            Form(ICON, ("CIN_ML",), kind=_MIXED, sign=1, undefined=-999.9),
        ),
    ),
    GEOPOTENTIAL,
    Quantity(
        "Freezing level",
        (
            Form(ERA5, ("deg0l",), kind="above the ground"),
            Form(GFS, ("gh",), _FREEZING, kind=_ABOVE_SEA),
            Form(ICON, ("HZEROCL",), kind=_ABOVE_SEA),
            Form(ICON, ("h",), _FREEZING, kind=_ABOVE_SEA),
        ),
    ),
    Quantity(
        "Convective precipitation",
        (
            Form(ERA5, ("cp",), kind="with snow"),
            Form(IFS, ("cp",), kind="with snow"),
            Form(GFS, ("acpcp",), kind="with snow"),
            Form(ICON, ("RAIN_CON", "crr"), kind="without snow"),
            Form(ARPEGE, ("PREC_CONVEC",), kind="with snow"),
        ),
    ),
    _renamed("Total precipitation", "tp"),
    _renamed("Water vapour in the column", "tcwv", "tcwv", "pwat", "TQV", ""),
    _renamed("Pressure at sea level", "msl", "msl", "prmsl", "prmsl", "prmsl"),
    _renamed("Temperature at 2 m", "2t t2m"),
    _renamed("Dew point at 2 m", "2d d2m"),
    _renamed("Eastward wind at 10 m", "10u u10"),
    _renamed("Northward wind at 10 m", "10v v10"),
)


def forms_named(variable: str) -> list[tuple[Quantity, Form]]:
    return [
        (quantity, form)
        for quantity in QUANTITIES
        for form in quantity.forms
        if variable.lower() in map(str.lower, form.names)
    ]
