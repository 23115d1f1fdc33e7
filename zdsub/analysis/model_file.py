"""The JSON file of a dataset's model. One schema both writes it and checks it when it is read.

The rules of `zdsub.model.file_format` hold here too: every later release must open the file.
"""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, PlainSerializer, PlainValidator, model_validator

from zdsub.analysis.calibration import Calibration, Calibrations, Key
from zdsub.analysis.caveats import fit_caveats
from zdsub.analysis.days import Period
from zdsub.analysis.origin import ModelOrigin
from zdsub.analysis.within import RADII_KM
from zdsub.errors import InputError
from zdsub.grid import Bounds
from zdsub.model.extensions.dispersion import Dispersion
from zdsub.model.extensions.probability import RegionCurve
from zdsub.model.file_format import (
    FORMAT,
    NEWEST_FORMAT,
    STRATA_KIND,
    SavedCurve,
    SavedStrata,
    SavedStratum,
    checked,
    read_json,
    write_json,
)
from zdsub.model.result import Fit, from_saved, to_saved
from zdsub.notices import Notice
from zdsub.periods import ALL, Stratum
from zdsub.scores.probability import ProbabilityScores
from zdsub.shapes import Shape

_Positive = Annotated[float, Field(gt=0, lt=1e30)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Slope = Annotated[float, Field(gt=-1e3, lt=1e3)]
_Region = Bounds | str  # a box, or the name of one of the origin's polygons


class ModelContent(NamedTuple):
    origin: ModelOrigin
    fits: dict[Stratum, Fit]
    failures: dict[Stratum, Notice]
    calibrations: Calibrations
    caveats: Mapping[Stratum, Sequence[Notice]]
    within_km: float | None
    within: Calibrations


class _SavedDispersion(BaseModel):
    region: _Region
    scale: _Positive
    storms: _Positive
    days: _Positive


class _SavedRegionCurve(SavedCurve):
    regions: list[_Region]
    size_slopes: tuple[_Slope, _Slope]


class _SavedCalibration(SavedCurve):
    season: str
    period: Period
    dispersions: list[_SavedDispersion]
    region_curves: list[_SavedRegionCurve] = Field(default_factory=list)

    @classmethod
    def of(cls, key: Key, calibration: Calibration, names: Mapping[Shape, str]) -> Self:
        sharing = defaultdict(list)
        for shape, curve in calibration.region_curves.items():
            sharing[curve].append(shape.box or names[shape])
        return cls(
            season=key[0],
            period=key[1],
            **calibration.curve._asdict(),
            dispersions=[
                _SavedDispersion(region=shape.box or names[shape], **each._asdict())
                for shape, each in calibration.dispersions.items()
            ],
            region_curves=[
                _SavedRegionCurve(regions=regions, size_slopes=slopes, **curve._asdict())
                for (curve, slopes), regions in sharing.items()
            ],
        )

    def calibration(self, named: Mapping[str, Shape]) -> Calibration:
        def shape(region: _Region) -> Shape:
            return named[region] if isinstance(region, str) else Shape.of_box(region)

        return Calibration(
            self.curve(),
            {shape(d.region): Dispersion(d.scale, d.storms, d.days) for d in self.dispersions},
            {
                shape(region): RegionCurve(each.curve(), each.size_slopes)
                for each in self.region_curves
                for region in each.regions
            },
        )


class _SavedBin(BaseModel):
    """Of a reliability diagram."""

    cases: Annotated[int, Field(gt=0, lt=10**15)]
    probability: _Share
    frequency: _Share


class _SavedScores(BaseModel):
    """Of one calibration's probabilities, on held-out days."""

    season: str
    period: Period
    brier: _Share
    climatology_brier: _Share
    brier_skill: FiniteFloat | None  # for the file's readers: it follows from those two
    reliability: list[_SavedBin]

    @classmethod
    def of(cls, season: str, period: Period, scores: ProbabilityScores) -> Self:
        summary = {name: x if np.isfinite(x) else None for name, x in scores.summary().items()}
        bins = scores.reliability().to_dict("records")
        return cls.model_validate(
            summary | {"season": season, "period": period, "reliability": bins}
        )

    def scores(self) -> ProbabilityScores:
        bins = [(each.probability, each.cases, each.frequency) for each in self.reliability]
        probability, cases, frequency = np.reshape(bins, (-1, 3)).T
        tally = ProbabilityScores.of_groups(probability, cases, np.round(cases * frequency)).tally
        return ProbabilityScores(
            tally, *(cases.sum() * x for x in (self.brier, self.climatology_brier))
        )


def _read_notice(value: Any) -> Notice:
    return value if isinstance(value, Notice) else Notice.from_json(value)


class _SavedCaveat(BaseModel):
    """About a stratum's fit, or if it has none, why not."""

    season: str
    period: int
    notice: Annotated[Any, PlainValidator(_read_notice), PlainSerializer(Notice.to_json)]


class _SavedCalibrations(BaseModel):
    calibrations: list[_SavedCalibration] = Field(default_factory=list)  # format 1 has none
    held_out: list[_SavedScores] = Field(default_factory=list)  # if none, calibrated in-sample
    held_out_regions: list[_SavedScores] = Field(default_factory=list)

    @staticmethod
    def fields_of(calibrations: Calibrations, origin: ModelOrigin) -> dict[str, Any]:
        names, items = {shape: name for name, shape in origin.regions.items()}, calibrations.items()
        return {
            "calibrations": [_SavedCalibration.of(key, each, names) for key, each in items],
            "held_out": [_SavedScores.of(*key, c.scores) for key, c in items if c.scores],
            "held_out_regions": [
                _SavedScores.of(*key, c.region_scores) for key, c in items if c.region_scores
            ],
        }

    def read(self, origin: ModelOrigin) -> Calibrations:
        cells, regions = (
            {(each.season, each.period): each.scores() for each in saved}
            for saved in (self.held_out, self.held_out_regions)
        )
        curves = {(c.season, c.period): c.calibration(origin.regions) for c in self.calibrations}
        return {
            key: replace(each, scores=cells.get(key), region_scores=regions.get(key))
            for key, each in curves.items()
        }


class _SavedWithin(_SavedCalibrations):
    km: Annotated[float, Field(ge=RADII_KM[0], le=RADII_KM[1])]


class _SavedModel(_SavedCalibrations, SavedStrata):
    origin: ModelOrigin
    within: _SavedWithin | None = None
    caveats: list[_SavedCaveat] | None = None  # if absent, they follow from the fits

    @model_validator(mode="after")
    def _check_strata(self) -> Self:
        named = {(each.season, each.period) for each in (*self.strata, *(self.caveats or ()))}
        if not self.strata or not named <= set(self.origin.calendar.strata()):
            raise ValueError("its strata do not match its seasons and periods")
        fitted = {(each.season, each.period) for each in self.strata}
        calibrated = {(each.season, each.period) for each in self.calibrations}
        whole_days = {(season, ALL) for season, _ in fitted}
        if calibrated and calibrated - whole_days != fitted:
            raise ValueError("its calibrations do not match its strata")
        regions = [d.region for each in self.calibrations for d in each.dispersions]
        regions += [r for each in self.calibrations for c in each.region_curves for r in c.regions]
        if not {each for each in regions if isinstance(each, str)} <= self.origin.regions.keys():
            raise ValueError("it has a calibration for a region that it does not hold")
        if self.within:
            cells, discs = (
                [(c.season, c.period) for c in s.calibrations] for s in (self, self.within)
            )
            if cells != discs or any(
                c.dispersions or c.region_curves for c in self.within.calibrations
            ):
                raise ValueError("the calibrations of its radius do not match its strata")
        return self


def write_model(content: ModelContent, path: str | os.PathLike[str]) -> None:
    """This computes the standard errors."""
    origin, fits, failures, calibrations, caveats, km, within = content
    curves = {key: each.curve for key, each in calibrations.items()}
    notices = [*failures.items(), *((s, notice) for s in caveats for notice in caveats[s])]
    is_new = origin.day_start or not all(shape.box for shape in origin.regions.values())
    saved = _SavedModel(
        kind=STRATA_KIND,
        format=NEWEST_FORMAT if is_new else FORMAT,
        origin=origin,
        strata=[
            SavedStratum(**stratum._asdict(), fit=to_saved(fit, curves.get(stratum)))
            for stratum, fit in fits.items()
        ],
        **_SavedModel.fields_of(calibrations, origin),
        within=_SavedWithin(km=km, **_SavedWithin.fields_of(within, origin)) if km else None,
        caveats=[_SavedCaveat(**stratum._asdict(), notice=notice) for stratum, notice in notices],
    )
    write_json(saved, path)


def read_model(path: str | os.PathLike[str]) -> ModelContent:
    content = read_json(path)
    if content.get("kind") != STRATA_KIND:
        raise InputError(
            f"'{path}' is not a model of a dataset. Give a file from `zdsub fit --save`: one "
            "from fit.save() names no season, period or units."
        )
    saved = checked(_SavedModel, content, path)
    fits = {Stratum(each.season, each.period): from_saved(each.fit) for each in saved.strata}
    caveats = {s: fit_caveats(fit) if saved.caveats is None else [] for s, fit in fits.items()}
    failures = {}
    for each in saved.caveats or ():
        stratum = Stratum(each.season, each.period)
        if stratum in fits:
            caveats[stratum].append(each.notice)
        else:
            failures[stratum] = each.notice
    origin, within = saved.origin, saved.within
    radius = (within.km, within.read(origin)) if within else (None, {})
    return ModelContent(origin, fits, failures, saved.read(origin), caveats, *radius)
