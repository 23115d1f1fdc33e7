"""Sums over discs on the sphere. Angles are in radians, and so are distances.

The squared distance is Δlat² + cos lat₁ · cos lat₂ · Δlon², which is the haversine formula for
small angles. Events and areas are measured with the same one, so they agree even near a pole.
"""

import math

import numpy as np
from numba import njit

STRIP = 4 / 6371
"""Events are sorted by strips of latitude this wide, and by longitude within each."""

# Of a latitude, so that nothing is divided by 0 at a pole. The second keeps lattice steps modest.
_LEAST_COSINE, _LEAST_NODE_COSINE = 1e-12, 1e-6
_AREA_STRIPS = 48  # in the integral over a disc that the box cuts
_NODES_PER_RADIUS = 2  # about 13 to a disc; the errors of single events average out
_MOST_NODES = (2 * _NODES_PER_RADIUS + 1) ** 2


@njit(nogil=True, cache=True, error_model="numpy")
def _half_width(reach: float, site_lat: float) -> float:
    """No point of the disc differs more than this in longitude."""
    lowest_cosine = max(math.cos(min(abs(site_lat) + reach, math.pi / 2)), _LEAST_COSINE)
    return reach / math.sqrt(lowest_cosine * max(math.cos(site_lat), _LEAST_COSINE))


