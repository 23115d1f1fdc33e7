import ast
import asyncio
import operator
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import bokeh
import holoviews as hv
import numpy as np
import panel as pn
import panel_material_ui as ui
import pytest
from bokeh.document import Document
from bokeh.protocol import Protocol
from bokeh.resources import Resources
from bokeh.server.connection import ServerConnection
from bokeh.server.contexts import _RequestProxy
from bokeh.server.session import ServerSession
from panel.custom import JSComponent
from panel.io import document as panel_document
from panel.io import location as panel_location
from panel.io import resources as panel_resources
from panel.models.esm import ReactiveESM
from panel.reactive import Syncable
from tornado.httputil import HTTPServerRequest
from tornado.web import RequestHandler

from app.runtime import compat
from app.runtime.compat import deliver_every_update
from tests.support import ROOT
from zdsub.figures.base import chart, styled
from zdsub.figures.bokeh_options import for_bokeh

HOOKS = (
    "_esm",
    "_get_properties",
    "_stylesheets",
    "_handle_msg",
    "_send_msg",
    "_patch_datamodel_ref",
    "_linked_properties",
)
# Of a drawn plot. They have no underscore, but HoloViews documents only `handles`, and for hooks.
HOLOVIEWS_INTERNALS = {"subplots", "handles", "get_data", "current_ranges", "current_frame"}
PRIVATE_NAMES = [
    *((JSComponent, name) for name in HOOKS),
    (ui.Select, "_process_property_change"),
    (panel_location, "_get_location_params"),
    (panel_location, "parse_query"),
    (Resources, "_default_components"),
    (panel_resources.Resources, "extra_resources"),
    (ReactiveESM, "__javascript_raw__"),
    (Syncable, "_debounce"),
    (panel_document, "_dispatch_msgs"),
    (panel_document, "_WRITE_BLOCK"),
]
if queue := compat._QUEUE_BY_RELEASE.get(pn.__version__.rpartition(".")[0]):
    PRIVATE_NAMES.append((panel_document, queue))


@pytest.mark.parametrize(("owner", "name"), PRIVATE_NAMES, ids=[name for _, name in PRIVATE_NAMES])
def test_panel_still_has_the_private_name(owner, name):
    assert hasattr(owner, name)


def test_bokeh_still_keeps_the_real_requests_where_we_look():
    socket, request = object(), HTTPServerRequest(uri="/app")
    connection = ServerConnection(Protocol(), socket, None, ServerSession("id", Document()))
    context = SimpleNamespace(session=connection.session, request=_RequestProxy(request))
    assert compat.open_sockets(context) == [socket]
    assert compat.page_request(context) is request


def test_tornado_still_keeps_its_compression_where_we_look():
    assert "_transforms" in RequestHandler.flush.__code__.co_names


def test_bokehjs_still_asks_whether_a_view_is_managed():
    script = Path(bokeh.__file__).parent / "server/static/js/bokeh.min.js"
    assert "get is_managed()" in script.read_text(encoding="utf-8")


def private_names_in(path):
    """Private names that a file uses and does not define, and Panel's hooks that it defines."""
    used, defined = set(), set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        match node:
            case ast.Attribute(value=ast.Name("self"), attr=name, ctx=ast.Store()):
                defined.add(name)
            case ast.FunctionDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(attr=name) | ast.alias(name=name):
                used.add(name)
    private = {name for name in used | defined if re.match("_[a-zA-Z]", name)}
    return private & used, private & defined


def test_no_other_module_uses_a_private_name():
    files = [*(ROOT / "app").rglob("*.py"), *(ROOT / "zdsub" / "server").rglob("*.py")]
    names = {path: private_names_in(path) for path in files if path.name != "compat.py"}
    ours = set().union(*(defined for _, defined in names.values()))
    assert not ours & set(HOOKS)
    foreign = {name for used, _ in names.values() for name in used - ours}
    assert foreign == {"_asdict"}  # of a named tuple, and public
    assert "_socket" in private_names_in(ROOT / "app" / "runtime" / "compat.py")[0] - ours


def test_holoviews_still_keeps_a_layers_models_where_we_look():
    image = styled(hv.Image(np.eye(2)), clim=(0, 3), colorbar=True)
    marks = styled(hv.Points([(0, 0, 5.0)], vdims="shade"), color="shade", clim=(0, 9))
    drawn = hv.renderer("bokeh").get_plot(shown := for_bokeh(chart(image, marks)), doc=Document())
    found = [compat.DrawnLayer.find(drawn, partial(operator.is_, each)) for each in shown]

    assert [each.renderer for each in found] == drawn.state.renderers
    assert [each.source for each in found] == [each.data_source for each in drawn.state.renderers]
    assert [each.colour_mapper.high for each in found] == [3, 9]
    assert [each.colour_bar for each in found] == [*drawn.state.right, None]
    data = found[1].data_of(hv.Points([(1, 2, 7)], vdims="shade"), {"color": "shade"})
    assert {name: list(data[name]) for name in data} == {"x": [1], "y": [2], "color": [7]}


def test_no_other_module_uses_holoviews_internals():
    uses = {
        (path.name, node.attr)
        for path in (ROOT / "app").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in HOLOVIEWS_INTERNALS
    }
    assert uses == {("compat.py", name) for name in HOLOVIEWS_INTERNALS}


class SlowSocket:
    pass


class Connection:
    _socket = SlowSocket()
    protocol = SimpleNamespace(create=lambda _kind, events: events[0])


def test_an_update_queued_while_another_is_being_written_is_sent_too(monkeypatch):
    monkeypatch.setattr(panel_document, "_dispatch_msgs", panel_document._dispatch_msgs)
    deliver_every_update()
    sent, writes = [], []

    def write(_connection, msg):
        sent.append(msg)
        writes.append(asyncio.Future())
        return writes[-1:]

    monkeypatch.setitem(panel_document.extra_socket_handlers, SlowSocket, write)

    async def two_updates():
        document, connections = Document(), [Connection()]
        panel_document.schedule_write_events(document, connections, ["progress"])
        await asyncio.sleep(0)
        writes[0].set_result(None)
        panel_document.schedule_write_events(document, connections, ["result"])
        await asyncio.sleep(0)

    with ThreadPoolExecutor() as pool:  # Playwright may have an event loop on this thread
        pool.submit(asyncio.run, two_updates()).result()
    assert sent == ["progress", "result"]


def test_a_panel_that_drains_its_own_queue_is_left_alone(monkeypatch):
    async def own_delivery(_document): ...

    monkeypatch.setattr(pn, "__version__", "1.11.2")
    monkeypatch.setattr(panel_document, "_dispatch_msgs", own_delivery)
    deliver_every_update()
    assert panel_document._dispatch_msgs is own_delivery
