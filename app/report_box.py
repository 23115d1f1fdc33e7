"""The sidebar's button for a report of the present choices."""

import io
import zipfile
from functools import partial

import panel as pn

from zdsub.figures.subject import ReportSubject

from .components.cards import Card
from .jobs import Work
from .pages.base import Page
from .state import EXTENT, MODEL_SPEC, State

_NARROWING = (*EXTENT, "bandwidth")


class ReportBox(Page):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._card = Card("Report")
        follows = [*MODEL_SPEC, *_NARROWING]
        self.job(self._write, [self._card], follows, show=self._offer, request="Write a report")

    def __panel__(self) -> pn.Row:
        return pn.Row(self._card, sizing_mode="stretch_width", margin=(8, 6))

    def _subject(self) -> ReportSubject:
        state = self.state
        narrowing = {name: getattr(state, name) for name in _NARROWING}
        return ReportSubject(state.workspace, state.data, state.model_spec(), **narrowing)

    def _write(self) -> Work:
        return partial(_report, self._subject())

    def _offer(self, files: dict[str, tuple[str, bytes]]) -> None:
        # The sidebar shows these choices on some pages only.
        narrowed = (f"{name}: {text}." for name, text in self._subject().narrowing().items())
        ready = "Ready. HTML is one page; ZIP adds its figures and tables as files."
        self._card.say(" ".join([ready, *narrowed]))
        self._card.offer({label: partial(files.__getitem__, label) for label in files})


def _report(subject: ReportSubject) -> dict[str, tuple[str, bytes]]:
    from zdsub.report.document import PAGE_NAME, report_files

    files, packed = dict(report_files(subject)), io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return {
        "HTML": (f"{subject.dataset.name}-{PAGE_NAME}", files[PAGE_NAME]),
        "ZIP": (f"{subject.dataset.name}-report.zip", packed.getvalue()),
    }
