"""Looking for undeclared markers of missing values, in the periods whose result is most extreme."""

from collections.abc import Mapping, Sequence

import numpy as np

from zdsub.grid import Grid
from zdsub.notices import Notice, Remedy, Setting
from zdsub.readers.weather import CovariateSource
from zdsub.readers.weather.markers import listed, missing_setting
from zdsub.voxels.derived import Source
from zdsub.voxels.manifest import Covariate, with_inputs

Extremes = list[tuple[float, np.datetime64]]
"""Values, each with the start in UTC of its period."""


def extremes_of(values: np.ndarray, starts: np.ndarray) -> Extremes:
    """The lowest and the highest of some (period, lat, lon) values."""
    ends = [
        (float(value), start)
        for end in (np.fmin, np.fmax)
        for value, start in zip(end.reduce(values, axis=(1, 2)), starts, strict=True)
        if not np.isnan(value)
    ]
    return [min(ends), max(ends)] if ends else []


def marker_warnings(
    covariates: Mapping[str, Covariate],
    sources: Mapping[str, Source],
    extremes: Mapping[str, Extremes],
    grid: Grid,
    hours: int,
) -> list[Notice]:
    """An input is looked at where the covariates that are derived from it are most extreme."""
    periods: dict[str, set[np.datetime64]] = {}
    for name, covariate in covariates.items():
        ends = sorted(extremes.get(name, ()))
        for each, _ in with_inputs({name: covariate}):
            periods.setdefault(each, set()).update(start for _, start in ends[:1] + ends[-1:])
    found = []
    for name, starts in periods.items():
        if isinstance(source := sources[name], CovariateSource):
            is_root = name in covariates and covariates[name].transform == "sqrt"
            times = np.array(sorted(starts), "M8[ns]")
            if markers := source.markers(grid, times, hours, never_negative=is_root):
                cause = (
                    f"'{name}' holds {listed(markers)}, which lies apart from its other values and "
                    "may mark a missing one. It is taken as a real value."
                )
                advice = marker_advice(source, markers)
                found.append(Notice("possible_marker", cause, *advice, covariate=name))
    return found


def marker_advice(source: CovariateSource, markers: Sequence[float]) -> list[Remedy]:
    setting = missing_setting([*source.missing, *markers])
    advice = [Remedy("If it is a marker, give the covariate ", setting, ".")]
    if source.takes_fill:
        advice.append(
            Remedy("If it means none, and not unknown, add ", Setting("fill", 0), " too.")
        )
    return advice
