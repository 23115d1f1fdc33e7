"""What the Strikes, Clustering and Weather pages share."""

from collections.abc import Iterable
from typing import Any, ClassVar

from zdsub.explore.event_filter import Scope

from ..state import EXTENT, SELECTION
from .base import Page

SCOPE = (*SELECTION, *EXTENT)
"""The parameters of the state that make a `Scope`."""
BUSIEST = "Busiest month"


class ExploringPage(Page):
    sidebar: ClassVar[tuple[str, ...]] = ("selection", "extent")

    def scope(self) -> Scope:
        state = self.state
        return Scope(state.workspace, state.data, **{name: getattr(state, name) for name in SCOPE})


def offer(menu: Any, labels: Iterable[str]) -> None:
    """Give a menu new entries, keeping its choice if that is among them."""
    options = list(labels)
    menu.param.update(options=options, value=menu.value if menu.value in options else options[0])
