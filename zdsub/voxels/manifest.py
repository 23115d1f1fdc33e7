"""What a store says about itself, in manifest.json."""

import json
import re
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from zdsub.catalog.covariates import Accumulation, Aggregate, Derivation, Resolution, Transform
from zdsub.errors import StoreError
from zdsub.grid import Grid

FORMAT = 2
LIGHTNING = "lightning data"  # among the things that a voxel may lack
FILE_NAME = "manifest.json"

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class ManifestSection(BaseModel):
    model_config = ConfigDict(frozen=True)


class Covariate(ManifestSection):
    """A covariate as stored: in its own units, before its transform."""

    label: str
    units: str
    transform: Transform | None
    static: bool
    builtin: str | None = None
    source: str = ""
    level: float | None = None
    aggregate: Aggregate | None = None
    variable: str | None = None  # its name in the files
    resolution: Resolution | None = None
    from_runs: bool = False  # whether its files name forecast runs
    level_type: str | None = None  # this and the next two are filled in when a model is saved
    fill: float | None = None
    accumulation: Accumulation | None = None
    derivation: Derivation | None = None
    inputs: dict[str, "Covariate"] = {}  # what it is derived from

    @property
    def is_from_files(self) -> bool:
        return not (self.builtin or self.derivation)

    @property
    def term_label(self) -> str:
        """Its name as the model sees it, such as "√ CAPE"."""
        return _wrap(self.label, self.transform)

    @property
    def unit_text(self) -> str:
        """Its units for readers: "J kg**-1" and "J kg-1" both become "J kg⁻¹"."""
        text = re.sub(r"^deg(?:rees?)?[_ ]?(?:C|Celsius)$", "°C", self.units)
        powers = r"(?<=[A-Za-z])(?:\*\*|\^)?(-?\d)(?!\w)"
        return re.sub(powers, lambda power: power[1].translate(_SUPERSCRIPTS), text)

    @property
    def term_units(self) -> str:
        return _wrap(self.unit_text, self.transform) if self.units else ""

    def to_term(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """From its own units to the model's."""
        if self.transform is None:
            return values
        return getattr(np, self.transform)(values, out=out)

    def from_term(self, values: np.ndarray) -> np.ndarray:
        """From the model's units back to its own."""
        if self.transform is None:
            return values
        return np.square(values) if self.transform == "sqrt" else np.expm1(values)


def _wrap(text: str, transform: Transform | None) -> str:
    return {None: text, "sqrt": f"√({text})", "log1p": f"log(1 + {text})"}[transform]


class BuildReport(ManifestSection):
    """What the build read, kept and left out. Events read = in voxels + left out."""

    strokes: int | None = None  # where the events are flashes that were grouped from them
    events_read: int
    events_in_grid: int
    events_in_voxels: int
    events_left_out: dict[str, int]
    voxels: int
    non_empty: int
    voxels_left_out: dict[str, int]
    event_files: list[dict[str, Any]]
    notes: list[str]
    warnings: list[str]


class Manifest(ManifestSection):
    format: int
    dataset: str
    fingerprint: str
    simulated: bool
    has_counts: bool = False  # whether its events are voxels with a count, not single ones
    grid: Grid
    period_hours: int
    months: list[str]  # such as "2013-01", along the store's month dimension
    days_per_chunk: int
    observed: list[tuple[date, date]]
    covariates: dict[str, Covariate]
    relief_basis: dict[str, Any] | None
    build_report: BuildReport = Field(alias="account")  # its key in format 1

    def write(self, folder: Path) -> None:
        (folder / FILE_NAME).write_text(
            self.model_dump_json(indent=1, by_alias=True), encoding="utf-8"
        )


def unreadable(folder: Path, dataset: str, cause: str) -> StoreError:
    """Why a part of the store in `folder` cannot be used."""
    if not folder.exists():  # a build from newer files removes the store that it replaces
        return StoreError(
            f"The files of {dataset} have changed since it was opened, and its earlier voxel "
            "store is gone. Reload the page, or open the dataset again."
        )
    return StoreError(
        f"The voxel store of {dataset} is damaged: {cause}. "
        f"Rebuild it with `zdsub build {dataset} --force`; your own files are not touched."
    )


def read_manifest(folder: Path, dataset: str) -> Manifest:
    try:
        entries = json.loads((folder / FILE_NAME).read_text(encoding="utf-8"))
        if entries["format"] > FORMAT:
            raise StoreError(
                f"The voxel store of {dataset} has format {entries['format']}, from a newer zdsub; "
                f"this one reads up to {FORMAT}. Upgrade zdsub, or rebuild the store with "
                f"`zdsub build {dataset} --force`."
            )
        return Manifest.model_validate(entries)
    except (OSError, ValueError, ValidationError, KeyError, TypeError) as error:
        raise unreadable(folder, dataset, f"{FILE_NAME} cannot be read") from error
