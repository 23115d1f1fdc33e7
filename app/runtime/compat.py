"""Every use of a private name of Panel, Bokeh or Tornado, or of HoloViews' internals, and why.

Such names can go in any release, so tests/app/test_compat.py checks that each exists, and that no
other module uses one.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Self
from urllib.parse import parse_qsl, quote

import panel as pn
from bokeh.resources import Resources
from panel.custom import JSComponent
from panel.io import document as panel_document
from panel.io import location as panel_location
from panel.io import resources as panel_resources
from panel.models.esm import ReactiveESM
from panel.reactive import Syncable

_STATIC = Path(__file__).parent.parent / "static"
_QUEUE_BY_RELEASE = {"1.9": "_WRITE_MSGS", "1.10": "_WRITE_EVENTS"}

# For the components' scripts. As a layout of its own, a change in one card does not measure all
# the others. BokehJS has no public way to say so, to change a document before it is drawn, or to
# put off what the server sends.
_SCRIPT_PRELUDE = """
function leaveLayoutToCss(view) {
  Object.defineProperty(view, "is_managed", {value: false, configurable: true})
}
const documentFrom = (json) => Bokeh.require("document").Document.from_json(json)
function holdUpdates(page) {
  const held = []
  page.apply_json_patch = (...patch) => held.push(patch)
  return () => {
    delete page.apply_json_patch
    for (const patch of held) page.apply_json_patch(...patch)
  }
}
"""
_NATIVE_IMPORTS = """
globalThis.importShim = (url) => import(new URL(url, document.baseURI))
importShim.addImportMap = () => {}
"""


class Component(JSComponent):
    """A component drawn by our own script. Panel's hooks for that all have private names."""

    static_name: ClassVar[str]
    """The name of its .js file in app/static, and of its .css file if it has one."""
    more_scripts: ClassVar[tuple[str, ...]] = ()
    """Files there whose functions its script uses."""

    # Our scripts only read. A late echo from the browser would bring back an earlier value.
    _linked_properties = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        stem = _STATIC / cls.static_name
        scripts = [*(_STATIC / name for name in cls.more_scripts), stem.with_suffix(".js")]
        cls._esm = _SCRIPT_PRELUDE + "".join(file.read_text(encoding="utf-8") for file in scripts)
        sheets = _STATIC.glob(f"{cls.static_name}.css")
        cls._stylesheets = [sheet.read_text(encoding="utf-8") for sheet in sheets]

    def receive(self, message: Any) -> None:
        """Act on a message from the script."""
        raise NotImplementedError

    def send(self, message: Any) -> None:
        self._send_msg(message)

    def _get_properties(self, doc: Any) -> dict[str, Any]:
        """A bundle is used as it stands. The browser would else transpile each card's copy."""
        return super()._get_properties(doc) | {"bundle": f"zdsub-{self.static_name}"}

    def _handle_msg(self, data: Any) -> None:
        self.receive(data)

    @classmethod
    def _patch_datamodel_ref(cls, props: Any, ref: str, *_more: Any, **_named: Any) -> None:
        """Spares Panel 1.9 a search of all the component's plots on each change."""
        if f"__ref:{ref}" not in props.tags:
            props.tags.append(f"__ref:{ref}")


class DrawnLayer:
    """The Bokeh models that HoloViews made for one layer of an overlay.

    Its public way to change them is to update the whole plot, which takes ten times as long as
    making the new data. It also changes the models, which all visitors share.
    """

    def __init__(self, subplot: Any) -> None:
        self._subplot, handles = subplot, subplot.handles
        self.source = handles["source"]
        self.renderer = handles["glyph_renderer"]
        # The first is an image's. The second is that of marks whose `color` names a column.
        self.colour_mapper = handles.get("color_mapper", handles.get("color_color_mapper"))
        self.colour_bar = handles.get("colorbar")

    @classmethod
    def find(cls, drawn: Any, is_wanted: Callable[[Any], bool]) -> Self:
        """The layer of a drawn overlay whose element `is_wanted`."""
        return cls(next(each for each in drawn.subplots.values() if is_wanted(each.current_frame)))

    def data_of(self, element: Any, style: Mapping[str, Any]) -> dict[str, Any]:
        """The columns that `source` would hold for another element of the same kind."""
        data = self._subplot.get_data(element, self._subplot.current_ranges, dict(style))[0]
        if "color" in self.source.data:  # HoloViews adds this column in a later step
            column = style["color"]  # a polygon has one value, which it gives for every vertex
            data["color"] = data[column] if column in data else element.dimension_values(column)
        return data


