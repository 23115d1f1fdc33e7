"""The sidebar's button for a report of the present choices."""

import io
import zipfile
from functools import partial

import panel as pn

from zdsub.analysis.model_spec import ModelSpec
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

from .components.cards import Card
from .jobs import Work
from .pages.base import Page
from .state import MODEL_SPEC, State


class ReportBox(Page):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._card = Card("Report")
        self.job(self._write, [self._card], MODEL_SPEC, show=self._offer, request="Write a report")

    def __panel__(self) -> pn.Row:
        return pn.Row(self._card, sizing_mode="stretch_width", margin=(8, 6))

    def _write(self) -> Work:
        return partial(_report, self.state.workspace, self.state.data, self.state.model_spec())

    def _offer(self, files: dict[str, tuple[str, bytes]]) -> None:
        self._card.say("Ready. HTML is one page; ZIP adds its figures and tables as files.")
        self._card.offer({label: partial(files.__getitem__, label) for label in files})


def _report(
    workspace: Workspace, dataset: Dataset, model_spec: ModelSpec
) -> dict[str, tuple[str, bytes]]:
    from zdsub.report.document import PAGE_NAME, report_files

    files, packed = dict(report_files(workspace, dataset, model_spec)), io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return {
        "HTML": (f"{dataset.name}-{PAGE_NAME}", files[PAGE_NAME]),
        "ZIP": (f"{dataset.name}-report.zip", packed.getvalue()),
    }
