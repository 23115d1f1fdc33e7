"""Files that several pages offer, besides their figures."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from zdsub.analysis.outlook import Outlook
from zdsub.analysis.prediction import predict
from zdsub.analysis.saved_model import StratifiedModel
from zdsub.analysis.spec import ModelSpec
from zdsub.date_ranges import DateRanges
from zdsub.model.file_format import write_json
from zdsub.periods import ALL
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

from ..components.cards import Download


def model_downloads(
    workspace: Workspace, dataset: Dataset, model_spec: ModelSpec
) -> dict[str, Download]:
    """As `zdsub fit --save` writes them."""

    def save(chosen: ModelSpec) -> tuple[str, bytes]:
        with TemporaryDirectory() as folder:
            path = Path(folder) / "model.json"
            write_json(StratifiedModel.of(predict(workspace, dataset, chosen)).to_dict(), path)
            return f"{dataset.name}-{path.name}", path.read_bytes()

    whole = replace(model_spec, season=ALL, period=ALL)
    specs = {"Model (JSON)": whole} | (
        {} if model_spec == whole else {"Selection only": model_spec}
    )
    return {label: partial(save, chosen) for label, chosen in specs.items()}


def raster_downloads(
    outlook: Callable[[], Outlook], dates: DateRanges, stem: str
) -> dict[str, Download]:
    """As `zdsub predict` writes them."""

    def save(suffix: str) -> tuple[str, bytes]:
        from zdsub.report.rasters import write_prediction

        with TemporaryDirectory() as folder:
            path = Path(folder) / f"prediction.{suffix}"
            write_prediction(outlook(), dates, path)
            return f"{stem}.{suffix}", path.read_bytes()

    return {"NetCDF": partial(save, "nc"), "GeoTIFF": partial(save, "tif")}