def ignore_withdrawn_entries(menu: Any) -> None:
    """The browser may send an entry that has just been replaced. Send it the present one."""
    receive = menu._process_property_change

    def receive_if_offered(props: dict[str, Any]) -> Any:
        if props.get("value") and props["value"] not in (*menu.labels, *menu.unicode_values):
            props = {name: value for name, value in props.items() if name != "value"}
            menu.param.trigger("value")
        return receive(props)

    # Not a subclass: the browser would look for its script under our module's name.
    menu._process_property_change = receive_if_offered


def open_sockets(session_context: Any) -> list[Any]:
    """A session's Tornado websocket handlers, which know who is really connected."""
    return [connection._socket for connection in session_context.session._subscribed_connections]


def page_request(session_context: Any) -> Any:
    """The Tornado request for the page. Bokeh's own headers come from a token of the visitor's."""
    return session_context.request._request


def send_as_written(handler: Any) -> None:
    """Panel 1.11 has Tornado compress every answer, so a range of a file has the wrong bytes."""
    handler._transforms = []


def deliver_every_update() -> None:
    """Make sure that the last update of a page reaches the browser.

    While a socket is busy, Panel queues updates and marks the page as having a queue. A delivery
    that ends takes the mark away, even if more was queued meanwhile. That update then waits for the
    next one, and if there is none, a card says "Working" for ever. Panel 1.11 drains its queue.
    """
    release = ".".join(pn.__version__.split(".")[:2])
    if release not in _QUEUE_BY_RELEASE or panel_document._dispatch_msgs.__module__ == __name__:
        return
    deliver = panel_document._dispatch_msgs
    queue = getattr(panel_document, _QUEUE_BY_RELEASE[release])

    async def deliver_marked(document: Any) -> None:
        if document in queue:
            panel_document._WRITE_BLOCK[document] = True
        await deliver(document)

    panel_document._dispatch_msgs = deliver_marked


def accept_any_link() -> None:
    """A value such as "²", or a second "?", would blank the page. We read links ourselves."""
    split = panel_location._get_location_params

    def split_escaped(protocol: str | None, host: str | None, uri: str | None) -> dict:
        path, mark, query = (uri or "").partition("?")
        return split(protocol, host, path + mark + query.replace("?", "%3F"))

    panel_location._get_location_params = split_escaped
    panel_location.parse_query = lambda query: dict(parse_qsl(query[1:]))


def answer_at_once() -> None:
    """Panel waits 50 ms for more changes after each one, which only a slider would send."""
    Syncable._debounce = 1


def leave_out_unused_scripts() -> None:
    """WebGL, and a module loader that takes 0.4 s to read our bundles for imports they lack.

    Panel's own script needs Bokeh's widgets and tables, used or not.
    """
    Resources._default_components = [c for c in Resources._default_components if c != "bokeh-gl"]
    ReactiveESM.__javascript_raw__ = []
    pn.config.js_files["native-imports"] = f"data:text/javascript,{quote(_NATIVE_IMPORTS)}"


def list_resources_once() -> None:
    """For each visitor, Panel would spend 0.1 s seeking the style sheets of all its components."""
    seek, found = panel_resources.Resources.extra_resources, {}

    def add_known(self: Any, resources: list[str], resource_type: str) -> None:
        key = (resource_type, self.mode, pn.state.rel_path)
        if key not in found:
            files: list[str] = []
            seek(self, files, resource_type)
            found[key] = files
        resources += [file for file in found[key] if file not in resources]

    panel_resources.Resources.extra_resources = add_known  # type: ignore[method-assign]
