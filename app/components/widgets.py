"""Widgets in the dashboard's size, and their binding to the state and the URL."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import panel as pn
import panel_material_ui as ui

from zdsub.errors import InputError

from ..runtime.compat import ignore_withdrawn_entries
from ..state import State
from ..url import written
from ..wording import on_page

COMPACT: Mapping[str, Any] = {"size": "small", "margin": (8, 6)}

Widget = TypeVar("Widget")

_NONE = "none"


class Syncing:
    """True within `with`, while code fills widgets, so that watchers can tell it from a choice."""

    def __init__(self) -> None:
        self._depth = 0

    def __enter__(self) -> None:
        self._depth += 1

    def __exit__(self, *_error: object) -> None:
        self._depth -= 1

    def __bool__(self) -> bool:
        return self._depth > 0


def select(label: str, options: Mapping[str, Any], **params: Any) -> ui.Select:
    menu = ui.Select(label=label, options=dict(options), **(dict(COMPACT) | params))
    ignore_withdrawn_entries(menu)
    return menu


def bind(
    widget: Any,
    state: State,
    name: str,
    options: Callable[[], Mapping[str, Any]] | None = None,
    follows: tuple[str, ...] = (),
    parse: Callable[[str], Any] | None = None,
) -> Any:
    """Keep the widget's value and the state's `name` equal, both ways. Returns the widget.

    `options` gives a menu's entries anew whenever `name` or anything in `follows` changes.
    `parse` reads a text field.
    """
    syncing = Syncing()

    def from_state(*_events: object) -> None:
        value = getattr(state, name)
        with syncing:
            if options is None:
                widget.value = str(value) if parse else value
            else:  # the menu holds labels, since it would show the value None as blank
                entries = options()
                chosen = next((label for label in entries if entries[label] == value), None)
                widget.param.update(options=list(entries), value=chosen or next(iter(entries)))

    def to_state(event: Any) -> None:
        if syncing:
            return
        try:
            chosen = parse(event.new) if parse else event.new
            with pn.io.hold():  # one message for all the cards that start to wait
                state.choose(**{name: chosen if options is None else options()[chosen]})
        except (ValueError, KeyError):  # such as a number field left empty
            from_state()

    from_state()
    state.param.watch(from_state, [name, *follows])
    widget.param.watch(to_state, "value")
    return widget


def toggle(options: Mapping[str, Any], **params: Any) -> ui.RadioButtonGroup:
    """A row of small buttons, of which the first is chosen."""
    look = {"& .MuiToggleButton-root": {"py": 0, "textTransform": "none", "whiteSpace": "nowrap"}}
    defaults = {"value": next(iter(options.values())), "size": "small", "margin": 0, "sx": look}
    return ui.RadioButtonGroup(options=dict(options), **(defaults | params))


def date_picker(label: str, **params: Any) -> ui.DatePicker:
    """A date field that starts empty, with icons that show in the dark theme too."""
    look = {"& .MuiIconButton-root": {"color": "text.secondary"}}
    return ui.DatePicker(label=label, sx=look, **(dict(COMPACT) | params))


def multi_select(label: str, **params: Any) -> Any:
    """A menu of which several entries can be chosen, as low as the other menus."""
    look = {"& .MuiSelect-select": {"py": "8px"}, "& .MuiChip-root": {"height": 24}}
    return ui.MultiChoice(label=label, options=[], margin=COMPACT["margin"], sx=look, **params)


def text_field(label: str, example: str, value: str = "", width: int = 170) -> ui.TextInput:
    return ui.TextInput(label=label, value=value, placeholder=example, width=width, **COMPACT)


def checked_field(
    state: State,
    name: str,
    label: str,
    example: str,
    read: Callable[[str], Any],
    write: Callable[[Any], str],
    width: int,
) -> ui.TextInput:
    """A text field for the state's `name`. It says why if `read` refuses a text."""
    field = text_field(label, example, width=width)

    def show(*_events: object) -> None:
        field.param.update(value=write(getattr(state, name)), helper_text="", error_state=False)

    def choose(event: Any) -> None:
        try:
            if event.new != write(getattr(state, name)):
                state.choose(**{name: read(event.new.strip())})
            show()
        except InputError as error:
            field.param.update(helper_text=on_page(error.notice), error_state=True)

    show()
    state.param.watch(show, name)
    field.param.watch(choose, "value")
    return field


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
