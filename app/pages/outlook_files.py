"""The Outlook page's drop zones, for weather and a model in place of the dataset's own."""

import time
from collections.abc import Callable, Collection
from contextlib import nullcontext
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import panel as pn
import panel_material_ui as ui
import param

from zdsub.analysis.fit_or_load import load_model
from zdsub.analysis.model import Model, fit_model
from zdsub.analysis.origin import ModelOrigin
from zdsub.analysis.prediction import Prediction
from zdsub.analysis.spec import ModelSpec
from zdsub.errors import InputError
from zdsub.figures.view import View
from zdsub.periods import ALL
from zdsub.progress import Step, also_watching
from zdsub.text import short_list
from zdsub.uploads.receiving import (
    IN_USE,
    MODEL,
    NOT_USED,
    UNPACKED_RATIO,
    UNREADABLE,
    WEATHER,
    Upload,
)
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.manifest import with_inputs
from zdsub.workspace.workspace import Workspace, cached

from ..components.cards import Card
from ..components.uploads import UploadPanel
from ..components.widgets import COMPACT
from ..runtime.dispatch import Dispatcher

if TYPE_CHECKING:
    from zdsub.analysis.new_weather import NewWeather

FIELDS = {"variables": "Other names"}

_ZONES = {
    WEATHER: ("New weather", "Drop a forecast or any other weather: NetCDF, GRIB or ZIP."),
    MODEL: ("Saved model", "Drop a model (JSON) to use in place of the sidebar's."),
}
_LARGEST_MODEL_BYTES = 100_000_000  # it is read whole
# What a dropped model may ask of the server. The paper's grid has 16,000 cells.
_MOST_CELLS, _MOST_DERIVED = 250_000, 24
_LONGEST_READING_SECONDS = 120
_ELSEWHERE = "use `zdsub predict --model` on your own computer."
_EARLIER_MODEL = f"{NOT_USED}: a later model takes its place"
_REPLACED = f"{NOT_USED}: the latest forecast takes its place"
_NOT_NEEDED = f"{NOT_USED}: the model needs nothing of it, or a later file or run has its hours"


class _Files(NamedTuple):
    """As they were at one moment."""

    weather: tuple[Path, ...]
    model: Path | None
    variables: str
    run: datetime | None


@cached(ignore=["upload"])
def _apply_files(
    workspace: Workspace, dataset: Dataset, spec: ModelSpec, files: _Files, upload: Upload
) -> tuple[Prediction, list[Path]]:
    """Also gives the weather files that were read."""
    model = _model(workspace, dataset, spec, files.model, upload)
    if not (files.weather or files.run):
        return model.apply(workspace, dataset), []
    # Without its settings, so that a change of method does not read the weather again.
    needs = model.origin.model_copy(update={"settings": ""})
    if files.run:
        return model.apply(workspace, _open_forecast(workspace, needs, files.run, model)), []
    with also_watching(partial(_refuse_slow, time.monotonic())) if files.model else nullcontext():
        weather = _open_weather(workspace, needs, files.weather, files.variables, upload)
    return model.apply(workspace, weather), weather.files


def _refuse_costly(origin: ModelOrigin, dataset: Dataset) -> None:
    """A small file can name any grid, and any number of steps of derivation."""
    cells = origin.grid.n_cells if origin.grid else 0
    derived = len({name for name, each in with_inputs(origin.covariates) if each.derivation})
    for number, most, what in (
        (cells, max(_MOST_CELLS, dataset.grid.n_cells), "cells"),
        (derived, _MOST_DERIVED, "derived covariates"),
    ):
        if number > most:
            raise InputError(
                f"The model has {number:,} {what}, and the limit here is {most:,}. Drop a "
                f"smaller one, or {_ELSEWHERE}"
            )


def _refuse_slow(began: float, _step: Step) -> None:
    if time.monotonic() - began > _LONGEST_READING_SECONDS:
        raise InputError(
            f"Reading this weather for the model takes more than {_LONGEST_READING_SECONDS} s, "
            f"which is the limit here. Send fewer days, or {_ELSEWHERE}"
        )


def _model(
    workspace: Workspace, dataset: Dataset, spec: ModelSpec, file: Path | None, upload: Upload
) -> Model:
    if file:
        model = _load(workspace, file, upload)
        _refuse_costly(model.origin, dataset)
        return model
    return fit_model(workspace, dataset, replace(spec, season=ALL))  # new weather has any season


@cached(ignore=["model"])
def _open_forecast(
    workspace: Workspace, origin: ModelOrigin, run: datetime, model: Model
) -> "NewWeather":
    """Another model may need more of the run's fields."""
    from zdsub.uploads.fetching import fetch_forecast

    return fetch_forecast(model, run).open()


@cached(ignore=["upload"])
def _load(workspace: Workspace, path: Path, upload: Upload) -> Model:
    with upload.reading():
        if path.stat().st_size > _LARGEST_MODEL_BYTES:
            raise InputError(
                f"'{path}' is too large to be a model. Drop a file from “Model (JSON)”."
            )
        return replace(load_model(path), file_name=str(upload.shown(path.name)))


