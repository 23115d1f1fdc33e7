"""The maps' plane as a Cartopy projection, so that layers in any other land in their place."""

import math

import cartopy.crs as ccrs
import shapely
from holoviews.core import Dimensioned

from zdsub.figures.towns import towns_of

_RADIUS = ccrs.WGS84_SEMIMAJOR_AXIS
_METRES_PER_DEGREE = math.radians(_RADIUS)


class _PastTheDateLine(ccrs.Projection):
    """Like PlateCarree, but x is still the longitude where that runs past 180."""

    def __init__(self, centre: float) -> None:
        terms = {"proj": "eqc", "lon_0": centre, "x_0": centre * _METRES_PER_DEGREE}
        sphere = ccrs.Globe(ellipse=None, semimajor_axis=_RADIUS, semiminor_axis=_RADIUS)
        super().__init__([*terms.items(), ("to_meter", _METRES_PER_DEGREE)], globe=sphere)
        self.bounds = (centre - 180, centre + 180, -90, 90)
        self.threshold = 0.5

    @property
    def boundary(self) -> shapely.LinearRing:
        west, east, south, north = self.bounds
        return shapely.box(west, south, east, north, ccw=False).exterior


def projection_of(plot: Dimensioned) -> ccrs.Projection | None:
    """None unless its axes are longitude and latitude."""
    if (towns := towns_of(plot)) is None:
        return None
    west, _, east, _ = towns.bounds
    return (
        ccrs.PlateCarree() if west >= -180 and east <= 180 else _PastTheDateLine((west + east) / 2)
    )
