"""Weather files as a dataset for a saved model, with no catalog."""

import shutil
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
from pydantic import ValidationError

from zdsub.analysis.origin import ModelOrigin, with_inputs
from zdsub.catalog.covariates import CovariateSpec, Resolution
from zdsub.catalog.dataset import DatasetSpec
from zdsub.errors import InputError, suggest
from zdsub.notices import Notice, Remedy, Setting, as_notice
from zdsub.readers.weather.fields import Field
from zdsub.readers.weather.source import CovariateSource, choose_fields, scan_files
from zdsub.readers.weather.units import conversion
from zdsub.readers.weather.variable_choice import all_levels, named
from zdsub.text import short_list, shorten
from zdsub.voxels.arrays import store_bytes
from zdsub.voxels.build import write_store
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.derived import BuiltinSource, Source
from zdsub.voxels.event_placement import PlacedEvents
from zdsub.voxels.event_reading import ReadEvents
from zdsub.voxels.manifest import Covariate

NAME = "new weather"

_OTHER_RESOLUTION = 1.4  # a ratio of cell sizes or time steps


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
    files: Sequence[Path],
    variables: Mapping[str, str],
    *,
    inside: Path | None = None,
    most_bytes: float = np.inf,
    shown: Callable[[str], str] = str,
) -> NewWeather:
    """The files on the model's grid, built as any dataset is. The store goes with its last reader.

    `variables` gives the files' names for covariates, or for the training files' variables.
    `shown` turns a file's name into the one that its owner knows.
    """
    if origin.grid is None:
        raise InputError(
            "The model was saved by an earlier zdsub, without its grid or the names of its "
            "variables, so it cannot read weather files. Fit and save it again, or apply it to a "
            "dataset of the catalog."
        )
    folder = Path(mkdtemp(prefix="zdsub-weather-", dir=inside))
    try:
        dataset = _build(origin, files, variables, folder, most_bytes, shown)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(dataset.reader.arrays, shutil.rmtree, folder, ignore_errors=True)
    return dataset


def _build(
    origin: ModelOrigin,
    files: Sequence[Path],
    variables: Mapping[str, str],
    folder: Path,
    most_bytes: float,
    shown: Callable[[str], str],
) -> NewWeather:
    store, scratch, grid = folder / "store", folder / "scratch", origin.grid
    assert grid is not None
    store.mkdir()
    scratch.mkdir()
    covariates, spec = dict(with_inputs(origin.covariates)), _dataset_spec(origin)
    wanted = {
        n: c for n, c in covariates.items() if c.is_from_files and n not in origin.static_fields
    }
    if all(covariate.static for covariate in wanted.values()):
        raise InputError("The model uses no weather, so new weather would change nothing.")
    known = dict.fromkeys([*wanted, *(c.variable for c in wanted.values() if c.variable)])
    for name in variables.keys() - known:
        raise InputError(
            f"The model reads nothing called '{shorten(name)}'. {suggest(name, known)}"
        )
    found = _open_sources(wanted, scan_files(files, scratch), variables)
    hours, calendar = origin.period_hours, origin.calendar
    timed = (s.covered(hours, origin.day_start) for s in found.values() if not s.is_static)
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
    read = {file.partition(" (")[0] for source in found.values() for file in source.files_read}
    used = [file for file in files if file.name.partition(" (")[0] in read]
    title = short_list(sorted(str(shown(file.name)) for file in used), 3)
    spec = spec.model_copy(update={"title": title})
    write_store(store, NAME, spec, grid, sources, ReadEvents(PlacedEvents.none()))
    shutil.rmtree(scratch, ignore_errors=True)
    dataset = NewWeather(NAME, spec, store, origin.regions)
    dataset.files, dataset.warnings = used, _warnings(origin, wanted, found)
    dataset.runs = _runs(dataset, found.values())
    return dataset


def _runs(
    dataset: Dataset, sources: Iterable[CovariateSource]
) -> dict[np.datetime64, np.datetime64]:
    steps, hours = dataset.steps, dataset.spec.period_hours
    starts = dataset.calendar.utc(steps["time"].to_numpy()).astype("M8[h]")
    oldest = np.fmin.reduce([source.runs(starts, hours) for source in sources]).astype("M8[h]")
    return {start: run for start, run in zip(starts, oldest, strict=True) if not np.isnat(run)}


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


