"""Kilometres on a plane, for the spatial summaries.

The projection keeps areas, so intensities per km² are true everywhere. Distances are true at the
centre, and are stretched or shrunk more the further out they lie. A box of longitudes and latitudes
has curved sides on this plane, so K and J use the largest rectangle inside it, found by a search
over its width. Events outside that rectangle are left out. A polygon first gives way to the largest
box inside it.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Proj

from zdsub.errors import InputError
from zdsub.grid import EARTH_RADIUS_KM, Bounds, Grid, normalise_bounds, wrap_longitude
from zdsub.shapes import Shape

_SEARCH_POINTS = 401
_SEARCH_PIXELS = 300  # along each side of a polygon


class EqualAreaProjection:
    """Lambert's azimuthal equal-area projection on our sphere, centred on a box, in km."""

    def __init__(self, bounds: Bounds) -> None:
        self.bounds = normalise_bounds(bounds)
        west, south, east, north = self.bounds
        self.centre = (west + east) / 2, (south + north) / 2
        self._project = Proj(
            proj="laea", lon_0=self.centre[0], lat_0=self.centre[1], R=EARTH_RADIUS_KM
        )

    def forward(self, lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Km east and north of the centre. NaN stays NaN, so outlines keep their breaks."""
        x, y = self._project(*_same_shape(lon, lat))
        return np.asarray(x), np.asarray(y)

    def inverse(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Longitude and latitude. Longitudes run past 180 if the box does."""
        lon, lat = self._project(*_same_shape(x, y), inverse=True)
        return wrap_longitude(lon, self.centre[0] - 180), np.asarray(lat)

    @cached_property
    def window(self) -> tuple[float, float, float, float]:
        """The largest upright rectangle inside the box, as (xmin, ymin, xmax, ymax) in km.

        Use it for K and J, whose edge corrections need a rectangle that was observed throughout.
        """
        west, south, east, north = self.bounds
        if east - west > 180:
            raise InputError(
                f"A region {east - west:g}° wide is too large to flatten. Choose one up to 180°."
            )
        # The box is symmetric about its central meridian, so its eastern half decides.
        half = np.linspace(self.centre[0], east, _SEARCH_POINTS)
        side_x, side_y = self.forward(east, np.linspace(south, north, _SEARCH_POINTS))
        south_x, south_y = self.forward(half, south)
        north_x, north_y = self.forward(half, north)

        # Each candidate half-width leaves a span between the parallels...
        widths = np.linspace(0, side_x.max(), 10 * _SEARCH_POINTS)[1:]
        bottom = np.interp(widths, south_x, np.maximum.accumulate(south_y))
        top = np.interp(widths, north_x, np.minimum.accumulate(north_y))
        # ...and one along the meridian, which narrows both ways from its widest point.
        widest = int(side_x.argmax())
        below, above = slice(None, widest + 1), slice(None, widest - 1 if widest else None, -1)
        bottom = np.maximum(bottom, np.interp(widths, side_x[below], side_y[below], left=-np.inf))
        top = np.minimum(top, np.interp(widths, side_x[above], side_y[above], left=np.inf))
        best = np.argmax(widths * (top - bottom))
        return -float(widths[best]), float(bottom[best]), float(widths[best]), float(top[best])


def largest_box(shape: Shape, bounds: Bounds) -> Bounds:
    """The largest box inside both the shape and `bounds`, among those made of whole pixels.

    Row by row, each pixel keeps the tallest box that ends on it, and how wide that box can be.
    """
    if shape.box:
        return bounds
    size = _SEARCH_PIXELS
    pixels = Grid.of_pixels(bounds, (size, size))
    inside, columns = shape.share_map(pixels) == 1, np.arange(size)
    lon, lat = pixels.lon_edges.tolist(), pixels.lat_edges.tolist()
    sines = np.sin(np.radians(lat))
    bottom, left, right = np.zeros(size, int), np.zeros(size, int), np.full(size, size)
    largest, box = 0.0, None
    for top, row in enumerate(inside, 1):
        run_starts = np.maximum.accumulate(np.where(row, 0, columns + 1))
        run_ends = np.minimum.accumulate(np.where(row, size, columns)[::-1])[::-1]
        bottom = np.where(row, bottom, top)
        left = np.where(row, np.maximum(left, run_starts), 0)
        right = np.where(row, np.minimum(right, run_ends), size)
        areas = (right - left) * (sines[top] - sines[bottom])
        if areas[best := areas.argmax()] > largest:
            largest = areas[best]
            box = lon[left[best]], lat[bottom[best]], lon[right[best]], lat[top]
    if box is None:
        raise InputError("No rectangle fits inside this region. Draw a box on the Strikes page.")
    return box


def _same_shape(first: ArrayLike, second: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    first, second = np.broadcast_arrays(np.asarray(first, float), np.asarray(second, float))
    return first, second
