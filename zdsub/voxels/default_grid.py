"""A first choice of grid for a dataset, which holds whole the cells that counts come in.

A cell without events counts as calm, so the grid should not reach beyond the observed area, of
which the events' own extent is the only evidence. There are three cases:

- Counts come in cells of their own, here called tiles. The grid's cells are squares of whole tiles,
  about the size of the weather's cells. Rows of counts do not state their tiles, so the size is
  taken as the greatest common divisor of the gaps between their positions.
- Single events with weather take the weather's cells over the events' box. If there are many
  events, an edge cell that the box covers only in part is dropped.
- Single events alone get round cells over their box, less any far strays.

Cells are made larger where there would be more than about `MOST_CELLS`. The grid is always a
rectangle in longitude and latitude, so it cannot follow a border or a network's range.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from zdsub.errors import InputError
from zdsub.grid import MAX_CELLS, Grid, wrap_longitude
from zdsub.notices import Notice, Remedy, Setting
from zdsub.readers.weather import VariableInfo
from zdsub.readers.weather.mesh import LonLatMesh, Mesh

ROUND_STEPS = (0.01, 0.02, 0.025, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 2.0, 2.5, 5.0)

MOST_CELLS = 50_000
"""Three times the paper's grid. Past it the draft takes larger cells."""

TILES_TO_HIDE_A_CUT = 10
"""In a cell this many tiles wide, a cut tile misplaces too little to warn of."""

_USUAL_STEP = 0.1
_FEWEST_CELLS_ACROSS = 5
# With this many events, their box is that of the export, and a cell astride it would look calm.
_EVENTS_TO_FILL_A_BOX = 1000
_LEAST_SHARE_OF_EDGE_CELL = 0.75
_FEWEST_CELLS_TO_TRIM = 5  # a narrower grid cannot spare its edges
_STRAY_QUANTILES = (0.002, 0.998)  # the events between these give the box that strays are far from
_UNEVEN_CELLS_ACROSS_TILE = 4  # so that each tile gets about the same number of them

# Allowances for rounding in files and in floating point.
_LATTICE_TOLERANCE = 0.01  # of a tile
_EDGE_TOLERANCE = 1e-3  # of a tile or a cell
_NUDGE = 1e-6  # puts a value that lies on an edge to one side of it
_MARGIN = 1e-7


def find_tiles(lon: np.ndarray, lat: np.ndarray) -> Grid | None:
    """The square tiles whose centres these are, if they lie on a lattice."""
    lon = min((wrap_longitude(np.unique(lon), seam) for seam in (-180, 0)), key=np.ptp)
    axes = [np.unique(np.round(values, 6)) for values in (lon, lat)]
    gaps = np.concatenate([np.diff(axis) for axis in axes])
    # In seconds of arc, which suit tenths and twelfths of a degree alike.
    step = float(np.gcd.reduce(np.rint(gaps * 3600).astype(np.int64))) / 3600
    if (
        step < ROUND_STEPS[0]
        or np.abs(gaps / step - np.rint(gaps / step)).max() > _LATTICE_TOLERANCE
    ):
        return None
    west, south = (round(float(axis[0]) - step / 2, 9) for axis in axes)
    sizes = [round(np.ptp(axis) / step) + 1 for axis in axes]
    return Grid(west, south, step, step, *sizes) if sizes[0] * sizes[1] <= MAX_CELLS else None


def tiles_of(mesh: Mesh) -> Grid:
    """A file's own cells if they are square, or else round ones that each hold several."""
    own = mesh.grid() if isinstance(mesh, LonLatMesh) else None
    if own and math.isclose(own.lon_step, own.lat_step):
        return own
    (west, south, east, north), size = mesh.extent()
    step = next(
        (each for each in ROUND_STEPS if each >= _UNEVEN_CELLS_ACROSS_TILE * size), ROUND_STEPS[-1]
    )
    edges = np.floor(np.array([west, south, east + step, north + step]) / step).astype(int).tolist()
    return Grid(
        round(edges[0] * step, 9),
        round(edges[1] * step, 9),
        step,
        step,
        edges[2] - edges[0],
        edges[3] - edges[1],
    )


