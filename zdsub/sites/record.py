"""The events of some years, with how long each place was observed."""

import calendar
import re
from dataclasses import dataclass
from itertools import compress

import numpy as np

from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.errors import InputError
from zdsub.explore.event_filter import EventFilter, Events
from zdsub.explore.strikes import silent_months
from zdsub.grid import Grid
from zdsub.notices import Notice, Remedy, Setting, quoted_key
from zdsub.periods import days_within, month_numbers
from zdsub.progress import checkpoint
from zdsub.text import counted
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace, cached

MONTH_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
FEWEST_DAYS = 10
"""A calendar month that was observed on fewer days, over all the years, counts as missing."""

_STANDARD_YEARS = 10  # of record, which IEC 62858 is reported to ask for
_LIGHTNING = re.compile(
    r".*lightning.*|(.*(cloud|ground|return|cg|ic)[ -])?(strike|stroke|flash|discharge)", re.I
)


@dataclass(frozen=True)
class Record:
    """`events` are those of the observed `days`."""

    grid: Grid
    events: Events
    days: np.ndarray
    cell_days: np.ndarray | None = None
    """Where cells differ: the days that each was observed, by (one of `months`, cell)."""

    @property
    def has_counts(self) -> bool:
        return self.events.counts is not None

    @property
    def months(self) -> np.ndarray:
        """Those with an observed day, such as 2013-07."""
        return np.unique(self.days.astype("datetime64[M]"))

    @property
    def years(self) -> float:
        """The observed time."""
        return len(self.days) / float(MONTH_DAYS.sum())

    def observed(self, cells: np.ndarray) -> np.ndarray:
        """The days on which some cells were observed, by (one of `months`, cell)."""
        if self.cell_days is not None:
            return self.cell_days[:, cells]
        _, days = np.unique(self.days.astype("datetime64[M]"), return_counts=True)
        return np.broadcast_to(days[:, None], (len(days), len(cells)))

    def calendar_days(self, cells: np.ndarray) -> np.ndarray:
        """The same over all the years, by (cell, calendar month)."""
        observed, numbers = self.observed(cells), month_numbers(self.months)
        return np.column_stack([observed[numbers == n].sum(0, float) for n in range(1, 13)])

    @property
    def missing_months(self) -> np.ndarray:
        """Whether each calendar month is missing everywhere."""
        return np.bincount(month_numbers(self.days) - 1, minlength=12) < FEWEST_DAYS


@cached(bulky=True)
def site_record(workspace: Workspace, dataset: Dataset, dates: DateRanges = ALL_DAYS) -> Record:
    """All the observed time within `dates`, with or without weather."""
    days = days_within(dataset.manifest.observed)
    events = EventFilter(workspace, dataset).events()
    if not dates.holds(days).all():
        days, events = days[dates.holds(days)], events[dates.holds(events.time)]
    record = Record(dataset.grid, events, days)
    if _is_gridded(dataset):
        record = _without_gaps(record, dataset)
    if record.missing_months.all():
        raise InputError(
            f"A site needs a month that was observed on {FEWEST_DAYS} days or more, and "
            f"{dataset.name} has none{'' if dates == ALL_DAYS else f' in {dates}'}. Its "
            f"observed days are: {DateRanges.parse(dataset.manifest.observed)}."
        )
    return record


def _is_gridded(dataset: Dataset) -> bool:
    return bool(dataset.spec.events and dataset.spec.events.variable)


