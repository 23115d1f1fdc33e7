"""From a request to a dashboard, and the end of it when the visitor leaves."""

import panel as pn
from bokeh.themes import Theme

from . import services
from .shell import Shell
from .state import State

_SELF_STYLED = ("Plot", "Axis", "Grid", "Title", "Legend")


def start_session() -> None:
    pn.extension(disconnect_notification="The connection to zdsub was lost. Reload the page.")
    # The page restyles plots in the browser, at the cost of several layouts each, unless the
    # document's theme names them. Ours style themselves.
    assert pn.state.curdoc is not None
    pn.state.curdoc.theme = Theme(json={"attrs": {name: {} for name in _SELF_STYLED}})
    arguments = pn.state.session_args.items()
    query = {name: values[-1].decode(errors="replace") for name, values in arguments}
    shell = Shell(State(services.registry(), query))

    def end_session(_context: object) -> None:
        shell.close()
        services.return_free_memory()

    pn.state.on_session_destroyed(end_session)
    shell.__panel__().servable(title="zdsub")
