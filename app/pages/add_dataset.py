"""The Data page's "Add a dataset": drop files, check what was detected, build."""

from functools import partial
from typing import Any

import panel as pn

from zdsub.catalog.events import NO_COUNT
from zdsub.figures.data import candidates_table, preview_table, reading_table
from zdsub.ingest.catalog_draft import Draft
from zdsub.ingest.catalog_file import name_from
from zdsub.ingest.found_files import FoundEvents
from zdsub.readers.events import Preview
from zdsub.uploads import adding
from zdsub.uploads.receiving import EVENTS, WEATHER

from ..components.cards import Card, row
from ..components.jobs import Job, Work
from ..components.uploads import UploadPanel
from ..components.widgets import Syncing, multi_select, select, text_field
from ..state import State
from ..wording import table_on_page

_AUTOMATIC = "(automatic)"
_ZONES = {
    EVENTS: ("Event files", "Drop strikes or counts: CSV, JSON, xlsx, NetCDF, ZIP and more."),
    WEATHER: ("Weather files", "Only for a model. Drop NetCDF, GRIB, GeoTIFF or ZIP."),
}
_CAPTION = (
    "Events alone can be explored, and a model needs weather too. The dataset stays on this "
    "server, where every visitor can see it."
)


class AddDataset(pn.viewable.Viewer):
    """Each step starts the next. Its jobs go on while another page is in view."""

    def __init__(self, state: State) -> None:
        super().__init__()
        self.state = state
        self.uploads = UploadPanel("new dataset", _ZONES, self._received)
        self._preview: Preview | None = None
        self._reading: FoundEvents | None = None
        self._draft: Draft | None = None
        self._syncing = Syncing()

        self.time = multi_select("Time columns", width=260)
        self.lon, self.lat, self.count = (
            select(label, {_AUTOMATIC: _AUTOMATIC}, width=150)
            for label in ("Longitude", "Latitude", "Count")
        )
        self.keys = {
            "timezone": text_field("Time zone", "UTC, Europe/Paris, -06:00"),
            "date_format": text_field("Date format", "%d/%m/%Y", width=140),
            "crs": text_field("EPSG code", "if not degrees", width=140),
            "variable": text_field("Variable", "density"),
        }
        self.covariates = multi_select("Covariates", sizing_mode="stretch_width", min_width=420)
        self.train, self.test = (
            multi_select(f"{use} years", width=200) for use in ("Training", "Test")
        )
        self.dataset_name = text_field("Name", "my-region", width=260)
        self.event_name = text_field("Word for one event", "strike", "strike", width=200)

        reading_widgets = [self.time, self.lon, self.lat, self.count, *self.keys.values()]
        build_widgets = [self.covariates, self.train, self.test, self.dataset_name, self.event_name]
        self.files = Card("Add a dataset", controls=list(self.uploads.zones.values()))
        self.columns = Card("Check the columns", controls=reading_widgets)
        self.events = Card("The events, as understood", basis=320)
        self.variables = Card("Check the variables and years", controls=build_widgets[:3])
        self.variables.styles |= {"--table-height": "240px"}
        self.build = Card("Build", controls=build_widgets[3:])
        self._rows = [row(card) for card in (self.columns, self.events, self.variables, self.build)]
        self._jobs = [
            Job(self._look, [self.columns], show=self._show_preview),
            Job(self._read, [self.events], show=self._show_reading),
            Job(self._propose, [self.variables], show=self._show_draft),
            Job(self._add, [self.build], show=self._select, request="Build the dataset"),
        ]
        for widget in reading_widgets:
            widget.param.watch(partial(self._edited, 1), "value")
        for widget in build_widgets:
            widget.param.watch(partial(self._edited, 3), "value")
        self._close_from(0)
        # Their many widgets would slow the page's opening, so they join it with the first files.
        self._steps = pn.Column(sizing_mode="stretch_width", margin=0)
        for step in self._rows:
            step.param.watch(self._add_steps, "visible")
        self.uploads.start(self.files, _CAPTION)

    def __panel__(self) -> pn.Column:
        return pn.Column(row(self.files), self._steps, sizing_mode="stretch_width", margin=0)

    def _add_steps(self, _event: object) -> None:
        if not self._steps.objects:
            self._steps.objects = self._rows

    def _close_from(self, step: int) -> None:
        """Drop what rests on choices that have changed."""
        for job, line in zip(self._jobs[step:], self._rows[step:], strict=True):
            job.invalidate()
            line.visible = False
        self._preview = self._preview if step > 0 else None
        self._reading = self._reading if step > 1 else None
        self._draft = self._draft if step > 2 else None

    def _start(self, step: int) -> None:
        """Run a step, if what it needs is there."""
        self._close_from(step)
        upload = self.uploads.upload
        ready = (
            upload and upload.paths(EVENTS),
            self._preview,
            self._reading,
            self._draft,
        )
        if ready[step]:
            self._rows[step].visible = True
            self._jobs[step].refresh()

    def _received(self, kind: str) -> None:
        self.files.message = ""
        self._start(0 if kind == EVENTS else 2)

    def _edited(self, step: int, _event: object) -> None:
        if not self._syncing:
            self._start(step)

    def _look(self) -> Work:
        return partial(adding.preview_upload, self.uploads.open())

    def _show_preview(self, preview: Preview) -> None:
        self._preview = preview
        self.columns.display(preview_table(preview))
        first = next(file for file in self.uploads.open().files if file.kind == EVENTS)
        with self._syncing:
            self.time.param.update(options=preview.header, value=preview.time)
            for widget, found in (
                (self.lon, preview.lon),
                (self.lat, preview.lat),
                (self.count, preview.count),
            ):
                special = [_AUTOMATIC, NO_COUNT] if widget is self.count else [_AUTOMATIC]
                options = [*special, *preview.header]
                widget.param.update(options=list(dict.fromkeys(options)), value=found or _AUTOMATIC)
            is_grid = preview.layout == adding.GRID_LAYOUT
            for control in self.columns.controls:
                control.visible = is_grid == (control is self.keys["variable"])
            self.dataset_name.value = self.dataset_name.value or name_from(first.name)
        self._offer_fields(is_grid)
        self._start(1)

    def _offer_fields(self, is_grid: bool) -> None:
        """Let the later cards' advice name the fields that are in view, and no others."""
        menus = {"time": self.time, "lon": self.lon, "lat": self.lat, "count": self.count}
        widgets = menus | self.keys
        fields = {key: widget.label for key, widget in widgets.items() if widget.visible}
        if not is_grid:
            fields["columns"] = "the column menus"
        self.events.fields = fields
        # From here on, a variable would be the weather's, which has no field.
        later = {key: label for key, label in fields.items() if key != "variable"}
        self.variables.fields = later | {"observed": "Observed days"}
        self.build.fields = later | {"train": self.train.label, "test": self.test.label}

    def _read(self) -> Work:
        keys: dict[str, Any] = {
            key: text
            for key, widget in self.keys.items()
            if widget.visible and (text := widget.value.strip())
        }
        chosen = {
            "time": list(self.time.value),
            "lon": self.lon.value,
            "lat": self.lat.value,
            "count": self.count.value,
        }
        # What was detected is left to detection, since other files may name it otherwise.
        columns = {
            role: names
            for role, names in chosen.items()
            if names and names not in (_AUTOMATIC, getattr(self._preview, role))
        }
        keys |= {"columns": columns} if columns else {}
        return partial(adding.read_upload, self.uploads.open(), keys)

    def _show_reading(self, reading: FoundEvents) -> None:
        self._reading = reading
        self.events.display(table_on_page(reading_table(reading), self.events.fields))
        self._start(2)

    def _propose(self) -> Work:
        assert self._reading is not None
        return partial(adding.draft_upload, self.uploads.open(), self._reading)

    def _show_draft(self, draft: Draft) -> None:
        self._draft = draft
        self.variables.display(table_on_page(candidates_table(draft), self.variables.fields))
        with self._syncing:
            for control in self.variables.controls:
                control.visible = bool(draft.candidates)
            self.covariates.param.update(options=list(draft.candidates), value=list(draft.chosen))
            for widget, chosen in ((self.train, draft.train), (self.test, draft.test)):
                widget.param.update(options=[*draft.date_choices()], value=draft.labels_of(chosen))
        self._start(3)

    def _add(self) -> Work:
        assert self._reading is not None
        assert self._draft is not None
        options = adding.DraftOptions(
            self.dataset_name.value,
            self.event_name.value,
            list(self.covariates.value),
            list(self.train.value),
            list(self.test.value),
        )
        upload, registry = self.uploads.open(), self.state.registry
        return partial(
            adding.add_upload, upload, self._reading.keys, self._draft, options, registry
        )

    def _select(self, name: str) -> None:
        self._close_from(0)
        with self._syncing:
            self.dataset_name.value = ""
            for widget in self.keys.values():
                widget.value = ""
        self.uploads.clear()
        self.files.message = f"{name} was added, and all the pages now show it."
        self.state.refresh_entries()
        self.state.choose(dataset=name)
