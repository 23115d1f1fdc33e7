"""How often intervals cover a known truth, and how probabilities fare in a year left out."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from tests.sites.storms import KM, Storms
from zdsub.date_ranges import DateRanges
from zdsub.grid import EARTH_RADIUS_KM
from zdsub.periods import month_numbers, year_numbers
from zdsub.sites.discs import EventIndex
from zdsub.sites.estimates import estimate, month_columns
from zdsub.sites.record import site_record

INSIDE = np.array(np.meshgrid([-0.9, 0, 0.9], [-0.9, 0, 0.9])).reshape(2, -1)
EDGE = np.array([[-1.5, -1.5, -1.49, 0, 1.499, 1.47], [-1.5, 0, 1.49, -1.48, 0, 1.47]])
WEST = np.array([[-1.5] * 3, [-1.0, 0, 1.0]])
CENTRE = np.zeros((2, 1))


def slope(lon, lat):
    return 10 ** ((lon - 1.5) / 3)


def hill(spread_km):
    return lambda lon, lat: (1 + 2 * np.exp(-(lon**2 + lat**2) * (KM / spread_km) ** 2 / 2)) / 3


USUAL = Storms(density=0.2)
CASES = {
    "six years": (USUAL, INSIDE),
    "one year": (replace(USUAL, years=1), INSIDE),
    "edges and corners": (USUAL, EDGE),
    "few events": (Storms(density=0.005, years=3), INSIDE),
    "often no event within 90 km": (Storms(density=0.0005, years=3), INSIDE),
    "few, large storms": (replace(USUAL, size=600, spread_km=15, years=3), INSIDE),
    "independent strikes": (Storms(density=0.02, size=1), INSIDE),
    "a tenfold gradient": (replace(USUAL, relief=slope), INSIDE),
    "the gradient's low edge": (replace(USUAL, relief=slope), WEST),
}
FURTHER_CASES = {
    "five times the density": (Storms(density=1), INSIDE),
    "a threefold peak, σ 30 km": (Storms(relief=hill(30)), CENTRE),
}
KNOWN_LIMITS = {
    "a threefold peak, σ 8 km": (Storms(relief=hill(8)), CENTRE),
    "years that differ by 30%": (replace(USUAL, year_spread=0.3), INSIDE),
}


def recovery(storms, sites, seeds, radius_km=5):
    """For each quantity: its intervals' coverage and median high ÷ low, and mean ÷ truth."""
    tables = [estimate(EventIndex(storms.record(seed), radius_km), *sites) for seed in seeds]
    table, found = pd.concat(tables), {}
    for name, truth in storms.truth(*np.tile(sites, len(tables)), radius_km).items():
        low, high = table[f"{name}_low"], table[f"{name}_high"]
        found[name] = {
            "coverage": ((low <= truth) & (truth <= high)).mean(),
            "width": (high / low).median(),
            "bias": (table[name] / truth).mean(),
        }
    return found


def unit_vectors(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def left_out_years(workspace, dataset, radius_km, n_sites, months=range(1, 13)):
    """By "month" and "year": what `occurred`, and the chances `ours` and `independent`."""
    west, south, east, north = dataset.grid.bounds
    random = np.random.default_rng(0)
    lon = random.uniform(west + 0.2, east - 0.2, n_sites)
    lat = random.uniform(south + 0.2, north - 0.2, n_sites)
    whole, columns = site_record(workspace, dataset), np.array(months) - 1
    years, found = np.unique(year_numbers(whole.days)), []
    for year in years:
        others = site_record(workspace, dataset, DateRanges.parse(years[years != year]))
        table = estimate(EventIndex(others, radius_km), lon, lat)
        events = whole.events[year_numbers(whole.events.time) == year]
        numbers, occurred = month_numbers(events.time), []
        for month in months:
            own = events[numbers == month]
            chord, _ = KDTree(unit_vectors(own.lon, own.lat)).query(unit_vectors(lon, lat))
            occurred.append(chord * EARTH_RADIUS_KM <= radius_km)
        ours, density = (
            table[month_columns(name)].to_numpy()[:, columns] for name in ("probability", "density")
        )
        found.append([np.transpose(occurred), ours, 1 - np.exp(-density * np.pi * radius_km**2)])
    monthly = np.concatenate(found, axis=1)
    names = ("occurred", "ours", "independent")
    return {
        "month": pd.DataFrame(monthly.reshape(3, -1).T, columns=names),
        "year": pd.DataFrame((1 - (1 - monthly).prod(axis=2)).T, columns=names),
    }


def brier(chances, name):
    return ((chances[name] - chances["occurred"]) ** 2).mean(skipna=False)
