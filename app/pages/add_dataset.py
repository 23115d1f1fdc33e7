"""The Data page's "Add a dataset": drop files, check what was detected, build."""

from functools import partial
from pathlib import Path
from typing import Any

import panel as pn

from zdsub.catalog.events import GRID_KEYS, NO_COUNT
from zdsub.errors import InputError
from zdsub.figures.data import candidates_table, preview_table, reading_table
from zdsub.ingest.catalog_draft import Draft
from zdsub.ingest.catalog_file import name_from
from zdsub.ingest.found_files import FoundEvents
from zdsub.periods import DAY_STARTS, days_text
from zdsub.readers.events import Preview
from zdsub.uploads import adding
from zdsub.uploads.receiving import EVENTS, REGIONS, UNREADABLE, WEATHER

from ..components.cards import Card, row
from ..components.jobs import Job, Work
from ..components.uploads import UploadPanel
from ..components.widgets import Syncing, multi_select, select, text_field
from ..state import State
from ..wording import table_on_page
from .districts import DISTRICT_FIELDS, ZONE_HINT, DistrictsCheck

_AUTOMATIC = "(automatic)"
_BUILD, _NOT_BUILT = "Build the dataset", "Not built."
_DAY_STARTS = {days_text(hours).removeprefix("days from "): hours for hours in DAY_STARTS}
_ZONES = {
    EVENTS: ("Event files", "Drop strikes or counts: CSV, JSON, xlsx, NetCDF, ZIP and more."),
    WEATHER: ("Weather files", "Only for a model. Drop NetCDF, GRIB, GeoTIFF or ZIP."),
    REGIONS: ("Districts", ZONE_HINT),
}
_CAPTION = (
    "Events alone can be explored, and a model needs weather too. The dataset stays on this "
    "server, where every visitor can see it."
)


