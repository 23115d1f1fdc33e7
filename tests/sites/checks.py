"""What the tests and the benchmark measure: coverage, totals, smoothness, and years left out."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import zdsub
from tests.sites.storms import KM, Storms
from tests.support import REAL
from zdsub.date_ranges import DateRanges
from zdsub.explore.event_filter import Events
from zdsub.grid import EARTH_RADIUS_KM, Grid
from zdsub.periods import month_numbers, year_numbers
from zdsub.sites.discs import EventIndex
from zdsub.sites.estimates import estimate, month_columns
from zdsub.sites.record import MONTH_DAYS, site_record

INSIDE = np.array(np.meshgrid([-0.9, 0, 0.9], [-0.9, 0, 0.9])).reshape(2, -1)
EDGE = np.array([[-1.5, -1.5, -1.49, 0, 1.499, 1.47], [-1.5, 0, 1.49, -1.48, 0, 1.47]])
WEST = np.array([[-1.5] * 3, [-1.0, 0, 1.0]])
CENTRE = np.zeros((2, 1))
WICHITA = -97.8, 37.3, -96.9, 38.1
FOLDERS = {"kansas-hail": "kansas-storms"}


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


def real_dataset(name):
    return zdsub.open_dataset(name, REAL / FOLDERS.get(name, name) / "data_catalog.yaml")


def of_years(record, years):
    events, days = record.events, record.days
    return replace(
        record,
        events=events[np.isin(year_numbers(events.time), years)],
        days=days[np.isin(year_numbers(days), years)],
    )


def of_region(record, bounds):
    return replace(record, grid=Grid.from_bounds(bounds, 0.1), events=record.events.inside(bounds))


def with_events(record, days, lon, lat):
    """More events, one on each of `days`."""
    times = np.append(record.events.time, days.astype("datetime64[ns]"))
    lon = np.append(record.events.lon, np.broadcast_to(lon, len(days)))
    lat = np.append(record.events.lat, np.broadcast_to(lat, len(days)))
    return replace(record, events=Events(times, lon, lat)[np.argsort(times)])


def random_sites(bounds, n_sites, seed=0):
    """Even in area."""
    west, south, east, north = bounds
    random = np.random.default_rng(seed)
    sines = random.uniform(*np.sin(np.radians([south, north])), n_sites)
    return random.uniform(west, east, n_sites), np.degrees(np.arcsin(sines))


def true_density(record):
    """Events per km² and year. Each calendar month counts once, unless it is missing."""
    events = np.bincount(month_numbers(record.events.time) - 1, minlength=12)
    days, kept = np.bincount(month_numbers(record.days) - 1, minlength=12), ~record.missing_months
    return (events[kept] / days[kept]) @ MONTH_DAYS[kept] / record.grid.areas().sum()


def total_and_steps(record, n_sites, seed=0, bounds=None):
    """The mean density ÷ the truth, and the ratios of the figures of sites 1 km apart."""
    index = EventIndex(record, 5)
    lon, lat = random_sites(bounds or record.grid.bounds, n_sites, seed)
    bearing = np.random.default_rng([seed, 1]).uniform(0, 2 * np.pi, n_sites)
    east, north = np.sin(bearing) / KM / np.cos(np.radians(lat)), np.cos(bearing) / KM
    names = ["density", "thunder_days", "probability"]
    here, there = (
        estimate(index, *sites, months=False)[names]
        for sites in ((lon, lat), (lon + east, lat + north))
    )
    steps = np.maximum(here / there, there / here).dropna()  # off the grid, or both 0
    return here["density"].mean() / true_density(record), steps


def against_own_frequency(record, radius_km, n_sites, folds, seed=0):
    """By site and year left out: what `occurred`, and the chances `ours` and the site's `own`."""
    sites = random_sites(np.add(record.grid.bounds, [0.3, 0.3, -0.3, -0.3]), n_sites, seed)
    years, occurred, tables = np.unique(year_numbers(record.days)), [], []
    for year in years:
        events = of_years(record, year).events
        chord, _ = KDTree(unit_vectors(events.lon, events.lat)).query(unit_vectors(*sites))
        occurred.append(chord * EARTH_RADIUS_KM <= radius_km)
    for left_out in np.array_split(np.arange(len(years)), folds):
        index = EventIndex(of_years(record, np.delete(years, left_out)), radius_km)
        ours = estimate(index, *sites, months=False)["probability"]
        own = np.delete(occurred, left_out, axis=0).mean(axis=0)
        tables += [
            pd.DataFrame({"occurred": occurred[year], "ours": ours, "own": own})
            for year in left_out
        ]
    return pd.concat(tables, ignore_index=True)


def mast(seed, days_a_year):
    """The figures at a lone mast in an even record, and 20 km from it."""
    record, random = USUAL.record(seed), np.random.default_rng(seed)
    days = random.choice(record.days, days_a_year * USUAL.years, replace=False)
    lon, lat = random.uniform(-1, 1, 2)
    errors = random.normal(0, 0.2 / KM, (2, len(days)))  # as a network would place the strikes
    index = EventIndex(with_events(record, days, lon + errors[0], lat + errors[1]), 5)
    table = estimate(index, np.array([lon, lon + 20 / KM]), np.array([lat, lat]))
    return table.iloc[0], table.iloc[1]


def five_flashes(record, lon, lat, n_days):
    """The density where five flashes are added on so many days, ÷ that 10 km to the north."""
    days = record.days[len(record.days) // 6 * (1 + np.arange(5) % n_days)]
    index = EventIndex(with_events(record, days, lon, lat), 5)
    here, there = estimate(index, np.array([lon, lon]), np.array([lat, lat + 10 / KM]))["density"]
    return here / there
