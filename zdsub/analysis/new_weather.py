"""Weather, in files or in xarray, as a dataset for a saved model, with no catalog."""

import shutil
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
import xarray as xr
from pydantic import ValidationError

from zdsub.analysis.origin import ModelOrigin
from zdsub.analysis.weather_matching import match_covariates, variable_setting
from zdsub.analysis.weather_warnings import weather_warnings
from zdsub.catalog.dataset import DatasetSpec
from zdsub.errors import InputError, suggest
from zdsub.notices import Notice, Remedy, Setting, as_notice
from zdsub.readers.weather import from_xarray
from zdsub.readers.weather.source import CovariateSource, scan_files
from zdsub.text import short_list, shorten
from zdsub.voxels.arrays import store_bytes
from zdsub.voxels.build import write_store
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.derived import BuiltinSource, Source
from zdsub.voxels.event_placement import PlacedEvents
from zdsub.voxels.event_reading import ReadEvents
from zdsub.voxels.home import temporary_write_errors
from zdsub.voxels.manifest import with_inputs

NAME = "new weather"

_STATE_INTERVALS = "Give files that state each total's hours, as time bounds or GRIB step ranges."
# By a notice's code: what can be done in place of setting a catalog key.
_INSTEAD = {
    "daily_values": _STATE_INTERVALS,
    "era5_or_land": _STATE_INTERVALS,
    "falls_during_run": _STATE_INTERVALS,
    "unknown_accumulation": _STATE_INTERVALS,
    "day_cuts_totals": "Use finer weather.",
    "no_time": "Leave that file out, or save it with its times.",
    "undated_series": "Leave one of them out.",
    "no_theta_w": "Add the files that hold them.",
    "possible_marker": "If it is a marker, declare it in the files, as their missing value.",
}


class NewWeather(Dataset):
    """Its title names its `files`, which are those of the given ones that it was read from."""

    files: list[Path]
    runs: dict[np.datetime64, np.datetime64]
    """By each period's start in UTC: the oldest forecast run in its weather, if files name one."""


def parse_variables(texts: Iterable[str]) -> dict[str, str]:
    """From texts such as "cape=CAPE_INS", which may hold several between commas."""
    found: dict[str, str] = {}
    for entry in (part.strip() for text in texts for part in text.split(",")):
        name, _, variable = (word.strip() for word in entry.partition("="))
        if entry and not (name and variable):
            raise InputError(
                f"'{shorten(entry)}' names no variable. Write the model's name, then the files', "
                "such as cape=CAPE_INS, or t850=t@850 to pick a level."
            )
        if entry:
            found[name] = variable
    return found


def open_weather(
    origin: ModelOrigin,
    files: Sequence[Path] | xr.Dataset | xr.DataArray,
    variables: Mapping[str, str],
    *,
    inside: Path | None = None,
    most_bytes: float = np.inf,
    shown: Callable[[str], str] = str,
    about: Mapping[str, Any] | None = None,
) -> NewWeather:
    """The files on the model's grid, built as any dataset is. The store goes with its last reader.

    `variables` gives the files' names for covariates, or for the training files' variables.
    `shown` turns a file's name into the one that its owner knows. `about` may give the
    dataset's `title` and `credits`.
    """
    folder = Path(mkdtemp(prefix="zdsub-weather-", dir=inside))
    try:
        with temporary_write_errors(folder):
            dataset = _build(origin, files, variables, folder, most_bytes, shown, about or {})
    except BaseException as error:
        shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, InputError) and (said := _without_keys(error.notice)) != error.notice:
            raise InputError(said) from None
        raise
    weakref.finalize(dataset.reader.arrays, shutil.rmtree, folder, ignore_errors=True)
    return dataset


def _without_keys(notice: Notice) -> Notice:
    """There is no catalog here, so the only setting that advice may name is `variables`."""

    def is_open(remedy: Remedy) -> bool:
        return all(each.name == "variables" for each in remedy.parts if isinstance(each, Setting))

    parts = [part for part in notice.parts if not isinstance(part, Remedy) or is_open(part)]
    if notice.code == "outside_transform":
        setting = variable_setting(notice.values["covariate"], "NAME")
        parts += [" Check the files.", Remedy("If another field is meant, give ", setting, ".")]
    elif notice.code in _INSTEAD:
        parts.append(f" {_INSTEAD[notice.code]}")
    return Notice(notice.code, *parts, **notice.values)


