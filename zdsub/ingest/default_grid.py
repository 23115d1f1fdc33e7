"""A first choice of grid for a dataset, from where its events and its weather are."""

import math

import numpy as np

from zdsub.errors import InputError
from zdsub.grid import Grid, wrap_longitude
from zdsub.readers.weather import VariableInfo

MOST_CELLS = 50_000
"""Three times the paper's grid. Past it the draft takes larger cells."""

_ROUND_STEPS = (0.01, 0.02, 0.025, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 2.0, 2.5, 5.0)
# With this many events, their box is that of the export, and a cell astride it would look calm.
_EVENTS_TO_FILL_A_BOX = 1000
_LEAST_SHARE_OF_EDGE_CELL = 0.75


def draft_grid(variable: VariableInfo, lon: np.ndarray, lat: np.ndarray) -> Grid:
    """The variable's own cells, or round ones if it is projected, over the events' box."""
    west, south, east, north = variable.bounds
    step = round(variable.step, 9)
    if not variable.is_regular:
        step = min(_ROUND_STEPS, key=lambda each: abs(math.log(each / variable.step)))
        west, south = math.ceil(west / step) * step, math.ceil(south / step) * step
    elif east - west > 360 - step / 2:  # Put the seam where the events are not.
        half_turn = round(180 / step) * step
        west = min(west, west - half_turn, key=lambda seam: np.ptp(wrap_longitude(lon, seam)))
        east = west + 360
    south += step * (south < -90)
    north = min(north, 90)
    east_of_west = wrap_longitude(lon, west)
    inside = (east_of_west < east) & (lat >= south) & (lat < north)
    if not inside.any():
        raise InputError(_why_apart(variable, lon, lat))
    many = int(inside.sum()) >= _EVENTS_TO_FILL_A_BOX
    first_column, n_lon = _cells_over(east_of_west[inside] - west, east - west, step, many)
    first_row, n_lat = _cells_over(lat[inside] - south, north - south, step, many)
    factor = min(math.ceil(math.sqrt(n_lon * n_lat / MOST_CELLS)), n_lon, n_lat)
    west, south = west + first_column * step, south + first_row * step
    size = round(step * factor, 9)
    corner = round(float(wrap_longitude(west)), 9) + 0.0, round(south, 9) + 0.0
    return Grid(*corner, size, size, n_lon // factor, n_lat // factor)


def _cells_over(offsets: np.ndarray, length: float, step: float, trim: bool) -> tuple[int, int]:
    """The first of the cells that hold the offsets, and their number."""
    low, high = offsets.min() / step + 1e-6, offsets.max() / step + 1e-6
    first, end = math.floor(low), math.floor(high) + 1
    if trim and end - first > 4:
        first += first + 1 - low < _LEAST_SHARE_OF_EDGE_CELL
        end -= high - (end - 1) < _LEAST_SHARE_OF_EDGE_CELL
    end = max(min(end, math.floor(length / step + 1e-3)), 1)
    first = min(first, end - 1)
    return int(first), int(end - first)


def _why_apart(variable: VariableInfo, lon: np.ndarray, lat: np.ndarray) -> str:
    west, south, east, north = variable.bounds
    swapped = ((wrap_longitude(lat, west) < east) & (lon >= south) & (lon < north)).any()
    return (
        f"No event lies under the weather. The events span longitude {lon.min():g} to "
        f"{lon.max():g} and latitude {lat.min():g} to {lat.max():g}; {variable.name} spans "
        f"{west:g} to {east:g} and {south:g} to {north:g}. "
    ) + (
        "Longitude and latitude look swapped: check `columns`."
        if swapped
        else "Use files of the same region."
    )
