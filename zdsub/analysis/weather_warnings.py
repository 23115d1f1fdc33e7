"""What to say of new weather: how it differs from the training weather, and what it lacks."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from functools import reduce

import numpy as np

from zdsub.analysis.origin import ModelOrigin
from zdsub.analysis.weather_matching import Match
from zdsub.epochs import SECONDS_PER_HOUR
from zdsub.notices import Notice, as_notice
from zdsub.readers.weather.interpolation import LONGEST_STEP, Stretch
from zdsub.readers.weather.markers import Floor, listed
from zdsub.readers.weather.source import CovariateSource
from zdsub.text import counted, short_list
from zdsub.voxels.manifest import Covariate, with_inputs

_OTHER_RESOLUTION = 1.4  # a ratio of cell sizes or time steps
_MOST_STRETCHES = 4
_LONGEST_HOLE = np.timedelta64(48, "h")  # A longer one is meant, as between two summers.
_FRESH = np.timedelta64(48, "h")


def now() -> np.datetime64:
    return np.datetime64(datetime.now(UTC).replace(tzinfo=None), "s")


def _when(time: np.datetime64) -> str:
    moment = time.astype("datetime64[s]").item()
    return f"{moment.day} {moment:%b %Y, %H}{f':{moment:%M}' if moment.minute else ''} UTC"


def weather_warnings(
    origin: ModelOrigin,
    wanted: Mapping[str, Covariate],
    matches: Mapping[str, Match],
    starts: np.ndarray,
    runs: Mapping[np.datetime64, np.datetime64],
    *,
    in_files: bool = True,
) -> list[Notice]:
    """`starts` are those of the periods that have all their weather, in UTC."""
    names: dict[Notice, list[str]] = {}
    for name, (source, remarks, floor) in matches.items():
        found = [*remarks, *_on_units(wanted[name], source, in_files), *_on_codes(floor)]
        found += _on_resolution(origin, wanted[name], source)
        if not source.is_static:
            found += [*_on_steps(origin, wanted[name], source), *_on_gaps(origin, source)]
        for notice in found:
            names.setdefault(notice, []).append(name)
    return [
        *_on_age(runs, origin.period_hours),
        *(notice.prefixed(f"{', '.join(each)}: ") for notice, each in names.items()),
        *_on_tendencies(origin, [match.source for match in matches.values()], starts),
    ]


def _on_age(runs: Mapping[np.datetime64, np.datetime64], hours: int) -> Iterator[Notice]:
    """Without today's date, since a published page keeps its words."""
    if not runs:
        return
    run, end, time = max(runs.values()), max(runs) + np.timedelta64(hours, "h"), now()
    if end <= time:
        text = f"is past: its last period ended on {_when(end)}. This is not a current outlook."
    elif time - run > _FRESH:
        text = "is over two days old, and its first days are past. Use a newer run."
    else:
        return
    yield Notice("past_run", f"The forecast run of {_when(run)} {text}", run=str(run))


def _on_units(covariate: Covariate, source: CovariateSource, in_files: bool) -> Iterator[Notice]:
    if covariate.units and not source.file_units and not in_files:
        text = (
            f"the weather has no `units` attribute, so {covariate.units} is assumed. xarray drops "
            "attributes in some operations: put them back with `assign_attrs`."
        )
        if covariate.aggregate == "sum":
            text += " They also tell a total from a value at an instant."
        yield Notice("no_units", text)
    elif covariate.units and not source.file_units:
        yield Notice("no_units", f"the files state no units, so {covariate.units} is assumed.")
    elif source.file_units and not covariate.units:
        yield Notice(
            "no_units",
            f"the files are in {source.file_units}, and the training files stated no units. "
            "Check that they were the same.",
        )
    elif any(as_notice(note).code == "units_converted" for note in source.notes):
        text = f"converted from {source.file_units} to the model's units, {source.units}."
        yield Notice("units_converted", text)


def _on_codes(floor: Floor) -> Iterator[Notice]:
    if floor.as_zero:
        yield Notice(
            "negative_as_zero",
            f"the files go down to {min(floor.as_zero):.3g}, which the model cannot take. Such a "
            "number often means that there is none, so it is taken as 0.",
        )
    if floor.as_missing:
        text = f"the files hold {listed(sorted(floor.as_missing))}, which is taken as missing."
        yield Notice("marker_as_missing", text)


