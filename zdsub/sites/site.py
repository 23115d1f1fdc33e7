"""One site, from what a user typed or a link holds."""

import re
from typing import NamedTuple

from zdsub.geography.towns import find_town, towns_within
from zdsub.grid import Grid, wrap_longitude
from zdsub.sites.site_list import parse_site, position_text


class Site(NamedTuple):
    name: str
    lon: float
    lat: float


def site_text(lon: float, lat: float, name: str = "") -> str:
    """What `locate_site` reads."""
    return f"{name} @ " * bool(name) + f"{lon:.8g},{lat:.8g}"


def locate_site(text: str, grid: Grid) -> Site:
    """From "lon, lat", "name @ lon, lat" or a town's name. By default, the grid's largest town."""
    name, _, position = (part.strip() for part in text.rpartition("@"))
    if re.search(r"\d", position):
        # A space alone may part the two numbers.
        lon, lat = parse_site(re.sub(r"^([^\s,;]+) +(?=[^\s,;]+$)", r"\1,", position))
    elif position or len(towns_within(grid.bounds)):
        return Site(*find_town(position or towns_within(grid.bounds)["name"][0], grid.bounds))
    else:
        lon = round(float(wrap_longitude(grid.lon[grid.n_lon // 2], -180)), 4)
        lat = round(float(grid.lat[grid.n_lat // 2]), 4)
    return Site(name or position_text(lon, lat), lon, lat)