def _without_gaps(record: Record, dataset: Dataset) -> Record:
    """Only the voxels that the store holds, since it alone knows where a grid had no value."""
    grid, steps = record.grid, dataset.steps.sort_values("time")
    times, voxels = steps["time"].to_numpy("datetime64[ns]"), steps["voxels"].to_numpy()
    wanted = (voxels > 0) & np.isin(times.astype("datetime64[D]"), record.days)
    times, voxels = times[wanted], voxels[wanted]
    events = record.events[np.isin(record.events.time, times)]
    months, places = np.unique(times.astype("datetime64[M]"), return_inverse=True)
    periods = np.zeros((len(months), grid.n_cells), np.float32)
    periods += np.bincount(places, minlength=len(months))[:, None]
    kept = np.ones(len(events), bool)
    for place in np.unique(places[voxels < grid.n_cells]):
        checkpoint()
        own = times[places == place]
        present = dataset.present(own)
        periods[place] = present.sum(axis=0)
        rows = slice(*np.searchsorted(events.time, [own[0], own[-1] + np.timedelta64(1, "ns")]))
        cells = grid.locate(events.lon[rows], events.lat[rows])
        kept[rows] = present[np.searchsorted(own, events.time[rows]), cells]
    days = np.unique(times.astype("datetime64[D]"))
    return Record(grid, events[kept], days, periods / len(dataset.calendar.periods))


def is_lightning(dataset: Dataset) -> bool:
    """As far as the dataset's word for an event tells."""
    return bool(_LIGHTNING.fullmatch(dataset.spec.event_name))


def months_note(missing: np.ndarray) -> str:
    """What a yearly figure means where these calendar months are missing."""
    names = ", ".join(compress(calendar.month_abbr[1:], missing))
    return (
        f"The record lacks {names}. The yearly figures cover only the other "
        f"{counted(int((~missing).sum()), 'month')}, and a whole year may have more."
    )


@dataclass(frozen=True)
class RecordSummary:
    dates: DateRanges  # the observed days; as text, such as "2010–2015"
    length_years: float  # of observed time
    notes: list[str]  # what a reader of any site's figures should know


@cached()
def record_summary(
    workspace: Workspace, dataset: Dataset, dates: DateRanges = ALL_DAYS
) -> RecordSummary:
    """What the sites' figures rest on."""
    record = site_record(workspace, dataset, dates)
    notes = _notes(workspace, dataset, record, dates)
    return RecordSummary(DateRanges.of_days(record.days), record.years, notes)


def _notes(workspace: Workspace, dataset: Dataset, record: Record, dates: DateRanges) -> list[str]:
    notes: list[str] = []
    if record.missing_months.any():
        notes.append(Notice("missing_months", months_note(record.missing_months)))
    silent = len(record.months) - len(record.events.by_month())
    if silent and silent_months(EventFilter(workspace, dataset)):
        notes.append(_silent_months_notice(dataset.spec.event_name, silent))
    if round(record.years, 1) < _STANDARD_YEARS:
        why = "A long-run mean needs about ten."
        if is_lightning(dataset):
            why = "IEC 62858 is reported to ask for ten for lightning density."
        notes.append(f"The record has {record.years:.1f} years of observed time. {why}")
    if record.has_counts:
        days = "Thunderstorm days" if is_lightning(dataset) else "Days"
        notes.append(
            f"{dataset.name} holds counts by cell, which do not say what fell within a radius. "
            f"{days} and probabilities are given for a whole cell only."
        )
    observed = np.count_nonzero(dates.holds(days_within(dataset.manifest.observed)))
    if unused := observed - len(record.days):
        notes.append(_unused_days_notice(int(unused)))
    return notes


def _silent_months_notice(event_name: str, months: int) -> Notice:
    observed = Setting("observed", text="'observed' in the catalog")
    return Notice(
        "silent_months",
        f"The files have no {event_name} in {counted(months, 'whole month')}, taken as calm. If "
        "nothing was recorded then, the yearly figures are too low",
        Remedy(": list the recorded dates under ", observed),
        ".",
        months=months,
    )


def _unused_days_notice(days: int) -> Notice:
    return Notice(
        "unused_days",
        f"Left out: {counted(days, 'day')} with no value in any cell, or no weather.",
        Remedy(
            "An entry without ",
            quoted_key("covariates"),
            " uses gridded lightning whatever the weather.",
        ),
        days=days,
    )
