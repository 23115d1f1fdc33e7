"""Fetching for a visitor, within the limits of an upload.

The pieces wait in the cache for a few days, so that a fetch that was stopped goes on from there.
"""

from collections.abc import Sequence
from datetime import datetime

from zdsub.analysis.model import Model
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.fetch.dataset import Download, box_name, draft_entry, plan_dataset
from zdsub.fetch.ifs import Forecast, plan_forecast
from zdsub.fetch.pieces import Piece, cache_folder
from zdsub.files import size_text
from zdsub.grid import parse_bounds
from zdsub.ingest.catalog_file import check_new_name
from zdsub.uploads.receiving import EVENTS, WEATHER, Upload, upload_limit
from zdsub.workspace.dataset_registry import DatasetRegistry


def _require_within_limit(pieces: Sequence[Piece], instead: str) -> None:
    if (size := sum(piece.disk_bytes for piece in pieces)) > upload_limit():
        raise InputError(
            f"Refused: the files would take about {size_text(size)}, and the limit is "
            f"{size_text(upload_limit())}. {instead}, or have ZDSUB_UPLOAD_MB raised."
        )


def plan_fetch(name: str, box: str, years: str, registry: DatasetRegistry) -> Download:
    """From a visitor's texts."""
    if not (name and years):
        raise InputError("Give a name, a box and the years.")
    check_new_name(name, registry.entries()[0])
    bounds = parse_bounds(box)
    download = plan_dataset(
        bounds, DateRanges.parse(years), cache_folder(f"box_{box_name(bounds)}")
    )
    _require_within_limit(download.pieces, "Choose fewer years or a smaller box, use `zdsub fetch`")
    return download


def add_fetched(
    name: str, box: str, years: str, registry: DatasetRegistry
) -> tuple[str, list[str]]:
    """Fetch and build the dataset, which is then an upload like any other. Also gives warnings."""
    download = plan_fetch(name, box, years, registry)
    download.fetch()
    upload = Upload()
    try:
        events = [upload.adopt(EVENTS, piece.path) for piece in download.events]
        weather = [upload.adopt(WEATHER, piece.path) for piece in download.weather]
        with upload.reading():
            lines, draft = draft_entry(
                download, name, events, weather, upload.folder, upload.scratch
            )
        upload.publish(name, lines, registry)
    finally:
        upload.discard()
    return name, [upload.shown(text) for text in (*download.warnings, *draft.warnings)]


def fetch_forecast(model: Model, run: datetime | None) -> Forecast:
    """Without a `run`, the newest. All visitors share its files."""
    forecast = plan_forecast(model, run)
    _require_within_limit(forecast.pieces, "Use fewer covariates or `zdsub predict --forecast`")
    forecast.fetch()
    return forecast
