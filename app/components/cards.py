"""The frame around each figure and table: its plots, words, progress and downloads."""

import base64
import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import panel as pn
import param
from panel.custom import Children

from zdsub.errors import InputError
from zdsub.figures.base import Exhibit, Figure, Table, options_of
from zdsub.figures.maps import shape_of
from zdsub.figures.towns import credit_for
from zdsub.progress import Step

from ..runtime.compat import Component
from ..runtime.dispatch import Dispatcher, error_message
from ..wording import Fields, on_page
from .rendering import rendered

_EDGES = ("x0", "y0", "x1", "y1")

Action = Callable[[], None]
Download = Callable[[], tuple[str, bytes]]
"""Makes a file's name and content. It runs off the page's thread."""

_LONGEST_DRAWING_SECONDS = 2  # a hidden card never says that it is done
_NO_PLOTS: dict[str, Any] = {"figure": {}, "plot_values": {}}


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


class Card(Component):
    """Shows one exhibit at a time. The browser treats all of its text as text.

    `controls` are widgets under the title, and `switches` small ones beside it. Give them once:
    Material widgets lose their style when moved. `basis` is the width in pixels below which the
    card moves to a row of its own.
    """

    title = param.String("")
    caption = param.String("")
    notes = param.List([])
    message = param.String("")
    buttons = param.List([])
    formats = param.List([])
    table = param.Dict({})
    stale = param.Boolean(False, doc="What is shown belongs to earlier choices.")
    progress = param.Dict({}, doc="Label and share of the work under way; empty if none.")
    controls = Children()
    switches = Children()
    figure = param.Dict({})
    plot_values = param.Dict({})

    static_name, more_scripts = "card", ("plots.js",)

    def __init__(
        self,
        title: str = "",
        *,
        basis: int = 420,
        interactions: Interactions | None = None,
        on_row: Callable[[int, int], None] | None = None,
        fields: Fields | None = None,
        **params: Any,
    ) -> None:
        """`title` stands until there is an exhibit. `on_row` gets a clicked row and column.

        Its warnings and errors advise only the `fields`, and those of the sidebar.
        """
        styles = {"flex": f"1 1 {basis}px", "min-width": "0", "align-self": "stretch"}
        super().__init__(
            title=title,
            sizing_mode="stretch_width",
            margin=0,
            styles=styles,
            **params,
        )
        self.exhibit: Exhibit | None = None
        self.fields = fields or {}
        self._plain_title = title
        self._interactions = interactions or Interactions()
        self._on_row = on_row
        self._actions: Mapping[str, Action] = {}
        self._stop: Action | None = None
        self._exports: dict[str, str] = {}  # the exhibit's own formats, by label
        self._downloads: dict[str, Download] = {}
        self._drawn_by = 0.0
        self._dispatcher = Dispatcher()

    def display(
        self, exhibit: Exhibit | str, *, downloads: Mapping[str, Download] | None = None
    ) -> None:
        """Show a figure, a table, or a sentence in their place. `downloads` adds files by label.

        A figure must come from a job's result, since the job renders its plots.
        """
        if isinstance(exhibit, str):
            self._empty(message=on_page(exhibit, self.fields))
            return
        self.exhibit = exhibit = exhibit.worded(partial(on_page, fields=self.fields))
        formats = ("csv",) if isinstance(exhibit, Table) else ("png", "svg", "pdf")
        self._exports = {kind.upper(): kind for kind in formats}
        self._downloads = dict(downloads or {})
        self.param.update(
            self._plots(),
            title=exhibit.title,
            caption=" ".join(filter(None, [exhibit.caption, exhibit.hint, credit_for(exhibit)])),
            notes=list(exhibit.notes),
            formats=list(self._exports | self._downloads),
            table=self._cells(exhibit) if isinstance(exhibit, Table) else {},
            message="",
            stale=False,
            visible=True,
        )

    def _plots(self) -> dict[str, Any]:
        if isinstance(self.exhibit, Figure):
            return plot_parameters(self.exhibit, self._interactions)
        return _NO_PLOTS

    def show_new_plots(self) -> None:
        """Those of its figure that have been rendered meanwhile."""
        self.param.update(self._plots())

    @param.depends("figure", "plot_values", watch=True)
    def _await_drawing(self) -> None:
        self._drawn_by = time.monotonic() + _LONGEST_DRAWING_SECONDS if self.figure else 0.0

    @property
    def is_drawing(self) -> bool:
        """Whether the browser is still building or painting its plots."""
        return time.monotonic() < self._drawn_by

    def offer(self, downloads: Mapping[str, Download]) -> None:
        """Make these the card's downloads, for a card that shows no exhibit."""
        self._downloads = dict(downloads)
        self.formats = list(downloads)

    def _cells(self, table: Table) -> dict[str, Any]:
        columns = list(table.rows.columns)
        return {
            "columns": [str(name) for name in columns],
            "numeric": [table.is_numeric(name) for name in columns],
            "meanings": [table.meanings.get(name, "") for name in columns],
            "rows": table.texts(),
            "marked": [f"{row},{columns.index(name)}" for row, name in table.marked],
            "clickable": self._on_row is not None,
        }

    def _empty(self, **params: Any) -> None:
        self.exhibit, self._exports, self._downloads = None, {}, {}
        blank = {"title": self._plain_title, "caption": "", "notes": [], "formats": [], "table": {}}
        state = {"message": "", "stale": False, "visible": True}
        self.param.update(blank | _NO_PLOTS | state | params)

    @param.depends("visible", watch=True)
    def _mark_hidden(self) -> None:
        """The card's own `display` rule outranks the one by which Bokeh hides it."""
        self.css_classes = [] if self.visible else ["hidden"]

    def clear(self) -> None:
        self.say("")

    def hide(self) -> None:
        self._actions, self._stop = {}, None
        self._empty(progress={}, buttons=[], visible=bool(self.controls or self.switches))

    def say(self, message: str, actions: Mapping[str, Action] | None = None) -> None:
        """A sentence in place of the exhibit, with a button for each thing there is to do."""
        self._actions, self._stop = actions or {}, None
        self._empty(message=on_page(message, self.fields), buttons=[*self._actions], progress={})

    def propose(self, actions: Mapping[str, Action]) -> None:
        """Buttons beside the exhibit, by label."""
        self._actions, self._stop = actions, None
        self.param.update(buttons=[*actions], progress={})

    def wait(self, stop: Action | None) -> None:
        """Fade what is shown until its successor comes. With `stop`, show progress here too."""
        self._actions, self._stop = {}, stop
        progress = {"label": "Working", "share": None} if stop else {}
        self.param.update(stale=True, message="", buttons=[], progress=progress)

    def show_progress(self, step: Step) -> None:
        self.progress = {
            "label": step.label,
            "share": step.done / step.total if step.total else None,
        }

    def finish(self) -> None:
        self._stop = None
        self.param.update(progress={}, stale=False)

    def receive(self, message: Any) -> None:
        # A click may arrive after its button or row has given way to another, so it names its own.
        if message["kind"] == "action" and message.get("label") in self._actions:
            self._actions[message["label"]]()
        elif message["kind"] == "stop" and self._stop:
            self._stop()
        elif message["kind"] == "row" and self._on_row and not self.stale:
            rows, row = self.table.get("rows", []), int(message["row"])
            if 0 <= row < len(rows) and rows[row] == message["cells"]:
                self._on_row(row, int(message["column"]))
        elif message["kind"] == "drawn":
            self._drawn_by = 0.0
        elif message["kind"] in self._interactions.callbacks:
            self._interactions.receive(message)
        elif message["kind"] == "download":
            make = self.file(message["format"], message.get("zooms", ()))
            self._dispatcher.in_background(partial(self._send_file, make))

    def file(self, label: str, zooms: Sequence[Any] = ()) -> Download:
        """The download with this label. `zooms` has each plot's edges, or None if it is whole."""
        if label in self._downloads or label not in self._exports or self.exhibit is None:
            return self._downloads.get(label, _withdrawn)
        exhibit = self.exhibit
        if isinstance(exhibit, Figure):
            edges = {place: tuple(map(float, zoom)) for place, zoom in enumerate(zooms) if zoom}
            exhibit = replace(exhibit, zooms=edges)
        return partial(download, exhibit, self._exports[label])

    def _send_file(self, make: Download) -> None:
        try:
            name, content = make()
            safe_name = re.sub(r"[^\w.-]+", "_", name)
            reply = {"name": safe_name, "content": base64.b64encode(content).decode()}
        except Exception as error:
            reply = {"error": on_page(error_message(error), self.fields)}
        self._dispatcher.on_page(partial(self.send, reply))


def _withdrawn() -> tuple[str, bytes]:
    raise InputError("The card has changed since that download was offered.")


def download(exhibit: Exhibit, file_format: str) -> tuple[str, bytes]:
    from zdsub.report.export import export

    return f"{exhibit.name}.{file_format}", export(exhibit, file_format)


def row(*cards: pn.viewable.Viewable) -> pn.Row:
    """Cards side by side, wrapping where the window is narrow."""
    styles = {"flex-wrap": "wrap", "gap": "12px"}
    return pn.Row(*cards, styles=styles, sizing_mode="stretch_width", margin=(0, 0, 12, 0))


def stack(*rows: Sequence[pn.viewable.Viewable]) -> pn.Column:
    """A page's layout: a line for each list of cards."""
    lines = [row(*cards) if len(cards) > 1 else _alone(*cards) for cards in rows]
    return pn.Column(*lines, sizing_mode="stretch_width", margin=0)


def _alone(card: Any) -> Any:
    """Without a row round it, since each layout adds to the time that a page takes to open."""
    card.param.update(styles=card.styles | {"flex": "none"}, margin=(0, 0, 12, 0))
    return card
