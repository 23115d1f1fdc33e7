"""The sidebar's button for a report of what the pages show."""

import io
import zipfile
from collections.abc import Callable, Sequence
from functools import partial

import panel as pn

from zdsub.figures.view import CHOICES, PAGES, View

from .components.cards import Card
from .components.jobs import Work
from .components.widgets import multi_select
from .pages.base import Page
from .state import MODEL_SPEC, State
from .wording import on_page

_ALWAYS_OPEN = ("skill", "details")  # a report has every closer look


class ReportBox(Page):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.pages = multi_select(
            "Pages (all if empty)",
            options={name.capitalize(): name for name in PAGES},
            sizing_mode="stretch_width",
            margin=(8, 0),
        )
        self._card = Card("Report", controls=[self.pages])
        choices = (name for name in CHOICES if name not in _ALWAYS_OPEN)
        follows = [*MODEL_SPEC, *choices, "own_outlook", self.pages.param.value]
        self.job(self._write, [self._card], follows, show=self._offer, request="Write a report")

    def __panel__(self) -> pn.Row:
        return pn.Row(self._card, sizing_mode="stretch_width", margin=(8, 6))

    def _write(self) -> Work:
        own = self.state.own_outlook
        return partial(_report, self.state.view(), [*self.pages.value], own and own.prepare())

    def _offer(self, files: dict[str, tuple[str, bytes]]) -> None:
        # The sidebar shows these choices on some pages only.
        narrowed = (f"{name}: {text}." for name, text in self.state.view().narrowing().items())
        ready = "Ready. HTML is one page; ZIP adds its figures and tables as files."
        self._card.say(" ".join([ready, *narrowed]))
        self._card.offer({label: partial(files.__getitem__, label) for label in files})


def _report(
    view: View, pages: Sequence[str], outlook: Callable[[], View] | None
) -> dict[str, tuple[str, bytes]]:
    from zdsub.report.document import PAGE_NAME, report_files
    from zdsub.report.sections import report_sections

    files = dict(report_files(view, report_sections(view, pages, outlook), word=on_page))
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return {
        "HTML": (f"{view.dataset.name}-{PAGE_NAME}", files[PAGE_NAME]),
        "ZIP": (f"{view.dataset.name}-report.zip", packed.getvalue()),
    }