def nesting_grid(tiles: Grid, grid: Grid) -> Setting | None:
    """If the grid's edges cut through the tiles: the `grid` key of the nearest that does not."""
    offsets = np.array(
        [grid.west - tiles.west, grid.south - tiles.south, grid.lon_step, grid.lat_step]
    )
    shares = offsets / tiles.lon_step
    if np.abs(shares - np.rint(shares)).max() < _LATTICE_TOLERANCE and min(shares[2:]) > 0.5:
        return None
    step = max(round(shares[2]), 1) * tiles.lon_step
    west, south = np.array([tiles.west, tiles.south]) + np.rint(shares[:2]) * tiles.lon_step
    across, up = (
        max(round(n * size / step), 1) * step
        for n, size in ((grid.n_lon, grid.lon_step), (grid.n_lat, grid.lat_step))
    )
    bounds = np.round([west, south, west + across, south + up], 7) + 0.0
    text = f"`grid: {{bounds: {edges_text(bounds)}, step: {step:.9g}}}`"
    return Setting("grid", {"bounds": bounds.tolist(), "step": step}, text)


def cut_tiles_warning(better: Setting) -> Notice:
    return Notice(
        "cut_tiles",
        "The grid's edges cut through the cells that the counts are given for. Each counts where "
        "its centre lies, so some cells get too much, and others too little.",
        Remedy("Set ", better, "."),
    )


def edges_text(bounds: Sequence[float]) -> str:
    return f"[{', '.join(f'{edge:.9g}' for edge in bounds)}]"


def grid_for(events: pd.DataFrame | Mesh, weather: VariableInfo | None = None) -> Grid:
    """Counts, in rows or on a mesh, keep their cells whole. Single events take the weather's."""
    if not isinstance(events, pd.DataFrame):
        return grid_of_tiles(tiles_of(events), weather)
    lon, lat = events["lon"].to_numpy(), events["lat"].to_numpy()
    if "count" in events and (tiles := find_tiles(lon, lat)):
        return grid_of_tiles(tiles, weather)
    return draft_grid(weather, lon, lat) if weather else grid_over(lon, lat)


def draft_grid(variable: VariableInfo, lon: np.ndarray, lat: np.ndarray) -> Grid:
    """The variable's own cells, or round ones if it is projected, over the events' box."""
    west, south, east, north = variable.bounds
    step = round(variable.step, 9)
    if not variable.is_regular:
        step = min(ROUND_STEPS, key=lambda each: abs(math.log(each / variable.step)))
        west, south = math.ceil(west / step) * step, math.ceil(south / step) * step
    elif east - west > 360 - step / 2:  # Put the seam where the events are not.
        west = variable.corner[0] - round(variable.corner[0] / step) * step
        half_turn = round(180 / step) * step
        west = min(west, west - half_turn, key=lambda seam: np.ptp(wrap_longitude(lon, seam)))
        east = west + 360
    if variable.is_regular:  # a row that is centred on the pole is no whole cell
        south = variable.corner[1]
        if south < -90 - _NUDGE:
            south += step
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


def grid_over(lon: np.ndarray, lat: np.ndarray) -> Grid:
    """For events without weather: round cells, of 0.1° if that suits, over all but far strays."""
    lon = min((wrap_longitude(lon, seam) for seam in (-180, 0)), key=np.ptp)
    (west, east), (south, north) = map(_without_strays, (lon, lat))
    # The margin keeps an event on the last edge inside.
    east, north = east + _MARGIN, north + _MARGIN
    fine = min(_USUAL_STEP, max(east - west, north - south) / _FEWEST_CELLS_ACROSS)
    first = max((step for step in ROUND_STEPS if step <= fine), default=ROUND_STEPS[0])
    for step in ROUND_STEPS[ROUND_STEPS.index(first) :]:
        edges = [math.floor(x / step + _MARGIN) * step for x in (west, south)]
        edges += [math.ceil(east / step) * step, min(math.ceil(north / step) * step, 90)]
        if (edges[2] - edges[0]) * (edges[3] - edges[1]) <= MOST_CELLS * step**2:
            break
    return Grid.from_bounds(
        (
            *np.round(edges[:2], 9).tolist(),
            *np.round([min(edges[2], edges[0] + 360), edges[3]], 9).tolist(),
        ),
        step,
    )


