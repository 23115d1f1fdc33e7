"""What a card's script needs to lay out a figure's plots, and what it reports back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from zdsub.figures.base import Figure, options_of
from zdsub.figures.maps import shape_of

from .rendering import rendered

_EDGES = ("x0", "y0", "x1", "y1")


@dataclass(frozen=True)
class Interactions:
    """Callbacks get data coordinates; times come as milliseconds since 1970.

    Maps of the same extent zoom together if their cards name the same `link`.
    `on_box` needs a box-select tool on the plot. It and `on_zoom` get x0, y0, x1, y1.
    """

    link: str = ""
    on_zoom: Callable[[float, float, float, float], None] | None = None
    on_box: Callable[[float, float, float, float], None] | None = None
    on_tap: Callable[[float, float], None] | None = None

    @property
    def callbacks(self) -> dict[str, Callable[..., None]]:
        every = {"zoom": self.on_zoom, "box": self.on_box, "tap": self.on_tap}
        return {kind: callback for kind, callback in every.items() if callback}

    def receive(self, message: Mapping[str, Any]) -> None:
        kind = message["kind"]
        numbers = [message.get(name) for name in (("x", "y") if kind == "tap" else _EDGES)]
        if all(isinstance(number, int | float) for number in numbers):
            self.callbacks[kind](*numbers)


def plot_parameters(figure: Figure, interactions: Interactions) -> dict[str, Any]:
    """The card's `figure` and `plot_values`. A plot that is yet to be rendered has no id."""
    plots, values = [], {}
    for plot in figure.plots:
        entry = {"ratio": shape_of(plot), "height": options_of(plot).get("height")}
        if ready := rendered(plot):
            entry |= {"id": ready.id, "document": ready.document}
            values[ready.id] = ready.values
        plots.append(entry)
    layout = {
        "plots": plots,
        "columns": figure.columns,
        "min_width": figure.min_width,
        "frame": None if figure.frame is None else str(hash(figure.frame)),
        "link": interactions.link,
        "reports": list(interactions.callbacks),
    }
    return {"figure": layout, "plot_values": values}
