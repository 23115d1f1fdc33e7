"""Towns on a map. The card's script thins them as it zooms, with no help from the server."""

from dataclasses import dataclass
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from holoviews.core import Dimensioned

from zdsub.figures.base import Exhibit, Figure, options_of, styled
from zdsub.geography.basemap import CREDIT, Places, town_labels
from zdsub.grid import Bounds

INK = "#20242b"
BACKING_ALPHA = 0.6

# Shares of the view beyond which a name would be cut off by the frame.
_LEFT_EDGE, _RIGHT_EDGE, _TOP_EDGE = 0.1, 0.9, 0.94


def leaning(towns: pd.DataFrame, view: Bounds) -> tuple[np.ndarray, np.ndarray]:
    """A name near an edge leans inwards: its alignment, and whether it hangs below its town."""
    west, south, east, north = view
    across, up = (towns["lon"] - west) / (east - west), (towns["lat"] - south) / (north - south)
    sides = np.select([across < _LEFT_EDGE, across > _RIGHT_EDGE], ["left", "right"], "center")
    return sides, (up > _TOP_EDGE).to_numpy()


@dataclass(frozen=True)
class Towns:
    """A hook, and no layer, since HoloViews has no element that thins itself."""

    bounds: Bounds
    labelled: Places = ()

    def __call__(self, plot: Any, _element: Dimensioned) -> None:
        from bokeh.core.properties import field
        from bokeh.models import CDSView, ColumnDataSource, IndexFilter

        figure = plot.state
        if (towns := town_labels(self.bounds, self.labelled)).empty:
            return
        numbers = {
            f"town_{key}": towns[key].to_numpy(np.float32) for key in ("lon", "lat", "scale")
        }
        sides, is_high = leaning(towns, self.bounds)
        anchors = [f"{'top' if h else 'bottom'}_{s}" for h, s in zip(is_high, sides, strict=True)]
        places = {"town_anchor": anchors, "town_lift": np.where(is_high, 4, -4).tolist()}
        source = ColumnDataSource({"town": list(towns["name"]), **numbers, **places})
        shown = IndexFilter(indices=[])
        common = {"x": "town_lon", "y": "town_lat", "source": source, "view": CDSView(filter=shown)}
        figure.scatter(size=5, fill_color=INK, line_color="#ffffff", name="towns", **common)
        figure.text(
            text="town",
            y_offset="town_lift",
            anchor=field("town_anchor"),
            text_font_size="11px",
            text_color=INK,
            background_fill_color="#ffffff",
            background_fill_alpha=BACKING_ALPHA,
            padding=(1, 0),
            border_radius=2,
            **common,
        )


def towns_of(plot: Dimensioned) -> Towns | None:
    hooks = options_of(plot).get("hooks", ())
    return next((hook for hook in hooks if isinstance(hook, Towns)), None)


def towns_with_room(hook: Towns, view: Bounds, height_pixels: float) -> pd.DataFrame:
    """Those that the dashboard would name on a map of this height."""
    west, south, east, north = view
    towns = town_labels(hook.bounds, hook.labelled)
    in_view = towns["lon"].between(west, east) & towns["lat"].between(south, north)
    return towns[in_view & (towns["scale"] > (north - south) / height_pixels)]


def town_layers(x: Any, y: Any, names: pd.Series, axes: list[Any]) -> list[hv.Element]:
    """Towns that stay as they are when the map is zoomed."""
    if names.empty:
        return []
    backing = {"background_fill_color": "#ffffff", "background_fill_alpha": BACKING_ALPHA}
    labels = hv.Labels((x, y, names.to_numpy(object)), axes, "town")
    return [
        styled(hv.Points((x, y), axes), color=INK, line_color="#ffffff", size=5),
        styled(labels, text_color=INK, text_font_size="11px", text_baseline="bottom", **backing),
    ]


def credit_for(exhibit: Exhibit) -> str:
    """The sentences that licences ask for under a figure: its data's, and its towns' if any."""
    if not isinstance(exhibit, Figure):
        return ""
    hooks = map(towns_of, exhibit.plots)
    has_towns = any(len(town_labels(hook.bounds, hook.labelled)) for hook in hooks if hook)
    return f"{exhibit.credit} {CREDIT if has_towns else ''}".strip()
