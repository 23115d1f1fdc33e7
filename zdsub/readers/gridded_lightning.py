"""A variable of gridded lightning, as whole numbers of events in each cell and period.

A density or a rate becomes a count through the area of its cell and the length of its time step.
Each of the file's cells then goes whole to the grid's cell that holds its centre, and each step
whole to its period. Nothing is split, so totals are kept, but cells that do not nest leave stripes.

A voxel is observed only if the file covers all of its cell, and has every value in it for the
whole period. Negative values count as missing. A zero never does, whatever the file declares.

Sums that are not whole are rounded systematically: each goes up with a probability equal to its
fraction, and a period's total changes by less than one. The seed is fixed, so a build repeats.
The rounded counts have the right means, but need not vary as real counts do.
"""

import copy
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np

from zdsub.epochs import SECONDS_PER_DAY, SECONDS_PER_HOUR
from zdsub.errors import InputError
from zdsub.grid import Grid
from zdsub.notices import Notice, Remedy, Setting, quoted_key
from zdsub.periods import PERIOD_HOURS, days_text
from zdsub.progress import report_progress
from zdsub.readers.cell_sums import CellSums
from zdsub.readers.density_units import EXAMPLE_UNITS, Density
from zdsub.readers.weather import limits
from zdsub.readers.weather.arrays import ArrayLoader
from zdsub.readers.weather.fields import UNKNOWN, Field, reading
from zdsub.readers.weather.markers import Tally, listed, masked, missing_setting
from zdsub.readers.weather.mesh import LonLatMesh
from zdsub.readers.weather.source import scan_files
from zdsub.readers.weather.timeline import usual_gap
from zdsub.readers.weather.variable_choice import choose_level, choose_variable
from zdsub.text import counted

SEED = 0

_LIGHTNING = re.compile(r"lightning|flash|stroke|strike|\blitot|foudre|blitz|^(counts?|density)\b")
_NOT_A_COUNT = re.compile(r"power|energy|area|extent|current|radiance|probab|hours|days|efficien")
_NAMED_AS_COUNT = re.compile(r"count|number|flashes|strokes|strikes")
_NAMED_AS_RATE = re.compile(r"densit|rate|frequen|per[ _]")
_FILL_CALM = Remedy("If a missing value means no lightning, give ", Setting("fill", 0), ".")
_FEWEST_VOXELS = 100  # Fewer may all have lightning.
_FLOAT32_NOISE = 2e-5


def is_about_lightning(name: str, long_name: str) -> bool:
    return bool(_LIGHTNING.search(f"{name} {long_name}".lower()))


def timed_variables(fields: Sequence[Field]) -> dict[str, bool]:
    """Those that vary in time, and whether each is named like a count of lightning."""
    return {
        field.name: is_about_lightning(field.name, field.long_name)
        and not _NOT_A_COUNT.search(field.name.lower())
        for field in fields
        if field.has_time or field.bounds is not None
    }


def _with_bounds(field: Field) -> Field:
    """A count is always over an interval, though few files mark it so."""
    if field.bounds is None:
        return field
    records = field.records.copy()
    records["start"], records["time"] = field.bounds[:, records["address"]]
    return replace(field, records=records)


def _with_zeros(field: Field) -> Field:
    if not isinstance(field.load, ArrayLoader):
        return field
    return replace(field, load=replace(field.load, keep_zero=True))


def _one_series(fields: list[Field]) -> list[Field]:
    """Lightning has no `level` to choose with."""
    for field in fields:
        if not field.problem and not field.has_time and field.bounds is None:
            along = f", only {field.level_type}" if len(field.levels) > 1 else ""
            raise InputError(
                f"{field.name} in {field.file} has no dates{along}. A climatology cannot be used: "
                "give the lightning of each day or hour, with a time coordinate."
            )
    try:
        return choose_level(fields, None, None)
    except InputError as error:
        if error.notice.code not in ("several_levels", "several_level_types"):
            raise
        advice = " Save one of them, or their sum, as a variable of its own."
        raise InputError(error.notice.without_remedies().followed_by(advice)) from None


def _duration(seconds: float) -> str:
    return (
        f"{seconds / 60:g} min"
        if seconds % SECONDS_PER_HOUR
        else f"{seconds / SECONDS_PER_HOUR:g} h"
    )


