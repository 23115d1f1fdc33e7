"""From a request to a dashboard, and the end of it when the visitor leaves."""

from typing import Any

import panel as pn
from bokeh.models import CustomJS

from zdsub.memory import return_free_memory

from .runtime import server
from .shell import Shell
from .state import State

# The URL holds the choices and the server keeps the uploads, so a new session loses nothing.
_RELOAD_WHEN_BACK = """
const ask = async () => {
  const options = {method: "HEAD", cache: "no-store", redirect: "manual"}
  const reply = await fetch("static/js/bokeh.min.js", options).catch(() => null)
  reply && reply.status < 500 ? location.reload() : setTimeout(ask, 2000)
}
setTimeout(ask, 2000)
"""
# Below this width, the sidebar lies over the page.
_CLOSE_COVERING_SIDEBAR = """
for (const root of innerWidth < 600 ? Bokeh.documents[0].roots() : [])
  if (root.data?.sidebar_open) root.data.sidebar_open = false
"""
# Without a graphics card, a smooth one slows the loading that it stands for.
_STEPPED_SPINNER = "#loader .spinner { animation-timing-function: steps(4) }"


def start_session() -> None:
    lost = "The connection to zdsub was lost. Waiting for it…"
    pn.extension(disconnect_notification=lost, raw_css=[_STEPPED_SPINNER])
    assert pn.state.curdoc is not None
    pn.state.curdoc.js_on_event("connection_lost", CustomJS(code=_RELOAD_WHEN_BACK))
    pn.state.curdoc.js_on_event("document_ready", CustomJS(code=_CLOSE_COVERING_SIDEBAR))
    arguments = pn.state.session_args.items()
    query = {name: values[-1].decode(errors="replace") for name, values in arguments}
    shell = Shell(State(server.registry(), query))

    def end_session(_context: object) -> None:
        shell.close()
        return_free_memory()

    pn.state.on_session_destroyed(end_session)
    shell.__panel__().servable(title="zdsub")
    # Or the browser would ask for Material's script only once the page's content has come.
    frame: Any = pn.state.curdoc.roots[0]
    if frame.bundle == "url":
        pn.config.js_modules = {"material": frame.esm}