def _open_sources(
    wanted: Mapping[str, Covariate], fields: Sequence[Field], variables: Mapping[str, str]
) -> dict[str, CovariateSource]:
    """Raises once for all the covariates that are missing, since a forecast often lacks several."""
    sources, missing = {}, []
    for name, covariate in wanted.items():
        trained = covariate.variable or name
        given = variables.get(name) or variables.get(trained)
        try:
            sources[name] = _open_source(name, covariate, fields, given)
        except InputError as error:
            if given or named(fields, trained):
                raise InputError(error.notice.prefixed(f"Covariate '{name}': ")) from None
            missing.append(name)
    if missing:
        needed = (f"'{n}' ({wanted[n].label}, as '{wanted[n].variable or n}')" for n in missing)
        first = missing[0]
        example = Setting("variables", f"{first}=NAME", f"`variables={{'{first}': 'NAME'}}`")
        held = short_list(sorted({field.name for field in fields}), 60) or "no field on a map"
        raise InputError(
            Notice(
                "missing_weather",
                f"The weather lacks what the model needs: {'; '.join(needed)}. The files hold: "
                f"{held}. Add files",
                Remedy(", or give their own name for it, as in ", example),
                ".",
                covariates=missing,
            )
        )
    return sources


def _open_source(
    name: str, covariate: Covariate, fields: Sequence[Field], given: str | None
) -> CovariateSource:
    variable, _, level = (given or covariate.variable or name).partition("@")
    keys = covariate.model_dump(include={"level", "level_type", "static", "fill"})
    if level:
        try:
            keys |= {"level": float(level), "level_type": None}
        except ValueError:
            raise InputError(f"the level '{shorten(level)}' is not a number.") from None
    elif given and not all_levels(named(fields, variable)):  # its name says the level
        keys |= {"level": None, "level_type": None}
    spec = CovariateSpec.model_construct(variable=variable, aggregate=covariate.aggregate, **keys)
    chosen = choose_fields(name, spec, fields)
    # How the training files were accumulated says nothing of a forecast run, which tells its own.
    stated = all((each.records["start"] == each.records["run"]).all() for each in chosen)
    if not (all(each.from_runs for each in chosen) and (stated or not covariate.from_runs)):
        spec = spec.model_copy(update={"accumulation": covariate.accumulation})
    source = CovariateSource(name, chosen, spec, covariate.units)
    if source.units and covariate.units and conversion(source.units, covariate.units) != (1, 0):
        raise InputError(
            f"the model takes it in {covariate.units}, and {variable} is in {source.units}, which "
            "zdsub cannot convert. Check the variable, or convert the files."
        )
    source.units = source.units or covariate.units  # so that derived covariates get theirs
    return source


def _warnings(
    origin: ModelOrigin, wanted: Mapping[str, Covariate], sources: Mapping[str, CovariateSource]
) -> list[str]:
    found: dict[str, list[str]] = {}
    for name, source in sources.items():
        covariate, texts = wanted[name], []
        if covariate.units and not source.file_units:
            texts.append(f"the files state no units, so {covariate.units} is assumed.")
        elif source.file_units and not covariate.units:
            texts.append(
                f"the files are in {source.file_units}, and the training files stated no units. "
                "Check that they were the same."
            )
        elif any(as_notice(note).code == "units_converted" for note in source.notes):
            texts.append(
                f"converted from {source.file_units} to the model's units, {source.units}."
            )
        trained = covariate.resolution or Resolution(max(origin.cell_degrees), 0)
        for new, old, unit in zip(source.resolution, trained, ("°", " h"), strict=True):
            if new and old and max(new / old, old / new) > _OTHER_RESOLUTION:
                texts.append(
                    f"the weather comes at a resolution of {new:.3g}{unit}, and the model was "
                    f"trained at {old:.3g}{unit}. Finer weather has sharper peaks, so counts and "
                    "probabilities may be biased."
                )
        for text in texts:
            found.setdefault(text, []).append(name)
    return [f"{', '.join(names)}: {text}" for text, names in found.items()]
