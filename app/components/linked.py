"""A page's own widgets, kept in the URL."""

from collections.abc import Callable
from typing import Any, TypeVar

from ..state import State
from ..url import written

Widget = TypeVar("Widget")

_NONE = "none"


def linked(
    widget: Widget, state: State, name: str, default: Callable[[], Any] | None = None
) -> Widget:
    """Give the widget the link's value for `name`, one of `url.CONTROLS`, and keep the link true.

    The URL leaves out the `default`, or else the widget's present value. A menu that offers no
    choice has yet to be filled, and gets the link's value when it is.
    """
    menu: Any = widget
    first, wanted = menu.value, state.controls.get(name)

    def take(text: str) -> None:
        options = menu.options.values() if isinstance(menu.options, dict) else menu.options
        offered = {written(value): value for value in options}
        try:
            if isinstance(menu.value, list):
                parts = [] if text == _NONE else text.split(",")
                menu.value = [offered[part] for part in dict.fromkeys(parts)]
            else:
                menu.value = offered[text]
        except KeyError:
            state.ignore(name, text)

    def follow(*_events: object) -> None:
        nonlocal wanted
        if wanted:
            if len(menu.options) < (1 if isinstance(menu.value, list) else 2):
                return
            text, wanted = wanted, None
            take(text)
        value, controls = menu.value, {k: v for k, v in state.controls.items() if k != name}
        if value != (default() if default else first):
            controls[name] = written(tuple(value) if isinstance(value, list) else value) or _NONE
        state.controls = controls

    follow()
    menu.param.watch(follow, ["options", "value"])
    return widget
