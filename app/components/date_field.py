"""A date that is typed, or picked from the browser's own calendar."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import Any

import param

from zdsub.periods import YEARS

from ..runtime.compat import Component
from .widgets import COMPACT

_PARTS = re.compile(r"(\d{4})\D(\d\d?)\D(\d\d?)|(\d{4})(\d\d)(\d\d)")


class DateField(Component):
    """It reports only whole dates.

    Material's picker reports each date that the digits so far happen to make, such as one in the
    year 2, and the page's answers then overwrite what is being typed.
    """

    label = param.String("")
    value: Any = param.CalendarDate(None)
    first: Any = param.CalendarDate(None, doc="Of the calendar, which would else open on today.")
    last: Any = param.CalendarDate(None)
    problem = param.String("")

    static_name = "date_field"

    def __init__(self, label: str, choose: Callable[[date | None], None], **params: Any) -> None:
        """`choose` gets the visitor's date, or None if they emptied the field."""
        super().__init__(label=label, margin=COMPACT["margin"], **params)
        self._choose = choose

    @param.depends("value", watch=True)
    def _forget_problem(self) -> None:
        self.problem = ""

    def receive(self, message: Any) -> None:
        text = str(message["text"]).strip()
        day = _read(text)
        if text and day is None:
            self.problem = "Give a day of the calendar, such as 2015-07-14."
        else:
            self.param.update(value=day, problem="")
            self._choose(day)


def _read(text: str) -> date | None:
    if found := _PARTS.fullmatch(text):
        with suppress(ValueError):
            day = date(*(int(part) for part in found.groups() if part))
            return day if day.year in YEARS else None
    return None
