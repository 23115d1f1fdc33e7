"""The JSON file of a dataset's model. One schema both writes it and checks it when it is read.

The rules of `zdsub.model.file_format` hold here too: every later release must open the file.
"""

import os
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, PlainSerializer, PlainValidator, model_validator

from zdsub.analysis.calibration import Calibration, Calibrations
from zdsub.analysis.caveats import fit_caveats
from zdsub.analysis.days import Period
from zdsub.analysis.origin import ModelOrigin
from zdsub.errors import InputError
from zdsub.grid import Bounds
from zdsub.model.extensions.probability import Dispersion
from zdsub.model.file_format import (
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
from zdsub.periods import Stratum
from zdsub.scores.probability import ProbabilityScores

_Positive = Annotated[float, Field(gt=0, lt=1e30)]
_Share = Annotated[float, Field(ge=0, le=1)]


class ModelContent(NamedTuple):
    origin: ModelOrigin
    fits: dict[Stratum, Fit]
    failures: dict[Stratum, Notice]
    calibrations: Calibrations
    caveats: Mapping[Stratum, Sequence[Notice]]


class _SavedDispersion(BaseModel):
    region: Bounds
    scale: _Positive
    storms: _Positive
    days: _Positive


class _SavedCalibration(SavedCurve):
    season: str
    period: Period
    dispersions: list[_SavedDispersion]

    @classmethod
    def of(cls, season: str, period: Period, calibration: Calibration) -> Self:
        regions = calibration.dispersions.items()
        dispersions = [_SavedDispersion(region=box, **each._asdict()) for box, each in regions]
        curve = calibration.curve._asdict()
        return cls(season=season, period=period, dispersions=dispersions, **curve)

    def calibration(self, scores: ProbabilityScores | None) -> Calibration:
        regions = {d.region: Dispersion(d.scale, d.storms, d.days) for d in self.dispersions}
        return Calibration(self.curve(), regions, scores)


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


class _SavedModel(SavedStrata):
    origin: ModelOrigin
    calibrations: list[_SavedCalibration] = Field(default_factory=list)  # format 1 has none
    held_out: list[_SavedScores] = Field(default_factory=list)  # if none, calibrated in-sample
    caveats: list[_SavedCaveat] | None = None  # if absent, they follow from the fits

    @model_validator(mode="after")
    def _check_strata(self) -> Self:
        named = {(each.season, each.period) for each in (*self.strata, *(self.caveats or ()))}
        if not self.strata or not named <= set(self.origin.calendar.strata()):
            raise ValueError("its strata do not match its seasons and periods")
        return self


def write_model(content: ModelContent, path: str | os.PathLike[str]) -> None:
    """This computes the standard errors."""
    origin, fits, failures, calibrations, caveats = content
    curves = {key: each.curve for key, each in calibrations.items()}
    notices = [*failures.items(), *((s, notice) for s in caveats for notice in caveats[s])]
    saved = _SavedModel(
        kind=STRATA_KIND,
        origin=origin,
        strata=[
            SavedStratum(**stratum._asdict(), fit=to_saved(fit, curves.get(stratum)))
            for stratum, fit in fits.items()
        ],
        calibrations=[_SavedCalibration.of(*key, each) for key, each in calibrations.items()],
        held_out=[_SavedScores.of(*key, c.scores) for key, c in calibrations.items() if c.scores],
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
    scores = {(each.season, each.period): each.scores() for each in saved.held_out}
    curves = {(each.season, each.period): each for each in saved.calibrations}
    calibrations = {key: each.calibration(scores.get(key)) for key, each in curves.items()}
    caveats = {s: fit_caveats(fit) if saved.caveats is None else [] for s, fit in fits.items()}
    failures = {}
    for each in saved.caveats or ():
        stratum = Stratum(each.season, each.period)
        if stratum in fits:
            caveats[stratum].append(each.notice)
        else:
            failures[stratum] = each.notice
    return ModelContent(saved.origin, fits, failures, calibrations, caveats)
