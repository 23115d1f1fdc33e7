"""`zdsub.make_dataset`: a dataset from pandas and xarray, with no catalog.

The data are written to temporary files, which are then drafted and built as any others are.
"""

import glob
import hashlib
import shutil
import warnings
import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import ValidationError

from zdsub.catalog.base import as_list, describe_faults
from zdsub.catalog.covariates import Derivation
from zdsub.catalog.dataset import DatasetSpec
from zdsub.catalog.events import EventsSpec
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError, ZdsubWarning, suggest
from zdsub.grid import Grid
from zdsub.ingest.catalog_draft import Draft, draft_dataset
from zdsub.ingest.catalog_file import check_new_name
from zdsub.ingest.entry_yaml import years_advice
from zdsub.ingest.found_files import FoundEvents
from zdsub.notices import Notice, Setting, as_notice, worded
from zdsub.progress import report_progress
from zdsub.readers.events.from_pandas import write_events
from zdsub.readers.events.load import events_spec, load_events
from zdsub.readers.weather import VariableInfo
from zdsub.readers.weather.from_xarray import write_weather
from zdsub.text import argument_text
from zdsub.voxels.build import build_store
from zdsub.voxels.dataset import Dataset

_EVENT_KEYS = [key for key in EventsSpec.model_fields if key not in ("path", "variable")]
_KEYS = [key for key in DatasetSpec.model_fields if key not in ("events", "simulate")] + _EVENT_KEYS
_OTHER_SOURCES = {"path", "builtin", *Derivation.model_fields}


def make_dataset(
    events: pd.DataFrame,
    weather: xr.Dataset | xr.DataArray | None = None,
    *,
    name: str | None = None,
    simulated: bool = False,
    **keys: Any,
) -> Dataset:
    """Make a dataset of a table of events and of weather in xarray, with no file or catalog.

    What you leave out of `covariates`, `grid`, `period_hours`, `observed`, `train` and `test` is
    drafted as `zdsub init` drafts it. Doubts about the data are issued as `ZdsubWarning`.

    Parameters
    ----------
    events
        A row for each event, with its time, longitude and latitude, or rows with a `count`. The
        time may be the index, and the place a GeoDataFrame's points. Times without a zone are
        taken as UTC, unless you give `timezone`.
    weather
        Fields by time, latitude and longitude, in memory or lazy. Without them, the dataset can
        only be explored.
    name
        What figures and saved models call the dataset. By default "data-" and a checksum of the
        events.
    simulated
        True for invented data, which every figure and model then marks as simulated.
    keys
        The keys of a catalog's dataset, such as `title`, `grid` and `train`, and beside them those
        of its `events`, such as `columns` and `timezone`. A covariate needs no `path`, and a list
        of variables' names will do for `covariates`. If you give only one of `train` and `test`,
        the other takes the remaining days.

    Returns
    -------
    Dataset
        Its store is temporary, and is deleted once nothing uses it.

    Examples
    --------
    >>> import pandas as pd, zdsub
    >>> times = pd.date_range("2015-07-01 14:00", "2015-07-31 14:00")
    >>> events = pd.DataFrame({"time": times, "lon": 2.3, "lat": 48.8})
    >>> grid = {"bounds": [2, 48, 3, 49], "step": 0.5}
    >>> zdsub.make_dataset(events, name="paris", simulated=True, grid=grid)
    <zdsub simulated dataset paris: 496 voxels>
    """
    _check_arguments(events, weather, name, simulated, keys)
    given = {key: _plain(value) for key, value in keys.items() if value is not None}
    folder = Path(mkdtemp(prefix="zdsub-dataset-"))
    try:
        dataset, doubts = _build(events, weather, name, bool(simulated), given, folder)
    except BaseException as error:
        shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, InputError):
            raise InputError(_in_arguments(error.notice)) from error.__cause__
        raise
    weakref.finalize(dataset.reader.arrays, shutil.rmtree, folder, ignore_errors=True)
    dataset.warnings = [_in_arguments(each) for each in [*doubts, *dataset.warnings]]
    for sentence in dataset.warnings:
        warnings.warn(sentence, ZdsubWarning, stacklevel=2)
    return dataset


def _check_arguments(
    events: object, weather: object, name: object, simulated: object, keys: Mapping[str, Any]
) -> None:
    for key in keys.keys() - _KEYS:
        known = ["name", "simulated", *_KEYS]
        raise InputError(f"make_dataset has no key '{key}'. {suggest(key, known)}")
    for argument, value, kind, wanted in (
        ("events", events, pd.DataFrame, "a DataFrame, such as zdsub.read_events gives"),
        ("weather", weather, xr.Dataset | xr.DataArray | None, "an xarray.Dataset"),
        ("name", name, str | None, "text"),
        ("simulated", simulated, bool | np.bool_, "True or False"),
        ("columns", keys.get("columns"), Mapping | None, "a dict, such as {'lon': 'x'}"),
    ):
        if not isinstance(value, kind):
            raise InputError(f"{argument} must be {wanted}, not {argument_text(value)}.")
    if isinstance(events, pd.DataFrame) and not len(events):
        raise InputError("events has no rows. Give at least one event.")
    if isinstance(name, str):
        check_new_name(name, ())