class AddDataset(pn.viewable.Viewer):
    """Each of three checks starts the next. Its jobs go on while another page is in view.

    A field reports its text when it is left, which may be by a press on Build. So the cards stay
    in place while checks run again, and a Build that comes meanwhile waits for them.
    """

    def __init__(self, state: State) -> None:
        super().__init__()
        self.state = state
        self.uploads = UploadPanel("new dataset", _ZONES, self._received)
        self._preview: Preview | None = None
        self._reading: FoundEvents | None = None
        self._draft: Draft | None = None
        self._syncing = Syncing()
        self._chosen: dict[Any, Any] = {}  # by widget: what the visitor set, which more files keep
        self._statuses: dict[Path, str] = {}  # of the event files
        self._is_build_waiting = False

        self.time = multi_select("Time columns", width=260)
        self.lon, self.lat, self.count = (
            select(label, {_AUTOMATIC: _AUTOMATIC}, width=150)
            for label in ("Longitude", "Latitude", "Count")
        )
        self.keys = {
            "timezone": text_field("Time zone", "UTC, Europe/Paris, -06:00"),
            "date_format": text_field("Date format", "%d/%m/%Y", width=140),
            "crs": text_field("EPSG code", "if not degrees", width=140),
            "keep": text_field("Rows to keep", "type=G, kA>=100"),
            "variable": text_field("Variable", "density"),
            "units": text_field("Units", "if the files lack them", width=180),
            "fill": text_field("Missing values are", "0 if they mean calm", width=180),
            "missing": text_field("Marker of missing", "9999", width=160),
        }
        self.covariates = multi_select("Covariates", sizing_mode="stretch_width", min_width=420)
        self.train, self.test = (
            multi_select(f"{use} years", width=200) for use in ("Training", "Test")
        )
        self.day_start = select("Days start at", {each: each for each in _DAY_STARTS}, width=230)
        self.local_time = text_field("Local time", "America/Chicago", width=200)
        self.dataset_name = text_field("Name", "my-region", width=260)
        self.event_name = text_field("Word for one event", "strike", "strike", width=200)

        reading_widgets = [self.time, self.lon, self.lat, self.count, *self.keys.values()]
        build_widgets = [self.covariates, self.train, self.test, self.day_start, self.local_time]
        build_widgets += [self.dataset_name, self.event_name]
        self.files = Card("Add a dataset", controls=list(self.uploads.zones.values()))
        self.columns = Card("Check the columns", controls=reading_widgets)
        self.events = Card("The events, as understood", basis=320)
        self.variables = Card("Check the variables and years", controls=build_widgets[:-2])
        self.variables.styles |= {"--table-height": "240px"}
        self.build = Card("Build", controls=build_widgets[-2:])
        self._checks = [self.columns, self.events, self.variables]
        self._rows = [row(card) for card in (*self._checks, self.build)]
        self.districts = DistrictsCheck()
        self._jobs = [
            Job(self._look, [self.columns], show=self._show_preview),
            Job(self._read, [self.events], show=self._show_reading),
            Job(self._propose, [self.variables], show=self._show_draft),
        ]
        self._building = Job(self._add, [self.build], show=self._select, request=_BUILD)
        self.build.param.watch(self._keep_one_button, "buttons")
        for widget in [*reading_widgets, *build_widgets]:
            widget.param.watch(partial(self._edited, widget in reading_widgets), "value")
        for step, card in enumerate(self._checks):
            card.param.watch(partial(self._halted, step), "message")
        self._close_from(0)
        # Their many widgets would slow the page's opening, so they join it with the first files.
        self._steps = pn.Column(sizing_mode="stretch_width", margin=0)
        for line in (*self._rows, self.districts.card):
            line.param.watch(self._add_steps, "visible")
        self.uploads.start(self.files, _CAPTION)

    def __panel__(self) -> pn.Column:
        return pn.Column(row(self.files), self._steps, sizing_mode="stretch_width", margin=0)

    def _add_steps(self, _event: object) -> None:
        if not self._steps.objects:
            self._steps.objects = [*self._rows[:-1], row(self.districts.card), self._rows[-1]]

    def _close_from(self, step: int) -> None:
        """Hide this check and the later ones. Build stays for as long as there are events."""
        for job, line in zip(self._jobs[step:], self._rows[step:-1], strict=True):
            job.invalidate()
            line.visible = False
        if step == 0:
            self._preview = self._reading = self._draft = None
            self._is_build_waiting = self._rows[-1].visible = False
            self._building.invalidate()

    def _start(self, step: int) -> None:
        """Run a check if what it needs is there, and fade what rests on it."""
        self._preview = self._preview if step > 0 else None
        self._reading = self._reading if step > 1 else None
        self._draft = None
        if (True, self._preview, self._reading)[step]:
            for job, card in zip(self._jobs[step + 1 :], self._checks[step + 1 :], strict=True):
                job.pause()
                card.wait(None)
            self._rows[step].visible = True
            self._jobs[step].start()

    @property
    def _fault(self) -> str:
        """A check's card has a message only if it failed or was stopped."""
        return next(filter(None, (card.message for card in self._checks)), "")

    def _halted(self, step: int, event: Any) -> None:
        if event.new:
            self._close_from(step + 1)
            self._mark()
            if self._is_build_waiting:
                self._request_build()

    def _mark(self) -> None:
        if upload := self.uploads.upload:
            statuses = dict(self._statuses) if self._reading else {}
            statuses |= self.districts.statuses()
            if self._draft:
                statuses |= adding.weather_statuses(upload, self._draft, self.covariates.value)
            self.uploads.mark(statuses | dict.fromkeys(upload.blamed_by(self._fault), UNREADABLE))

    def _received(self, kind: str) -> None:
        self.files.message = ""
        if kind == REGIONS:
            self.districts.follow(adding.district_files(self.uploads.open()))
        if not self.uploads.open().paths(EVENTS):
            self._close_from(0)
            self.uploads.mark(self.districts.statuses())
            return
        if self._is_build_waiting or self._building.is_busy:
            self._offer_build("The build was stopped, since the files changed.")
        if kind == REGIONS:
            self._mark()
        else:
            self._start(0 if kind == EVENTS else 2)

    def _edited(self, affects_reading: bool, event: Any) -> None:
        if self._syncing:
            return
        years = (self.train, self.test)  # They are one choice.
        self._chosen |= {w: w.value for w in (years if event.obj in years else [event.obj])}
        if affects_reading:
            if self._building.is_busy:
                self._offer_build("The build was stopped, since the columns changed.")
            self._start(1)
        elif event.obj is self.day_start:
            if self._building.is_busy:
                self._offer_build("The build was stopped, since the days changed.")
            self._start(2)
        elif event.obj is self.covariates:
            self._mark()

    def _fill(self, options: list[str], proposals: dict[Any, Any]) -> None:
        """Give menus the visitor's choices, or the proposals if those are no longer on offer."""
        kept: dict[Any, Any] = {}
        for menu in proposals.keys() & self._chosen:
            chosen = self._chosen[menu]
            if isinstance(chosen, str):
                kept[menu] = chosen if chosen in options else None
            else:
                left = [each for each in chosen if each in options]
                kept[menu] = left if left or not chosen else None
        for menu, value in (proposals if None in kept.values() else proposals | kept).items():
            menu.param.update(options=list(dict.fromkeys(options)), value=value)

    def _look(self) -> Work:
        return partial(adding.preview_upload, self.uploads.open())

    def _show_preview(self, preview: Preview) -> None:
        self._preview = preview
        self.columns.display(preview_table(preview))
        upload = self.uploads.open()
        first = upload.shown(upload.paths(EVENTS)[0].name)
        with self._syncing:
            self._fill(preview.header, {self.time: preview.time})
            for widget, found in (
                (self.lon, preview.lon),
                (self.lat, preview.lat),
                (self.count, preview.count),
            ):
                special = [_AUTOMATIC, NO_COUNT] if widget is self.count else [_AUTOMATIC]
                self._fill([*special, *preview.header], {widget: found or _AUTOMATIC})
            is_grid = preview.layout == adding.GRID_LAYOUT
            for_grids = [self.keys[key] for key in ("variable", *GRID_KEYS)]
            for control in self.columns.controls:
                control.visible = is_grid == (control in for_grids)
            self.dataset_name.value = self._chosen.get(self.dataset_name) or name_from(first)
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
        self.variables.fields = later | {
            "observed": "Observed days",
            "day_start": self.day_start.label,
        }
        later = {key: label for key, label in later.items() if key not in GRID_KEYS}
        self.build.fields = (
            later | DISTRICT_FIELDS | {"train": self.train.label, "test": self.test.label}
        )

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

    def _show_reading(self, result: tuple[FoundEvents, dict[Path, str]]) -> None:
        self._reading, self._statuses = result
        self.events.display(table_on_page(reading_table(self._reading), self.events.fields))
        self._start(2)

    def _propose(self) -> Work:
        assert self._reading is not None
        day_start = _DAY_STARTS.get(self._chosen.get(self.day_start, ""))
        return partial(adding.draft_upload, self.uploads.open(), self._reading, day_start)

    def _show_draft(self, draft: Draft) -> None:
        self._draft = draft
        self.variables.display(table_on_page(candidates_table(draft), self.variables.fields))
        with self._syncing:
            for control in (self.covariates, self.train, self.test):
                control.visible = bool(draft.candidates)
            self.day_start.value = list(_DAY_STARTS)[DAY_STARTS.index(draft.day_start)]
            self.local_time.value = self._chosen.get(self.local_time, draft.likely_zone)
            self._fill(list(draft.candidates), {self.covariates: list(draft.chosen)})
            years = {
                self.train: draft.labels_of(draft.train),
                self.test: draft.labels_of(draft.test),
            }
            self._fill(list(draft.date_choices()), years)
        self._mark()
        self._rows[-1].visible = True
        if self._is_build_waiting:
            self._request_build()
        elif self.build.message.startswith(_NOT_BUILT) or not self.build.buttons:
            self._offer_build()

    def _offer_build(self, message: str = "") -> None:
        self._is_build_waiting = False
        self._building.pause()
        self.build.say(message, {_BUILD: self._request_build})

    def _keep_one_button(self, event: Any) -> None:
        """In place of the job's own, such as "Try again", which would not wait for the checks."""
        if event.new:
            self.build.propose({_BUILD: self._request_build})

    def _request_build(self) -> None:
        self._is_build_waiting = False
        if self._fault:
            self._offer_build(f"{_NOT_BUILT} {self._fault}")
        elif self._draft:
            self._building.start()
        else:
            self._is_build_waiting = True
            self.build.wait(self._offer_build)

    def _add(self) -> Work:
        if self.uploads.is_receiving:
            raise InputError(f"{_NOT_BUILT} Files are still arriving: wait for them, or stop them.")
        assert self._reading is not None
        assert self._draft is not None
        options = adding.DraftOptions(
            self.dataset_name.value,
            self.event_name.value,
            list(self.covariates.value),
            list(self.train.value),
            list(self.test.value),
            self.local_time.value,
            dict(self.districts.settings),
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
        self._chosen.clear()
        self.uploads.clear()
        self.districts.follow(())
        self.files.message = f"{name} was added, and all the pages now show it."
        self.state.refresh_entries()
        self.state.choose(dataset=name)
