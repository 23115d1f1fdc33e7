"""What a store says about itself, in manifest.json."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, InstanceOf, ValidationError, computed_field

from zdsub.catalog.covariates import (
    Accumulation,
    Aggregate,
    Derivation,
    Markers,
    Resolution,
    Transform,
)
from zdsub.errors import StoreError
from zdsub.grid import Grid
from zdsub.notices import Notice, Remedy, Setting, as_notice

FORMAT = 2
READING = 1
"""Raise it whenever the same files may give other events or weather. Older stores then say so."""
EARLIER_READING = "earlier_reading"
LIGHTNING = "lightning data"  # among the things that a voxel may lack
FILE_NAME = "manifest.json"

_COVARIATE_NOTE = "covariate_note"
_NAMES_A_KEY = re.compile(r"`(?!zdsub )\w|'(observed|columns|timezone|fill|path|grid|bounds)[':]")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


Sentence = InstanceOf[str]  # for a plain `str`, pydantic would keep only a notice's text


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
    centre: str = ""  # the weather service that made its files, if they say
    file_level: float | None = None  # the level that was read, though the catalog may name none
    level_type: str | None = None  # this and the next three are filled in when a model is saved
    fill: float | None = None
    missing: Markers | None = None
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


def with_inputs(covariates: Mapping[str, Covariate]) -> Iterator[tuple[str, Covariate]]:
    """The covariates, each after all that it is derived from. Names may repeat."""
    for name, covariate in covariates.items():
        yield from with_inputs(covariate.inputs)
        yield name, covariate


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
    notes: list[Sentence]
    warnings: list[Sentence]

    def event_notes(self) -> list[str]:
        return [note for note in self.notes if as_notice(note).code != _COVARIATE_NOTE]

    def notes_on(self, covariate: str) -> list[str]:
        """Without the names of the covariates that they are about."""
        return [
            Notice.from_json(note.values["remark"])
            for note in map(as_notice, self.notes)
            if note.code == _COVARIATE_NOTE and covariate in note.values["covariates"]
        ]


def covariate_note(names: Sequence[str], remark: str) -> Notice:
    """A note of a build's report, on how some covariates were read."""
    values = {"covariates": list(names), "remark": as_notice(remark).to_json()}
    return Notice(_COVARIATE_NOTE, f"{', '.join(names)}: ", remark, **values)


class Manifest(ManifestSection):
    format: int
    reading: int = 0
    dataset: str
    fingerprint: str
    simulated: bool
    has_counts: bool = False  # whether its events are voxels with a count, not single ones
    grid: Grid
    period_hours: int
    day_start: int = 0
    months: list[str]  # such as "2013-01", along the store's month dimension
    days_per_chunk: int
    observed: list[tuple[date, date]]
    covariates: dict[str, Covariate]
    relief_basis: dict[str, Any] | None
    build_report: BuildReport = Field(alias="account")  # its key in format 1

    @property
    def is_earlier_reading(self) -> bool:
        """A simulation has a version of its own, which is part of its fingerprint."""
        return self.reading < READING and not self.simulated

    @computed_field  # type: ignore[prop-decorator]
    @property
    def notices(self) -> list[dict[str, Any]]:
        """Written beside the report's plain sentences, which are all that zdsub 0.1 reads."""
        sentences = self.build_report.notes + self.build_report.warnings
        return [each.to_json() for each in sentences if isinstance(each, Notice)]

    def write(self, folder: Path) -> None:
        (folder / FILE_NAME).write_text(
            self.model_dump_json(indent=1, by_alias=True), encoding="utf-8"
        )


def rebuild_command(dataset: str) -> str:
    return f"`zdsub build {shlex.quote(dataset)} --force`"


def earlier_reading_notice(dataset: str) -> Notice:
    return Notice(
        EARLIER_READING,
        f"The files of {dataset} were read by an earlier release of zdsub, which misread some "
        f"times, counts and missing values. Its store is used as it is. {rebuild_command(dataset)} "
        "reads them again, and says whether the events change.",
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
        f"Rebuild it with {rebuild_command(dataset)}; your own files are not touched."
    )


def read_manifest(folder: Path, dataset: str) -> Manifest:
    try:
        entries = json.loads((folder / FILE_NAME).read_text(encoding="utf-8"))
        if entries["format"] > FORMAT:
            raise StoreError(
                f"The voxel store of {dataset} has format {entries['format']}, from a newer zdsub; "
                f"this one reads up to {FORMAT}. Upgrade zdsub, or rebuild the store with "
                f"{rebuild_command(dataset)}."
            )
        manifest = Manifest.model_validate(entries)
        _restore_notices(manifest, entries.get("notices"))
        if manifest.is_earlier_reading:
            manifest.build_report.warnings.append(earlier_reading_notice(dataset))
        return manifest
    except (OSError, ValueError, ValidationError, KeyError, TypeError) as error:
        raise unreadable(folder, dataset, f"{FILE_NAME} cannot be read") from error


def _restore_notices(manifest: Manifest, stored: list[Any] | None) -> None:
    """Put each notice in the place of its plain sentence."""
    notices = _notes_of_older_store(manifest) if stored is None else map(Notice.from_json, stored)
    by_text = {str(notice): notice for notice in notices}
    if stored is None and manifest.is_earlier_reading:
        by_text |= {text: _with_advice_apart(text) for text in manifest.build_report.warnings}
    for sentences in (manifest.build_report.notes, manifest.build_report.warnings):
        sentences[:] = [by_text.get(sentence, sentence) for sentence in sentences]


def _with_advice_apart(warning: str) -> Notice:
    """Plain advice that names a key cannot be reworded, so only the command line shows it."""
    cause, *rest = re.split(r"(?<=\.)(?= [A-Z])", warning)
    parts = (
        Remedy(Setting("catalog_key", text=each)) if _NAMES_A_KEY.search(each) else each
        for each in rest
    )
    return Notice("sentence", cause, *parts)


def _notes_of_older_store(manifest: Manifest) -> Iterator[Notice]:
    """A store without notices keeps a note's covariates only as "NAME, NAME: " before it."""
    known = {name for name, _ in with_inputs(manifest.covariates)}
    for note in manifest.build_report.notes:
        subjects, _, remark = note.partition(": ")
        if known.issuperset(names := subjects.split(", ")):
            yield covariate_note(names, remark)
