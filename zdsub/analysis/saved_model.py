"""A dataset's fitted strata as one file, and their use on any dataset's weather."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from zdsub.analysis.prediction import Prediction
from zdsub.errors import InputError
from zdsub.model.loading import strata_from_dict
from zdsub.model.model_file import FORMAT, STRATA_KIND, read_json
from zdsub.model.result import Fit, fit_to_dict
from zdsub.periods import Calendar, Stratum
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.manifest import Covariate
from zdsub.voxels.store import BlockReader


class ModelOrigin(BaseModel):
    """What the coefficients mean: the data that they came from, and its conventions."""

    dataset: str
    simulated: bool
    event_name: str
    train: list[int | str]
    settings: str
    seasons: dict[str, tuple[int, ...]]
    period_hours: int
    volume: Literal["area", "unit"]
    cell_degrees: tuple[float, float]
    covariates: dict[str, Covariate]
    relief_basis: dict[str, Any] | None


@dataclass(frozen=True)
class StratifiedModel:
    origin: ModelOrigin
    fits: dict[Stratum, Fit]

    @classmethod
    def of(cls, prediction: Prediction) -> "StratifiedModel":
        dataset, spec = prediction.dataset, prediction.dataset.spec
        used = {name for fit in prediction.fits.values() for name in fit.names}
        origin = ModelOrigin(
            dataset=dataset.name,
            simulated=dataset.simulated,
            event_name=spec.event_name,
            train=spec.train.entries(),
            settings=prediction.settings_text,
            seasons=spec.seasons,
            period_hours=spec.period_hours,
            volume=spec.volume,
            cell_degrees=(dataset.grid.lon_step, dataset.grid.lat_step),
            covariates={name: c for name, c in dataset.covariates.items() if name in used},
            relief_basis=dataset.manifest.relief_basis,
        )
        return cls(origin, prediction.fits)

    @classmethod
    def load(cls, path: Path) -> "StratifiedModel":
        content = read_json(path)
        if not isinstance(content, dict) or content.get("kind") != STRATA_KIND:
            raise InputError(
                f"'{path}' is not a model of a dataset. Give a file from `zdsub fit --save`: one "
                "from fit.save() names no season, period or units."
            )
        fits = strata_from_dict(content, f"'{path}'")
        try:
            return cls(ModelOrigin.model_validate(content["origin"]), fits)
        except (KeyError, ValidationError):
            raise InputError(
                f"'{path}' is damaged. Restore it, or fit and save it again."
            ) from None

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values. This computes the standard errors."""
        return {
            "kind": STRATA_KIND,
            "format": FORMAT,
            "origin": self.origin.model_dump(mode="json"),
            "strata": [s._asdict() | {"fit": fit_to_dict(fit)} for s, fit in self.fits.items()],
        }

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.origin.seasons, self.origin.period_hours)

    def select(self, season: str, period: int | str) -> "StratifiedModel":
        fits = {s: self.fits[s] for s in self.calendar.strata(season, period) if s in self.fits}
        if not fits:
            held = "; ".join(self.calendar.label(*stratum) for stratum in self.fits)
            raise InputError(
                f"The model has no fit for {self.calendar.label(season, period)}. It has: {held}."
            )
        return replace(self, fits=fits)

    def view(self, dataset: Dataset) -> Dataset:
        """The dataset as the model sees it: with its seasons, volumes and relief components.

        Its blocks take in all voxels with weather, whether or not events were recorded there.
        """
        origin = self.origin
        if dataset.spec.period_hours != origin.period_hours:
            raise InputError(
                f"The model is for periods of {origin.period_hours} hours, and {dataset.name} has "
                f"{dataset.spec.period_hours}. Set its 'period_hours' to match."
            )
        if origin.volume == "unit" and not self._has_same_cells(dataset):
            raise InputError(
                f"The model counts events per cell of {origin.cell_degrees[0]:g}° × "
                f"{origin.cell_degrees[1]:g}° ('volume: unit'), and {dataset.name} has cells of "
                f"{dataset.grid.lon_step:g}° × {dataset.grid.lat_step:g}°. Set its grid's 'step' "
                "to match, or fit the model with 'volume: area'."
            )
        for name, wanted in origin.covariates.items():
            _check_covariate(name, wanted, dataset.covariates, dataset.name)
        conventions = {"seasons": origin.seasons, "volume": origin.volume}
        view = Dataset(dataset.name, dataset.spec.model_copy(update=conventions), dataset.folder)
        view.reader = self._reader(view)
        return view

    def _has_same_cells(self, dataset: Dataset) -> bool:
        return np.allclose(self.origin.cell_degrees, (dataset.grid.lon_step, dataset.grid.lat_step))

    def _reader(self, dataset: Dataset) -> BlockReader:
        covariates = {name: dataset.covariates[name] for name in self.origin.covariates}
        return replace(
            dataset.reader,
            covariates=covariates,
            replaced=self._relief_components(dataset),
            unobserved_as_empty=True,
        )

    def _relief_components(self, dataset: Dataset) -> dict[str, np.ndarray]:
        """Another region's own components would be other landforms, under the same names."""
        basis = self.origin.relief_basis
        if basis is None or basis == dataset.manifest.relief_basis:
            return {}
        for name, covariate in self.origin.covariates.items():
            if _derives_from_relief(covariate):
                raise InputError(
                    f"The model derives '{name}' from relief components, which describe other "
                    f"landforms on the grid of {dataset.name}. Fit it without that covariate."
                )
        from zdsub.geography.covariates import builtin_fields
        from zdsub.geography.relief_components import ReliefBasis

        builtins = {name: c.builtin for name, c in self.origin.covariates.items() if c.builtin}
        fields, _ = builtin_fields(dataset.grid, [*builtins.values()], ReliefBasis.from_dict(basis))
        return {name: fields[builtin] for name, builtin in builtins.items()}

    def warnings_for(self, dataset: Dataset) -> list[str]:
        found = []
        if self.origin.simulated and not dataset.simulated:
            found.append("The model was fitted on simulated data: it says nothing of real events.")
        if not self._has_same_cells(dataset):
            found.append(
                f"The model was fitted on cells of {self.origin.cell_degrees[0]:g}°, and these are "
                f"{dataset.grid.lon_step:g}°. Covariates vary more on finer cells, so totals may "
                "be biased."
            )
        return found


