"""The map of density or thunderstorm days, and the events round a site."""

from contextlib import suppress

import holoviews as hv
import numpy as np

from zdsub.errors import InputError
from zdsub.figures.base import BLUE, VERMILION, Figure, styled
from zdsub.figures.maps import LAT, LON, cell_raster, map_plot
from zdsub.figures.sites.selection import SiteSelection
from zdsub.figures.strikes.dots import MOST_DOTS
from zdsub.figures.towns import INK
from zdsub.grid import wrap_longitude
from zdsub.patterns.pattern import thin
from zdsub.sites.discs import LARGEST_RADIUS_KM
from zdsub.sites.estimates import SiteMaps, site_maps
from zdsub.sites.history import events_around, ring
from zdsub.text import sentence_case

QUANTITIES = {"Density": "density", "Thunderstorm days": "thunder_days"}

_PAPER = "#f6f4ef"


def fields_of(selection: SiteSelection) -> SiteMaps:
    return site_maps(selection.workspace, selection.dataset, selection.radius_km, selection.dates)


def field_labels(selection: SiteSelection) -> dict[str, str]:
    per = selection.per(np.nanmax(fields_of(selection).months_covered))
    return {
        "density": f"{sentence_case(selection.events)} per km² {per}",
        "thunder_days": f"Thunderstorm days {per}, {selection.near}",
    }


def _marker(selection: SiteSelection) -> hv.Points:
    """Empty if the site cannot be found, which its own card says."""
    places = []
    with suppress(InputError):
        _, lon, lat = selection.site
        places.append((float(wrap_longitude(lon, selection.dataset.grid.west)), lat))
    look = {"color": "#2ee6ff", "line_color": INK, "line_width": 1.5, "apply_ranges": False}
    return styled(hv.Points(places, [LON, LAT]), marker="diamond", size=17, **look)


def climate_map(
    selection: SiteSelection, quantity: str = "density", *, marked: bool = True
) -> Figure:
    grid, fields = selection.dataset.grid, fields_of(selection)
    values, label = getattr(fields, quantity), field_labels(selection)[quantity]
    high = float(np.nanmax(values, initial=0)) or 1.0
    layer = cell_raster(values, grid, label.partition(",")[0], limits=(0, high))
    uneven = np.nanmin(fields.months_covered) < np.nanmax(fields.months_covered)
    return Figure(
        name=f"site-map-{quantity.replace('_', '-')}",
        title=f"{label}: {selection.record.dates}",
        caption="The estimate for a site at the centre of each cell, smoothed as far as the record "
        "needs." + " A diamond marks the chosen site." * marked,
        hint="Click to choose another.",
        footer=selection.footer,
        notes=("Some cells were observed in fewer months than others.",) * bool(uneven),
        plots=(map_plot(grid.bounds, [layer], [_marker(selection)] if marked else []),),
        frame=(selection.dataset.key, label, selection.dates, selection.radius_km),
        moving=(-1,),
    )


def surroundings_map(selection: SiteSelection) -> Figure:
    radius, (name, lon, lat) = selection.radius_km, selection.site
    reach = min(2 * radius, LARGEST_RADIUS_KM)
    events = events_around(*selection.disc(reach))
    drawn = events.iloc[thin(np.arange(len(events)), MOST_DOTS)]
    lon = float(wrap_longitude(lon, selection.dataset.grid.west))
    radii = sorted({radius / 2, radius, reach})
    rings = [ring(lon, lat, km) for km in radii]
    (west, south), (east, north) = (
        ends(ring(lon, lat, 1.15 * reach), 0) for ends in (np.min, np.max)
    )
    bounds = (float(west), float(south), float(east), float(north))
    blank = hv.Image(np.zeros((2, 2)), kdims=[LON, LAT], bounds=bounds)
    ground = styled(blank, cmap=[_PAPER], clim=(0, 1))
    when = drawn["time"].dt.strftime("%Y-%m-%d %H:%M")
    columns = (drawn["lon"], drawn["lat"], when, drawn["distance_km"])
    dots = styled(
        hv.Points(columns, [LON, LAT], ["when", "km"]),
        color=BLUE,
        size=5 if len(drawn) < 500 else 3,
        alpha=0.7,
        hover_tooltips=[("UTC", "@when"), ("Distance", "@km{0.0} km")],
    )
    lines = [
        styled(
            hv.Path([points], [LON, LAT]), color=VERMILION, line_width=2 if km == radius else 0.8
        )
        for points, km in zip(rings, radii, strict=True)
    ]
    names = [
        (lon, points[:, 1].min(), f"{km:g} km") for points, km in zip(rings, radii, strict=True)
    ]
    look = {"text_font_size": "11px", "background_fill_color": _PAPER, "background_fill_alpha": 0.9}
    labels = styled(hv.Labels(names, [LON, LAT], "text"), text_color=VERMILION, **look)
    share = f"a random {MOST_DOTS:,} of " * (len(drawn) < len(events))
    return Figure(
        name="site-surroundings",
        title=f"{sentence_case(selection.events)} around {name}: {selection.record.dates}",
        caption=f"Dots mark {share}the {len(events):,} {selection.events} within {reach:g} km. The "
        "bold ring is the chosen radius.",
        footer=selection.footer,
        plots=(map_plot(bounds, [ground], [dots, *lines, labels, _marker(selection)]),),
    )
