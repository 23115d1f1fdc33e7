"""The lower part of a page, which shows one of several views once it is asked for."""

from collections.abc import Callable, Mapping

import panel as pn

from ..components.cards import Card, stack
from ..components.linked import linked
from ..components.widgets import toggle
from ..state import State
from .base import Page

Views = Mapping[str, tuple[str, Callable[[], Page]]]
"""By its name in a link, each view's label and maker."""


class Folded(Page):
    """Until a view is opened, it has no cards or jobs."""

    def __init__(self, state: State, name: str, about: str, views: Views) -> None:
        super().__init__(state)
        self._makers = {key: make for key, (_, make) in views.items()}
        self._views: dict[str, Page] = {}
        self.shown: Page | None = None
        labels = {"Hide": ""} | {label: key for key, (label, _) in views.items()}
        self.switch = linked(toggle(labels), state, name)
        self.switch.param.watch(self._turn, "value")
        self._heading = Card("A closer look", switches=[self.switch])
        self._heading.say(about)
        self._slot = pn.Column(sizing_mode="stretch_width", margin=0)
        self._turn()

    def __panel__(self) -> pn.Column:
        layout = stack([self._heading])
        layout.append(self._slot)
        return layout

    def _turn(self, *_events: object) -> None:
        key = self.switch.value
        if self.shown:
            self.shown.leave()
        if key and key not in self._views:
            self._views[key] = self._makers[key]()
        self.shown = self._views.get(key)
        self.parts = [self.shown] if self.shown else []
        if self.shown and self._visible:
            self.shown.enter()
        self._slot.objects = list(self.parts)
