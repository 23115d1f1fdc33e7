"""What a model says of the data that it came from, and whether another dataset agrees with that."""

import base64
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import groupby
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, model_validator

from zdsub.catalog.covariates import CovariateSpec
from zdsub.catalog.credits import Credit
from zdsub.catalog.dataset import Dates, DayStart, PeriodHours, ZoneName
from zdsub.catalog.events import parse_timezone
from zdsub.errors import InputError
from zdsub.grid import MAX_CELLS, Grid, normalise_bounds
from zdsub.html_summary import summary_html
from zdsub.notices import Notice, Remedy, Setting, quoted_key
from zdsub.periods import Calendar, Stratum, days_text
from zdsub.shapes import Shape, digest_of
from zdsub.voxels.dataset import Dataset, grid_text
from zdsub.voxels.manifest import Covariate, with_inputs


class ModelOrigin(BaseModel):
    """What the coefficients mean. Format 1 has none of the fields that have defaults."""

    dataset: str
    simulated: bool
    event_name: str
    train: Dates
    settings: str
    seasons: dict[str, tuple[int, ...]]
    period_hours: PeriodHours
    volume: Literal["area", "unit"]
    cell_degrees: tuple[float, float]
    covariates: dict[str, Covariate]
    relief_basis: dict[str, Any] | None
    grid: Grid | None = None
    regions: dict[str, Shape] = {}
    # Terrain from the user's own files, which a forecast would lack: float32, in base 64.
    static_fields: dict[str, str] = {}
    # `train` may name a whole year in which the record ends. What follows is no training day.
    last_training_day: date | None = None
    day_start: DayStart = 0
    local_time: ZoneName | None = None
    credits: tuple[Credit, ...] = ()

    @classmethod
    def of(cls, dataset: Dataset, used: Collection[str], settings: str) -> Self:
        spec = dataset.spec
        covariates = {
            name: _findable(name, covariate, spec.covariates)
            for name, covariate in dataset.covariates.items()
            if name in used
        }
        times = dataset.steps["time"].to_numpy()
        trained = times[spec.train.holds(times) & (dataset.steps["voxels"].to_numpy() > 0)]
        return cls(
            dataset=dataset.name,
            simulated=dataset.simulated,
            event_name=spec.event_name,
            train=spec.train,
            settings=settings,
            seasons=spec.seasons,
            period_hours=spec.period_hours,
            volume=spec.volume,
            cell_degrees=(dataset.grid.lon_step, dataset.grid.lat_step),
            covariates=covariates,
            relief_basis=dataset.manifest.relief_basis,
            grid=dataset.grid,
            regions=dict(dataset.regions),
            static_fields={
                name: base64.b64encode(dataset.field(name).astype("<f4").tobytes()).decode()
                for name, each in with_inputs(covariates)
                if each.static and each.is_from_files and name in dataset.covariates
            },
            last_training_day=trained.max().astype("datetime64[D]").item(),
            day_start=spec.day_start,
            local_time=spec.local_time,
            credits=spec.credits,
        )

    @property
    def key(self) -> str:
        return self.model_dump_json(exclude={"regions"}) + digest_of(self.regions)

    @property
    def calendar(self) -> Calendar:
        zone = parse_timezone(self.local_time) if self.local_time else None
        return Calendar(self.seasons, self.period_hours, self.day_start, zone)

    def summary(
        self, strata: Collection[Stratum], within_km: float | None, notes: Sequence[str]
    ) -> str:
        """In HTML, of a model with fits for those strata."""
        periods = {
            season: [self.calendar.period_label(s.period, season) for s in own]
            for season, own in groupby(strata, lambda stratum: stratum.season)
        }
        facts = {
            "Events": self.event_name,
            "Trained on": str(self.train),
            "Grid": grid_text(self.grid) if self.grid else "",
            "Covariates": ", ".join(each.term_label for each in self.covariates.values()),
            "Settings": self.settings,
            "Radius": f"{within_km:g} km" if within_km else "",
            **{f"Strata of {season}": ", ".join(own) for season, own in periods.items()},
        }
        title = f"Model of {self.dataset}{' (Simulated training data)' if self.simulated else ''}"
        return summary_html(title, {k: text for k, text in facts.items() if text}, notes=notes)

    def weather_covariates(self) -> dict[str, Covariate]:
        """Those that new weather must supply. Raises if the model cannot take any."""
        if self.grid is None:
            raise InputError(
                "The model was saved by an earlier zdsub, without its grid or the names of its "
                "variables, so it cannot read weather files. Fit and save it again, or apply it to "
                "a dataset of the catalog."
            )
        wanted = {
            name: covariate
            for name, covariate in with_inputs(self.covariates)
            if covariate.is_from_files and name not in self.static_fields
        }
        if all(covariate.static for covariate in wanted.values()):
            raise InputError("The model uses no weather, so new weather would change nothing.")
        return wanted

    def has_cells_of(self, dataset: Dataset) -> bool:
        return np.allclose(self.cell_degrees, (dataset.grid.lon_step, dataset.grid.lat_step))

    def static_field(self, name: str) -> np.ndarray:
        assert self.grid is not None
        values = np.frombuffer(base64.b64decode(self.static_fields[name]), "<f4")
        return values.reshape(self.grid.shape)

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if grid := self.grid:
            if not all(size > 0 for size in (*grid.shape, grid.lon_step, grid.lat_step)):
                raise ValueError("its grid has no cells")
            if max(grid.shape) > MAX_CELLS:
                raise ValueError("its grid has too many cells")
            normalise_bounds((grid.lon[0], grid.lat[0], grid.bounds[2], min(grid.bounds[3], 90)))
            for name in self.static_fields:
                self.static_field(name)
        return self