@njit(nogil=True, cache=True, error_model="numpy")
def disc_sums(
    site_lon: np.ndarray,
    site_lat: np.ndarray,
    last_discs: np.ndarray,
    radii: np.ndarray,
    south: float,
    starts: np.ndarray,
    lon: np.ndarray,
    lat: np.ndarray,
    cosine: np.ndarray,
    day: np.ndarray,
    values: np.ndarray,
    day_weeks: np.ndarray,
    week_months: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each site and each of its discs up to the last: totals, squares and days with events.

    `values` has two columns. Their totals, and the sums of their squared weekly totals, are shaped
    (column, site, disc, month). `starts` has the first row of each strip, from `south`.
    """
    totals = np.zeros((2, len(site_lon), len(radii), 12))
    squares = np.zeros_like(totals)
    days = np.zeros((len(site_lon), len(radii)), np.int64)
    limits = radii**2
    weekly = np.empty((len(week_months), len(radii), 2))
    nearest = np.empty(len(day_weeks), np.int64)
    for site in range(len(site_lon)):
        x, y, last = site_lon[site], site_lat[site], last_discs[site]
        reach, site_cosine = radii[last], math.cos(y)
        weekly[:], nearest[:] = 0.0, len(radii)
        width, disc = _half_width(reach, y), last
        lowest = max(math.floor((y - reach - south) / STRIP), 0)
        for strip in range(lowest, min(int((y + reach - south) / STRIP) + 1, len(starts) - 1)):
            gap = max(abs(south + (strip + 0.5) * STRIP - y) - STRIP / 2, 0.0)
            half = width * math.sqrt(max(1 - (gap / reach) ** 2, 0.0))
            own = lon[starts[strip] : starts[strip + 1]]
            first = starts[strip] + np.searchsorted(own, x - half)
            end = starts[strip] + np.searchsorted(own, x + half, "right")
            for row in range(np.uint64(first), np.uint64(end)):  # spares a test for negative rows
                squared = (lat[row] - y) ** 2 + site_cosine * cosine[row] * (lon[row] - x) ** 2
                if squared > limits[last]:
                    continue
                # Along a strip, an event is mostly in the same disc as the one before.
                while squared > limits[np.uint64(disc)]:
                    disc += 1
                while disc > 0 and squared <= limits[np.uint64(disc - 1)]:
                    disc -= 1
                week = day_weeks[day[row]]
                weekly[week, np.uint64(disc), 0] += values[row, 0]
                weekly[week, np.uint64(disc), 1] += values[row, 1]
                nearest[day[row]] = min(nearest[day[row]], disc)
        new_days = np.bincount(nearest, minlength=len(radii) + 1)
        days[site] = np.cumsum(new_days[:-1])
        for week, month in enumerate(week_months):
            for column in range(2):
                inside = 0.0
                for disc in range(last + 1):
                    inside += weekly[week, disc, column]
                    totals[column, site, disc, month] += inside
                    squares[column, site, disc, month] += inside * inside
    return totals, squares, days


@njit(nogil=True, cache=True, error_model="numpy")
def _area_inside(x: float, y: float, radius: float, box: np.ndarray) -> float:
    """The area of a disc's part inside the box (west, south, east, north)."""
    west, south, east, north = box[0], box[1], box[2], box[3]
    width = _half_width(radius, y)
    if west <= x - width and x + width <= east and south <= y - radius and y + radius <= north:
        return math.pi * radius**2
    if south >= y + radius or north <= y - radius:
        return 0.0
    # Strips at equal angles round the disc, so that its blunt ends cost no accuracy.
    start = math.asin(max((south - y) / radius, -1.0))
    step = (math.asin(min((north - y) / radius, 1.0)) - start) / _AREA_STRIPS
    area, site_cosine = 0.0, max(math.cos(y), _LEAST_COSINE)
    for strip in range(_AREA_STRIPS):
        angle = start + (strip + 0.5) * step
        cosine, half = math.cos(y + radius * math.sin(angle)), radius * math.cos(angle)
        width = half / math.sqrt(cosine * site_cosine)
        area += max(min(x + width, east) - max(x - width, west), 0.0) * cosine * half * step
    return area


@njit(nogil=True, cache=True, error_model="numpy")
def disc_areas(
    site_lon: np.ndarray,
    site_lat: np.ndarray,
    last_discs: np.ndarray,
    radii: np.ndarray,
    box: np.ndarray,
    shifts: np.ndarray,
) -> np.ndarray:
    """Each disc's area inside the box, as a mean over some (east, north) shifts of the disc."""
    areas = np.zeros((len(site_lon), len(radii)))
    for site in range(len(site_lon)):
        stretch = 1 / max(math.cos(site_lat[site]), _LEAST_COSINE)
        for east, north in shifts:
            x, y = site_lon[site] + east * stretch, site_lat[site] + north
            for disc in range(last_discs[site] + 1):
                areas[site, disc] += _area_inside(x, y, radii[disc], box)
    return areas / len(shifts)


@njit(nogil=True, cache=True, error_model="numpy")
def cell_sums(
    site_lon: np.ndarray,
    site_lat: np.ndarray,
    last_discs: np.ndarray,
    radii: np.ndarray,
    lon: np.ndarray,
    lat: np.ndarray,
    values: np.ndarray,
) -> np.ndarray:
    """From values by (lat, lon, month), their sums over the cells centred in each disc."""
    sums = np.zeros((len(site_lon), len(radii), 12))
    limits = radii**2
    for site in range(len(site_lon)):
        x, y, last = site_lon[site], site_lat[site], last_discs[site]
        columns = np.flatnonzero(np.abs(lon - x) <= _half_width(radii[last], y))
        for row in np.flatnonzero(np.abs(lat - y) <= radii[last]):
            squeeze = math.cos(y) * math.cos(lat[row])
            for column in columns:
                squared = (lat[row] - y) ** 2 + squeeze * (lon[column] - x) ** 2
                if squared <= limits[last]:
                    disc = np.searchsorted(limits, squared)
                    for month in range(12):
                        sums[site, disc, month] += values[row, column, month]
        for disc in range(1, last + 1):
            sums[site, disc] += sums[site, disc - 1]
    return sums


@njit(nogil=True, cache=True, error_model="numpy")
def _share_between(centre: float, size: float, low: float, high: float) -> float:
    return max(min(centre + size / 2, high) - max(centre - size / 2, low), 0.0) / size


@njit(nogil=True, cache=True, error_model="numpy")
def unshared_parts(lon: np.ndarray, lat: np.ndarray, radius: float, box: np.ndarray) -> np.ndarray:
    """For one day's events: the share of each one's disc that falls to it, inside the box.

    A place in n discs gives each of them 1/n, so the shares add up to the area that had an event
    within the radius. The places are nodes of a lattice, held in a hash table: the work per event
    is then the same for any radius and any storm.
    """
    spacing, size = radius / _NODES_PER_RADIUS, 64
    while size < len(lon) * _MOST_NODES:
        size *= 2
    keys, discs = np.empty(size, np.int64), np.zeros(size, np.int32)
    slots = np.empty(len(lon) * _MOST_NODES, np.int64)
    inside = np.empty(len(slots), np.float32)
    ends, used = np.zeros(len(lon) + 1, np.int64), 0
    for event in range(len(lon)):
        x, y = lon[event], lat[event]
        for row in range(math.ceil((y - radius) / spacing), math.floor((y + radius) / spacing) + 1):
            step = spacing / max(math.cos(row * spacing), _LEAST_NODE_COSINE)
            half = math.sqrt(max(radius**2 - (row * spacing - y) ** 2, 0.0)) / spacing
            share = _share_between(row * spacing, spacing, box[1], box[3])
            for column in range(math.ceil(x / step - half), math.floor(x / step + half) + 1):
                key = row * 2**32 + column
                slot = (row * 40_503 + column * 7) & (size - 1)
                while discs[slot] and keys[slot] != key:
                    slot = (slot + 1) & (size - 1)
                keys[slot] = key
                discs[slot] += 1
                slots[used] = slot
                inside[used] = share * _share_between(column * step, step, box[0], box[2])
                used += 1
        ends[event + 1] = used
    parts = np.zeros(len(lon))
    for event in range(len(lon)):
        for node in range(ends[event], ends[event + 1]):
            parts[event] += inside[node] / discs[slots[node]]
        parts[event] /= ends[event + 1] - ends[event]
    return parts