def _plain(value: Any) -> Any:
    """A copy in the types that YAML would give."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
        return value.tolist()
    if isinstance(value, list | tuple | range | pd.Index | pd.Series):
        return [_plain(each) for each in value]
    return value


def _build(
    events: pd.DataFrame,
    weather: xr.Dataset | xr.DataArray | None,
    name: str | None,
    simulated: bool,
    keys: dict[str, Any],
    folder: Path,
) -> tuple[Dataset, list[str]]:
    inputs, store = folder / "inputs", folder / "stores" / "store"
    inputs.mkdir()
    report_progress("Reading events", 0, 0)
    table = inputs / "events"  # Messages name the file, and so the argument.
    section = write_events(
        events, table, {key: keys.pop(key) for key in _EVENT_KEYS if key in keys}
    )
    section["path"] = _patterns([table])
    with table.open("rb") as file:
        name = name or f"data-{hashlib.file_digest(file, 'sha256').hexdigest()[:6]}"
    source = events_spec(**section)
    if "covariates" in keys:
        keys["covariates"] = _entries(keys["covariates"])
    read = [each for each in keys.get("covariates", {}).values() if _is_from_weather(each)]
    if read and weather is None:
        raise InputError("covariates names variables of the weather, but weather is None.")
    for entry in read:  # so that the keys are checked before the weather is copied
        entry["path"] = "weather"
    given = _checked(keys | {"events": section})
    frame, read_report = load_events(source)

    files = [] if weather is None else write_weather(_needed(weather, given), inputs / "weather")
    for entry in read:
        entry["path"] = _patterns(files)
    found = _GivenEvents(section, read_report, frame, day_start=given.day_start, given=given)
    draft = draft_dataset(found, files, inputs)
    del found, frame  # The build reads them again.

    doubts: list[str] = [_drafted_doubt(warning) for warning in draft.warnings]
    if files and not keys.keys() & {"train", "test"}:
        doubts += filter(None, [years_advice(draft)])
    if draft.why_observed:
        section["observed"] = draft.observed.ranges
    spec = _checked(_drafted(draft, given) | keys | {"events": section})
    build_store(name, spec, store, None, simulated=simulated)
    shutil.rmtree(inputs)
    return Dataset(name, spec, store), doubts


def _patterns(files: Any) -> list[str]:
    return [glob.escape(str(file)) for file in files]


def _entries(covariates: Any) -> dict[Any, Any]:
    if isinstance(covariates, dict):
        return {name: {} if entry is None else entry for name, entry in covariates.items()}
    if not all(isinstance(name, str) for name in as_list(covariates)):
        raise InputError(
            "covariates must be a list of variables' names, or a dict such as "
            f"{{'cape': {{'transform': 'sqrt'}}}}, not {argument_text(covariates)}."
        )
    return {name: {} for name in as_list(covariates)}


def _is_from_weather(entry: Any) -> bool:
    return isinstance(entry, dict) and not entry.keys() & _OTHER_SOURCES


def _checked(entry: dict[str, Any]) -> DatasetSpec:
    try:
        return DatasetSpec.model_validate(entry)
    except ValidationError as error:
        raise InputError(describe_faults(error)) from None


def _needed(weather: xr.Dataset | xr.DataArray, given: DatasetSpec) -> xr.Dataset | xr.DataArray:
    """Without the fields that no covariate names, since a reanalysis may hold hundreds."""
    wanted = {each.variable or name for name, each in given.covariates.items() if each.path}
    if isinstance(weather, xr.DataArray) or not wanted or not wanted <= set(weather.data_vars):
        return weather
    # What has other dimensions may be a field's bounds, and WRF's coordinates are fields.
    shapes = {weather[name].dims for name in wanted}
    kept = wanted | {"XLAT", "XLONG"}
    return weather.drop_vars(
        [
            name
            for name, v in weather.items()
            if name not in kept and v.ndim > 2 and v.dims in shapes
        ]
    )


@dataclass(frozen=True, kw_only=True)
class _GivenEvents(FoundEvents):
    """So that the rest is drafted for the grid, the periods and the days that were given."""

    given: DatasetSpec

    def grid(self, weather: VariableInfo | None) -> Grid:
        return self.given.grid.to_grid() if self.given.grid else super().grid(weather)

    def usable_hours(self) -> list[int]:
        is_given = "period_hours" in self.given.model_fields_set
        return [self.given.period_hours] if is_given else super().usable_hours()

    def observed(self) -> tuple[DateRanges, list[str]]:
        spans = self.given.events and self.given.events.observed
        return (DateRanges.parse(spans), []) if spans else super().observed()


def _drafted(draft: Draft, given: DatasetSpec) -> dict[str, Any]:
    """The keys that `entry_lines` writes."""
    train, test = draft.train, draft.test
    if given.model_fields_set & {"train", "test"}:
        rest = DateRanges.parse(list(draft.events_by_year)) - (given.train | given.test)
        with_data = (span for span in rest.ranges if DateRanges((span,)).holds(draft.starts).any())
        train = test = DateRanges(tuple(with_data))
    chosen = (draft.candidates[name] for name in draft.chosen)
    return {
        "covariates": {
            each.name: each.keys | ({"path": _patterns(each.files)} if each.files else {})
            for each in chosen
        },
        "grid": {"bounds": draft.grid.bounds, "step": draft.grid.lon_step},
        "period_hours": draft.period_hours,
        "train": train,
        "test": test,
    }


def _drafted_doubt(warning: str) -> Notice:
    """`zdsub init` would have its user remove a key, which here was never written."""
    notice = as_notice(warning)
    if notice.code != "days_left_out":
        return notice
    return notice.without_remedies().followed_by(" If they were calm, list them in `observed`.")


def _in_arguments(text: str) -> Notice:
    """With Python's keywords in place of YAML."""

    def term(setting: Setting) -> str | None:
        if setting.name in ("path", "events", "simulate"):
            return None
        if setting.value is not None and setting.name in _KEYS:
            return f"`{setting.name}={setting.value!r}`"
        return str(setting)

    notice = as_notice(text)
    return Notice(notice.code, worded(notice, term), **notice.values)
