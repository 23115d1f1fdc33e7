"""The Outlook page's drop zones, for weather and a model in place of the dataset's own."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import panel as pn
import panel_material_ui as ui
import param

from zdsub.analysis.outlook import Outlook
from zdsub.analysis.prediction import predict
from zdsub.analysis.saved_model import StratifiedModel
from zdsub.analysis.spec import ModelSpec
from zdsub.errors import InputError
from zdsub.grid import Bounds
from zdsub.periods import ALL
from zdsub.uploads import receiving
from zdsub.uploads.receiving import MODEL, UNPACKED_RATIO, WEATHER, Upload
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

from ..components.cards import Card
from ..components.uploads import Dropzone, VisitorUpload
from ..components.widgets import COMPACT
from ..runtime.dispatch import Dispatcher

Value = TypeVar("Value")

_ZONES = {
    WEATHER: ("New weather", "Drop a forecast or any other weather: NetCDF, GRIB or ZIP."),
    MODEL: ("Saved model", "Drop a model (JSON) to use in place of the sidebar's."),
}
_LARGEST_MODEL_BYTES = 100_000_000  # it is read whole


@dataclass(frozen=True)
class OutlookSource:
    """The weather and the model of an outlook, as they were chosen at one moment."""

    workspace: Workspace
    dataset: Dataset
    model_spec: ModelSpec
    box: Bounds | None
    upload: Upload | None
    weather: tuple[Path, ...]
    model: Path | None
    variables: str

    def outlook(self) -> Outlook:
        key = ("outlook", self.model_spec, self.box, self.weather, self.model, self.variables)
        return self.workspace.remember(self.dataset, key, self._open)

    def _open(self) -> Outlook:
        workspace, dataset = self.workspace, self.dataset
        if self.model:
            model = self._read_once(self.model, partial(_load, self.model))
        else:
            model_spec = replace(self.model_spec, season=ALL) if self.weather else self.model_spec
            model = StratifiedModel.of(predict(workspace, dataset, model_spec), self.box)
        if self.weather:
            needs = model.origin.model_dump_json(exclude={"settings"})
            dataset = self._read_once(
                (self.weather, self.variables, needs), partial(self._build, model)
            )
        return Outlook.of(workspace, model, dataset)

    def _read_once(self, key: Hashable, read: Callable[[], Value]) -> Value:
        assert self.upload is not None
        with self.upload.reading():
            return self.workspace.remember(self.dataset, key, read)

    def _build(self, model: StratifiedModel) -> Dataset:
        from zdsub.analysis.new_weather import open_weather, parse_variables

        assert self.upload is not None
        self.upload.scratch.mkdir(exist_ok=True)
        names, limit = parse_variables([self.variables]), UNPACKED_RATIO * self.upload.limit
        try:
            return open_weather(
                model.origin, self.weather, names, inside=self.upload.scratch, most_bytes=limit
            )
        except InputError as error:
            raise InputError(
                re.sub(r"`--variable (.*?)`", r"“\1” under “Other names”", str(error))
            ) from None


def _load(path: Path) -> StratifiedModel:
    if path.stat().st_size > _LARGEST_MODEL_BYTES:
        raise InputError(f"'{path}' is too large to be a model. Drop a file from “Model (JSON)”.")
    return StratifiedModel.load(path)


class OutlookFiles(pn.viewable.Viewer):
    """Only this visitor sees the files, and they go soon after the visitor does."""

    weather: Any = param.Parameter((), doc="The paths of the weather files that have arrived.")
    model: Any = param.Parameter(None, doc="The path of the last model to arrive.")

    def __init__(self) -> None:
        super().__init__()
        self.sent = VisitorUpload("outlook")
        self.zones = {
            kind: Dropzone(kind, self.sent, self._received, label=label, hint=hint, visible=False)
            for kind, (label, hint) in _ZONES.items()
        }
        self.variables = ui.TextInput(
            label="Other names",
            placeholder="cape=CAPE_INS, t850=t@850",
            helper_text="Where the weather's names differ from the training files'.",
            width=260,
            visible=False,
            **COMPACT,
        )
        self.card = Card(
            "Your own weather or model", controls=[*self.zones.values(), self.variables]
        )
        Dispatcher().on_page(self._welcome)  # who is calling is known once the page has connected

    def __panel__(self) -> Card:
        return self.card

    def _welcome(self) -> None:
        try:
            self.sent.require_allowed()
            limit = receiving.upload_limit()
        except InputError as error:
            self.card.message = str(error)
            return
        for widget in self.card.controls:
            widget.visible = True
        self.card.caption = (
            f"Up to {limit / 1e6:,.0f} MB in all. The map above shows the files until you remove "
            "them, and nobody else sees them. An outlook is only as good as the weather that it is "
            "given, and we have not verified it on real forecasts."
        )
        Dispatcher().in_background(receiving.remove_abandoned)

    def _received(self) -> None:
        upload = self.sent.open()
        models = upload.paths(MODEL)
        self.param.update(
            weather=tuple(upload.paths(WEATHER)), model=models[-1] if models else None
        )
