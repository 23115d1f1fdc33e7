"""One covariate, from its files to values on a grid for each period."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np

from zdsub.catalog.base import find_files
from zdsub.catalog.covariates import Aggregate, CovariateSpec, Resolution
from zdsub.epochs import SECONDS_PER_DAY, SECONDS_PER_HOUR
from zdsub.errors import InputError
from zdsub.grid import Grid
from zdsub.notices import Notice, Remedy, Setting, joined, quoted_key
from zdsub.periods import PERIOD_HOURS, days_text
from zdsub.progress import checkpoint
from zdsub.readers.weather import limits
from zdsub.readers.weather.accumulation import may_be_daily, settle_intervals, settle_statistic
from zdsub.readers.weather.fields import PRESSURE, UNKNOWN, Field, Loader, Window, reading
from zdsub.readers.weather.files import scan_file
from zdsub.readers.weather.interpolation import InterpolatedInstants, SplitIntervals, Stretch
from zdsub.readers.weather.known_variables import is_precipitation
from zdsub.readers.weather.markers import Tally, listed, masked
from zdsub.readers.weather.mesh import LonLatMesh
from zdsub.readers.weather.regrid import Regridder, regridder
from zdsub.readers.weather.runs import from_runs, is_forecast
from zdsub.readers.weather.theta_w import THETA_W, USUAL_LEVEL_HPA, derive_theta_w
from zdsub.readers.weather.timeline import Instants, Intervals, Recipe, RecordGroups, usual_gap
from zdsub.readers.weather.units import conversion
from zdsub.readers.weather.variable_choice import (
    LAYER,
    choose_level,
    choose_variable,
    looks_static,
    named,
)

_COPY_TOLERANCE = 1e-3  # of the largest value, since copies may be packed differently
_LEAST_KNOWN_SHARE = 0.5  # of a cell, where markers leave holes in it
_CONFIRMING_STEPS = 12


@dataclass(frozen=True)
class _FillingLoader:
    load: Loader
    fill: float

    def __call__(self, addresses: np.ndarray, window: Window) -> np.ndarray:
        values = self.load(addresses, window)
        return np.where(np.isnan(values), np.float32(self.fill), values)


class CovariateSource:
    """A covariate's records in its files. Picklable, safe on threads, and holds no file open."""

    def __init__(
        self,
        name: str,
        fields: Sequence[Field],
        spec: CovariateSpec,
        units: str = "",
        step_hours: float = 0,
    ) -> None:
        """Values are converted to `units` where possible, and interpolated to any `step_hours`."""
        first = fields[0]
        self.name, self.variable = name, first.name
        self.file_units = next((field.units for field in fields if field.units), "")
        # The aggregate may yet turn an amount into a rate, or a rate into an amount.
        targets = (units, units.removesuffix(" h-1"), units.removesuffix(" h")) if units else ()
        self.units = next((u for u in targets if conversion(self.file_units, u)), self.file_units)
        self.long_name = first.long_name
        if first.level_type == PRESSURE and first.long_name and len(first.levels):
            self.long_name += f" at {first.levels[0]:g} hPa"
        self.standard_name, self.centre = first.standard_name, first.centre
        self.file_level = float(first.levels[0]) if len(first.levels) else None
        self.is_static = looks_static(fields) if spec.static is None else spec.static
        self.notes = list(dict.fromkeys(note for field in fields for note in field.notes))
        if "direction" in f"{first.long_name} {first.standard_name}".lower():
            self.notes.append(
                "Angles are averaged as plain numbers: prefer the components u and v."
            )
        if layer := first.qualifiers.get(LAYER):
            self.notes.append(f"The layer is {layer} ({first.level_type}).")
        self._fill, self.missing = spec.fill, spec.missing or ()
        if self.missing:
            self.notes.append(f"Values of {listed(self.missing)} in the files count as missing.")
        if spec.fill is not None:
            self.notes.append(f"Missing values in the files are taken as {spec.fill:g}.")
        self.aggregate: Aggregate | None = None  # settled with the timeline
        self._fields = list(fields)
        self._conversions = [self._conversion(field) for field in fields]
        records = np.concatenate([field.records for field in fields])
        self.from_runs = from_runs(fields)
        self._records = records  # whose intervals the timeline settles
        self._addresses = records["address"]
        self._owners = np.repeat(np.arange(len(fields)), [len(field.records) for field in fields])
        self._never_negative = self._is_by_date = False
        self._timeline: Instants | Intervals | None = None
        if self.is_static:
            earliest = np.flatnonzero(records["time"] == records["time"].min())
            self._slots = RecordGroups(earliest, np.array([0, len(earliest)]))
            if len(earliest) < len(records):
                self.notes.append("Static: only the first time in the files is used.")
        else:
            self._timeline = self._make_timeline(records, spec)
            if step := round(step_hours * SECONDS_PER_HOUR):
                kind = (
                    InterpolatedInstants if isinstance(self._timeline, Instants) else SplitIntervals
                )
                self._timeline = kind(**vars(self._timeline), step=step)
            self._slots = self._timeline.slots

    def _conversion(self, field: Field) -> tuple[float, float]:
        found = conversion(field.units, self.units)
        if found is None:
            other = next(other.file for other in self._fields if other.units == self.file_units)
            raise InputError(
                f"{field.name} is in '{self.file_units}' in {other} but in "
                f"'{field.units or 'no stated unit'}' in {field.file}, and zdsub knows no "
                "conversion. Save the files in the same units."
            )
        note = Notice("units_converted", f"Values in {field.units} were converted to {self.units}.")
        if found != (1, 0) and note not in self.notes:
            self.notes.append(note)
        return found

    def _make_timeline(self, records: np.ndarray, spec: CovariateSpec) -> Instants | Intervals:
        for field in self._fields:
            if not field.has_time:
                raise InputError(
                    Notice(
                        "no_time",
                        f"{field.name} has no time in {field.file}.",
                        Remedy(
                            "Narrow ",
                            quoted_key("path"),
                            " to the files that have times, or set ",
                            quoted_key("static", True),
                            ".",
                        ),
                    )
                )
        statistic = settle_statistic(self._fields, spec.accumulation)
        aggregate = self.aggregate = spec.aggregate or ("sum" if statistic == "total" else "mean")
        times = np.unique(records["time"])
        step = (
            f"every {usual_gap(times) / SECONDS_PER_HOUR:g} h"
            if len(times) > 1
            else "at a single time"
        )
        self.notes.append(f"Given {step}; each period takes the {aggregate}.")
        if statistic == "instant":
            self._is_by_date = usual_gap(times) == SECONDS_PER_DAY and (
                spec.accumulation == "none" or any(map(may_be_daily, self._fields))
            )
            if len(np.unique(records[["time", "run"]])) > len(times):
                self.notes.append("Where forecast runs overlap, the shortest lead is used.")
            return Instants.of(records, aggregate)
        self.notes.append(settle_intervals(self._fields, records, spec.accumulation))
        self._never_negative = is_precipitation(self._fields[0])
        if (statistic == "total") != (aggregate == "sum"):
            self.units = f"{self.units} {'h' if aggregate == 'sum' else 'h-1'}".strip()
            self.standard_name = ""
        intervals = Intervals.of(records, statistic, aggregate)
        if self._fill is not None and intervals.has_differences:
            raise InputError(
                Notice(
                    "fill_in_running_total",
                    f"each value of {self.variable} includes the one before it, so a number in "
                    "place of one would spoil the next.",
                    Remedy("Remove ", quoted_key("fill"), "."),
                )
            )
        return intervals

    @property
    def resolution(self) -> Resolution:
        field = self._fields[0]
        times = np.unique(np.concatenate([each.records["time"] for each in self._fields]))
        with reading(field.file):
            degrees = float(np.nan_to_num(field.mesh.extent()[1]))
        return Resolution(
            round(degrees, 6), 0.0 if self.is_static else usual_gap(times) / SECONDS_PER_HOUR
        )

    @property
    def takes_fill(self) -> bool:
        """Whether it has no `fill`, and could have one."""
        is_running = isinstance(self._timeline, Intervals) and self._timeline.has_differences
        return self._fill is None and not is_running

    def markers(
        self, grid: Grid, starts: np.ndarray, period_hours: int, *, never_negative: bool = False
    ) -> list[float]:
        """Numbers in the files of these periods that seem to stand for a missing value."""
        (members, first), tally = self._slots, Tally()

        def look_at(slots: Iterable[int]) -> list[float]:
            records = np.array([r for s in slots for r in members[first[s] : first[s + 1]]], int)
            for owner in np.unique(self._owners[records]):
                field, own = self._fields[owner], records[self._owners[records] == owner]
                with reading(field.file):
                    if mover := regridder(field.mesh, grid):
                        mover.read(tally.watching(field.load), self._addresses[own])
            return tally.markers(never_negative=never_negative)

        slots = self._slots_for(starts, period_hours)
        # A few periods may not show the field's range, so any suspect is held against others.
        others = np.linspace(0, len(first) - 2, _CONFIRMING_STEPS).astype(int).tolist()
        return look_at(slots) and look_at({*others} - slots)

    def _slots_for(self, starts: np.ndarray, period_hours: int) -> set[int]:
        recipes = [[{0: 1.0}]] if self.is_static else self._recipes(starts, period_hours)
        return {slot for recipe in recipes for term in recipe or () for slot in term}

    def files_for(self, starts: np.ndarray, period_hours: int) -> set[str]:
        """Those that give these periods their values, as messages name them."""
        members, first = self._slots
        best: dict[tuple, Field] = {}
        for slot in self._slots_for(starts, period_hours):
            for owner in self._owners[members[first[slot] : first[slot + 1]]].tolist():
                best.setdefault((slot, self._fields[owner].mesh.key), self._fields[owner])
        return {file for field in best.values() for file in (field.file, field.second_file) if file}

    def disagreement(self, grid: Grid) -> tuple[str, str] | None:
        """A file in use, and one that gives other values for its hours but names no other run."""
        records, best = self._records, self._slots.best
        if len(best) == len(records) and len(np.unique(records["run"] == UNKNOWN)) == 1:
            return None
        used: dict[tuple, int] = {}
        stamps, runs = records[["time", "start"]].tolist(), records["run"].tolist()
        for record in best.tolist():
            used[stamps[record], runs[record]] = record
        pairs = [
            (winner, record)
            for record, (stamp, run) in enumerate(zip(stamps, runs, strict=True))
            if (winner := used.get((stamp, UNKNOWN), used.get((stamp, run), record))) != record
            and self._owners[winner] != self._owners[record]
        ]
        size = max(limits.BATCH_VALUES // grid.n_cells, 1)
        for batch in (np.array(pairs[i : i + size]) for i in range(0, len(pairs), size)):
            differs = _differ(*(self._read_records(grid, each, None) for each in batch.T))
            if differs.any():
                one, other = self._owners[batch[differs.argmax()]]
                return self._fields[one].file, self._fields[other].file
        return None

    def native_grid(self) -> Grid:
        """The cells of the first file, for a dataset that names no grid."""
        field = self._fields[0]
        with reading(field.file):
            grid = field.mesh.grid() if isinstance(field.mesh, LonLatMesh) else None
        if grid is None:
            bounds, step = field.mesh.extent()
            raise InputError(
                Notice(
                    "needs_grid",
                    f"{field.file} is not on a regular grid of longitudes and latitudes",
                    Remedy(
                        ", so the dataset needs a ",
                        Setting("bounds", text="'grid' with 'bounds'"),
                        " and ",
                        quoted_key("step"),
                    ),
                    f". The file spans about [{', '.join(f'{edge:.1f}' for edge in bounds)}], in "
                    f"steps of {step:.2g}°.",
                )
            )
        return grid

    def _timed(self) -> Instants | Intervals:
        if self._timeline is None:
            raise TypeError(f"{self.name} is static: use read_static.")
        return self._timeline

    def covered(self, period_hours: int, day_start: int = 0) -> np.ndarray:
        """The starts in UTC of the periods for which the files hold every time step needed."""
        starts = self._whole(period_hours, day_start)
        if day_start and (self._is_by_date or not starts.size):
            self._refuse_cut(period_hours, day_start)
        if not starts.size:
            may_help = any(self._whole(hours, day_start).size for hours in PERIOD_HOURS)
            cause = Notice(
                "no_whole_period",
                f"its files fill no whole period of {period_hours} h. ",
                *joined(" ", self.notes),
                " Add the missing time steps",
                Remedy(", or change ", quoted_key("period_hours")) if may_help else "",
                ".",
            )
            raise InputError(about_covariate(self.name, cause))
        return starts.astype("datetime64[s]").astype("datetime64[ns]")

    def _whole(self, period_hours: int, day_start: int) -> np.ndarray:
        timeline, length = self._timed(), period_hours * SECONDS_PER_HOUR
        starts = timeline.candidates(length, day_start * SECONDS_PER_HOUR)
        return starts[[recipe is not None for recipe in timeline.recipes(starts, length)]]

    def runs(self, starts: np.ndarray, period_hours: int) -> np.ndarray:
        """The oldest forecast run that each period takes weather from; NaT if there is none."""
        found = np.full(len(starts), UNKNOWN)  # which is NaT
        if not self.is_static and is_forecast(self._fields):
            runs = self._records["run"][self._slots.best]
            for period, recipe in enumerate(self._recipes(starts, period_hours)):
                found[period] = min((runs[s] for t in recipe or () for s in t), default=UNKNOWN)
        return found.astype("datetime64[s]")

    def run_between(self, start: int, end: int) -> int | None:
        """The forecast run that gives the weather after `start` up to `end`, if only one does."""
        best = self._records[self._slots.best]
        runs = np.unique(best["run"][(best["time"] > start) & (best["time"] <= end)])
        return int(runs[0]) if len(runs) == 1 and runs[0] != UNKNOWN else None

    def coarser(self, period_hours: int, day_start: int) -> list[Stretch]:
        """Where its steps are longer than `step_hours`, and that matters."""
        if not isinstance(self._timeline, InterpolatedInstants | SplitIntervals):
            return []
        return self._timeline.coarser(period_hours * SECONDS_PER_HOUR, day_start * SECONDS_PER_HOUR)

    def lacks_end(self, start: np.datetime64, period_hours: int) -> bool:
        """Whether a period with no value has several steps, and lacks only the one at its end."""
        if not isinstance(self._timeline, InterpolatedInstants):
            return False
        seconds = np.array([start], "datetime64[s]").astype(np.int64)
        [plain] = Instants.recipes(self._timeline, seconds, period_hours * SECONDS_PER_HOUR)
        return sum(map(len, plain or ())) > 1

    def _recipes(self, starts: np.ndarray, period_hours: int) -> list[Recipe | None]:
        seconds = np.asarray(starts).astype("datetime64[s]").astype(np.int64)
        return self._timed().recipes(seconds, period_hours * SECONDS_PER_HOUR)

    def _refuse_cut(self, period_hours: int, day_start: int) -> None:
        """Raises if its values cover stretches of time that do not start where the day does."""
        timeline = self._timed()
        if isinstance(timeline, Intervals):
            starts, ends = timeline.segments[:, :2].T
            is_cut = (starts - day_start * SECONDS_PER_HOUR) % SECONDS_PER_DAY != 0
            hours = (ends - starts).max(initial=0) / SECONDS_PER_HOUR
            if not (is_cut.all() and 1 < hours <= period_hours):
                return
            what = f"covers {hours:g} h, such as from {starts[0] // SECONDS_PER_HOUR % 24:02d} UTC"
        elif self._is_by_date:
            what = "is a statistic of its date in UTC"
        else:
            return
        cause = Notice(
            "day_cuts_totals",
            f"each value {what}, and {days_text(day_start)} would cut it. It cannot be split.",
            Remedy("Change ", Setting("day_start"), ", or use finer weather."),
        )
        raise InputError(about_covariate(self.name, cause))

    def read(self, grid: Grid, starts: np.ndarray, period_hours: int) -> np.ndarray:
        """float32 (period, lat, lon), with NaN where a value or a time step is missing."""
        recipes = self._recipes(starts, period_hours)
        result = np.empty((len(recipes), *grid.shape), np.float32)
        result[[recipe is None for recipe in recipes]] = np.nan
        for batch, slots in _batches(recipes, limits.BATCH_VALUES // grid.n_cells):
            block = self._read_slots(grid, np.array(slots))
            if recipes == [[{slot: 1}] for slot in slots] and not self._never_negative:
                return np.ascontiguousarray(block)  # One record for each period: nothing to do.
            values = dict(zip(slots, block, strict=True))
            for period, recipe in batch:
                result[period] = _combine(recipe, values)
        # Packing leaves small negative differences between running totals.
        return np.maximum(result, 0, out=result) if self._never_negative else result

    def read_static(self, grid: Grid) -> np.ndarray:
        """float32 (lat, lon), with NaN where a value is missing."""
        if not self.is_static:
            raise TypeError(f"{self.name} varies in time: use read.")
        self._refuse_undated_series(grid)
        return np.array(self._read_slots(grid, np.array([0]))[0], order="C")

    def _refuse_undated_series(self, grid: Grid) -> None:
        """Files with no time may be tiles or copies. If they disagree, they are a time series."""
        fields = [self._fields[owner] for owner in self._owners[self._slots.members]]
        last = max(i for i, field in enumerate(fields) if field.mesh.key == fields[0].mesh.key)
        if last and not fields[0].has_time:
            one, other = self._read_records(grid, self._slots.members[[0, last]], None)
            if _differ(one, other):
                cause = Notice(
                    "undated_series",
                    f"{fields[0].file} and {fields[last].file} state no time, yet differ.",
                    Remedy(
                        "Narrow ",
                        quoted_key("path"),
                        " to one of them, or save them with their times.",
                    ),
                )
                raise InputError(about_covariate(self.name, cause))

    def _read_slots(self, grid: Grid, slots: np.ndarray) -> np.ndarray:
        """`fill` stands only for what none of a slot's records has."""
        values = self._merge_records(grid, slots, self._fill)
        if self._fill is not None:
            repeated = np.flatnonzero(np.diff(self._slots.first)[slots] > 1)
            if len(repeated):
                given = self._merge_records(grid, slots[repeated], None)
                values[repeated] = np.where(np.isnan(given), values[repeated], given)
        return values

    def _merge_records(self, grid: Grid, slots: np.ndarray, fill: float | None) -> np.ndarray:
        """Each slot's best record, with its gaps filled from the others: tiles, or repeats."""
        members, first = self._slots
        values = self._read_records(grid, members[first[slots]], fill)
        counts = first[slots + 1] - first[slots]
        for rank in range(1, counts.max()):
            open_ = [i for i in np.flatnonzero(counts > rank) if np.isnan(values[i]).any()]
            if not open_:
                break
            more = self._read_records(grid, members[first[slots[open_]] + rank], fill)
            values[open_] = np.where(np.isnan(values[open_]), more, values[open_])
        return values

    def _read_records(self, grid: Grid, records: np.ndarray, fill: float | None) -> np.ndarray:
        owners = self._owners[records]
        result = np.empty((len(records), *grid.shape), np.float32)
        for owner in np.unique(owners):
            field, (scale, offset) = self._fields[owner], self._conversions[owner]
            own, load = owners == owner, field.load
            if fill is not None:
                load = _FillingLoader(load, (fill - offset) / scale)
            with reading(field.file):
                mover = regridder(field.mesh, grid)
                if mover is None:
                    result[own] = np.nan
                    continue
                values = mover.read(load, self._addresses[records[own]])
                if self.missing and fill is None and np.isnan(values).any():
                    values = _mean_of_known(mover, load, self._addresses[records[own]])
            if (scale, offset) != (1, 0):
                values = (values * np.float64(scale) + offset).astype(np.float32)
            if own.all():
                return values
            result[own] = values
        return result


def _mean_of_known(mover: Regridder, load: Loader, addresses: np.ndarray) -> np.ndarray:
    """Markers are often scattered, as in a radar's image, and would leave few cells whole."""

    def is_known(addresses: np.ndarray, window: Window) -> np.ndarray:
        return np.isfinite(load(addresses, window)).astype(np.float32)

    share = mover.read(is_known, addresses)
    share[share < _LEAST_KNOWN_SHARE - 0.01] = np.nan  # Areas make a half a little uneven.
    return mover.read(_FillingLoader(load, 0), addresses) / share


def _differ(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each two (lat, lon) fields, whether they are more than copies where both have values."""
    largest = np.nan_to_num(np.abs(one)).max(axis=(-2, -1), keepdims=True)
    return (np.abs(one - other) > _COPY_TOLERANCE * largest).any(axis=(-2, -1))


def _batches(
    recipes: list[Recipe | None], size: int
) -> Iterator[tuple[list[tuple[int, Recipe]], list[int]]]:
    """Runs of numbered recipes that need about `size` slots, each with those slots."""
    batch: list[tuple[int, Recipe]] = []
    slots: set[int] = set()
    for period, recipe in enumerate(recipes):
        if recipe is not None:
            batch.append((period, recipe))
            slots.update(*recipe)
        if batch and (len(slots) >= size or period == len(recipes) - 1):
            yield batch, sorted(slots)
            batch, slots = [], set()


def _combine(recipe: Recipe, values: dict[int, np.ndarray]) -> np.ndarray:
    sums = (
        reduce(np.add, (values[slot] * np.float64(weight) for slot, weight in term.items()))
        for term in recipe
    )
    return reduce(np.maximum, sums)


def about_covariate(name: str, cause: Notice) -> Notice:
    """`cause` after the covariate's name. `values["cause"]` gives it back without the name."""
    values = {**cause.values, "covariate": name, "cause": cause}
    return Notice(cause.code, f"Covariate '{name}': ", cause, **values)


def scan_files(paths: Iterable[Path], scratch: Path) -> list[Field]:
    fields = []
    for path in paths:
        checkpoint()
        fields += scan_file(path, scratch)
    return fields


def choose_fields(name: str, spec: CovariateSpec, fields: Sequence[Field]) -> list[Field]:
    """Those that hold the covariate's variable, on its level."""
    fields = masked(fields, spec.missing)
    if fields and (spec.variable or name) == THETA_W and not named(fields, THETA_W):
        return derive_theta_w(fields, USUAL_LEVEL_HPA if spec.level is None else spec.level)
    namesakes = choose_variable(fields, spec.variable, name)
    return choose_level(namesakes, spec.level, spec.level_type, spec.variable or "")


def open_covariate(name: str, spec: CovariateSpec, scratch: Path) -> CovariateSource:
    """Find a covariate in its files, from their metadata and a sample of any doubtful totals.

    Archives are unpacked into `scratch`, which must last as long as the source is used. Calls that
    share a `scratch` scan each file once.
    """
    try:
        fields = scan_files(find_files(spec.path or ()), scratch)
        return CovariateSource(name, choose_fields(name, spec, fields), spec)
    except InputError as error:
        raise InputError(about_covariate(name, error.notice)) from error
