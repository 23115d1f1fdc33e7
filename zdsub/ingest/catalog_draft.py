"""From events and weather files to a first catalog entry.

Each covariate is tried on a few periods before it is chosen, so that the entry builds and fits.
The candidates come in a fixed order of likely use, the paper's first. The first that overlaps the
events gives the cells and the periods. Each is then read for eight evenly spaced periods, after its
transform, and is refused if it would cost more than a tenth of the periods or of the voxels, if it
is constant, or if a linear regression on those already chosen explains nearly all its variance.
Terrain also needs enough cells and events for each of its fields.

This screens for gaps and collinearity only. It never relates a covariate to the events, so it is no
variable selection: it neither finds the best predictors nor flatters the test scores.

The latest years are proposed for testing or, if there is only one, every fourth week.
"""

import glob
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from zdsub.catalog.covariates import CovariateSpec
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.geography.basemap import usual_zone
from zdsub.geography.covariates import builtin_fields
from zdsub.grid import Grid, wrap_longitude
from zdsub.ingest.candidate_covariates import (
    OTHER,
    PAPER,
    TERRAIN,
    UNASKED,
    USEFUL,
    Candidate,
    limit_to_ifs,
    list_candidates,
)
from zdsub.ingest.day_advice import DayAdvice, advise_day_start
from zdsub.ingest.found_files import FoundEvents
from zdsub.notices import Notice, Remedy, Setting, as_notice
from zdsub.periods import ONE_DAY, Calendar, days_within, year_numbers
from zdsub.progress import report_progress
from zdsub.readers.gridded_lightning import is_about_lightning
from zdsub.readers.weather import CovariateSource, describe_files, open_covariate
from zdsub.readers.weather.markers import listed, means_none, missing_setting
from zdsub.voxels.chunk_writer import fit_for_transform
from zdsub.voxels.cut_days import accept_dates_alone
from zdsub.voxels.event_placement import describe_span, quiet_month_warnings, require_events
from zdsub.voxels.few_events import few_events_advice
from zdsub.voxels.manifest import Covariate
from zdsub.voxels.marker_warnings import extremes_of

# A covariate of this rank is tried only while fewer than so many are chosen.
_ENOUGH = {PAPER: 8, USEFUL: 7, OTHER: 7}
_MOST_TRIALS = 24  # each reads the files, and a model's output may hold hundreds of fields
_SAMPLED_PERIODS, _SAMPLED_PLACES = 8, 200
_MOST_LOSS = 0.1  # the share of the periods, or of the voxels, that one covariate may cost
# With fewer, a field that is fixed in time would only learn the cells by heart.
_CELLS_PER_TERRAIN_FIELD = 25
_EVENTS_PER_TERRAIN_FIELD = 50
# The share of its variance that the others may explain. θ′w follows closely from t and r.
_MOST_EXPLAINED, _MOST_EXPLAINED_IN_PAPER = 0.98, 0.9999

_MOST_PROBLEMS_LISTED, _MOST_FIELDS_LISTED = 5, 20

_TEST_SHARE = 0.1  # of the events, at the least
_STRAY_SHARE = 0.02  # a year with less is only a spill over New Year
_ONE_WEEK_IN = 4


