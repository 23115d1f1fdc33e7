"""A simulated storm process whose density and probabilities are known exactly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import ncx2

from zdsub.explore.event_filter import Events
from zdsub.grid import EARTH_RADIUS_KM, Grid
from zdsub.periods import month_numbers, year_numbers
from zdsub.sites.record import MONTH_DAYS, Record

KM = EARTH_RADIUS_KM * np.pi / 180
GRID = Grid.from_bounds((-1.5, -1.5, 1.5, 1.5), 0.25)  # on the equator, where a degree is square
SEASON = np.array([1, 1, 2, 5, 12, 20, 24, 20, 9, 3, 2, 1]) / 100
DAY_SHAPE = 0.25  # of the gamma factor that a day's storms share


def flat(lon, lat):
    return np.ones_like(lon)


@dataclass(frozen=True)
class Storms:
    """Poisson storms on days of unequal storminess, each with a geometric number of strikes."""

    density: float = 1.0  # strikes per km² and year, where `relief` is 1
    years: int = 6
    size: float = 40
    spread_km: float = 6
    relief: Callable = flat  # the share of strikes that is kept at a place
    year_spread: float = 0  # the coefficient of variation of a factor that a whole year shares

    @property
    def storms_a_day(self):
        """Per km², in each month."""
        return self.density / self.size * SEASON / MONTH_DAYS

    def record(self, seed):
        random = np.random.default_rng(seed)
        days = np.arange("2001", f"{2001 + self.years}", dtype="datetime64[D]")
        half = 1.5 + 5 * self.spread_km / KM
        expected = self.storms_a_day[month_numbers(days) - 1] * (2 * half * KM) ** 2
        expected *= random.gamma(DAY_SHAPE, 1 / DAY_SHAPE, len(days))
        if self.year_spread:
            factors = random.gamma(self.year_spread**-2, self.year_spread**2, self.years)
            expected *= factors[year_numbers(days) - 2001]
        storm_days = np.repeat(days, random.poisson(expected))
        sizes = random.geometric(1 / self.size, len(storm_days))
        places = np.repeat(random.uniform(-half, half, (2, len(sizes))), sizes, axis=1)
        lon, lat = places + random.normal(0, self.spread_km / KM, places.shape)
        time = np.repeat(storm_days.astype("M8[ns]"), sizes) + np.timedelta64(15, "h")
        kept = (GRID.locate(lon, lat) >= 0) & (random.random(len(lon)) < self.relief(lon, lat))
        return Record(GRID, Events(time, lon, lat)[kept], days)

    def daily_chance(self, radius_km):
        """Of a strike within the radius, in each month, where the relief is flat."""
        step = (radius_km + 8 * self.spread_km) / 2000
        distance = (np.arange(2000) + 0.5) * step
        near = ncx2.cdf((radius_km / self.spread_km) ** 2, 2, (distance / self.spread_km) ** 2)
        hit = self.size * near / (1 + (self.size - 1) * near)
        storms = self.storms_a_day * (2 * np.pi * distance * hit).sum() * step
        return 1 - (1 + storms / DAY_SHAPE) ** -DAY_SHAPE

    def truth(self, lon, lat, radius_km):
        found = {"density": self.density * self.relief(lon, lat)}
        if self.relief is flat and not self.year_spread:
            daily = self.daily_chance(radius_km)
            found["thunder_days"] = daily @ MONTH_DAYS
            found["probability"] = 1 - np.prod((1 - daily) ** MONTH_DAYS)
        return found