def _findable(name: str, covariate: Covariate, entries: Mapping[str, CovariateSpec]) -> Covariate:
    """With those keys of its catalog entry that a store does not keep."""
    inputs = {key: _findable(key, each, entries) for key, each in covariate.inputs.items()}
    keys: dict[str, Any] = {"inputs": inputs}
    if covariate.is_from_files and (entry := entries.get(name)):
        keys |= entry.model_dump(
            include={"variable", "level_type", "accumulation", "fill", "missing"}, exclude_none=True
        )
    return covariate.model_copy(update=keys)


def as_seen_by(origin: ModelOrigin, dataset: Dataset) -> Dataset:
    """The dataset with the model's seasons, volumes and relief. Raises if they disagree."""
    _check_voxels(origin, dataset)
    for name, wanted in origin.covariates.items():
        _check_covariate(name, wanted, dataset.covariates, dataset.name)
    conventions: dict[str, Any] = {"seasons": origin.seasons, "volume": origin.volume}
    conventions["local_time"] = dataset.spec.local_time or origin.local_time
    relief = _relief_components(origin, dataset)
    if not relief and all(getattr(dataset.spec, key) == conventions[key] for key in conventions):
        return dataset
    spec = dataset.spec.model_copy(update=conventions)
    seen = Dataset(dataset.name, spec, dataset.folder, dataset.regions)
    seen.reader = replace(dataset.reader, hours=seen.reader.hours, replaced=relief)
    seen.warnings, seen.runs = dataset.warnings, dataset.runs
    return seen


def _mismatch(cause: str, *remedy: str | Setting, covariate: str | None = None) -> InputError:
    return InputError(Notice("model_mismatch", cause, Remedy(*remedy), covariate=covariate))