def _without_strays(values: np.ndarray) -> tuple[float, float]:
    """Such as a position of 0, 0, which would stretch the grid over land that nobody observed."""
    low, high = np.quantile(values, _STRAY_QUANTILES, method="nearest")
    near = values[(values >= 2 * low - high) & (values <= 2 * high - low)]
    return float(near.min()), float(near.max())


def grid_of_tiles(tiles: Grid, weather: VariableInfo | None = None) -> Grid:
    """Cells that each hold the same whole number of tiles, under the weather and about its size."""
    west, south, east, north = (
        weather.bounds if weather else (tiles.west, -90, tiles.west + 360, 90)
    )
    step = weather.step if weather else _USUAL_STEP
    size, slack = tiles.lon_step, _EDGE_TOLERANCE * tiles.lon_step
    lefts = wrap_longitude(tiles.lon_edges[:-1], west - slack)
    lefts = np.sort(lefts[lefts + size <= east + slack])
    bottoms = tiles.lat_edges[:-1]
    bottoms = bottoms[(bottoms >= south - slack) & (bottoms + size <= north + slack)]
    if not lefts.size or not bottoms.size:
        raise InputError(
            f"The lightning spans {edges_text(tiles.bounds)}, and the weather "
            f"{edges_text((west, south, east, north))}. Use files of the same region."
        )
    counts = round(np.ptp(lefts) / size) + 1, len(bottoms)
    factor = max(round(step / size), math.ceil(math.sqrt(counts[0] * counts[1] / MOST_CELLS)), 1)
    factor = min(factor, *counts)
    # Leftover tiles get cells of their own only where no weather or pole is in the way.
    has_room = (
        not weather and east - lefts[-1] > factor * size and north - bottoms[-1] > factor * size
    )
    n_lon, n_lat = (math.ceil(n / factor) if has_room else n // factor for n in counts)
    corner = round(float(wrap_longitude(lefts[0])), 9) + 0.0, float(bottoms[0]) + 0.0
    return Grid(*corner, round(size * factor, 12), round(size * factor, 12), n_lon, n_lat)


def _cells_over(offsets: np.ndarray, length: float, step: float, trim: bool) -> tuple[int, int]:
    """The first of the cells that hold the offsets, and their number."""
    low, high = offsets.min() / step + _NUDGE, offsets.max() / step + _NUDGE
    first, end = math.floor(low), math.floor(high) + 1
    if trim and end - first >= _FEWEST_CELLS_TO_TRIM:
        if first + 1 - low < _LEAST_SHARE_OF_EDGE_CELL:
            first += 1
        if high - (end - 1) < _LEAST_SHARE_OF_EDGE_CELL:
            end -= 1
    end = max(min(end, math.floor(length / step + _EDGE_TOLERANCE)), 1)
    first = min(first, end - 1)
    return int(first), int(end - first)


def _why_apart(variable: VariableInfo, lon: np.ndarray, lat: np.ndarray) -> str:
    west, south, east, north = variable.bounds
    swapped = ((wrap_longitude(lat, west) < east) & (lon >= south) & (lon < north)).any()
    where = (
        f"No event lies under the weather. The events span longitude {lon.min():g} to "
        f"{lon.max():g} and latitude {lat.min():g} to {lat.max():g}; {variable.name} spans "
        f"{west:g} to {east:g} and {south:g} to {north:g}."
    )
    if swapped:
        remedy = Remedy(": check ", Setting("columns"))
        return Notice(
            "swapped_position", f"{where} Longitude and latitude look swapped", remedy, "."
        )
    return f"{where} Use files of the same region."
