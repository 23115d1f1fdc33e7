"""A fitted model. Whatever costs a pass over the voxels is computed when first asked for."""

import os
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtr, stdtrit

from zdsub.errors import FitError, InputError, suggest
from zdsub.html_summary import summary_html
from zdsub.model.dataframes import Covariates, TableBlock, as_frame, check_finite, table_blocks
from zdsub.model.engine.summary_stats import SummaryStats
from zdsub.model.extensions.folds import refit_without_folds
from zdsub.model.extensions.probability import ProbabilityCurve
from zdsub.model.extensions.standard_errors import Covariance, jackknife
from zdsub.model.file_format import (
    FORMAT,
    KIND,
    STRATA_KIND,
    SavedCovariate,
    SavedCurve,
    SavedFit,
    SavedStrata,
    SavedTotals,
    checked,
    read_json,
    write_json,
)
from zdsub.model.options import FitSettings
from zdsub.model.predictor import Predictor
from zdsub.model.sources import SavedMatrices, TrainingState
from zdsub.notices import Notice, as_notice
from zdsub.parallel import thread_map
from zdsub.text import counted, format_share


@dataclass(eq=False, repr=False)
class Fit:
    """A fitted model. Get one from `zdsub.fit` or `zdsub.load_fit`, not by calling this class.

    Attributes
    ----------
    settings
        The options of the fit, such as `settings.pi0`.
    rows
        The mean number of rows that a bag's regression had.
    seconds
        How long the fit took, for all bags.
    warnings
        Caveats about the fit, as sentences.
    """

    settings: FitSettings
    predictor: Predictor
    stats: SummaryStats  # of the covariates, over all training voxels
    rows: int  # of the GLM, per bag
    seconds: float  # for all bags
    notices: list[Notice]
    source: TrainingState | SavedMatrices
    noise: float = 0.0  # for `pl`: the relative standard deviation of the total between seeds
    # If this is one stratum of an additive model: its penalties. The fields above are the whole's.
    additive_penalties: dict[str, float] | None = None
    curve: ProbabilityCurve | None = None  # from a file, or from its dataset's calibration
    # Not cached_property: on Python 3.11 its lock would make all fits wait for each other.
    _computed: dict[str, Any] = field(default_factory=dict, init=False)

    converged = True
    """A fit that does not converge raises an error instead of returning."""

    def __repr__(self) -> str:
        settings = self.settings
        return (
            f"<Fit {settings.method}, pi0={settings.pi0:g}, pi1={settings.pi1:g}, "
            f"bags={settings.bags}: {len(self.names)} covariates, {self.rows:,} rows per bag>"
        )

    def _repr_html_(self) -> str:
        settings, stats = self.settings, self.stats
        facts = {
            "Method": settings.method,
            "Training": f"{stats.events:,.0f} events in {stats.voxels:,} voxels",
            "Subsample": (
                f"{format_share(settings.pi0)} of the empty voxels and "
                f"{format_share(settings.pi1)} of the others, in {counted(settings.bags, 'bag')}"
            ),
        }
        if self.form == "additive":  # the coefficients of its splines say nothing one by one
            notes = ["Each covariate has a curve, which effect(name, values) gives."]
            table = self.covariate_summary
        elif self.has_errors:
            notes, table = [], self.summary()
        else:
            notes, table = [self.why_no_errors], self.params.to_frame()
        return summary_html(f"Fit of the {self.form} form", facts, table, notes + self.warnings)

    @property
    def warnings(self) -> list[str]:
        return [str(notice) for notice in self.notices]

    @property
    def names(self) -> tuple[str, ...]:
        """The covariates that the model needs."""
        return self.predictor.terms.names

    @property
    def form(self) -> str:
        """Either "linear", or "additive" for one season and period of an additive model."""
        return "linear" if self.additive_penalties is None else "additive"

    @property
    def is_penalised(self) -> bool:
        return bool(self.settings.penalty) or self.form == "additive"

    @property
    def params(self) -> pd.Series:
        """The intercept, then the covariates' coefficients in their own units."""
        return self._labelled(self.predictor.coefficients, "coefficient")

    @property
    def bse(self) -> pd.Series:
        """Standard errors that allow for clustering and for the subsample."""
        return self._labelled(np.sqrt(np.diag(self._covariance.matrix)), "standard_error")

    @property
    def covariance(self) -> pd.DataFrame:
        """The jackknife covariance of `params`."""
        labels = list(self.predictor.terms.labels)
        return pd.DataFrame(self._covariance.matrix.copy(), labels, labels)

    @property
    def degrees_of_freedom(self) -> float:
        """Those of Student's t in intervals and tests: the effective clusters, less one."""
        return self._covariance.degrees_of_freedom

    @property
    def why_no_errors(self) -> str:
        """Empty if `bse` can be given. Finding out computes it."""
        try:
            _ = self._covariance
        except FitError as error:
            return str(error)
        return ""

    @property
    def has_errors(self) -> bool:
        return not self.why_no_errors

    def _margin(self, alpha: float) -> float:
        """Half an interval's width, in standard errors."""
        return -float(stdtrit(self.degrees_of_freedom, alpha / 2))

    @property
    def margin_95(self) -> float:
        """The multiple of a standard error that gives a 95% interval, or NaN if there is none."""
        return self._margin(0.05) if self.has_errors else np.nan

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for the coefficients, from their standard errors and Student's t.

        Parameters
        ----------
        alpha
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            The `lower` and `upper` ends, with a row for each of `params`.
        """
        if not isinstance(alpha, float | np.floating) or not 0 < alpha < 1:
            raise InputError(f"alpha must lie between 0 and 1 (0.05 gives 95%), not {alpha!r}.")
        margin = self._margin(alpha) * self.bse
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def summary(self) -> pd.DataFrame:
        """The coefficients with their standard errors, tests and 95% intervals.

        Returns
        -------
        pandas.DataFrame
            `coefficient`, `standard_error`, `z`, `p_value`, `lower` and `upper`, with a row for
            each of `params`. `z` is compared with Student's t. A penalised fit has only the first
            column.
        """
        table = self.params.to_frame()
        if self.is_penalised:
            return table
        z = self.params / self.bse
        p_value = 2 * stdtr(self.degrees_of_freedom, -z.abs())
        tests = table.assign(standard_error=self.bse, z=z, p_value=p_value)
        return tests.join(self.conf_int())

    def predict(self, covariates: Covariates, volume: ArrayLike = 1.0) -> pd.Series:
        """The expected number of events in each voxel of a table.

        Parameters
        ----------
        covariates
            A row for each voxel. The model's covariates are found by name, and other columns are
            ignored.
        volume
            Each voxel's area times its duration, or one number for all, in the units of the fit.

        Returns
        -------
        pandas.Series
            Expected counts, with the table's index. Its `attrs["outside_range"]` is the share of
            voxels with a covariate beyond its training range.
        """
        if self.predictor.neighbourhood_km:
            raise InputError(
                "An additive model looks at each cell's neighbours, which a table does not show. "
                "Open it with zdsub.load_model, and give its predict a dataset."
            )
        frame = as_frame(covariates, [volume], self.names)
        expected = np.empty(len(frame))

        def fill(block: TableBlock) -> int:
            check_finite(block)
            rows = slice(block.first_row, block.first_row + block.counts.size)
            expected[rows] = self.predictor.expected(block)[0]
            return self.predictor.outside_range(block)

        outside = sum(thread_map(fill, table_blocks(frame, np.zeros(len(frame), bool), volume)))
        result = pd.Series(expected, frame.index, name="expected", copy=False)
        result.attrs["outside_range"] = outside / max(len(frame), 1)
        return result

    def probability(self, covariates: Covariates, volume: ArrayLike = 1.0) -> pd.Series:
        """The probability of at least one event in each voxel of a table.

        It is calibrated on the training voxels, and so holds for voxels of about their size. The
        fit of a dataset's model has that model's calibration, from held-out days.

        Parameters
        ----------
        covariates, volume
            As for `predict`.

        Returns
        -------
        pandas.Series
            Probabilities, with the table's index.
        """
        expected = self.predict(covariates, volume)
        if (curve := self._curve) is None:
            raise FitError(
                "This model was saved without probabilities, by an earlier zdsub. It still gives "
                "expected counts. For probabilities, fit and save it again."
            )
        return pd.Series(curve(expected.to_numpy()), expected.index, float, "probability")

    def effect(self, name: str, values: ArrayLike) -> pd.DataFrame:
        """How the rate of events changes with one covariate, all else being equal.

        Use it to draw a spline, whose coefficients cannot be read one by one.

        Parameters
        ----------
        name
            One of the model's covariates.
        values
            The values of that covariate at which to give the effect.

        Returns
        -------
        pandas.DataFrame
            For each value, the `log_rate_ratio` against the covariate's training mean, and its
            `standard_error`. That is NaN if the fit has no standard errors.
        """
        terms = self.predictor.terms
        if not isinstance(name, str) or name not in self.names:
            raise InputError(f"The model has no covariate '{name}'. {suggest(name, self.names)}")
        try:
            if np.asarray(values).dtype.kind in "cmM":  # NumPy would make floats of them
                raise TypeError(values)
            values = np.asarray_chkfinite(values, float).ravel()
        except (TypeError, ValueError):
            raise InputError(f"The values of '{name}' must be finite numbers.") from None
        own, contrast = terms.against(name, values, self.stats.mean[self.names.index(name)])
        variance = np.full(values.size, np.nan)
        if self.has_errors:
            covariance = self._covariance.matrix[np.ix_(own, own)]
            variance = ((contrast @ covariance) * contrast).sum(axis=1)
        columns = {
            "log_rate_ratio": contrast @ self.predictor.coefficients[own],
            "standard_error": np.sqrt(np.maximum(variance, 0)),
        }
        return pd.DataFrame(columns, pd.Index(values, name=name))

    @property
    def covariate_summary(self) -> pd.DataFrame:
        """Each covariate's `mean`, `sd`, `min` and `max` over all training voxels."""
        mean, sd = self.stats.scaling
        columns = {"mean": mean, "sd": sd, "min": self.stats.low, "max": self.stats.high}
        return pd.DataFrame(columns, list(self.names))

    @property
    def correlation(self) -> pd.DataFrame:
        """The covariates' correlations over all training voxels."""
        return pd.DataFrame(self._correlation.copy(), list(self.names), list(self.names))

    def design(self, bag: int = 0) -> pd.DataFrame:
        """The rows of one bag's regression, to check the fit in other software.

        A model that was loaded from a file does not have them.

        Parameters
        ----------
        bag
            Which subsample, counted from 0.

        Returns
        -------
        pandas.DataFrame
            Each row's `voxel` (its position in the training table), `response`, `weight` and
            `offset`.
        """
        if isinstance(self.source, SavedMatrices):
            raise FitError(
                "A saved or additive model does not hold its rows. A new linear fit does."
            )
        last = self.settings.bags - 1
        if not isinstance(bag, int | np.integer) or not 0 <= bag <= last:
            raise InputError(f"bag must be a whole number from 0 to {last}, not {bag!r}.")
        return self.source.design(int(bag))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, which `zdsub.load_fit` opens in this and every later release.

        Parameters
        ----------
        path
            The file to write. One that exists is replaced.
        """
        write_json(to_saved(self, self._curve), path)

    def _labelled(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values.copy(), list(self.predictor.terms.labels), name=name)

    @property
    def _covariance(self) -> Covariance:
        if self.form == "additive":
            raise FitError(
                "The additive form has no intervals: its penalties pull the curves towards "
                "straight lines, so intervals would be off-centre. For intervals, choose the "
                "linear form."
            )
        if self.settings.penalty:
            raise FitError(
                "A penalised fit has no standard errors: the penalty shrinks the coefficients and "
                "picks the covariates from the same data, so intervals would be off-centre and "
                "too narrow. For intervals, fit with a penalty of 0."
            )
        if isinstance(source := self.source, TrainingState):
            if "covariance" not in self._computed:
                try:
                    self._computed["covariance"] = jackknife(source.training, source.solutions)
                except FitError as error:  # figures ask many times
                    self._computed["covariance"] = str(error)
            if isinstance(found := self._computed["covariance"], str):
                raise FitError(found)
            return found
        if source.covariance is None:
            raise FitError(
                "This model was saved without standard errors, since they could not be computed. "
                "Fit it again on more days with events."
            )
        return source.covariance

    @property
    def _curve(self) -> ProbabilityCurve | None:
        if self.curve or isinstance(self.source, SavedMatrices):
            return self.curve
        if "curve" not in self._computed:
            self._computed["curve"] = self.source.calibrate(self.predictor)
        return self._computed["curve"]

    @property
    def _correlation(self) -> np.ndarray:
        if isinstance(self.source, SavedMatrices):
            return self.source.correlation
        if "correlation" not in self._computed:
            self._computed["correlation"] = self.source.correlate()
        return self._computed["correlation"]


def fold_predictors(fit: Fit, days: np.ndarray) -> list[Predictor]:
    """The fit without each fold of `days`, which are all the training days of its dataset."""
    if isinstance(source := fit.source, TrainingState):
        if "without folds" not in fit._computed:
            found = refit_without_folds(source.training, source.solutions, days)
            fit._computed["without folds"] = found
        coefficients = fit._computed["without folds"]
    else:
        coefficients = source.without_folds
    return [replace(fit.predictor, coefficients=each) for each in coefficients]


def to_saved(fit: Fit, curve: ProbabilityCurve | None) -> SavedFit:
    """This computes its standard errors, if it can have any."""
    stats, knots = fit.stats, {spline.name: spline.knots for spline in fit.predictor.terms.splines}
    has_degrees = fit.has_errors and np.isfinite(fit.degrees_of_freedom)
    return SavedFit(
        kind=KIND,
        format=FORMAT,
        settings=asdict(fit.settings),
        covariates=[
            SavedCovariate(name=name, knots=knots.get(name), **summary)
            for name, summary in fit.covariate_summary.to_dict("index").items()
        ],
        neighbourhood_km=fit.predictor.neighbourhood_km,
        additive_penalties=fit.additive_penalties,
        params=fit.params.to_dict(),
        probability=SavedCurve(**curve._asdict()) if curve else None,
        covariance=fit.covariance.to_numpy().tolist() if fit.has_errors else None,
        degrees_of_freedom=fit.degrees_of_freedom if has_degrees else None,
        correlation=fit.correlation.to_numpy().tolist(),
        training=SavedTotals(
            voxels=stats.voxels,
            occupied=stats.occupied,
            events=stats.events,
            mean_log_volume=stats.mean_offset,
        ),
        rows=fit.rows,
        seconds=fit.seconds,
        warnings=fit.warnings,
    )


def from_saved(saved: SavedFit) -> Fit:
    terms, training, size = saved.terms, saved.training, len(saved.covariates)
    coefficients = np.array([saved.params[label] for label in terms.labels])
    mean, sd, low, high = (
        np.array([getattr(covariate, key) for covariate in saved.covariates], float)
        for key in ("mean", "sd", "min", "max")
    )
    covariance = None
    if saved.covariance is not None:
        covariance = Covariance(np.array(saved.covariance), saved.degrees_of_freedom or np.inf)
    totals = (training.voxels, training.occupied, training.events, training.mean_log_volume)
    return Fit(
        settings=FitSettings(**saved.settings),
        predictor=Predictor(terms, coefficients, low, high, saved.neighbourhood_km),
        stats=SummaryStats(*totals, mean, sd**2, low, high),
        rows=saved.rows,
        seconds=saved.seconds,
        notices=[as_notice(text) for text in saved.warnings],
        additive_penalties=saved.additive_penalties,
        source=SavedMatrices(covariance, np.array(saved.correlation, float).reshape(size, size)),
        curve=saved.probability.curve() if saved.probability else None,
    )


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
    content = read_json(path)
    if content.get("kind") == KIND:
        return from_saved(checked(SavedFit, content, path))
    if content.get("kind") != STRATA_KIND:
        raise InputError(f"'{path}' is not a zdsub model. Give a file written by fit.save().")
    strata = checked(SavedStrata, content, path).strata
    chosen = []
    if all(each is None or np.isscalar(each) for each in (season, period)):
        chosen = [s for s in strata if season in (None, s.season) and period in (None, s.period)]
    if len(chosen) != 1:
        held = ", ".join(f"{stratum.season} {stratum.period}" for stratum in strata)
        raise InputError(f"'{path}' holds these strata: {held}. Pick one with season= and period=.")
    return from_saved(chosen[0].fit)