def _check_voxels(origin: ModelOrigin, dataset: Dataset) -> None:
    if dataset.spec.period_hours != origin.period_hours:
        raise _mismatch(
            f"The model is for periods of {origin.period_hours} hours, and {dataset.name} has "
            f"{dataset.spec.period_hours}.",
            "Set its ",
            quoted_key("period_hours"),
            " to match.",
        )
    if dataset.spec.day_start != origin.day_start:
        raise _mismatch(
            f"The model is for {days_text(origin.day_start)}, and {dataset.name} has "
            f"{days_text(dataset.spec.day_start)}.",
            "Set its ",
            quoted_key("day_start"),
            f" to {origin.day_start}, or fit the model again.",
        )
    if origin.volume == "unit" and not origin.has_cells_of(dataset):
        raise _mismatch(
            f"The model counts events per cell of {origin.cell_degrees[0]:g}° × "
            f"{origin.cell_degrees[1]:g}° ('volume: unit'), and {dataset.name} has cells of "
            f"{dataset.grid.lon_step:g}° × {dataset.grid.lat_step:g}°.",
            "Set its grid's ",
            quoted_key("step"),
            " to match, or fit the model with ",
            Setting("volume", "area", "'volume: area'"),
            ".",
        )


def _relief_components(origin: ModelOrigin, dataset: Dataset) -> dict[str, np.ndarray]:
    """Another region's own components would be other landforms, under the same names."""
    basis = origin.relief_basis
    if basis is None or basis == dataset.manifest.relief_basis:
        return {}
    for name, covariate in origin.covariates.items():
        if _derives_from_relief(covariate):
            raise InputError(
                f"The model derives '{name}' from relief components, which describe other "
                f"landforms on the grid of {dataset.name}. Fit it without that covariate."
            )
    from zdsub.geography.covariates import ReliefBasis, builtin_fields

    builtins = {name: c.builtin for name, c in origin.covariates.items() if c.builtin}
    fields, _ = builtin_fields(dataset.grid, [*builtins.values()], ReliefBasis.from_dict(basis))
    return {name: fields[builtin] for name, builtin in builtins.items()}


def _derives_from_relief(covariate: Covariate) -> bool:
    return any(
        (each.builtin or "").startswith("relief") or _derives_from_relief(each)
        for each in covariate.inputs.values()
    )


def _check_covariate(
    name: str, wanted: Covariate, covariates: Mapping[str, Covariate], dataset: str
) -> None:
    mismatch, found = partial(_mismatch, covariate=name), covariates.get(name)
    if found is None or found.derivation != wanted.derivation:
        held = f"has: {', '.join(covariates)}" if found is None else "defines it otherwise"
        keys = wanted.derivation and wanted.derivation.model_dump_json(exclude_defaults=True)
        raise mismatch(
            f"The model needs the covariate '{name}' ({wanted.label}), and {dataset} {held}.",
            "Add it to ",
            Setting("covariates", text="the catalog"),
            " under that name",
            f", as {keys}." if keys else ".",
        )
    for each, its_input in wanted.inputs.items():
        # An input is taken before its transform, which may therefore differ.
        alike = its_input.model_copy(update={"transform": found.inputs[each].transform})
        _check_covariate(each, alike, found.inputs, dataset)
    if found.builtin != wanted.builtin:
        its, ours = (f"'builtin: {c.builtin}'" if c.builtin else "a file" for c in (wanted, found))
        raise mismatch(
            f"The model takes '{name}' from {its}, and {dataset} takes it from {ours}.",
            "Change ",
            Setting("builtin", text="its entry"),
            " to match.",
        )
    for key in ("level", "aggregate", "transform"):
        needed, given = getattr(wanted, key), getattr(found, key)
        if key == "transform":
            needed, given = needed or "none", given or "none"
        if None not in (needed, given) and needed != given:
            raise mismatch(
                f"The model takes '{name}' with the {key} {needed}, and {dataset} has {given}.",
                "Set its ",
                quoted_key(key),
                " to match.",
            )
    if found.units and wanted.units and found.units != wanted.units:
        from zdsub.readers.weather.units import conversion

        if conversion(found.units, wanted.units) != (1, 0):
            raise mismatch(
                f"The model takes '{name}' in {wanted.units}, and {dataset} has it in "
                f"{found.units}.",
                "Convert the files, or fit the model on the same kind of data.",
            )
