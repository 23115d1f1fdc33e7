"""Small maps side by side as one picture, which draws far faster than a plot for each."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np

from zdsub.figures.base import GREY, chart, styled
from zdsub.figures.maps import KeepShape, raster, shape_ratio
from zdsub.figures.towns import INK
from zdsub.geography.basemap import outlines
from zdsub.grid import Bounds

_AXES = ["across", "up"]
_GAP = np.full((1, 2), np.nan)
_EDGE = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
_SPACING, _HEADROOM = 0.03, 0.16  # between the maps, and for a name, as shares of a map's width


def plain_image(values: np.ndarray, box: Any, label: str, **options: Any) -> hv.Image:
    """A `raster` whose axes are not longitude and latitude."""
    image = raster(values, box, label, hover=False, axes=_AXES, **options)
    return styled(image, hover_tooltips=[(label, "@image{0,0.[0000]}")])


def mosaic(
    fields: np.ndarray,
    names: Sequence[str],
    bounds: Bounds,
    label: str,
    limits: tuple[float, float],
    columns: int,
) -> hv.Overlay:
    """`fields` are (map, lat, lon), on one log scale. The layers are picture, lines and names."""
    west, south, east, north = bounds
    (count, height, width), ratio = fields.shape, shape_ratio(bounds)
    across = width + int(np.ceil(_SPACING * width)) * (columns > 1)
    up, rows = height + int(np.ceil(_HEADROOM * ratio * height)), -(-count // columns)
    picture = np.full((rows * up, columns * across), np.nan, np.float32)
    outline = np.concatenate([part for lines in outlines(bounds) for part in (lines, _GAP)])
    outline = np.concatenate(
        [(outline - (west, south)) / (east - west, north - south), _EDGE, _GAP]
    )
    lines, places = [], []
    for index, values in enumerate(fields):
        left, bottom = index % columns * across, (rows - 1 - index // columns) * up
        picture[bottom : bottom + height, left : left + width] = np.maximum(values, 1e-30)
        lines.append(outline * (width, height) + (left, bottom))
        places.append((left, bottom + 1.01 * height, names[index]))
    box = (0, 0, *picture.shape[::-1])
    look: dict[str, Any] = {"log": True, "below": "#ffffff", "missing": "transparent"}
    return chart(
        plain_image(picture, box, label, limits=limits, **look),
        styled(
            hv.Curve(np.concatenate(lines).astype(np.float32), *_AXES), color=INK, line_width=0.5
        ),
        styled(
            hv.Labels(places, _AXES, "name"),
            text_color=GREY,
            text_align="left",
            text_baseline="bottom",
            text_font_size="9pt",
        ),
        xlim=(0, box[2]),
        ylim=(0, box[3]),
        xaxis=None,
        yaxis=None,
        show_grid=False,
        show_frame=False,
        hooks=[KeepShape(ratio * (box[2] / width) / (box[3] / height))],
    )
