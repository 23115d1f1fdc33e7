"""Strikes that cluster in moving storms, and still have exactly a given intensity.

Storms are scattered evenly over space, time and a threshold. Each is a train of cells that move
with the steering wind and throw candidate strikes. A candidate is kept with a chance that falls to
nothing as the local storminess drops to the storm's threshold. Summed over all thresholds, that
chance is proportional to the local intensity: so the strikes are a Cox process, the intensity
times a storm process with mean one, and storms are born and die with the weather.

Almost all such storms keep no strike, so they are drawn backwards. Draw Poisson points with the
intensity, build round each a storm that could have thrown it, and give all its strikes a random
rank. Keeping the storm only if that point ranks first counts each storm once, and most are given up
after a few candidates.
"""

import math

import numpy as np
from numba import njit

from zdsub.grid import Grid
from zdsub.simulation.intensity import PERIOD_HOURS, PROFILE_BINS, daily_profile
from zdsub.simulation.random_field import KM_PER_DEGREE_EAST, KM_PER_DEGREE_NORTH, RandomField

# Share of all strikes; cells; lifetime in hours; half-width in km; candidates per cell.
_KINDS = np.array(
    [
        [0.20, 2, 0.7, 3.0, 18.0],  # a single shower
        [0.40, 6, 2.2, 5.0, 32.0],  # a multicell storm
        [0.20, 14, 4.0, 1.5, 50.0],  # a long-lived, narrow track
        [0.20, 24, 3.5, 22.0, 40.0],  # a line across the wind
    ]
)
_MOST_CELLS = int(_KINDS[:, 1].max())
_CELL_RADIUS_KM = 2.2
_CELL_HOURS = 0.14  # standard deviation of a cell's strike times
_VELOCITY_SPREAD = 6.0  # km/h, between storms under the same wind
_VIGOROUS = 2e-3  # strikes per km² per hour, below which storms are weaker as well as fewer
_WEAKEST = 0.22  # the vigour that storms tend to as the intensity falls to nothing
_MOST_STAGGER_KM = 4.0  # of cells along the track, so that a wide storm is a line and not a blob
_HIGHEST_DENSITY = 4  # that `_relative_density` can give
_KMH_PER_METRE_A_SECOND = 3.6

_OUTBREAKS = RandomField(
    5, wavelength_km=500, lifetime_hours=18, repeat_km=1700, harmonics=12, elongation=0.5
)
_OUTBREAK_SPREAD = 1.0


def outbreak_factor(seed: int, grid: Grid, hours: np.ndarray) -> np.ndarray:
    """Log-normal with mean one, (time, lat, lon): triggers that the covariates do not see."""
    field = _OUTBREAKS.evaluate(_OUTBREAKS.amplitudes(seed, hours), grid.lon, grid.lat)
    return np.exp(_OUTBREAK_SPREAD * field - _OUTBREAK_SPREAD**2 / 2)


