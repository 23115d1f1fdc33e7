"""The Data page's "Fetch free data": a box and years, their size, and then the dataset."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from zdsub.uploads.receiving import upload_limit

from ..components.cards import Card
from ..components.jobs import Job, Work
from ..components.uploads import UploadPanel
from ..components.widgets import text_field
from ..state import State

if TYPE_CHECKING:
    from zdsub.fetch.dataset import Download

_CHECK, _FETCH = "Check the size", "Fetch and build"
_INTRODUCTION = (
    "The server downloads daily lightning and ERA5 for a box, up to {limit:,.0f} MB. The lightning "
    "is NOAA's inside the United States, and the WGLC's elsewhere. Every visitor can see the "
    "dataset. Fetching has been run only against stand-ins for the providers."
)


class FetchDataset:
    """Only those who may upload see its card. The work goes on while another page is in view."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.fields = [
            text_field("Box: west, south, east, north", "-103, 33, -94, 42", width=260),
            text_field("Years", "2022-2024", width=200),
            text_field("Name of the dataset", "plains", width=200),
        ]
        self.card = Card("Fetch free data", controls=self.fields, visible=False)
        self._permission = UploadPanel("fetch", {}, changed=lambda _kind: None)
        self._planning = Job(self._plan, [self.card], show=self._state_size, request=_CHECK)
        self._adding = Job(self._add, [self.card], show=self._select, request=_FETCH)
        for field in self.fields:
            field.param.watch(self._start_anew, "value")
        self._permission.start(then=self._start_anew)

    def _start_anew(self, *_events: object) -> None:
        if self._permission.is_allowed and not self._adding.is_busy:
            self._planning.pause()
            self._offer(_INTRODUCTION.format(limit=upload_limit() / 1e6))

    def _offer(self, message: str) -> None:
        self.card.say(message, {_CHECK: self._planning.start})

    def _work(self, function: Callable[..., Any]) -> Work:
        self._permission.require_allowed()
        box, years, name = (field.value.strip() for field in self.fields)
        return partial(function, name, box, years, self.state.registry)

    def _plan(self) -> Work:
        from zdsub.uploads.fetching import plan_fetch

        return self._work(plan_fetch)

    def _state_size(self, download: "Download") -> None:
        self.card.say(download.statement(), {_FETCH: self._adding.start})
        self.card.notes = download.warnings

    def _add(self) -> Work:
        from zdsub.uploads.fetching import add_fetched

        return self._work(add_fetched)

    def _select(self, result: tuple[str, list[str]]) -> None:
        name, warnings = result
        self._offer(f"{name} was added, and all the pages now show it.")
        self.card.notes = warnings
        self.state.refresh_entries()
        self.state.choose(dataset=name)