def _derives_from_relief(covariate: Covariate) -> bool:
    return any(
        (each.builtin or "").startswith("relief") or _derives_from_relief(each)
        for each in covariate.inputs.values()
    )


def _check_covariate(
    name: str, wanted: Covariate, covariates: Mapping[str, Covariate], dataset: str
) -> None:
    from zdsub.readers.weather.units import conversion

    found = covariates.get(name)
    if found is None or found.derivation != wanted.derivation:
        keys = wanted.derivation and wanted.derivation.model_dump_json(exclude_defaults=True)
        held = f"has: {', '.join(covariates)}" if found is None else "defines it otherwise"
        raise InputError(
            f"The model needs the covariate '{name}' ({wanted.label}), and {dataset} {held}. Add "
            f"it to the catalog under that name{f', as {keys}' if keys else ''}."
        )
    for each, its_input in wanted.inputs.items():
        # An input is taken before its transform, which may therefore differ.
        alike = its_input.model_copy(update={"transform": found.inputs[each].transform})
        _check_covariate(each, alike, found.inputs, dataset)
    if found.builtin != wanted.builtin:
        its, ours = (f"'builtin: {c.builtin}'" if c.builtin else "a file" for c in (wanted, found))
        raise InputError(
            f"The model takes '{name}' from {its}, and {dataset} takes it from {ours}. "
            "Change its entry to match."
        )
    for key in ("level", "aggregate"):
        needed, given = getattr(wanted, key), getattr(found, key)
        if None not in (needed, given) and needed != given:
            raise InputError(
                f"The model takes '{name}' with the {key} {needed}, and {dataset} has "
                f"{given}. Set its '{key}' to match."
            )
    if found.transform != wanted.transform:
        raise InputError(
            f"The model takes '{name}' with the transform {wanted.transform or 'none'}, and "
            f"{dataset} has {found.transform or 'none'}. Set its 'transform' to match."
        )
    if found.units and wanted.units and conversion(found.units, wanted.units) != (1, 0):
        raise InputError(
            f"The model takes '{name}' in {wanted.units}, and {dataset} has it in "
            f"{found.units}. Convert the files, or fit the model on the same kind of data."
        )
