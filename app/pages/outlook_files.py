"""The Outlook page's drop zones, for weather and a model in place of the dataset's own."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import panel as pn
import panel_material_ui as ui
import param

from zdsub.analysis.model import Model, fit_model, load_model
from zdsub.analysis.origin import ModelOrigin
from zdsub.analysis.prediction import Prediction
from zdsub.analysis.spec import ModelSpec
from zdsub.errors import InputError
from zdsub.figures.view import View
from zdsub.periods import ALL
from zdsub.uploads.receiving import MODEL, UNPACKED_RATIO, WEATHER, Upload
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace, cached

from ..components.cards import Card
from ..components.uploads import UploadPanel
from ..components.widgets import COMPACT

FIELDS = {"variables": "Other names"}

_ZONES = {
    WEATHER: ("New weather", "Drop a forecast or any other weather: NetCDF, GRIB or ZIP."),
    MODEL: ("Saved model", "Drop a model (JSON) to use in place of the sidebar's."),
}
_LARGEST_MODEL_BYTES = 100_000_000  # it is read whole


class _Files(NamedTuple):
    """As they were at one moment."""

    weather: tuple[Path, ...]
    model: Path | None
    variables: str


@cached(ignore=["upload"])
def _apply_files(
    workspace: Workspace, dataset: Dataset, spec: ModelSpec, files: _Files, upload: Upload
) -> Prediction:
    if files.model:
        model = _load(workspace, files.model, upload)
    else:  # new weather may be of any season
        model = fit_model(workspace, dataset, replace(spec, season=ALL))
    if files.weather:
        # Without its settings, so that a change of method does not read the weather again.
        needs = model.origin.model_copy(update={"settings": ""})
        dataset = _open_weather(workspace, needs, files.weather, files.variables, upload)
    return model.apply(workspace, dataset)


@cached(ignore=["upload"])
def _load(workspace: Workspace, path: Path, upload: Upload) -> Model:
    with upload.reading():
        if path.stat().st_size > _LARGEST_MODEL_BYTES:
            raise InputError(
                f"'{path}' is too large to be a model. Drop a file from “Model (JSON)”."
            )
        return load_model(path)


@cached(ignore=["upload"])
def _open_weather(
    workspace: Workspace, origin: ModelOrigin, paths: tuple[Path, ...], names: str, upload: Upload
) -> Dataset:
    from zdsub.analysis.new_weather import open_weather, parse_variables

    with upload.reading():
        upload.scratch.mkdir(exist_ok=True)
        variables, limit = parse_variables([names]), UNPACKED_RATIO * upload.limit
        return open_weather(origin, paths, variables, inside=upload.scratch, most_bytes=limit)


def _with_files(view: View, files: _Files, upload: Upload | None) -> View:
    if upload is None or not (files.weather or files.model):
        return view
    given = _apply_files(view.workspace, view.dataset, view.spec, files, upload)
    return view.but(dataset=given.dataset, given=given)


class OutlookFiles(pn.viewable.Viewer):
    """Only this visitor sees the files, and they go soon after the visitor does."""

    weather: Any = param.Parameter((), doc="The paths of the weather files that have arrived.")
    model: Any = param.Parameter(None, doc="The path of the last model to arrive.")

    def __init__(self) -> None:
        super().__init__()
        self.uploads = UploadPanel("outlook", _ZONES, self._received)
        self.variables = ui.TextInput(
            label=FIELDS["variables"],
            placeholder="cape=CAPE_INS, t850=t@850",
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
        files = _Files(self.weather, self.model, self.variables.value)
        return partial(_with_files, view, files, self.uploads.upload)

    def _received(self, _kind: str) -> None:
        upload = self.uploads.open()
        models = upload.paths(MODEL)
        self.param.update(
            weather=tuple(upload.paths(WEATHER)), model=models[-1] if models else None
        )
