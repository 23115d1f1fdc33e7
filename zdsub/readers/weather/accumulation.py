"""Settling what each record of a field describes: an instant, or an interval, and which.

A total may cover its own time step, the time since its forecast run began, or the time since
00 UTC, and many files do not say which. The catalog's `accumulation` decides, then any intervals
that the files state. Otherwise totals in forecast runs, except ERA5's, are taken to run from the
start, and all else to cover one step.

Where a wrong guess is likely, a sample of the values is read. Running totals hardly ever fall,
while amounts fall about as much as they rise. The sample tells a short run of IFS from ERA5's.
Otherwise it only leads to a refusal that asks for `accumulation`. A dry sample tells nothing.
"""

import math
from collections.abc import Sequence

import numpy as np

from zdsub.catalog.covariates import Accumulation
from zdsub.epochs import SECONDS_PER_DAY, SECONDS_PER_HOUR
from zdsub.errors import InputError
from zdsub.notices import Notice, Remedy, quoted_key
from zdsub.readers.weather import limits
from zdsub.readers.weather.fields import UNKNOWN, Field, Statistic, Window, reading
from zdsub.readers.weather.known_variables import is_precipitation
from zdsub.readers.weather.runs import has_era5_runs
from zdsub.readers.weather.timeline import usual_gap
from zdsub.readers.weather.units import is_rate

_WORDING = {
    "step": "the time step that ends at its stamp",
    "run": "the time since the start of its run",
    "day": "the time since 00 UTC",
}
_ACCUMULATION = quoted_key("accumulation")
_STEP, _RUN, _DAY, _NONE = (quoted_key("accumulation", rule) for rule in (*_WORDING, "none"))
_SAMPLE_STARTS = 62
_SAMPLE_STEPS = 48
_FEWEST_STEPS = 3  # Fewer may all rise by chance.
# Amounts fall as much as they rise. Running totals fall a little, by packing or by night.
_LEAST_RISE_PER_FALL = 3
_ERA5_LAND_DEGREES = 0.1


def settle_statistic(fields: Sequence[Field], accumulation: Accumulation | None) -> Statistic:
    first = fields[0]
    if accumulation == "none":
        return "instant"
    if accumulation and is_rate(first.units):
        return "extreme" if first.statistic == "extreme" else "mean"
    if accumulation:
        return "total"
    if doubtful := next((field for field in fields if field.doubt), None):
        choices = ", ".join(f"'{rule}' if it covers {text}" for rule, text in _WORDING.items())
        raise InputError(
            Notice(
                "unknown_accumulation",
                f"{doubtful.name} in {doubtful.file} {doubtful.doubt}.",
                Remedy(
                    "If you know what each value is, set ",
                    _ACCUMULATION,
                    f": {choices}, or 'none' if it is not a total.",
                ),
            )
        )
    if any(field.statistic == "total" for field in fields):
        return "total"
    # Only ECMWF is known to stamp an unbounded mean or extreme at its end.
    bounded = all((field.records["start"] != UNKNOWN).all() for field in fields)
    return first.statistic if bounded or first.from_ecmwf else "instant"