@dataclass
class Draft:
    """What zdsub proposes. Its times are shifted. `chosen`, `train`, `test` and `local_time` may
    be changed before it is written.
    """

    candidates: dict[str, Candidate]
    grid: Grid
    period_hours: int
    covered: np.ndarray  # starts of all the periods that the first covariate has
    starts: np.ndarray  # of those that are observed, and that every covariate has
    observed: DateRanges
    why_observed: list[str]  # empty if that is what would be assumed anyway
    day_start: int = 0
    local_time: str = ""
    chosen: list[str] = field(default_factory=list)
    refused: dict[str, Notice] = field(default_factory=dict)  # why a candidate was not chosen
    events_by_year: dict[int, int] = field(default_factory=dict)  # on the grid, with weather
    train: DateRanges = field(default_factory=DateRanges)
    test: DateRanges = field(default_factory=DateRanges)
    warnings: list[str] = field(default_factory=list)
    form_advice: str = ""  # for the covariates and days that were proposed
    day_advice: DayAdvice | None = (
        None  # if days start at 00 UTC, and the files allow a better hour
    )
    likely_zone: str = ""  # of the towns near the events

    @property
    def calendar(self) -> Calendar:
        return Calendar(period_hours=self.period_hours, day_start=self.day_start)

    def date_choices(self) -> dict[str, DateRanges]:
        """What may train or test, by its label: each year, and the weeks that were proposed."""
        years = {str(year): DateRanges.parse(year) for year in self.events_by_year}
        if not self.holds_out_weeks:
            return years
        return {"Held-out weeks": self.test, "Other weeks": self.train} | years

    def labels_of(self, dates: DateRanges) -> list[str]:
        return [label for label, choice in self.date_choices().items() if not choice - dates]

    @property
    def holds_out_weeks(self) -> bool:
        return any(isinstance(entry, str) for entry in self.test.entries())


