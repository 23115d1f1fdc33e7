"""From a saved model to a `Fit`. Every later version must open what an earlier one wrote."""

import os
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, ValidationError, model_validator

from zdsub.errors import InputError
from zdsub.model.engine.summary_stats import SummaryStats
from zdsub.model.engine.terms import Spline, Terms
from zdsub.model.extensions.probability import ProbabilityCurve
from zdsub.model.extensions.standard_errors import Covariance
from zdsub.model.file_format import FORMAT, KIND, STRATA_KIND, read_json
from zdsub.model.options import FitSettings
from zdsub.model.predictor import Predictor
from zdsub.model.result import Fit
from zdsub.model.sources import SavedMatrices
from zdsub.periods import Stratum


class _SavedCovariate(BaseModel):
    name: str
    mean: FiniteFloat
    sd: Annotated[FiniteFloat, Field(gt=0, lt=1e150)]
    min: FiniteFloat
    max: FiniteFloat
    knots: Annotated[list[FiniteFloat], Field(min_length=3)] | None


class _SavedTotals(BaseModel):
    voxels: int
    occupied: int
    events: int
    mean_log_volume: FiniteFloat


class SavedCurve(BaseModel):
    log_expected: Annotated[tuple[FiniteFloat, ...], Field(min_length=2)]
    logits: tuple[Annotated[float, Field(gt=-1e6, lt=1e6)], ...]

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if len(self.logits) != len(self.log_expected) or (np.diff(self.log_expected) <= 0).any():
            raise ValueError("its points do not make a curve")
        return self

    def curve(self) -> ProbabilityCurve:
        return ProbabilityCurve(self.log_expected, self.logits)


class _SavedFit(BaseModel):
    """Format 1, and what format 2 adds, with defaults. Other keys are ignored."""

    settings: dict[str, Any]
    covariates: list[_SavedCovariate]
    neighbourhood_km: Annotated[FiniteFloat, Field(gt=0, lt=1e4)] | None = None
    additive_penalties: dict[str, FiniteFloat] | None = None
    params: dict[str, FiniteFloat]
    probability: SavedCurve | None = None
    covariance: list[list[FiniteFloat]] | None
    degrees_of_freedom: Annotated[FiniteFloat, Field(gt=0)] | None = None  # None: normal quantiles
    correlation: list[list[FiniteFloat]]
    training: _SavedTotals
    rows: int
    seconds: FiniteFloat
    warnings: list[str]


def fit_from_dict(content: Any, origin: str = "The model") -> Fit:
    """The model that `fit_to_dict` described. `origin` names it in messages."""
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise InputError(f"{origin} is not a zdsub model. Give a file written by fit.save().")
    _refuse_newer(content, origin)
    try:
        if content.get("format") not in range(1, FORMAT + 1):
            raise ValueError("its format number is missing or unknown")
        return _build(_SavedFit.model_validate(content))
    except ValidationError as error:
        first = error.errors()[0]
        fault = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (TypeError, ValueError) as error:
        fault = str(error).rstrip(".")
    raise InputError(f"{origin} is damaged ({fault}). Restore it, or fit and save it again.")


def _refuse_newer(content: dict[str, Any], origin: str) -> None:
    version = content.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{origin} has format {version}, from a newer zdsub; this one reads up to format "
            f"{FORMAT}. Upgrade zdsub."
        )


def strata_from_dict(content: dict[str, Any], origin: str) -> dict[Stratum, Fit]:
    """The fits in a file of `STRATA_KIND`, which `zdsub fit --save` writes."""
    _refuse_newer(content, origin)
    try:
        return {
            Stratum(entry["season"], entry["period"]): fit_from_dict(entry["fit"], origin)
            for entry in content["strata"]
        }
    except (KeyError, TypeError):
        raise InputError(f"{origin} is damaged. Restore it, or fit and save it again.") from None


def _build(model: _SavedFit) -> Fit:
    covariates, training = model.covariates, model.training
    splines = [Spline(c.name, tuple(c.knots), c.min, c.max) for c in covariates if c.knots]
    if any((np.diff(spline.knots) <= 0).any() for spline in splines):
        raise ValueError("a spline's knots do not increase")
    terms = Terms(tuple(covariate.name for covariate in covariates), tuple(splines))
    if sorted(model.params) != sorted(terms.labels):
        raise ValueError("its coefficients do not match its covariates")
    coefficients = np.array([model.params[label] for label in terms.labels])
    mean, sd, low, high = (
        np.array([getattr(covariate, key) for covariate in covariates], float)
        for key in ("mean", "sd", "min", "max")
    )
    if (low > high).any():
        raise ValueError("a covariate's min is above its max")
    covariance = None
    if model.covariance is not None:
        matrix = _square(model.covariance, coefficients.size, "covariance")
        covariance = Covariance(matrix, model.degrees_of_freedom or np.inf)
    totals = (training.voxels, training.occupied, training.events, training.mean_log_volume)
    return Fit(
        settings=FitSettings(**model.settings),
        predictor=Predictor(terms, coefficients, low, high, model.neighbourhood_km),
        stats=SummaryStats(*totals, mean, sd**2, low, high),
        rows=model.rows,
        seconds=model.seconds,
        warnings=model.warnings,
        additive_penalties=model.additive_penalties,
        source=SavedMatrices(
            covariance,
            _square(model.correlation, len(covariates), "correlation"),
            model.probability.curve() if model.probability else None,
        ),
    )


def _square(rows: list[list[float]], size: int, what: str) -> np.ndarray:
    if [len(row) for row in rows] != [size] * size:
        raise ValueError(f"its {what} is not {size} × {size}")
    matrix = np.array(rows, float).reshape(size, size)
    if (np.diag(matrix) < 0).any():
        raise ValueError(f"its {what} has a negative variance")
    return matrix


def load_fit(
    path: str | os.PathLike[str], *, season: str | None = None, period: int | None = None
) -> Fit:
    """Open a saved model, to predict with it or to read its coefficients.

    Parameters
    ----------
    path
        A file from `Fit.save` or from `zdsub fit --save`.
    season, period
        Which model to take, if the file holds one for each of several seasons and periods of the
        day. A period is named by its first hour in UTC.

    Returns
    -------
    Fit
        The model as it was saved. Only `Fit.design` is not available.

    Examples
    --------
    >>> import zdsub
    >>> zdsub.fit({"unstable": [0, 0, 1, 1] * 50}, [0, 1, 0, 4] * 50).save("model.json")
    >>> zdsub.load_fit("model.json").predict({"unstable": [0, 1]}).round(6).tolist()
    [0.5, 2.0]
    """
    content, origin = read_json(path), f"'{path}'"
    if not isinstance(content, dict) or content.get("kind") != STRATA_KIND:
        return fit_from_dict(content, origin)
    fits = strata_from_dict(content, origin)
    chosen = [s for s in fits if season in (None, s.season) and period in (None, s.period)]
    if len(chosen) != 1:
        held = ", ".join(f"{stratum.season} {stratum.period}" for stratum in fits)
        raise InputError(f"{origin} holds these strata: {held}. Pick one with season= and period=.")
    return fits[chosen[0]]
