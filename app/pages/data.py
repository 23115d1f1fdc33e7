"""What the chosen dataset is made of, and the ways to change and remove one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import panel as pn
import panel_material_ui as ui

from zdsub.figures.base import Exhibit, Table
from zdsub.figures.data import data_exhibits, storage_table
from zdsub.text import counted
from zdsub.uploads import receiving, storage
from zdsub.uploads.changing import AddedFile, change_upload
from zdsub.uploads.receiving import EVENTS, WEATHER, Upload
from zdsub.uploads.settings import EXAMPLES, settings_of
from zdsub.workspace.dataset_registry import DatasetRegistry, RegisteredDataset

from ..components.cards import Card, row, stack
from ..components.jobs import Job, Work
from ..components.uploads import UploadPanel
from ..components.widgets import text_field
from ..state import State
from ..wording import Fields, table_on_page
from .add_dataset import AddDataset
from .base import Page

_FIELDS = {
    "bounds": ("Grid: west, south, east, north", 250),
    "step": ("Cell size (°)", 110),
    "observed": ("Observed days", 330),
    "seasons": ("Seasons and their months", 480),
    "regions": ("Regions: west, south, east, north", 480),
    "train": ("Days to train on", 330),
    "test": ("Days to test on", 330),
}
_FIELDS_IN_ADVICE = {key: label.partition(":")[0] for key, (label, _) in _FIELDS.items()}
_WHERE_TO_CHANGE = "The dataset's settings are under “Change this dataset”, below."
_ZONES = {
    EVENTS: ("More events", "Laid out like the first files. Their days count as observed."),
    WEATHER: ("More weather", "Other dates of the same variables, or new variables."),
}


class DataPage(Page):
    sidebar = ()
    needs_data = False

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.adding, self.managing = AddDataset(state), ManageDatasets(state)
        summary, build_report = Card("Grid and time"), Card("Kept and left out")
        days, gaps = Card("Days covered", basis=640), Card("Gaps", basis=340)
        gaps.styles |= {"--table-height": "220px"}
        sources = Card("Sources")
        self.cards = [summary, build_report, days, gaps, sources]
        self.job(lambda: partial(data_exhibits, state.data), self.cards, show=self._show)
        self._about = stack([summary, build_report], [days, gaps], [sources])
        state.param.watch(self._follow_data, "data")
        self._follow_data()

    def __panel__(self) -> pn.Column:
        parts = (self.adding, self._about, self.managing)
        return pn.Column(*parts, sizing_mode="stretch_width", margin=0)

    def _show(self, exhibits: tuple[Exhibit, ...]) -> None:
        fields = self.managing.offered_fields
        for card, exhibit in zip(self.cards, exhibits, strict=True):
            card.fields = fields
            shown = table_on_page(exhibit, fields) if isinstance(exhibit, Table) else exhibit
            card.display(replace(shown, hint=_WHERE_TO_CHANGE) if fields and shown.notes else shown)

    def _follow_data(self, *_events: object) -> None:
        self._about.visible = self.state.data is not None


class ManageDatasets(pn.viewable.Viewer):
    """Its jobs go on while another page is in view."""

    def __init__(self, state: State) -> None:
        super().__init__()
        self.state = state
        self.uploads = UploadPanel("more files", _ZONES, lambda _kind: self._offer_change())
        self._entry: RegisteredDataset | None = None
        self.fields: dict[str, ui.TextInput] = {}
        self.listing = Card("Datasets on this server", basis=560)
        self.removal, self.clearing = Card(basis=260), Card("Unused stores", basis=260)
        self.change: Card | None = None
        self._change_row = row()
        self._list = Job(
            lambda: partial(_list, state.registry), [self.listing], show=self._show_list
        )
        self._clear = Job(self._clear_unused, [self.clearing], show=self._cleared)
        self._remove = Job(self._delete, [self.removal], show=self._done)
        self._apply: Job | None = None
        self.removal.visible = self.clearing.visible = False
        state.param.watch(self._follow, ["entries", "data", "dataset"])
        self.uploads.start(then=self._follow)  # “Add a dataset” says why, if they are refused

    def __panel__(self) -> pn.Column:
        cards = row(self.listing, self.removal, self.clearing)
        return pn.Column(self._change_row, cards, sizing_mode="stretch_width", margin=0)

    @property
    def offered_fields(self) -> Fields:
        """There are none unless the chosen dataset is an upload that this visitor may change."""
        return {} if self._entry is None else _FIELDS_IN_ADVICE

    def _follow(self, *_events: object) -> None:
        self._list.refresh()
        entry = self.state.entries.get(self.state.dataset)
        entry = entry if entry and entry.is_upload and self.uploads.is_allowed else None
        self._change_row.visible = self.removal.visible = entry is not None
        if entry and entry != self._entry:
            self._fill(entry)
        self._entry = entry

    def _fill(self, entry: RegisteredDataset) -> None:
        if self.change is None:  # only now, since each widget slows the page
            self._make_form()
        assert self.change is not None
        for key, text in ({"name": entry.name} | settings_of(entry.spec)).items():
            self.fields[key].value = text
        self._offer_change()
        self.removal.say("", {"Remove the dataset": self._confirm_removal})
        self.removal.title = f"Remove {entry.name}"

    def _make_form(self) -> None:
        self.fields = {"name": text_field("Dataset name", "my-region", width=250)} | {
            key: text_field(label, EXAMPLES[key], width=width)
            for key, (label, width) in _FIELDS.items()
        }
        zones = self.uploads.zones.values()
        for zone in zones:
            zone.styles |= {"flex": "1 1 45%"}
        controls = [*self.fields.values(), *zones]
        self.change = Card("Change this dataset", controls=controls, fields=_FIELDS_IN_ADVICE)
        self._apply = Job(self._change, [self.change], show=self._done, request="Apply the changes")
        self._change_row.objects = [self.change]

    def _offer_change(self) -> None:
        assert self._apply is not None
        self._apply.refresh()

    def _change(self) -> Work:
        assert self._entry is not None
        texts = {key: field.value.strip() for key, field in self.fields.items()}
        name, upload = texts.pop("name"), self.uploads.open()
        return partial(_change, self.state.registry, self._entry, name, texts, upload)

    def _confirm_removal(self) -> None:
        title = self.removal.title
        warning = "This deletes its files for every visitor, and cannot be undone."
        self.removal.say(warning, {"Yes, delete it and its files": self._remove.start})
        self.removal.title = title

    def _permitted(self, work: Callable[..., object], *arguments: object) -> Work:
        self.uploads.require_allowed()
        return partial(work, self.state.registry, *arguments)

    def _delete(self) -> Work:
        return self._permitted(storage.remove_dataset, self._entry)

    def _done(self, _result: None) -> None:
        self.uploads.clear()
        self.state.follow_uploads()
        if self._entry is not None:
            self._fill(self._entry)

    def _show_list(self, result: tuple[Table, int]) -> None:
        table, unused = result
        self.listing.display(table)
        if unused and self.uploads.is_allowed:
            sentence = f"The disk holds {counted(unused, 'store')} that no dataset uses."
            self.clearing.say(sentence, {"Clear": self._clear.start})

    def _clear_unused(self) -> Work:
        return self._permitted(lambda each: storage.clear_stores(storage.unused_stores(each)[0]))

    def _cleared(self, sentence: str) -> None:
        self.clearing.say(receiving.hide_server_paths(sentence, {}))


def _list(registry: DatasetRegistry) -> tuple[Table, int]:
    table = storage_table(map(storage.storage_of, registry.entries()[0].values()))
    return table, len(storage.unused_stores(registry)[0])


def _change(
    registry: DatasetRegistry,
    entry: RegisteredDataset,
    name: str,
    texts: dict[str, str],
    upload: Upload,
) -> None:
    files = [AddedFile(file.kind, file.name, file.path) for file in upload.files]
    if files:  # the limit is for all the files of a dataset
        upload.check_room(storage.folder_bytes(entry.catalog.parent), 0)
    with receiving.within_limits(upload.limit):
        change_upload(registry, entry, name, texts, files)