@cached(ignore=["upload"])
def _open_weather(
    workspace: Workspace, origin: ModelOrigin, paths: tuple[Path, ...], names: str, upload: Upload
) -> "NewWeather":
    from zdsub.analysis.new_weather import open_weather, parse_variables

    with upload.reading():
        upload.scratch.mkdir(exist_ok=True)
        variables, limit = parse_variables([names]), UNPACKED_RATIO * upload.limit
        return open_weather(
            origin, paths, variables, inside=upload.scratch, most_bytes=limit, shown=upload.shown
        )


class OutlookFiles(pn.viewable.Viewer):
    """Only this visitor sees the files, and they go soon after the visitor does."""

    weather: Any = param.Parameter((), doc="The weather files' paths. The last to arrive is first.")
    model: Any = param.Parameter(None, doc="The path of the last model to arrive.")
    run: Any = param.Parameter(None, doc="The start of a run of IFS, which replaces `weather`.")
    in_use = param.String("", doc="Names the files that the map shows; empty if none.")

    def __init__(self) -> None:
        super().__init__()
        self._dispatcher = Dispatcher()
        self.uploads = UploadPanel("outlook", _ZONES, self._received)
        self.variables = ui.TextInput(
            label=FIELDS["variables"],
            placeholder="cape=cape@25500, t850=T@850",
            helper_text="Where the weather's names differ from the training files'.",
            width=260,
            **COMPACT,
        )
        controls = [*self.uploads.zones.values(), self.variables]
        self.card = Card("Your own weather or model", controls=controls)
        self.uploads.start(
            self.card,
            "The map above shows the files until you remove them, and nobody else sees them. An "
            "outlook is only as good as the weather that it is given, and we have not verified it "
            "on real forecasts.",
        )

    def __panel__(self) -> Card:
        return self.card

    def in_place_of(self, view: View) -> Callable[[], View]:
        """Work that gives the view, with the present files in place of its weather or model."""
        return partial(self._with_files, view, self._present, self.uploads.upload)

    def model_of(self, view: View) -> Callable[[], Model]:
        """Work that gives the model for new weather. Raises if this visitor may not upload."""
        upload = self.uploads.open()
        return partial(_model, view.workspace, view.dataset, view.spec, self.model, upload)

    def use_run(self, run: datetime | None) -> None:
        with param.parameterized.batch_call_watchers(self):
            self.run = run
            self._describe(self._present)

    @property
    def has_weather(self) -> bool:
        return bool(self.weather or self.run)

    @property
    def _present(self) -> _Files:
        return _Files(self.weather, self.model, self.variables.value, self.run)

    def _with_files(self, view: View, files: _Files, upload: Upload | None) -> View:
        """It runs off the page's thread."""
        if upload is None or not (files.weather or files.model or files.run):
            return view
        try:
            given, read = _apply_files(view.workspace, view.dataset, view.spec, files, upload)
        except InputError as error:
            faulty = upload.blamed_by(error.notice)
            self._dispatcher.on_page(partial(self._describe, files, faulty=faulty))
            raise
        self._dispatcher.on_page(partial(self._describe, files, read))
        return view.but(dataset=given.dataset, given=given)

    def _received(self, kind: str) -> None:
        # Of files for the same hours, the reader takes the first.
        latest = self.uploads.open().files[::-1]
        weather = tuple(file.path for file in latest if file.kind == WEATHER)
        model = next((file.path for file in latest if file.kind == MODEL), None)
        run = None if kind == WEATHER and len(weather) >= len(self.weather) else self.run  # a drop
        if (weather, model, run) != (self.weather, self.model, self.run):
            with param.parameterized.batch_call_watchers(self):  # The map then knows better.
                self.param.update(weather=weather, model=model, run=run)
                self._describe(self._present)

    def _describe(
        self, files: _Files, read: Collection[Path] = (), faulty: Collection[Path] = ()
    ) -> None:
        """Say which of the files are in use, as far as is known. `read` is of the weather."""
        upload = self.uploads.upload
        if upload is None or files != self._present:
            return
        statuses = {path: IN_USE if path in read else _NOT_NEEDED for path in files.weather if read}
        statuses |= dict.fromkeys(files.weather if files.run else (), _REPLACED)
        statuses |= dict.fromkeys(filter(None, [files.model]), IN_USE)
        statuses |= dict.fromkeys(faulty, UNREADABLE)
        statuses |= {path: _EARLIER_MODEL for path in upload.paths(MODEL) if path != files.model}
        self.uploads.mark(statuses)
        weather = sorted(upload.shown(path.name) for path in read or files.weather)
        parts = {
            "model": files.model and upload.shown(files.model.name),
            "weather": "of IFS" if files.run else short_list(weather, 3),
        }
        self.in_use = " and ".join(f"the {what} {names}" for what, names in parts.items() if names)