class GriddedLightning:
    """Reads only the files' metadata until `periods` is called."""

    def __init__(
        self,
        paths: Sequence[Path],
        variable: str,
        scratch: Path,
        *,
        units: str | None = None,
        fill: float | None = None,
        missing: Sequence[float] | None = None,
    ) -> None:
        self._day_start, self._fill, self._missing = 0, fill, missing or ()
        try:
            fields = choose_variable(scan_files(paths, scratch), variable, variable)
            fields = [_with_zeros(_with_bounds(field)) for field in _one_series(fields)]
        except InputError as error:
            raise InputError(error.notice.prefixed("Gridded lightning: ")) from None
        self.fields = [replace(f, units=units or f.units) for f in masked(fields, missing)]
        self.name, self.notes, self.warnings = self.fields[0].name, list[str](), list[str]()
        self.files = list(dict.fromkeys(field.file for field in self.fields))
        self._densities = [self._density(field) for field in self.fields]
        if fill is not None:
            self.notes.append(f"Missing and negative values of {self.name} are taken as {fill:g}.")
        self._wording = f"{self.name} {self.fields[0].long_name}".lower()
        if not _NAMED_AS_COUNT.search(self._wording) or _NAMED_AS_RATE.search(self._wording):
            self._doubt_units()
        self._owners = np.repeat(np.arange(len(self.fields)), [len(f.records) for f in self.fields])
        records = np.concatenate([field.records for field in self.fields])
        starts, ends = self._intervals(records)
        self._starts, firsts = np.unique(starts, return_index=True)
        self._ends, self._addresses = ends[firsts], records["address"][firsts]
        are_running = len(np.unique([starts, ends], axis=1).T) > len(firsts)
        if repeats := len(starts) - len(firsts):
            self._check_repeats(starts, repeats)
        self._owners = self._owners[firsts]
        # Some files end a step at 23:59:59.
        self._ends[self._ends % 60 == 59] += 1
        if are_running or (self._starts[1:] < self._ends[:-1]).any():
            raise InputError(
                f"The time steps of {self.name} overlap, as running totals do. Give totals that "
                "follow one another."
            )
        if "extent" in self._wording:
            self.warnings.append(
                f"{self.name} seems to count a flash in every cell that it passes over, so sums of "
                "it are not numbers of flashes. Prefer a density of centroids."
            )

    def shifted(self, day_start: int) -> Self:
        """The same grids, with the shifted times of days that start at that hour."""
        other, seconds = copy.copy(self), (day_start - self._day_start) * SECONDS_PER_HOUR
        other._starts, other._ends = self._starts - seconds, self._ends - seconds
        other._day_start = day_start
        return other

    def _density(self, field: Field) -> Density:
        with reading(field.file):
            if not field.units and "densit" in f"{field.name} {field.long_name}".lower():
                raise InputError(
                    Notice(
                        "no_units",
                        f"{field.name} is a density with no units.",
                        Remedy("Give them, such as ", EXAMPLE_UNITS, "."),
                    )
                )
            return Density.parse(field.units)

    def _doubt_units(self) -> None:
        doubt = Notice(
            "no_units",
            f"{self.name} has no units, and is taken for a count in each cell and time step.",
            Remedy(
                "If so, give ",
                Setting("units", "count"),
                ". If it is a density, give its own, such as ",
                EXAMPLE_UNITS,
                ".",
            ),
        )
        if not all(field.units for field in self.fields) and doubt not in self.warnings:
            self.warnings.append(doubt)

    def _intervals(self, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each record's start and end: as stated, or else one usual step around its stamp."""
        times, is_stated = records["time"], records["start"] != UNKNOWN
        step = usual_gap(np.unique(times)) or int(self._densities[0].seconds or SECONDS_PER_DAY)
        if self.fields[0].from_ecmwf and self.fields[0].statistic != "instant":
            starts, rule = times - step, "ends at"
        else:  # a stamp may stand at the start of its step, or in its middle
            starts, rule = np.where(2 * (times % step) == step, times - step // 2, times), "holds"
        self._is_lone = not is_stated.any() and len(np.unique(times)) == 1
        if not is_stated.all():
            self.notes.append(
                f"{self.name} has no time bounds, so each value is taken for the {_duration(step)} "
                f"step that {rule} its stamp. Add time bounds if that is wrong."
            )
        starts = np.where(is_stated, records["start"], starts)
        return starts, np.where(is_stated, times, starts + step)

    def _check_repeats(self, starts: np.ndarray, repeats: int) -> None:
        meshes = np.unique([field.mesh.key for field in self.fields], return_inverse=True)[1]
        if len(np.unique([starts, meshes[self._owners]], axis=1).T) > len(self._starts):
            raise InputError(f"{self.name} has one time on several grids. Join those files first.")
        self.warnings.append(f"{self.name} repeats {counted(repeats, 'time')}. The first is used.")

    @property
    def span(self) -> np.ndarray:
        """The start of the first step and of the last."""
        return self._starts[[0, -1]].astype("datetime64[s]")

    def usable_hours(self) -> list[int]:
        """The lengths of period that hold whole steps. Raises if there is none."""
        first, last = self._starts, self._ends - 1
        first_hour, last_hour = first // SECONDS_PER_HOUR, last // SECONDS_PER_HOUR
        found = [h for h in PERIOD_HOURS if (first_hour // h == last_hour // h).all()]
        longest = (last - first + 1).max() / SECONDS_PER_HOUR
        if not found and self._is_lone:
            raise InputError(
                f"{self.name} has a single time, and does not say how long a step it covers. Add "
                "the files of the other time steps, or time bounds."
            )
        # No start of the day suits steps that are longer, or that start within an hour.
        may_fit = longest <= 24 and not (first % SECONDS_PER_HOUR).any()
        if not found and self._day_start and may_fit:
            start = (first_hour[0] + self._day_start) % 24
            raise InputError(
                Notice(
                    "day_cuts_totals",
                    f"{self.name} comes in steps of {longest:g} h from {start:02d} UTC, and "
                    f"{days_text(self._day_start)} would cut them. Counts cannot be split.",
                    Remedy("Change ", Setting("day_start"), ", or use finer counts."),
                )
            )
        if not found:
            raise InputError(
                Notice(
                    "steps_cross_midnight",
                    f"{self.name} comes in steps of {_duration(longest * SECONDS_PER_HOUR)} that "
                    "reach across midnight UTC, so no ",
                    quoted_key("period_hours"),
                    " can work. Use daily or finer data",
                    Remedy(
                        ", with a ", quoted_key("day_start"), " at which one of its steps starts"
                    )
                    if may_fit
                    else "",
                    ".",
                )
            )
        return found

    def periods(
        self, grid: Grid, hours: int
    ) -> Iterator[tuple[np.datetime64, np.ndarray, np.ndarray]]:
        """Each period's start, its count in each cell, and which cells were observed throughout."""
        on_meshes = {field.mesh.key: field for field in self.fields}
        movers = {key: self._mover(field, grid) for key, field in on_meshes.items()}
        if any(
            m.is_uneven and not isinstance(on_meshes[key].mesh, LonLatMesh)
            for key, m in movers.items()
        ):
            self.warnings.append(
                Notice(
                    "cells_do_not_nest",
                    f"The cells of {self.name} do not nest in the grid's. Each counts where its "
                    "centre lies, which keeps the totals but leaves stripes.",
                    Remedy("A larger ", quoted_key("step"), " evens them out."),
                )
            )
        numbers, firsts = np.unique(self._starts // (hours * SECONDS_PER_HOUR), return_index=True)
        self._tally, self._has_gaps, self._has_zeros = Tally(), False, False
        values, was_rounded, voxels, calm = self._values(movers), False, 0, 0
        for done, (number, size) in enumerate(
            zip(numbers, np.diff([*firsts, len(self._starts)]), strict=True)
        ):
            report_progress("Reading gridded lightning", done, len(numbers))
            total, seen = np.zeros((2, grid.n_cells))
            for _ in range(size):
                counts, seconds = next(values)
                total += counts
                seen += seconds
            whole = _round(total, int(number))
            was_rounded = was_rounded or not np.allclose(whole, total, _FLOAT32_NOISE, 0)
            is_seen = seen == hours * SECONDS_PER_HOUR
            voxels, calm = voxels + is_seen.sum(), calm + (whole[is_seen] == 0).sum()
            yield np.datetime64(int(number) * hours, "h"), whole, is_seen
        if not voxels:
            raise InputError(self._why_no_voxel(movers, firsts, hours))
        self.warnings += self._doubts(is_never_calm=not calm and voxels >= _FEWEST_VOXELS)
        if any(map(any, self._densities)):
            self.notes.append(f"{self.name} was converted from {self.fields[0].units} to counts.")
        if was_rounded:
            self.warnings.append(
                f"{self.name} does not give whole numbers of events. They were rounded up or down "
                f"at random (seed {SEED}), without bias, keeping each period's total to within one."
            )
            self._doubt_units()

    def _why_no_voxel(self, movers: dict[str, CellSums], firsts: np.ndarray, hours: int) -> Notice:
        cause = f"{self.name} fills no whole cell of the grid for a whole period of {hours} h"
        most = np.add.reduceat(self._ends - self._starts, firsts).max()
        if most < hours * SECONDS_PER_HOUR:
            return Notice(
                "no_whole_period",
                f"{cause}: its time steps cover at most {_duration(most)} of one. Add the files of "
                "the other steps.",
            )
        if self._has_gaps and any(mover.is_covered.any() for mover in movers.values()):
            return Notice("no_calm_voxel", f"{cause}, since values are missing.", _FILL_CALM)
        bounds = [round(edge, 2) for edge in self.fields[0].mesh.extent()[0]]
        return Notice(
            "no_whole_voxel",
            f"{cause}: it spans about {bounds}.",
            Remedy("Keep the grid's ", quoted_key("bounds"), " within that."),
        )

    def _doubts(self, *, is_never_calm: bool) -> Iterator[Notice]:
        if markers := self._tally.markers():
            yield Notice(
                "possible_marker",
                f"{self.name} holds {listed(markers)}, which lies apart from its other values and "
                "may mark a missing one. It is counted as lightning.",
                Remedy(
                    "If it is a marker, give ", missing_setting([*self._missing, *markers]), "."
                ),
            )
        elif self._has_gaps and not self._has_zeros:
            yield Notice(
                "no_calm_voxel",
                f"{self.name} has missing values and is never 0, so no voxel is calm: only those "
                "with lightning count as observed, and a fit would be far too high.",
                _FILL_CALM,
            )
        elif is_never_calm:
            yield Notice(
                "no_calm_voxel",
                f"No voxel is calm, which is rare for lightning. Check that {self.name} is a count "
                "or a density of events, and that its units are right.",
            )

    def _mover(self, field: Field, grid: Grid) -> CellSums:
        with reading(field.file):
            return CellSums.of(field.mesh, grid)

    def _values(self, movers: dict[str, CellSums]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each step in turn: events in each cell, and the seconds that it was observed."""
        for run in np.split(
            np.arange(len(self._owners)), 1 + np.flatnonzero(np.diff(self._owners))
        ):
            field, density = (
                self.fields[self._owners[run[0]]],
                self._densities[self._owners[run[0]]],
            )
            mover = movers[field.mesh.key]
            size = max(
                limits.BATCH_VALUES // (4 * max(mover.members.max() + 1, mover.grid.n_cells)), 1
            )
            for batch in np.split(run, range(size, len(run), size)):
                with reading(field.file):
                    read = field.load(self._addresses[batch], mover.window)
                values = read.reshape(len(batch), -1)[:, mover.members].astype(np.float64)
                seconds = (self._ends[batch] - self._starts[batch])[:, None]
                # A negative number can only be a mark for "missing" that the file fails to declare.
                is_missing = ~((values >= 0) & np.isfinite(values))
                values[is_missing] = 0
                self._tally.add(np.append(values[values > 0], 0))
                if self._fill is not None:
                    values[is_missing], is_missing = self._fill, np.zeros_like(is_missing)
                self._has_gaps |= bool(is_missing.any())
                self._has_zeros |= bool(((values == 0) & ~is_missing).any())
                values *= mover.km2 / density.km2 if density.km2 else 1
                values *= seconds / density.seconds if density.seconds else 1
                is_seen = mover.is_covered & (mover(is_missing) == 0)
                yield from zip(mover(values), np.where(is_seen, seconds, 0), strict=True)


def _round(totals: np.ndarray, period: int) -> np.ndarray:
    """Systematic rounding: one random start, then the fractions are carried from cell to cell."""
    nearest = np.rint(totals)
    floors, fractions = np.divmod(
        np.where(abs(totals - nearest) <= _FLOAT32_NOISE * totals, nearest, totals), 1
    )
    start = np.random.default_rng([SEED, period % 2**32]).random()
    return floors + np.diff(np.floor(start + np.cumsum(fractions)), prepend=0)
