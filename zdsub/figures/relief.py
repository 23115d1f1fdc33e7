"""Pale shaded relief to lie behind events, smooth at any zoom."""

from functools import lru_cache

import holoviews as hv
import numpy as np
from scipy.ndimage import map_coordinates

from zdsub.explore.strikes import KM_PER_DEGREE
from zdsub.figures.base import styled
from zdsub.figures.maps import raster
from zdsub.geography.relief import PIXELS_PER_DEGREE, relief_window
from zdsub.grid import Bounds, wrap_longitude

# A shade is a place in this list, and one byte, since the image is sent at each zoom.
_COLOURS = ["#dbe7f0", *("#" + 3 * f"{grey:02x}" for grey in range(252, 172, -1))]
_SEA = 0
_LOWLAND, _PER_METRE, _PER_SLOPE = 10, 0.014, 220


def _shades(heights: np.ndarray, pixel_metres: float) -> np.ndarray:
    """Darker where the land is high, or faces away from a light in the north-west."""
    northward, eastward = np.gradient(heights, pixel_metres)
    return _LOWLAND + _PER_METRE * heights.clip(0, 4000) + _PER_SLOPE * (northward - eastward)


@lru_cache(maxsize=16)
def relief_image(bounds: Bounds, shape: tuple[int, int]) -> hv.Image:
    west, south, east, north = bounds
    rim = 2 / PIXELS_PER_DEGREE  # to interpolate up to the edges
    start = float(wrap_longitude(west - rim))
    width = min(east - west + 2 * rim, 360)
    window = (start, max(south - rim, -90), start + width, min(north + rim, 90))
    lon, lat, heights = relief_window(window)
    stride = max(min(np.floor_divide(heights.shape, shape)), 1)
    heights, step = heights[::stride, ::stride], stride / PIXELS_PER_DEGREE
    first_lon = lon[0] + 360 * round((west - lon[0]) / 360)
    rows = (np.linspace(south, north, 2 * shape[0] + 1)[1::2] - lat[0]) / step
    columns = (np.linspace(west, east, 2 * shape[1] + 1)[1::2] - first_lon) / step
    places = np.meshgrid(rows, columns, indexing="ij")
    shades = _shades(np.nan_to_num(heights), 1000 * KM_PER_DEGREE * step)
    shades = map_coordinates(shades, places, mode="nearest").clip(_SEA + 1, len(_COLOURS) - 1)
    shades[map_coordinates(np.isnan(heights) * 1.0, places, mode="nearest") > 0.5] = _SEA
    limits = (-0.5, len(_COLOURS) - 0.5)
    image = raster(
        shades, bounds, "Relief", limits=limits, colours=_COLOURS, colour_bar=False, hover=False
    )
    image.data = image.data.astype(np.uint8)
    return styled(image, clabel="")