def simulate_strikes(
    intensity: np.ndarray, grid: Grid, steering: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Hours from the start, longitudes and latitudes of strikes, in order of time.

    `intensity` is float32 (time, lat, lon) per km² per hour, for whole days of six-hour periods;
    `steering` is (time, 2) in m/s.
    """
    volumes = grid.areas()[:, 0] * PERIOD_HOURS
    points = _poisson_voxels(intensity * volumes.astype(np.float32)[:, None], generator)
    cell_km = grid.lon_step * KM_PER_DEGREE_EAST, grid.lat_step * KM_PER_DEGREE_NORTH
    winds = _KMH_PER_METRE_A_SECOND * steering
    strikes = _grow_storms(points, intensity, daily_profile(intensity), winds, *cell_km, generator)
    step, row, column = strikes.reshape(-1, 3).T
    order = np.argsort(step)
    return (
        PERIOD_HOURS * step[order],
        grid.west + grid.lon_step * column[order],
        grid.south + grid.lat_step * row[order],
    )


def _poisson_voxels(expected: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """The (step, row, column) of each point of a Poisson process."""
    totals = np.cumsum(expected, dtype=np.float64)
    places = np.sort(generator.random(generator.poisson(totals[-1]))) * totals[-1]
    return np.column_stack(np.unravel_index(np.searchsorted(totals, places), expected.shape))


@njit(nogil=True, cache=True, error_model="numpy")
def _across_cell(before: float, here: float, after: float, position: float) -> float:
    """A parabola on [0, 1] with mean 1, between 0 and 2, that meets the next one at each edge."""
    start, end = 2 * before / (before + here), 2 * after / (after + here)
    rest = 1 - position
    return start * rest * (1 - 3 * position) + end * position * (1 - 3 * rest) + 6 * position * rest


@njit(nogil=True, cache=True, error_model="numpy")
def _relative_density(intensity: np.ndarray, step: int, y: float, x: float) -> float:
    """From 0 to 4, with mean 1 over a cell: hides the cells' edges from a map of strikes."""
    row, column = int(y), int(x)
    here = intensity[step, row, column]
    south = intensity[step, row - 1, column] if row > 0 else here
    north = intensity[step, row + 1, column] if row + 1 < intensity.shape[1] else here
    west = intensity[step, row, column - 1] if column > 0 else here
    east = intensity[step, row, column + 1] if column + 1 < intensity.shape[2] else here
    return _across_cell(south, here, north, y - row) * _across_cell(west, here, east, x - column)


@njit(nogil=True, cache=True, error_model="numpy")
def _environment(
    intensity: np.ndarray, profile: np.ndarray, t: float, y: float, x: float
) -> tuple[float, float]:
    """Storminess and vigour (at most 1), whose product is the intensity at a point."""
    steps, rows, columns = intensity.shape
    if not (0 <= t < steps and 0 <= y < rows and 0 <= x < columns):
        return 0.0, 0.0
    step, row, column = int(t), int(y), int(x)
    rate = intensity[step, row, column] * _relative_density(intensity, step, y, x)
    rate *= profile[row, column, step % profile.shape[2], int((t - step) * PROFILE_BINS)]
    if not rate > 0:
        return 0.0, 0.0
    vigour = (rate + _WEAKEST * _VIGOROUS) / (rate + _VIGOROUS)
    return rate / vigour, vigour


@njit(nogil=True, cache=True, error_model="numpy")
def _grow_storms(
    points: np.ndarray,
    intensity: np.ndarray,
    profile: np.ndarray,
    steering: np.ndarray,
    km_east: float,
    km_north: float,
    generator: np.random.Generator,
) -> np.ndarray:
    """Each strike's time, y and x in turn, counted in periods and cells. Winds are in km/h."""
    strikes = [0.0 for _ in range(0)]
    cells = np.empty((_MOST_CELLS, 3))  # age at its peak, km along the track, km across it
    for point in range(len(points)):
        step, row, column = points[point, 0], points[point, 1], points[point, 2]
        # Place the point within its voxel: in space by rejection, in time by the daily profile.
        while True:
            y, x = row + generator.random(), column + generator.random()
            if _HIGHEST_DENSITY * generator.random() < _relative_density(intensity, step, y, x):
                break
        shape = profile[row, column, step % profile.shape[2]]
        slot, left = 0, PROFILE_BINS * generator.random()
        while slot < PROFILE_BINS - 1 and left >= shape[slot]:
            left -= shape[slot]
            slot += 1
        t = step + (slot + generator.random()) / PROFILE_BINS

        # Choose its storm's kind, size and threshold, and the first cell.
        kind, left = 0, generator.random()
        while kind < len(_KINDS) - 1 and left >= _KINDS[kind, 0]:
            left -= _KINDS[kind, 0]
            kind += 1
        n_cells, width = int(_KINDS[kind, 1]), _KINDS[kind, 3]
        size = 0.5 + generator.random()
        candidates = size * n_cells * _KINDS[kind, 4]
        lifetime = size * _KINDS[kind, 2]
        stagger = min(width, _MOST_STAGGER_KM)
        cells[0, 0] = lifetime * generator.random()
        cells[0, 1] = stagger * generator.standard_normal()
        cells[0, 2] = width * generator.standard_normal()
        drawn = 1
        storminess, _ = _environment(intensity, profile, t, y, x)
        threshold = storminess * (1 - math.sqrt(generator.random()))

        # The point is a strike of the first cell, which fixes when and where the storm began.
        age = cells[0, 0] + _CELL_HOURS * generator.standard_normal()
        along = cells[0, 1] + _CELL_RADIUS_KM * generator.standard_normal()
        across = cells[0, 2] + _CELL_RADIUS_KM * generator.standard_normal()
        birth = min(max(int(t - age / PERIOD_HOURS), 0), len(steering) - 1)
        u = steering[birth, 0] + _VELOCITY_SPREAD * generator.standard_normal()
        v = steering[birth, 1] + _VELOCITY_SPREAD * generator.standard_normal()
        speed = math.sqrt(u * u + v * v)

        # Candidates come in order of rank, as a Poisson process on [0, 1].
        own_rank, rank = generator.random(), 0.0
        while True:
            rank -= math.log(1 - generator.random()) / candidates
            if rank >= 1:
                for coordinate in (t, y, x):
                    strikes.append(coordinate)
                break
            cell = int(n_cells * generator.random())
            if cell >= drawn:  # cells are alike, so each is drawn only when first needed
                cell, drawn = drawn, drawn + 1
                cells[cell, 0] = lifetime * generator.random()
                cells[cell, 1] = stagger * generator.standard_normal()
                cells[cell, 2] = width * generator.standard_normal()
            later = cells[cell, 0] + _CELL_HOURS * generator.standard_normal() - age
            ahead = cells[cell, 1] + _CELL_RADIUS_KM * generator.standard_normal() - along
            aside = cells[cell, 2] + _CELL_RADIUS_KM * generator.standard_normal() - across
            ahead += speed * later
            other_t = t + later / PERIOD_HOURS
            other_y = y + (ahead * v + aside * u) / (speed * km_north)
            other_x = x + (ahead * u - aside * v) / (speed * km_east)
            storminess, vigour = _environment(intensity, profile, other_t, other_y, other_x)
            if generator.random() * storminess < vigour * (storminess - threshold):
                if rank < own_rank:
                    break
                for coordinate in (other_t, other_y, other_x):
                    strikes.append(coordinate)
    return np.array(strikes)
