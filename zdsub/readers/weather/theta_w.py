"""Wet-bulb potential temperature, θ′w, derived from temperature and humidity.

The humidity gives the vapour pressure. Bolton's formulas then give the temperature at which lifted
air condenses, and the equivalent potential temperature θe. Davies-Jones's rational function turns
θe into θ′w. All of this is over liquid water, so a relative humidity that a provider gives over
ice is read as too moist. It is computed at the files' own points and times, before any averaging,
since θ′w is not linear in its inputs.

Equation numbers are those of Bolton (1980), Monthly Weather Review 108, and of Davies-Jones
(2008), Monthly Weather Review 136.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyval

from zdsub.errors import InputError
from zdsub.notices import Notice, Remedy, quoted_key
from zdsub.readers.weather.fields import PRESSURE, Field, Window
from zdsub.readers.weather.units import conversion
from zdsub.readers.weather.variable_choice import all_levels, choose_level, named

THETA_W = "theta_w"
USUAL_LEVEL_HPA = 850

_FREEZING = 273.15
_EPSILON = 0.622  # the molar mass of water over that of dry air
_COLDEST_FITTED = 173.15  # Below this θe, air holds no water and θ′w equals θe.
_LEAST_VAPOUR_HPA = 1e-9  # Models give slightly negative humidity in dry air.
_TEMPERATURE = ("t", "ta", "tmp", "air", "temperature", "air_temperature")
# Best first: providers differ on whether relative humidity is over water or ice.
_HUMIDITIES = {
    "dew point": ("K", ("dpt", "td", "dewpoint", "dew_point", "dew_point_temperature")),
    "specific humidity": ("1", ("q", "hus", "spfh", "shum", "specific_humidity")),
    "relative humidity": ("1", ("r", "rh", "hur", "rhum", "relative_humidity")),
}


def is_temperature(name: str) -> bool:
    return name.lower() in _TEMPERATURE


def is_humidity(name: str) -> bool:
    return any(name.lower() in names for _, names in _HUMIDITIES.values())


def saturation_pressure(temperature: np.ndarray) -> np.ndarray:
    """Over water, in hPa, from K (Bolton's 10)."""
    celsius = temperature - _FREEZING
    return 6.112 * np.exp(17.67 * celsius / (celsius + 243.5))


def wet_bulb_potential_temperature(
    temperature: np.ndarray, vapour: np.ndarray, pressure: float
) -> np.ndarray:
    """In K, from temperature in K, and vapour pressure and pressure in hPa."""
    vapour = np.maximum(vapour, _LEAST_VAPOUR_HPA)
    ratio = _EPSILON * vapour / (pressure - vapour)
    # Bolton's 21, 24 and 39.
    condensation = 2840 / (3.5 * np.log(temperature) - np.log(vapour) - 4.805) + 55
    dry = temperature * (1000 / (pressure - vapour)) ** 0.2854
    dry *= (temperature / condensation) ** (0.28 * ratio)
    equivalent = dry * np.exp((3036 / condensation - 1.78) * ratio * (1 + 0.448 * ratio))
    # Davies-Jones's 3.8.
    scaled = equivalent / _FREEZING
    above = polyval(scaled, (7.101574, -20.68208, 16.11182, 2.574631, -5.205688))
    below = polyval(scaled, (1, -3.552497, 3.781782, -0.6899655, -0.5929340))
    return equivalent - np.where(equivalent > _COLDEST_FITTED, np.exp(above / below), 0)


@dataclass(frozen=True, eq=False)
class _ThetaWLoader:
    """An address is a row of `pairs`, which holds the addresses of temperature and humidity."""

    temperature: Field
    humidity: Field
    kind: str
    pressure: float
    pairs: np.ndarray

    def __call__(self, addresses: np.ndarray, window: Window) -> np.ndarray:
        temperature, humidity = (
            np.float64(scale) * field.load(own, window) + offset
            for field, own, (scale, offset) in zip(
                (self.temperature, self.humidity),
                self.pairs[addresses].T,
                (_to(self.temperature, "K"), _to(self.humidity, _HUMIDITIES[self.kind][0])),
                strict=True,
            )
        )
        if self.kind == "dew point":
            vapour = saturation_pressure(humidity)
        elif self.kind == "specific humidity":
            vapour = self.pressure * humidity / (_EPSILON + (1 - _EPSILON) * humidity)
        else:
            vapour = humidity * saturation_pressure(temperature)
        return wet_bulb_potential_temperature(temperature, vapour, self.pressure).astype(np.float32)


def _to(field: Field, units: str) -> tuple[float, float]:
    found = conversion(field.units, units)
    if found is None:
        raise InputError(
            f"θ′w needs the units of {field.name}, and {field.file} gives '{field.units}'. "
            "Save it with units such as K, degC, % or kg kg-1."
        )
    return found


def _at_level(fields: Sequence[Field], names: Sequence[str], level: float) -> list[Field]:
    for name in names:
        found = named(fields, name)
        aloft = [field for field in found if field.level_type == PRESSURE]
        if level in all_levels(aloft):
            return choose_level(aloft, level, None)
        # The old ERA5 NetCDF leaves the level out when only one was asked for; so may xarray.
        if found and all(field.lacks_level for field in found):
            return choose_level(found, None, None)
    return []


def _paired(
    temperatures: list[Field], humidities: list[Field], kind: str, level: float
) -> list[Field]:
    """A field for each two files that share a mesh and some times."""
    partners: dict[tuple, tuple[int, int]] = {}
    for index, humidity in reversed(list(enumerate(humidities))):
        _to(humidity, _HUMIDITIES[kind][0])
        for time, run, address in humidity.records[["time", "run", "address"]].tolist():
            partners[humidity.mesh.key, time, run] = index, address
    fields = []
    for temperature in temperatures:
        _to(temperature, "K")
        stamps = temperature.records[["time", "run"]].tolist()
        matches = np.array([partners.get((temperature.mesh.key, *s), (-1, -1)) for s in stamps])
        for index in np.unique(matches[matches[:, 0] >= 0, 0]):
            humidity, shared = humidities[index], matches[:, 0] == index
            records = temperature.records[shared]
            pairs = np.column_stack([records["address"], matches[shared, 1]])
            records["address"], records["level"] = np.arange(len(records)), level
            notes = [f"θ′w is derived from {temperature.name} and {humidity.name} ({kind})."]
            if temperature.lacks_level:
                notes.append(f"The files state no level, and are taken to be at {level:g} hPa.")
            fields.append(
                replace(
                    temperature,
                    name=THETA_W,
                    records=records,
                    load=_ThetaWLoader(temperature, humidity, kind, level, pairs),
                    units="K",
                    long_name="Wet-bulb potential temperature",
                    standard_name="wet_bulb_potential_temperature",
                    level_type=PRESSURE,
                    notes=(*temperature.notes, *notes),
                    second_file=humidity.file,
                )
            )
    return fields


def derive_theta_w(fields: Sequence[Field], level: float) -> list[Field]:
    """θ′w at `level` hPa, computed at each of the files' own points and times."""
    temperatures = _at_level(fields, _TEMPERATURE, level)
    derived = [
        field
        for kind, (_, names) in _HUMIDITIES.items()
        for field in _paired(temperatures, _at_level(fields, names, level), kind, level)
    ]
    if not derived:
        aloft = all_levels(field for field in fields if field.level_type == PRESSURE)
        raise InputError(
            Notice(
                "no_theta_w",
                f"θ′w needs temperature (t) and a humidity (r, q or dpt) at {level:g} hPa, on the "
                f"same grid and times. The files hold {', '.join(sorted({f.name for f in fields}))}"
                f", on pressure levels: {', '.join(f'{each:g}' for each in aloft) or 'none'}.",
                Remedy(
                    "List the files of both under ",
                    quoted_key("path"),
                    ", or change ",
                    quoted_key("level"),
                    ".",
                ),
            )
        )
    # A lesser kind of humidity only serves at times that no better one has.
    kept, served = [], set[tuple]()
    for field in derived:
        stamps = [(field.mesh.key, *stamp) for stamp in field.records[["time", "run"]].tolist()]
        kept.append(field.keeping(np.array([stamp not in served for stamp in stamps])))
        served.update(stamps)
    return [field for field in kept if len(field.records)]