def draft_dataset(
    events: FoundEvents, weather: Sequence[Path], scratch: Path, *, for_ifs: bool = False
) -> Draft:
    """Choose covariates, grid and years for these events. Archives are unpacked in `scratch`."""
    require_events(len(events.times))
    variables = describe_files(weather, scratch)
    if events.gridded:  # lightning that comes in the weather's files must not predict itself
        variables = [
            v
            for v in variables
            if v.name != events.gridded.name and not is_about_lightning(v.name, v.long_name)
        ]
    has_weather = bool(variables if events.gridded else weather)
    candidates = list_candidates(variables) if has_weather else []
    if for_ifs and candidates:
        candidates = limit_to_ifs(candidates)
    draft, leader = _empty_draft(candidates, events, scratch)
    accept_dates_alone(events.read_report, draft.period_hours)
    problems = [variable.problem for variable in variables if variable.problem]
    draft.warnings += problems[:_MOST_PROBLEMS_LISTED]
    times, cells, counts, outside = events.on_grid(draft.grid, draft.period_hours)
    # A grid's values are only read now, when the page has already shown the report of the read.
    said = events.gridded.warnings if events.gridded else []
    for late in [w for w in said if as_notice(w).code in ("no_calm_voxel", "possible_marker")]:
        said.remove(late)
        draft.warnings.append(late)
    total, losses = int(counts.sum()) + outside, {"lie outside the grid": outside}
    observed = draft.observed.holds(times)
    losses["fall on days that are left out"] = int(counts[~observed].sum())
    if leader:
        _choose_covariates(draft, leader, total - outside, scratch)
        kept = _in_periods(times, draft.starts, draft.period_hours)
        losses["come at times without weather"] = int(counts[observed & ~kept].sum())
        by_year = pd.Series(counts[kept], dtype=np.int64).groupby(year_numbers(times[kept])).sum()
        if len(by_year):
            draft.events_by_year = dict(zip(by_year.index.tolist(), by_year.tolist(), strict=True))
            draft.train, draft.test = split_days(times[kept], draft.starts, counts[kept])
            draft.form_advice = _form_advice(draft, times[counts > 0], cells[counts > 0])
    if counts.any():
        row, column = np.divmod(cells[:: 1 + len(cells) // _SAMPLED_PLACES], draft.grid.n_lon)
        lon, lat = draft.grid.lon[column], draft.grid.lat[row]
        draft.likely_zone = usual_zone(lon, lat)
        if not draft.day_start:
            advice = advise_day_start(times, counts, float(wrap_longitude(np.median(lon), -180)))
            draft.day_advice = (
                advice if advice and _allows(draft, events, advice, scratch) else None
            )
    draft.warnings += [
        f"{count:,} of {total:,} events {cause}, and will not be {'fitted' if leader else 'shown'}."
        for cause, count in losses.items()
        if count
    ]
    if draft.why_observed:
        draft.warnings.append(
            Notice(
                "days_left_out",
                f"{' '.join(draft.why_observed)} The days without data are therefore left out",
                Remedy(
                    "of ",
                    Setting("observed"),
                    ". If they were observed, and calm, remove ",
                    Setting("observed", text="that key"),
                ),
                ".",
            )
        )
        if events.frame is not None:  # A build trusts the days that the entry lists.
            quiet = quiet_month_warnings(events.by_hour(), draft.observed, draft.calendar)
            remedy = Remedy("In that case, take them out of ", Setting("observed"), ".")
            draft.warnings += [as_notice(q).without_remedies().followed_by(remedy) for q in quiet]
    return draft


def _allows(draft: Draft, events: FoundEvents, advice: DayAdvice, scratch: Path) -> bool:
    """Whether that start would cut none of the totals that the draft reads."""
    candidates = (draft.candidates[name] for name in draft.chosen)
    try:
        for source in (_open(each, scratch) for each in candidates if each.variable):
            if not source.is_static:
                source.covered(draft.period_hours, advice.day_start)
        return draft.period_hours in events.shifted(advice.day_start).usable_hours()
    except InputError:
        return False


def _covered(source: CovariateSource, calendar: Calendar) -> np.ndarray:
    return calendar.shifted(source.covered(calendar.period_hours, calendar.day_start))


def _choose_covariates(draft: Draft, leader: Candidate, n_events: int, scratch: Path) -> None:
    candidates = list(draft.candidates.values())
    screen = _CandidateScreen(draft, n_events, scratch)
    others = [each for each in candidates if each.rank < TERRAIN and each is not leader]
    terrain = [candidate for candidate in candidates if candidate.rank == TERRAIN]
    queue = [leader, *others[:_MOST_TRIALS], *terrain]
    for done, candidate in enumerate(queue):
        report_progress("Trying covariates", done, len(queue))
        if len(draft.chosen) < _ENOUGH.get(candidate.rank, len(queue)):
            screen.consider(candidate)
    if all(draft.candidates[name].variable is None for name in draft.chosen):
        name, reason = next(iter(draft.refused.items()))
        raise InputError(reason.prefixed(f"No weather variable can be used. {name}: "))


def _open(candidate: Candidate, scratch: Path) -> CovariateSource:
    paths = tuple(glob.escape(str(file)) for file in candidate.files)
    return open_covariate(candidate.name, CovariateSpec(path=paths, **candidate.keys), scratch)


def _period_numbers(times: np.ndarray, hours: int) -> np.ndarray:
    return times.astype("datetime64[h]").astype(np.int64) // hours


def _in_periods(times: np.ndarray, starts: np.ndarray, hours: int) -> np.ndarray:
    return np.isin(_period_numbers(times, hours), _period_numbers(starts, hours))


def _form_advice(draft: Draft, times: np.ndarray, cells: np.ndarray) -> str:
    """A build would count the same voxels, less any that have a gap in their weather."""
    hours, n_cells = draft.period_hours, draft.grid.n_cells
    voxels = pd.unique(_period_numbers(times, hours) * n_cells + cells)
    starts = draft.starts[draft.train.holds(draft.starts)]
    occupied = pd.Series(voxels // n_cells).value_counts()
    occupied = occupied.reindex(_period_numbers(starts, hours), fill_value=0)
    steps = pd.DataFrame({"time": starts, "non_empty": occupied.to_numpy()})
    return few_events_advice(steps, draft.calendar, len(draft.chosen))


def _empty_draft(
    candidates: list[Candidate], events: FoundEvents, scratch: Path
) -> tuple[Draft, Candidate | None]:
    """An empty draft on the cells and times of the first candidate that meets the events."""
    (observed, why), usable = events.observed(), events.usable_hours()
    start = events.day_start

    def period_hours(step: float | None) -> int:
        least = next((long for long in (12, 24) if long == step), 6)
        return next((h for h in usable if h % least == 0), usable[-1])

    if not candidates:
        days = days_within(observed.ranges)
        return Draft(
            {}, events.grid(None), period_hours(None), days, days, observed, why, start
        ), None
    faults: list[InputError] = []
    for candidate in candidates:
        variable = candidate.variable
        if variable is None or variable.is_static or len(faults) == _MOST_TRIALS:
            continue
        hours = period_hours(variable.step_hours)
        try:
            grid = events.grid(variable)
            starts = _covered(_open(candidate, scratch), Calendar({}, hours, start))
            shared = starts[observed.holds(starts)]
            if not shared.size:
                raise InputError(
                    f"The events run from {describe_span(events.times)}, and the weather from "
                    f"{describe_span(starts)}. Use files that overlap in time."
                )
        except InputError as error:
            faults.append(error)
            continue
        by_name = {each.name: each for each in candidates}
        return Draft(by_name, grid, hours, starts, shared, observed, why, start), candidate
    if faults:
        raise faults[0]
    fixed = [candidate.name for candidate in candidates if candidate.rank == UNASKED]
    only = f" (only {', '.join(fixed[:_MOST_FIELDS_LISTED])})" if fixed else ""
    raise InputError(
        f"The weather files hold no field that changes with time{only}. "
        "Add files of a reanalysis or of forecasts."
    )


class _CandidateScreen:
    """Adds a candidate to the draft if it costs few voxels and tells something new."""

    def __init__(self, draft: Draft, n_events: int, scratch: Path) -> None:
        self._draft, self._n_events, self._scratch = draft, n_events, scratch
        picks = np.linspace(0, len(draft.starts) - 1, _SAMPLED_PERIODS).round().astype(int)
        self._sampled = draft.starts[np.unique(picks)]
        self._columns: list[np.ndarray] = []
        self._terrain: dict[str, np.ndarray] = {}

    def consider(self, candidate: Candidate) -> None:
        draft = self._draft
        try:
            values, starts = self._sample(candidate)
            values = np.broadcast_to(values, (len(self._sampled), *draft.grid.shape)).ravel()
            self._check(candidate, values.astype(np.float64))
        except InputError as error:
            draft.refused[candidate.name] = error.notice.values.get("cause", error.notice)
            return
        self._columns.append(values)
        draft.chosen.append(candidate.name)
        draft.starts = starts

    def _sample(self, candidate: Candidate) -> tuple[np.ndarray, np.ndarray]:
        """Its values as the model would see them, and the periods that would be left."""
        draft = self._draft
        if candidate.variable is None:
            return self._builtin(candidate.name), draft.starts
        source = _open(candidate, self._scratch)
        if source.is_static:
            return source.read_static(draft.grid), draft.starts
        starts = np.intersect1d(draft.starts, _covered(source, draft.calendar))
        if (loss := 1 - len(starts) / len(draft.starts)) > _MOST_LOSS:
            raise InputError(f"it lacks {loss:.0%} of the periods.")
        term = Covariate(
            label="", units="", transform=candidate.keys.get("transform"), static=False
        )
        # A total often lacks the very last period, which must not count as an eighth of them.
        sampled = starts[np.searchsorted(starts, self._sampled).clip(max=len(starts) - 1)]
        values = source.read(draft.grid, draft.calendar.utc(sampled), draft.period_hours)
        if not source.missing and self._mark_missing(candidate, source, values, sampled):
            return self._sample(candidate)
        return term.to_term(fit_for_transform(candidate.name, term, values)), starts

    def _mark_missing(
        self, candidate: Candidate, source: CovariateSource, values: np.ndarray, starts: np.ndarray
    ) -> bool:
        """Give it the keys for any markers in its files, which an upload's owner could not."""
        draft, keys = self._draft, candidate.keys
        ends = np.array([start for _, start in extremes_of(values, draft.calendar.utc(starts))])
        is_root = keys.get("transform") == "sqrt"
        if markers := source.markers(draft.grid, ends, draft.period_hours, never_negative=is_root):
            keys["missing"] = missing_setting(markers).value
            if is_root and means_none(markers) and source.takes_fill:
                keys["fill"] = 0
            draft.warnings.append(
                f"'{candidate.name}' holds {listed(markers)}, which lies apart from its other "
                f"values, and is taken as {keys.get('fill', 'missing')}."
            )
        return bool(markers)

    def _builtin(self, name: str) -> np.ndarray:
        draft = self._draft
        names = [key for key, candidate in draft.candidates.items() if candidate.variable is None]
        # The relief components come together or not at all.
        group = [each for each in names if each[:-1] == name[:-1]]
        needed = names.index(group[-1]) + 1
        if draft.grid.n_cells < needed * _CELLS_PER_TERRAIN_FIELD:
            raise InputError("the grid has too few cells for it.")
        if self._n_events < needed * _EVENTS_PER_TERRAIN_FIELD:
            raise InputError("there are too few events for it.")
        if name not in self._terrain:
            self._terrain |= builtin_fields(draft.grid, group)[0]
        return self._terrain[name]

    def _check(self, candidate: Candidate, values: np.ndarray) -> None:
        """Raises if the values have many gaps, do not vary, or follow from the chosen ones."""
        others = np.column_stack([np.ones_like(values), *self._columns])
        before = np.isfinite(others).all(axis=1)
        rows = before & np.isfinite(values)
        loss = 1 - rows.sum() / before.sum()
        if loss == 1 or (self._columns and loss > _MOST_LOSS):
            raise InputError(f"it is missing in {loss:.0%} of the voxels tried.")
        values, others = values[rows], others[rows]
        if np.ptp(values) == 0:
            # CAPE may well be nil in all the periods tried.
            if candidate.rank == PAPER and len(self._sampled) < len(self._draft.starts):
                return
            raise InputError("it is the same everywhere.")
        others[:, 1:] -= others[:, 1:].mean(axis=0)
        others /= np.maximum(np.abs(others).max(axis=0), np.finfo(float).tiny)
        residuals = values - others @ np.linalg.lstsq(others, values, rcond=None)[0]
        limit = _MOST_EXPLAINED_IN_PAPER if candidate.rank == PAPER else _MOST_EXPLAINED
        if 1 - residuals.var() / values.var() > limit:
            raise InputError("it nearly repeats the covariates chosen before it.")


def split_days(
    events: np.ndarray, periods: np.ndarray, weights: np.ndarray | None = None
) -> tuple[DateRanges, DateRanges]:
    """Training and test days, from the times of some events and of the periods with weather.

    The latest years are tested, until they hold a tenth of the events. A few events that spill
    over New Year do not make a second year, and a single year has whole weeks held out.
    """
    years, places = np.unique(year_numbers(events), return_inverse=True)
    counts = np.bincount(places, weights)
    shares = counts / counts.sum()
    cut = len(years) - 1
    while cut > 1 and shares[cut:].sum() < _TEST_SHARE:
        cut -= 1
    if min(shares[:cut].sum(), shares[cut:].sum()) >= _STRAY_SHARE:
        return DateRanges.parse(years[:cut]), DateRanges.parse(years[cut:])
    return _split_weeks(events, periods, weights) or (DateRanges.parse(years), DateRanges())


def _split_weeks(
    events: np.ndarray, periods: np.ndarray, weights: np.ndarray | None
) -> tuple[DateRanges, DateRanges] | None:
    """Every fourth week is tested: the set whose share of the events is nearest to a quarter."""
    days = np.unique(periods.astype("datetime64[D]"))
    weeks = (days - days[0]) // np.timedelta64(7, "D")
    whole = np.bincount(weeks)[weeks] == 7
    tests = [
        DateRanges.of_days(days[whole & (weeks % _ONE_WEEK_IN == n)]) for n in range(_ONE_WEEK_IN)
    ]
    shares = {test: np.average(test.holds(events), weights=weights) for test in tests}
    usable = [test for test, share in shares.items() if 0 < share < 1]
    if not usable:
        return None
    test = min(usable, key=lambda test: abs(shares[test] - 1 / _ONE_WEEK_IN))
    return DateRanges.of_days(np.arange(days[0], days[-1] + ONE_DAY)) - test, test
