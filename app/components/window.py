"""The browser's window: its address and history, and a page that keeps still under a click."""

from collections.abc import Callable
from typing import Any
from urllib.parse import parse_qsl, urlencode

import param

from ..runtime.compat import Component


class Window(Component):
    """It draws nothing. Panel's own location makes an entry of every change, and ignores Back."""

    address = param.Dict({})

    static_name = "window"

    def __init__(self, follow: Callable[[dict[str, str]], None]) -> None:
        """`follow` gets the query that Back or Forward has brought."""
        super().__init__(margin=0, width=0, height=0)
        self._follow = follow
        self._moves = 0  # through the history, that have been followed

    def write(self, query: dict[str, str], step: int) -> None:
        """A new `step` gets an entry in the history. Any other change rewrites the present one."""
        search = f"?{urlencode(query, safe=',:')}"
        self.address = {"search": search, "step": step, "moves": self._moves}

    def receive(self, message: Any) -> None:
        self._moves = int(message["moves"])
        self._follow(dict(parse_qsl(str(message["search"]).removeprefix("?"))))