def _on_resolution(
    origin: ModelOrigin, covariate: Covariate, source: CovariateSource
) -> Iterator[Notice]:
    """Coarser steps have their own warning."""
    degrees, hours = covariate.resolution or (max(origin.cell_degrees), 0)
    given = source.resolution
    for new, old, unit in ((given.degrees, degrees, "°"), (min(given.hours, hours), hours, " h")):
        if new and old and max(new / old, old / new) > _OTHER_RESOLUTION:
            peaks = "Finer weather has sharper" if new < old else "Coarser weather has flatter"
            yield Notice(
                "other_resolution",
                f"the weather comes at a resolution of {new:.3g}{unit}, and the model was trained "
                f"at {old:.3g}{unit}. {peaks} peaks, so counts and probabilities may be biased.",
            )


def _range_text(stretch: Stretch, source: CovariateSource) -> str:
    run = source.run_between(stretch.start, stretch.end)
    if run is None:
        return f"from {' to '.join(_when(np.datetime64(time, 's')) for time in stretch[:2])}"
    first, last = ((time - run) / SECONDS_PER_HOUR for time in stretch[:2])
    return f"at leads of {first:g} to {last:g} h"


def _on_steps(
    origin: ModelOrigin, covariate: Covariate, source: CovariateSource
) -> Iterator[Notice]:
    stretches = source.coarser(origin.period_hours, origin.day_start)
    if not (stretches and covariate.resolution):
        return
    for step in sorted({each.step for each in stretches}):
        ranges = (_range_text(each, source) for each in stretches if each.step == step)
        done = "It is interpolated, which flattens short peaks, so counts and probabilities may be"
        if step > LONGEST_STEP:
            done = "That is too coarse to interpolate, so periods may be left out or badly"
        yield Notice(
            "coarser_steps",
            f"the weather comes every {step / SECONDS_PER_HOUR:g} h "
            f"{short_list(ranges, _MOST_STRETCHES)}, and the model was trained on steps of "
            f"{covariate.resolution.hours:g} h. {done} biased.",
            hours=step / SECONDS_PER_HOUR,
        )


def _on_gaps(origin: ModelOrigin, source: CovariateSource) -> Iterator[Notice]:
    """Periods that lack a step, and files that disagree on one."""
    length = np.timedelta64(origin.period_hours, "h")
    covered = source.covered(origin.period_hours, origin.day_start)
    gaps = np.diff(covered)
    holes = np.flatnonzero((gaps > length) & (gaps <= length + _LONGEST_HOLE))
    lost = [
        start for i in holes for start in np.arange(covered[i] + length, covered[i + 1], length)
    ]
    if lost:
        yield Notice(
            "missing_steps",
            f"the files lack time steps, which leaves out {counted(len(lost), 'period')}, from "
            f"{'; '.join(map(_when, lost[:3]))}{' and later' if len(lost) > 3 else ''}.",
        )
    ends = covered[np.r_[gaps > length + _LONGEST_HOLE, True]] + length
    for after in [end for end in ends if source.lacks_end(end, origin.period_hours)][:3]:
        yield Notice(
            "missing_steps",
            f"the period from {_when(after)} is left out, since interpolation needs the weather at "
            "its end. Add the next time step.",
        )
    assert origin.grid is not None
    if files := source.disagreement(origin.grid):
        yield Notice(
            "files_disagree",
            f"{files[0]} and {files[1]} give other values for the same hours, and no forecast run "
            f"tells which is newer. Those of {files[0]} are used. Remove the outdated file.",
        )


def _on_tendencies(
    origin: ModelOrigin, sources: list[CovariateSource], starts: np.ndarray
) -> Iterator[Notice]:
    names = [n for n, c in with_inputs(origin.covariates) if c.derivation and c.derivation.change]
    if not names:
        return
    timed = (s.covered(origin.period_hours, origin.day_start) for s in sources if not s.is_static)
    if len(lost := np.setdiff1d(reduce(np.intersect1d, timed), starts)):
        others = (
            f" So it is with {counted(len(lost) - 1, 'later period')}." if len(lost) > 1 else ""
        )
        yield Notice(
            "no_period_before",
            f"{', '.join(dict.fromkeys(names))}: a change needs the period before, so the period "
            f"from {_when(lost[0])} is left out, and its day has no whole-day value.{others} Add "
            "the weather before it, such as the previous run.",
        )