def _build(
    origin: ModelOrigin,
    files: Sequence[Path] | xr.Dataset | xr.DataArray,
    variables: Mapping[str, str],
    folder: Path,
    most_bytes: float,
    shown: Callable[[str], str],
    about: Mapping[str, Any],
) -> NewWeather:
    wanted = origin.weather_covariates()
    store, scratch, grid = folder / "store", folder / "scratch", origin.grid
    assert grid is not None
    store.mkdir()
    scratch.mkdir()
    covariates, spec = dict(with_inputs(origin.covariates)), _dataset_spec(origin)
    known = dict.fromkeys([*wanted, *(c.variable for c in wanted.values() if c.variable)])
    for name in variables.keys() - known:
        raise InputError(
            f"The model reads nothing called '{shorten(name)}'. {suggest(name, known)}"
        )
    if isinstance(files, xr.Dataset | xr.DataArray):
        fields, files = from_xarray.scan_weather(files), []
    else:
        fields = scan_files(files, scratch)
    matches = match_covariates(wanted, fields, variables)
    found = {name: match.source for name, match in matches.items()}
    hours, calendar = origin.period_hours, origin.calendar
    timed = [s.covered(hours, origin.day_start) for s in found.values() if not s.is_static]
    months = min(len(np.unique(calendar.shifted(starts).astype("M8[M]"))) for starts in timed)
    if (size := store_bytes(grid, months, hours, len(covariates))) > most_bytes:
        raise InputError(
            f"This weather would take {size / 1e6:,.0f} MB on the model's grid, and the limit is "
            f"{most_bytes / 1e6:,.0f} MB. Send fewer months, or use `zdsub predict --weather`."
        )
    sources: dict[str, Source] = dict(found)
    for name in origin.static_fields.keys() & covariates:
        attributes = {"units": covariates[name].units, "long_name": covariates[name].label}
        sources[name] = BuiltinSource(origin.static_field(name), attributes)
    # An archive's member is named "ARCHIVE (MEMBER)".
    shared = reduce(np.intersect1d, timed)
    read = {
        f.partition(" (")[0] for source in found.values() for f in source.files_for(shared, hours)
    }
    used = [file for file in files if file.name.partition(" (")[0] in read]
    title = short_list(sorted(str(shown(file.name)) for file in used), 3) or from_xarray.NAME
    spec = spec.model_copy(update={"title": title, **about})
    write_store(store, NAME, spec, grid, sources, ReadEvents(PlacedEvents.none()))
    dataset = NewWeather(NAME, spec, store, origin.regions)
    starts = calendar.utc(dataset.steps["time"].to_numpy())
    dataset.files, dataset.runs = used, _runs(found.values(), starts, hours)
    warnings = weather_warnings(origin, wanted, matches, starts, dataset.runs, in_files=bool(files))
    built = map(as_notice, dataset.manifest.build_report.warnings)
    warnings += [_without_keys(each) for each in built if each.code == "possible_marker"]
    dataset.warnings = [notice.edited(shown) for notice in warnings]
    shutil.rmtree(scratch, ignore_errors=True)
    return dataset


def _runs(
    sources: Iterable[CovariateSource], starts: np.ndarray, hours: int
) -> dict[np.datetime64, np.datetime64]:
    oldest = np.fmin.reduce([source.runs(starts, hours) for source in sources])
    pairs = zip(starts.astype("M8[h]"), oldest.astype("M8[h]"), strict=True)
    return {start: run for start, run in pairs if not np.isnat(run)}


def _dataset_spec(origin: ModelOrigin) -> DatasetSpec:
    entries = {}
    for name, covariate in with_inputs(origin.covariates):
        entry = {"label": covariate.label, "builtin": covariate.builtin}
        entry |= (
            covariate.derivation.model_dump(exclude_defaults=True) if covariate.derivation else {}
        )
        entries[name] = entry | {
            "path": NAME if covariate.is_from_files else None,  # never opened
            "transform": covariate.transform if name in origin.covariates else None,
            "input_only": name not in origin.covariates,
        }
    shared = origin.model_dump(
        include={
            "event_name",
            "seasons",
            "period_hours",
            "day_start",
            "local_time",
            "volume",
        }
    )
    try:
        return DatasetSpec.model_validate(shared | {"covariates": entries})
    except ValidationError:
        raise InputError("The model is damaged. Restore it, or fit and save it again.") from None
