"""Widgets in the dashboard's size, and their binding to the state and the URL."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import panel as pn
import panel_material_ui as ui
import param

from zdsub.errors import InputError

from ..runtime.compat import ignore_withdrawn_entries
from ..state import State
from ..wording import on_page

COMPACT: Mapping[str, Any] = {"size": "small", "margin": (8, 6)}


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
    follows: Iterable[str | param.Parameter] = (),
) -> Any:
    """Keep the widget's value and the state's `name` equal, both ways. Returns the widget.

    `options` gives a menu's entries anew whenever `name` or anything in `follows` changes.
    """

    def show() -> None:
        value = getattr(state, name)
        if options is None:
            widget.value = value
        else:  # the menu holds labels, since it would show the value None as blank
            entries = options()
            chosen = next((label for label in entries if entries[label] == value), None)
            widget.param.update(options=list(entries), value=chosen or next(iter(entries)))

    _connect(widget, state, name, show, lambda new: options()[new] if options else new, follows)
    return widget


def bind_several(
    menu: Any,
    state: State,
    name: str,
    options: Callable[[], Mapping[str, Any]],
    follows: Iterable[str],
    shown: Callable[[], Iterable[Any]] | None = None,
) -> Any:
    """`bind` for a `multi_select`. `shown` gives the values in effect, if the state may not."""

    def show() -> None:
        labels = {value: label for label, value in options().items()}
        values = shown() if shown and labels else getattr(state, name) or ()
        chosen = [labels[value] for value in values if value in labels]
        if set(chosen) == set(menu.value):  # keep the order in which they were clicked
            chosen = menu.value
        menu.param.update(options=list(labels.values()), value=chosen)

    def read(labels: list[str]) -> tuple:
        return tuple(value for label, value in options().items() if label in labels)

    _connect(menu, state, name, show, read, follows)
    return menu


def _connect(
    widget: Any,
    state: State,
    name: str,
    show: Callable[[], None],
    read: Callable[[Any], Any],
    follows: Iterable[str | param.Parameter],
) -> None:
    syncing = Syncing()

    def from_state(*_events: object) -> None:
        with syncing:
            show()

    def to_state(event: Any) -> None:
        if syncing:
            return
        try:
            with pn.io.hold():  # one message for all the cards that start to wait
                state.choose(**{name: read(event.new)})
        except KeyError:  # an entry that has just been withdrawn
            from_state()

    from_state()
    state.watch(from_state, [name, *follows])
    widget.param.watch(to_state, "value")


def switch(
    state: State, name: str, options: Mapping[str, Any] | Callable[[], Mapping[str, Any]]
) -> ui.RadioButtonGroup:
    """A row of small buttons for the state's `name`. A function words them for each dataset."""
    look = {"& .MuiToggleButton-root": {"py": 0, "textTransform": "none", "whiteSpace": "nowrap"}}
    buttons = ui.RadioButtonGroup(size="small", margin=0, sx=look)
    if callable(options):
        return bind(buttons, state, name, options, ["data"])
    buttons.param.update(options=dict(options), value=getattr(state, name))
    return bind(buttons, state, name)


def multi_select(label: str, **params: Any) -> Any:
    """A menu of which several entries can be chosen, as low as the other menus."""
    look = {"& .MuiSelect-select": {"py": "7px"}, "& .MuiChip-root": {"height": 22}}
    # The label is outside of what `sx` reaches.
    low_label = ".MuiInputLabel-root[data-shrink=false] { translate: 0 -9px }"
    # Only a searchable one keeps a chosen entry in its list. One that leaves takes the focus
    # along, and Escape no longer closes the menu.
    defaults = {"options": [], "sx": look, "stylesheets": [low_label], "searchable": True}
    return ui.MultiChoice(label=label, **({"margin": COMPACT["margin"]} | defaults | params))


def text_field(label: str, example: str, value: str = "", width: int | None = 170) -> ui.TextInput:
    """Without a `width`, it fills its place."""
    size = {"width": width} if width else {"sizing_mode": "stretch_width"}
    return ui.TextInput(label=label, value=value, placeholder=example, **size, **COMPACT)


def checked_field(
    state: State,
    name: str,
    label: str,
    example: str,
    read: Callable[[str], Any],
    write: Callable[[Any], str],
    width: int | None = None,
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