def _keeps_growing(fields: Sequence[Field], records: np.ndarray, starts: np.ndarray) -> bool | None:
    """Whether values with one start grow, as running totals do. None if a sample cannot tell."""
    owners = np.repeat(np.arange(len(fields)), [len(field.records) for field in fields])
    mesh = fields[0].mesh
    order = np.lexsort((records["time"], starts))
    order = order[np.array([field.mesh.key == mesh.key for field in fields])[owners[order]]]
    groups = np.split(order, np.flatnonzero(np.diff(starts[order])) + 1)[:_SAMPLE_STARTS]
    rows, columns = mesh.shape
    height = min(max(limits.BATCH_VALUES // _SAMPLE_STEPS // columns, 1), rows)
    band = Window(slice((rows - height) // 2, (rows + height) // 2), [slice(0, columns)])
    rises = falls = 0.0
    steps = 0
    for group in (whole[:_SAMPLE_STEPS] for whole in groups):
        parts = []
        for own in np.split(group, np.flatnonzero(np.diff(owners[group])) + 1):
            field = fields[owners[own[0]]]
            with reading(field.file):
                parts.append(np.abs(field.load(records["address"][own], band)))
        sizes = np.concatenate(parts)
        changes = np.diff(sizes, axis=0)
        rises += float(changes[changes > 0].sum())
        falls -= float(changes[changes < 0].sum())
        steps += int((sizes[:-1] > 0).any(axis=(1, 2)).sum())
        if falls > rises / _LEAST_RISE_PER_FALL:
            return False
        if steps >= _SAMPLE_STEPS:
            break
    return True if rises and steps >= _FEWEST_STEPS else None


def _guess(fields: Sequence[Field], records: np.ndarray, unsettled: np.ndarray) -> Accumulation:
    field, runs, times = fields[0], records["run"][unsettled], records["time"][unsettled]
    gap = usual_gap(np.unique(records["time"]))
    has_runs = (runs != UNKNOWN).all() and (runs != times).any()
    # ERA5's runs give each hour's own amount. The start of one of IFS's looks the same, but grows.
    is_era5 = has_era5_runs(fields) and not (
        unsettled.all() and _keeps_growing(fields, records, runs)
    )
    if has_runs and not is_era5 and field.statistic == "total":
        if (
            unsettled.all()
            and is_precipitation(field)
            and _keeps_growing(fields, records, runs) is False
        ):
            raise InputError(
                Notice(
                    "falls_during_run",
                    f"{field.name} falls during a run, so it is no total since the run's start.",
                    Remedy(f"If each value covers {_WORDING['step']}, set ", _STEP, "."),
                )
            )
        return "run"
    if gap == SECONDS_PER_DAY and not has_runs:
        raise InputError(
            Notice(
                "daily_values",
                f"{field.name} comes every 24 h, and its files do not say which hours a value "
                "covers.",
                Remedy(
                    "Set ",
                    _NONE,
                    " for a daily statistic that is dated by its own day, or ",
                    _STEP,
                    " if it covers the 24 h that end at its stamp.",
                ),
                " In ERA5 itself, each value covers one hour only." if field.from_ecmwf else "",
            )
        )
    if field.from_ecmwf and gap > SECONDS_PER_HOUR and field.statistic == "total":
        raise InputError(
            Notice(
                "era5_hours_missing",
                f"{field.name} comes every {gap / SECONDS_PER_HOUR:g} h, but in ERA5 each value is "
                "the amount of one hour only. Download every hour",
                Remedy("; or, if each value does cover the whole time step, set ", _STEP),
                ".",
                Remedy("For ERA5-Land, set ", _DAY, "."),
            )
        )
    return "step"


def _refuse_era5_land(fields: Sequence[Field], records: np.ndarray) -> None:
    """ERA5-Land accumulates through each day, yet is labelled as ERA5 is.

    The size of its cells tells, or its values if it was regridded.
    """
    field, runs, starts = fields[0], records["run"], records["start"]
    if (
        field.from_ecmwf
        and field.statistic == "total"
        and np.where(
            starts == UNKNOWN, runs == UNKNOWN, (runs != UNKNOWN) & (runs % SECONDS_PER_DAY == 0)
        ).all()
        and ((starts == UNKNOWN) | (starts != runs)).any()
        and (
            math.isclose(field.mesh.extent()[1], _ERA5_LAND_DEGREES, abs_tol=1e-6)
            or _keeps_growing(fields, records, (records["time"] - 1) // SECONDS_PER_DAY)
        )
    ):
        raise InputError(
            Notice(
                "era5_or_land",
                f"{field.name} may be from ERA5-Land, which accumulates from 00 UTC, or from "
                "ERA5, which gives each hour's amount.",
                Remedy("Set ", _DAY, " or ", _STEP, "; or, for a single forecast, ", _RUN, "."),
            )
        )


def _step_starts(fields: Sequence[Field], time: np.ndarray) -> np.ndarray:
    """One step before each time. Files may differ in their step, and a missing step is a gap."""
    distinct = np.unique(time)
    owns = [np.unique(field.records["time"]) for field in fields]
    overall = usual_gap(distinct)
    gaps = [usual_gap(own) if len(own) > 2 else overall for own in owns]
    steps = np.repeat(gaps, [len(field.records) for field in fields])
    previous = np.r_[UNKNOWN, distinct][np.searchsorted(distinct, time)]
    return np.maximum(time - steps, previous)


def may_be_daily(field: Field) -> bool:
    """Whether a field that comes once a day seems to describe the day, and not an instant."""
    return field.daily or field.statistic != "instant" or "daily" in field.long_name.lower()


def _is_dated_by_day(
    fields: Sequence[Field], records: np.ndarray, accumulation: Accumulation | None
) -> bool:
    """Whether they are daily statistics, each stamped at the start or the middle of its day."""
    marked = accumulation != "run" and all(field.daily for field in fields)
    worded = accumulation is None and "daily" in fields[0].long_name.lower()
    return (
        (marked or (worded and not fields[0].from_runs))
        and bool((records["start"] == UNKNOWN).all())
        and np.unique(records["time"] % SECONDS_PER_DAY).tolist() in ([0], [SECONDS_PER_DAY // 2])
    )


def settle_intervals(
    fields: Sequence[Field], records: np.ndarray, accumulation: Accumulation | None
) -> str:
    """Give each record its interval, from the catalog or from the files; say how in a sentence."""
    time = records["time"]
    if _is_dated_by_day(fields, records, accumulation):
        records["start"] = time // SECONDS_PER_DAY * SECONDS_PER_DAY
        records["time"] = records["start"] + SECONDS_PER_DAY
        return "Each value is a daily statistic, and covers the UTC day of its date."
    unsettled = (records["start"] == UNKNOWN) | (accumulation is not None)
    if accumulation is None:
        _refuse_era5_land(fields, records)
        if not unsettled.any():
            return "Each value covers the interval that its file states."
    rule = accumulation or _guess(fields, records, unsettled)
    if rule == "run":
        # A file that names no run is one run, begun some time before its first value.
        firsts = [np.full(len(each.records), each.records["time"].min() - 1) for each in fields]
        starts = np.where(records["run"] == UNKNOWN, np.concatenate(firsts), records["run"])
    elif rule == "day":
        starts = (time - 1) // SECONDS_PER_DAY * SECONDS_PER_DAY
    else:
        starts = _step_starts(fields, time)
    records["start"] = np.where(unsettled, starts, records["start"])
    note = f"Each value is taken to cover {_WORDING[rule]}."
    if accumulation:
        return note
    return Notice(
        "accumulation_guessed", note, Remedy("If that is wrong, set ", _ACCUMULATION, ".")
    )
