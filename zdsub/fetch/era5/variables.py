"""The fields that are fetched. IFS's open data has each of them too."""

from dataclasses import dataclass

from zdsub.readers.weather.units import conversion
from zdsub.text import shorten


@dataclass(frozen=True)
class Variable:
    """`name` is ERA5's in NetCDF, and `request` the Data Store's.

    No weather passes the `limits`, so values beyond them are damaged or in other units.
    `packed_bytes` is about what a value takes once compressed.
    """

    name: str
    request: str
    long_name: str
    units: str
    limits: tuple[float, float]
    level: int | None = None
    packed_bytes: float = 2.0
    is_total: bool = False

    @property
    def label(self) -> str:
        """Such as "cape" or "r700". Its files' names start with it."""
        return f"{self.name}{self.level or ''}"

    def differences(self, dimensions: tuple[str, ...], units: object) -> list[str]:
        """How a provider's array differs from what both of them document."""
        found = []
        if dimensions != self.dimensions:
            given, expected = shorten(", ".join(dimensions), 80), ", ".join(self.dimensions)
            found.append(f"{self.name} has the axes ({given}) in place of ({expected})")
        if conversion(str(units), self.units) != (1, 0):
            found.append(f"{self.name} is in '{shorten(str(units))}' in place of '{self.units}'")
        return found

    @property
    def dimensions(self) -> tuple[str, ...]:
        return ("valid_time", *(["pressure_level"] if self.level else []), "latitude", "longitude")


_KELVIN, _PERCENT, _WIND = ("K", (150, 350)), ("%", (-50, 250)), ("m s**-1", (-200, 200))

VARIABLES = (
    Variable(
        "cape",
        "convective_available_potential_energy",
        "Convective available potential energy",
        "J kg**-1",
        (-10, 1e5),
        packed_bytes=1.0,
    ),
    Variable(
        "cp",
        "convective_precipitation",
        "Convective precipitation",
        "m",
        (-0.001, 0.5),
        packed_bytes=0.5,
        is_total=True,
    ),
    Variable(
        "tcwv",
        "total_column_water_vapour",
        "Total column vertically-integrated water vapour",
        "kg m**-2",
        (-10, 200),
    ),
    Variable("t2m", "2m_temperature", "2 metre temperature", *_KELVIN),
    Variable("t", "temperature", "Temperature", *_KELVIN, 850),
    Variable("r", "relative_humidity", "Relative humidity", *_PERCENT, 700),
    Variable("u", "u_component_of_wind", "U component of wind", *_WIND, 500),
    Variable("v", "v_component_of_wind", "V component of wind", *_WIND, 500),
)
