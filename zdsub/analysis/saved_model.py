"""A dataset's fitted strata as one file, and their use on any dataset's weather."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from zdsub.analysis.calibration import Calibration, Calibrations, calibrate
from zdsub.analysis.days import Period
from zdsub.analysis.model_origin import ModelOrigin
from zdsub.analysis.prediction import Prediction
from zdsub.errors import InputError
from zdsub.grid import Bounds
from zdsub.model.extensions.probability import Dispersion
from zdsub.model.file_format import FORMAT, STRATA_KIND, read_json
from zdsub.model.loading import SavedCurve, strata_from_dict
from zdsub.model.result import Fit, fit_to_dict
from zdsub.periods import ALL, Calendar, Stratum
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.manifest import Covariate
from zdsub.voxels.store import BlockReader

NO_PROBABILITIES = (
    "The model was saved by an earlier zdsub, without probabilities or intervals, so it gives only "
    "expected counts. Fit and save it again for the rest."
)

_Positive = Annotated[float, Field(gt=0, lt=1e30)]


class _SavedDispersion(BaseModel):
    region: Bounds
    scale: _Positive
    storms: _Positive
    days: _Positive


class _SavedCalibration(SavedCurve):
    season: str
    period: Period
    dispersions: list[_SavedDispersion]

    def calibration(self) -> Calibration:
        regions = {d.region: Dispersion(d.scale, d.storms, d.days) for d in self.dispersions}
        return Calibration(self.curve(), regions)


@dataclass(frozen=True)
class StratifiedModel:
    origin: ModelOrigin
    fits: dict[Stratum, Fit]
    calibrations: Calibrations  # empty at format 1
    selection: tuple[str, Period] = (ALL, ALL)  # what it is asked for, fitted or not

    @classmethod
    def of(cls, prediction: Prediction, box: Bounds | None = None) -> "StratifiedModel":
        """`box` is one more region whose totals get intervals."""
        selection = prediction.model_spec.season, prediction.model_spec.period
        return cls(
            ModelOrigin.of(prediction), prediction.fits, calibrate(prediction, box), selection
        )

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
            saved = TypeAdapter(list[_SavedCalibration]).validate_python(
                content.get("calibrations", [])
            )
            calibrations = {(each.season, each.period): each.calibration() for each in saved}
            model = cls(ModelOrigin.model_validate(content["origin"]), fits, calibrations)
            if fits and set(fits) <= set(model.calendar.strata()):
                return model
        except (KeyError, ValidationError, InputError):
            pass
        raise InputError(f"'{path}' is damaged. Restore it, or fit and save it again.")

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values. This computes the standard errors."""
        curves = {key: each.curve for key, each in self.calibrations.items()}
        return {
            "kind": STRATA_KIND,
            "format": FORMAT,
            "origin": self.origin.model_dump(mode="json"),
            "strata": [
                stratum._asdict() | {"fit": fit_to_dict(fit, curves.get(stratum))}
                for stratum, fit in self.fits.items()
            ],
            "calibrations": [
                {"season": season, "period": period, **each.curve._asdict()}
                | {
                    "dispersions": [
                        {"region": r, **d._asdict()} for r, d in each.dispersions.items()
                    ]
                }
                for (season, period), each in self.calibrations.items()
            ],
        }

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.origin.seasons, self.origin.period_hours)

    @property
    def has_whole_days(self) -> bool:
        """Whether it gives probabilities for whole days."""
        return any(period == ALL for _, period in self.calibrations)

    @property
    def periods(self) -> list[Period]:
        """What it can be asked for: `ALL` unless it was fitted to one period, then the periods."""
        hours: list[Period] = sorted({stratum.period for stratum in self.fits})
        lacks_calibration = not self.calibrations and self.selection[1] == ALL and len(hours) > 1
        return [ALL, *hours] if self.has_whole_days or lacks_calibration else hours

    def select(self, season: str, period: Period) -> "StratifiedModel":
        fits = {s: self.fits[s] for s in self.calendar.strata(season, period) if s in self.fits}
        if not fits:
            held = "; ".join(self.calendar.label(*stratum) for stratum in self.fits)
            raise InputError(
                f"The model has no fit for {self.calendar.label(season, period)}. It has: {held}."
            )
        whole_days = {(stratum.season, ALL) for stratum in fits if period == ALL}
        kept: Calibrations = {
            key: c for key, c in self.calibrations.items() if key in fits or key in whole_days
        }
        return replace(self, fits=fits, calibrations=kept, selection=(season, period))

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
        from zdsub.geography.covariates import ReliefBasis, builtin_fields

        builtins = {name: c.builtin for name, c in self.origin.covariates.items() if c.builtin}
        fields, _ = builtin_fields(dataset.grid, [*builtins.values()], ReliefBasis.from_dict(basis))
        return {name: fields[builtin] for name, builtin in builtins.items()}

    def warnings_for(self, dataset: Dataset) -> list[str]:
        found = [] if self.calibrations else [NO_PROBABILITIES]
        if self.origin.simulated and not dataset.simulated:
            found.append("The model was fitted on simulated data: it says nothing of real events.")
        if not self._has_same_cells(dataset):
            found.append(
                f"The model was fitted on cells of {self.origin.cell_degrees[0]:g}°, and these are "
                f"{dataset.grid.lon_step:g}°. Covariates vary more on finer cells, so totals may "
                "be biased. Probabilities hold only for cells of the model's size."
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
