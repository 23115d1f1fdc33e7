"""Simulated weather for France: a climate, travelling systems, and a little thermodynamics.

Four independent Gaussian fields stand for pressure, air mass, moisture and the air aloft. Every
variable is a fixed function of these, the season, the hour and the ground. Wind follows the
pressure's gradient, temperature the air mass and the southerlies, and humidity rises at fronts and
on windward slopes. CAPE and θ′w are worked out from the temperatures and the humidity, so the
covariates are correlated, and CAPE is often zero and skewed, as in real weather.

Nothing is integrated in time and nothing is conserved. The numbers in `_diagnose` are the invented
climate itself, in °C, m/s, km and hours, and are not estimates from observations.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from zdsub.geography.relief import mean_heights
from zdsub.grid import Grid
from zdsub.simulation.random_field import CENTRE, RandomField

ORIGIN = np.datetime64("2010-01-01T00", "h")

WEATHER_ATTRIBUTES: dict[str, dict[str, str]] = {
    name: {"units": units, "long_name": long_name, "standard_name": standard_name}
    for name, units, long_name, standard_name in [
        ("cape", "J kg-1", "CAPE", "atmosphere_convective_available_potential_energy"),
        ("humidity_1500m", "%", "Relative humidity at 1500 m", "relative_humidity"),
        ("temperature_20m", "degC", "Temperature at 20 m", "air_temperature"),
        ("temperature_1500m", "degC", "Temperature at 1500 m", "air_temperature"),
        ("theta_w_850", "degC", "θ′w at 850 hPa", "wet_bulb_potential_temperature"),
        ("wind_u", "m s-1", "Eastward wind", "eastward_wind"),
        ("wind_v", "m s-1", "Northward wind", "northward_wind"),
    ]
}

_PRESSURE = RandomField(1, wavelength_km=4200, lifetime_hours=84, repeat_km=7000, harmonics=6)
_AIR_MASS = RandomField(2, 2600, 60, 5000, 12, elongation=0.5)
_MOISTURE = RandomField(3, 900, 30, 2600, 14, elongation=0.5)
_ALOFT = RandomField(4, 1500, 42, 3400, 12, elongation=0.3)

_FREEZING = 273.15
_VOXELS_AT_ONCE = 100_000  # so that the intermediate fields stay in the processor's cache

# The paper's first three years, which have no weather, had a quarter fewer strikes than the rest.
_QUIET_UNTIL = np.datetime64("2013-01-01T00", "h")
_QUIET_WARMING_ALOFT = 0.5


@dataclass(frozen=True)
class Terrain:
    """What the weather feels of the ground, as float32 (lat, lon)."""

    height_km: np.ndarray
    inland: np.ndarray
    """0 at sea, rising to 1 away from the coast."""
    mediterranean: np.ndarray
    iberia: np.ndarray
    """Both run from 0 elsewhere to 1 well inside the region."""
    north: np.ndarray
    """Degrees north of the centre of France."""
    rise_east: np.ndarray
    rise_north: np.ndarray
    """Km of height gained over about 40 km."""

    @classmethod
    def from_fields(cls, grid: Grid, static: Mapping[str, np.ndarray]) -> Self:
        lon, lat = np.meshgrid(grid.lon, grid.lat)
        sides = np.array([-1.0, 0.0, 1.0])
        quarters = np.array(
            [mean_heights(grid.lon[:, None] + 0.5 * sides, row + 0.35 * sides) for row in grid.lat]
        )
        fields = (
            static["altitude"] / 1000,
            -np.expm1(-static["distance_to_sea"] / 20),
            (1 + np.tanh((lon - 1.5) / 1.5)) * (1 + np.tanh(45 - lat)) / 4,
            (1 - np.tanh((lon + 0.5) / 1.5)) * (1 + np.tanh((42.8 - lat) / 0.7)) / 4,
            np.clip(lat - CENTRE[1], -7, 7),
            np.diff(quarters.mean(axis=1), axis=-1)[..., 0] / 1000,
            np.diff(quarters.mean(axis=-1), axis=1)[:, 0] / 1000,
        )
        return cls(*(field.astype(np.float32) for field in fields))


def equivalent_potential_temperature(
    celsius: np.ndarray, humidity: np.ndarray, hectopascals: np.ndarray | float
) -> np.ndarray:
    """θe in kelvin, in its simplest form, from a relative humidity between 0 and 1."""
    vapour = 6.112 * humidity * np.exp(17.67 * celsius / (celsius + 243.5))
    kelvin = celsius + _FREEZING
    latent = 2675 * 0.622 * vapour / ((hectopascals - vapour) * kelvin)
    return kelvin * (1000 / hectopascals) ** 0.2854 * np.exp(latent)


def approximate_theta_w(celsius: np.ndarray, humidity: np.ndarray) -> np.ndarray:
    """θ′w at 850 hPa in °C: good to half a degree, and quick enough for 10⁸ voxels."""
    theta_e = equivalent_potential_temperature(celsius, humidity, 850.0)
    return 45.114 - 51.489 * np.exp(-3.504 * np.log(theta_e / _FREEZING))


def steering_wind(seed: int, hours: np.ndarray) -> np.ndarray:
    """The wind that carries storms, the same all over the map: (time, 2), east and north in m/s."""
    east, north = (
        _PRESSURE.evaluate(slope, np.array(CENTRE[:1]), np.array(CENTRE[1:])).ravel()
        for slope in _PRESSURE.slopes(_PRESSURE.amplitudes(seed, hours))
    )
    return np.column_stack([8.0 - 2.2 * north, 4.0 + 2.2 * east]).astype(np.float64)


def simulate_weather(
    seed: int, grid: Grid, terrain: Terrain, hours: np.ndarray
) -> dict[str, np.ndarray]:
    """Each variable as float32 (time, lat, lon), at `hours` after `ORIGIN`."""
    pressure = _PRESSURE.amplitudes(seed, hours)
    sources = [(_PRESSURE, part) for part in (pressure, *_PRESSURE.slopes(pressure))]
    sources += [(waves, waves.amplitudes(seed, hours)) for waves in (_AIR_MASS, _MOISTURE, _ALOFT)]
    noise = [waves.evaluate(amplitudes, grid.lon, grid.lat) for waves, amplitudes in sources]
    weather = {name: np.empty((len(hours), *grid.shape), np.float32) for name in WEATHER_ATTRIBUTES}
    stride = max(1, _VOXELS_AT_ONCE // grid.n_cells)
    for start in range(0, len(hours), stride):
        steps = slice(start, start + stride)
        part = _diagnose(terrain, hours[steps], *(field[steps] for field in noise))
        for name, values in part.items():
            weather[name][steps] = values
    return weather


def _cycle(hours: np.ndarray, length: float, peak: float) -> np.ndarray:
    """A cosine of time, shaped to broadcast over maps."""
    return np.cos(2 * np.pi * (hours - peak) / length).astype(np.float32)[:, None, None]


def _diagnose(
    terrain: Terrain,
    hours: np.ndarray,
    pressure: np.ndarray,
    pressure_east: np.ndarray,
    pressure_north: np.ndarray,
    air_mass: np.ndarray,
    moisture: np.ndarray,
    aloft: np.ndarray,
) -> dict[str, np.ndarray]:
    """The weather that follows from the season, the hour, the ground and the random fields."""
    height, inland, north = terrain.height_km, terrain.inland, terrain.north
    year = 365.25 * 24
    summer, sea_summer = _cycle(hours, year, 204 * 24), _cycle(hours, year, 232 * 24)
    sunshine, afternoon = _cycle(hours, year, 180 * 24), _cycle(hours, 24, 14.5)

    # Wind follows the isobars, turned towards low pressure and slowed over land.
    drag = (1 - 0.22 * summer) * (1 - inland * (0.45 - 0.08 * afternoon))
    wind_u = drag * (2.2 - 3.4 * pressure_north - 1.1 * pressure_east)
    wind_v = drag * (0.4 + 3.4 * pressure_east - 1.1 * pressure_north)

    # Southerlies bring warm air. Where two air masses meet, the gradient sharpens into a front.
    warmth = 0.75 * air_mass + 0.45 * pressure_east + 0.2 * pressure
    side = np.tanh(4 * warmth)
    front = 1 - side * side
    anomaly = 2.2 * warmth + 1.7 * side
    climate = 5.8 + 6.3 * summer - 0.55 * north
    temperature_1500m = climate + anomaly + inland * (0.3 + 0.7 * height) * (afternoon + sunshine)

    upslope = np.tanh(0.25 * (wind_u * terrain.rise_east + wind_v * terrain.rise_north))
    damp = 0.7 * moisture + 0.9 * front - 0.4 * pressure + 0.7 * upslope - 0.15 * warmth
    damp += 0.35 - 0.2 * summer + 0.2 * height - 0.4 * terrain.mediterranean
    damp -= terrain.iberia * (0.6 + 0.3 * summer)
    humidity = 0.54 + 0.46 * np.tanh(0.5 * damp)

    # Cloud damps the daily cycle over land; the sea follows the seasons late, and little else.
    daily_range = (4.6 + 1.8 * sunshine) * (1.5 - 0.9 * humidity)
    over_land = climate + 0.75 * anomaly + 7.6 + 1.6 * sunshine + daily_range * afternoon
    sea = 14.4 - 0.4 * north + 3.8 * sea_summer + terrain.mediterranean * (1.6 + 2.4 * sea_summer)
    over_sea = sea - 0.6 + 0.35 * anomaly + 0.4 * afternoon
    temperature_20m = over_sea + inland * (over_land - over_sea) - 5.4 * height

    # CAPE grows with the excess of a surface parcel's θe over that of saturated air aloft.
    surface_humidity = 0.56 + 0.3 * humidity - inland * (0.02 + 0.022 * daily_range * afternoon)
    parcel = equivalent_potential_temperature(
        temperature_20m, surface_humidity, 1013 * np.exp(-height / 8.2)
    )
    quiet = (hours < (_QUIET_UNTIL - ORIGIN).astype(int)).astype(np.float32)[:, None, None]
    lid = 315.0 + 14.3 * _cycle(hours, year, 212 * 24) - 1.2 * north + _QUIET_WARMING_ALOFT * quiet
    lid = lid + 0.9 * anomaly + 2.2 * pressure + 3.6 * aloft + 2.0 * terrain.mediterranean * summer
    lid += 3.0 * terrain.iberia + 2.0 * (1 - inland) * (1 - terrain.mediterranean)
    excess = np.maximum(parcel - lid, 0)
    cape = 3600 * np.tanh(excess * np.sqrt(excess) / 170)

    # The 850 hPa surface rises and sinks about 1500 m with the pressure.
    temperature_850 = temperature_1500m - 0.5 * pressure + 0.4 * aloft
    return {
        "cape": cape,
        "humidity_1500m": 100 * humidity,
        "temperature_20m": temperature_20m,
        "temperature_1500m": temperature_1500m,
        "theta_w_850": approximate_theta_w(temperature_850, humidity),
        "wind_u": wind_u,
        "wind_v": wind_v,
    }
