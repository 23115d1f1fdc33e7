"""Events in discs on the sphere. Angles are in radians, and so are distances.

The squared distance is Δlat² + cos lat₁ · cos lat₂ · Δlon², which is the haversine formula for
small angles.
"""

import math

import numpy as np
from numba import njit

STRIP = 4 / 6371
"""Events are sorted by strips of latitude this wide, and by longitude within each."""

# Of a latitude, so that nothing is divided by 0 at a pole. The second keeps lattice steps modest.
_LEAST_COSINE, _LEAST_NODE_COSINE = 1e-12, 1e-6
_NODES_PER_RADIUS = 2  # about 13 to a disc; the errors of single events average out
_MOST_NODES = (2 * _NODES_PER_RADIUS + 1) ** 2
_MARGIN = 2 * _NODES_PER_RADIUS + 2  # nodes that the discs add to the span of their centres


@njit(nogil=True, cache=True, error_model="numpy")
def _half_width(reach: float, site_lat: float) -> float:
    """No point of the disc differs more than this in longitude."""
    lowest_cosine = max(math.cos(min(abs(site_lat) + reach, math.pi / 2)), _LEAST_COSINE)
    return reach / math.sqrt(lowest_cosine * max(math.cos(site_lat), _LEAST_COSINE))


@njit(nogil=True, cache=True, error_model="numpy")
def disc_counts(
    site_lon: np.ndarray,
    site_lat: np.ndarray,
    radius: float,
    south: float,
    n_days: int,
    starts: np.ndarray,
    lon: np.ndarray,
    lat: np.ndarray,
    cosines: np.ndarray,
    day: np.ndarray,
    counts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The events within the radius of each site, and their days.

    `starts` has the first row of each strip, from `south`.
    """
    events, days = np.zeros(len(site_lon), np.int64), np.zeros(len(site_lon), np.int64)
    seen_from = np.full(n_days, -1)
    for site in range(len(site_lon)):
        x, y = site_lon[site], site_lat[site]
        width, cosine = _half_width(radius, y), math.cos(y)
        lowest = max(math.floor((y - radius - south) / STRIP), 0)
        for strip in range(lowest, min(int((y + radius - south) / STRIP) + 1, len(starts) - 1)):
            own = lon[starts[strip] : starts[strip + 1]]
            first = starts[strip] + np.searchsorted(own, x - width)
            for row in range(first, starts[strip] + np.searchsorted(own, x + width, "right")):
                if (lat[row] - y) ** 2 + cosine * cosines[row] * (lon[row] - x) ** 2 <= radius**2:
                    events[site] += counts[row]
                    days[site] += seen_from[day[row]] != site
                    seen_from[day[row]] = site
    return events, days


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
    spacing = radius / _NODES_PER_RADIUS
    # Where the lattice round the events is small, neighbouring nodes get neighbouring slots.
    row_stride, column_stride = int((lon.max() - lon.min()) / spacing) + _MARGIN, 1
    wanted = row_stride * (int((lat.max() - lat.min()) / spacing) + _MARGIN)
    if wanted > len(lon) * _MOST_NODES:
        row_stride, column_stride, wanted = 40_503, 7, len(lon) * _MOST_NODES
    size = 64
    while size < wanted:
        size *= 2
    keys, discs = np.empty(size, np.int64), np.zeros(size, np.int32)
    slots = np.empty(len(lon) * _MOST_NODES, np.uint32)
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
                slot = (row * row_stride + column * column_stride) & (size - 1)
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
