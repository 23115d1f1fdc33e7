"""Events whose time is known only roughly: the days and periods that suit them."""

from zdsub.epochs import DAY, HOUR
from zdsub.errors import InputError
from zdsub.notices import Notice, Remedy, Setting, as_notice
from zdsub.periods import days_text
from zdsub.readers.events import ReadReport


def accept_dates_alone(report: ReadReport, period_hours: int) -> None:
    """With whole days as periods, the reader's warning about them is a mere note."""
    for warning in map(as_notice, list(report.warnings)):
        if warning.code == "no_time_of_day" and period_hours * HOUR == DAY:
            report.warnings.remove(warning)
            report.notes.append(warning.without_remedies())


def refuse_cut_dates(report: ReadReport, day_start: int) -> None:
    """A date without a time will do only if the file's own days start where the dataset's do."""
    for name, midnights in report.dates_only.items():
        if day_start and midnights != {day_start * HOUR % DAY}:
            raise InputError(
                Notice(
                    "day_cuts_dates",
                    f"{name} has dates without times, and {days_text(day_start)} would cut each "
                    "date in two.",
                    Remedy("Set ", Setting("day_start", 0), ", or use files with times."),
                    Remedy(
                        "If its dates are already those of such days, set ",
                        Setting("timezone", f"{-day_start:+03d}:00"),
                        ".",
                    ),
                )
            )


def refuse_cut_totals(spacing: int, step: int, day_start: int) -> None:
    """For rows of counts, which do not state their span of time. Both lengths divide a day.

    `spacing` is the longest that divides the gaps between their times, and `step` the longest that
    divides their shifted times. They are equal if a row starts where the day does.
    """
    if step != spacing and day_start * HOUR % spacing and not spacing % HOUR:
        raise InputError(
            Notice(
                "day_cuts_totals",
                f"The counts seem to be totals over {spacing // HOUR} h, and "
                f"{days_text(day_start)} would cut them. Counts cannot be split.",
                Remedy("Change ", Setting("day_start"), ", or use finer counts."),
            )
        )
