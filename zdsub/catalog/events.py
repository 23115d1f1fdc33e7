"""The `events` section of a dataset."""

import re
from datetime import UTC, date, timedelta, timezone, tzinfo
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from zdsub.catalog.base import Patterns, Section, as_list
from zdsub.catalog.covariates import Markers, Number
from zdsub.epochs import Epoch
from zdsub.errors import InputError
from zdsub.notices import Notice, quoted_key
from zdsub.periods import YEARS

EXCEL_DAYS = "excel"
"""The `date_format` of a spreadsheet's day numbers, such as 42199.5."""

NO_COUNT = "none"
"""As `columns.count`: each row is one event, whatever its columns are called."""

GRID_KEYS = ("units", "fill", "missing")
"""Those that go with `variable`."""

MAX_OFFSET_HOURS = 14  # No zone is further from UTC.

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+−])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)


def parse_timezone(name: str) -> tzinfo:
    """A zone from its name (Europe/Paris) or from a fixed offset (-06:00, UTC+2)."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if (offset := _OFFSET.fullmatch(name)) and int(offset[2]) <= MAX_OFFSET_HOURS:
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(shift if offset[1] == "+" else -shift)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        zones = {zone.lower(): zone for zone in available_timezones()}
    if name.lower() in zones:
        return ZoneInfo(zones[name.lower()])
    nearest = get_close_matches(name.lower(), zones, n=1, cutoff=0.75)
    nearest = nearest or sorted(zone for zone in zones if zone.endswith(f"/{name.lower()}"))
    hint = f" Did you mean '{zones[nearest[0]]}'?" if nearest else ""
    raise ValueError(
        f"'{name}' is not a time zone. Give a name such as Europe/Paris, or an offset from UTC "
        f"such as -06:00.{hint}"
    )


def checked_zone(text: str) -> str:
    """A `local_time` as someone typed it, which may be empty."""
    try:
        parse_timezone(text.strip() or "UTC")
    except ValueError as error:
        raise InputError(f"The local time {error}") from None
    return text.strip()


def _as_date(value: Any) -> Any:
    # pydantic would take a number for seconds since 1970.
    if isinstance(value, date):
        return value
    if parts := re.fullmatch(r"(\d{4})[-/](\d\d?)[-/](\d\d?)", str(value)):
        return date(*map(int, parts.groups()))
    raise ValueError(f"'{value}' is not a date: write it year first, such as 2015-12-31.")


def _check_year(day: date) -> date:
    if day.year not in YEARS:
        raise ValueError(
            f"{day} is outside the years {YEARS[0]} to {YEARS[-1]}. Give the days on which "
            "recording really began and ended."
        )
    return day


def _as_spans(value: Any) -> Any:
    spans = as_list(value)
    if spans and not any(isinstance(span, list | tuple) for span in spans):
        spans = [spans]
    if any(not isinstance(span, list | tuple) or len(span) != 2 for span in spans):
        raise ValueError("give each span's first and last day: [[2010-01-01, 2015-12-31]].")
    return spans


Day = Annotated[date, BeforeValidator(_as_date), AfterValidator(_check_year)]
Spans = Annotated[tuple[tuple[Day, Day], ...], BeforeValidator(_as_spans), Field(min_length=1)]
Names = Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1, max_length=7)]
KeptValues = Annotated[
    tuple[str | bool | int | float, ...], BeforeValidator(as_list), Field(min_length=1)
]


class EventColumns(Section):
    """Column names, where the header does not make them plain."""

    time: Names | None = None
    lon: str | None = None
    lat: str | None = None
    count: str | None = None


class FlashRule(Section):
    """When a stroke belongs to a flash. The defaults are those of most networks."""

    duration_s: float = Field(1.0, gt=0, le=10)  # since the flash's first stroke
    distance_km: float = Field(10.0, gt=0, le=100)  # from its first stroke
    interval_s: float = Field(0.5, gt=0, le=10)  # since its latest stroke

    def __str__(self) -> str:
        return (
            f"within {self.duration_s:g} s and {self.distance_km:g} km of the first, and "
            f"{self.interval_s:g} s of the one before"
        )


def _as_flash_rule(value: Any) -> Any:
    if isinstance(value, bool):
        return {} if value else None
    if not isinstance(value, dict | FlashRule | None):
        raise ValueError("give true, false, or limits such as {duration_s: 1, distance_km: 10}.")
    return value


class EventsSpec(Section):
    """Where the events are, and how to settle what the files leave in doubt."""

    path: Patterns
    variable: str | None = None  # of gridded lightning, as are the next three
    units: Annotated[str, Field(min_length=1)] | None = None
    fill: Annotated[Number, Field(ge=0)] | None = None
    missing: Markers | None = None
    columns: EventColumns = EventColumns()
    timezone: str | None = None
    date_format: str | None = None
    crs: str | None = None
    keep: dict[str, KeptValues] | None = None
    duplicates: Literal["keep", "drop"] = "keep"
    flashes: Annotated[FlashRule | None, BeforeValidator(_as_flash_rule)] = None
    observed: Spans | None = None

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str | None) -> str | None:
        parse_timezone(name or "UTC")
        return name

    @field_validator("date_format")
    @classmethod
    def _check_date_format(cls, pattern: str | None) -> str | None:
        if (
            pattern
            and pattern != EXCEL_DAYS
            and not (re.search("%[YyF]", pattern) or Epoch.parse(pattern))
        ):
            raise ValueError(
                f"'{pattern}' has no year. Write it with strptime's codes, such as '%d/%m/%Y' for "
                "day first or '%m/%d/%Y' for month first, or like 'seconds since 2000-01-01'."
            )
        return pattern

    @field_validator("observed")
    @classmethod
    def _check_order(cls, spans: Spans | None) -> Spans | None:
        for first, last in spans or ():
            if last < first:
                raise ValueError(f"the span from {first} to {last} ends before it starts.")
        return spans

    @model_validator(mode="after")
    def _check_grid_keys(self) -> Self:
        given = self.model_dump(exclude_defaults=True).keys() - {"path", "variable", "observed"}
        if not self.variable and (stray := given & {*GRID_KEYS}):
            raise ValueError(
                Notice(
                    "stray_key",
                    quoted_key(min(stray)),
                    " is for grids, which need a ",
                    quoted_key("variable"),
                    ". For a table, remove it.",
                )
            )
        if self.variable and (given := given - {*GRID_KEYS}):
            raise ValueError(
                Notice(
                    "stray_key",
                    quoted_key(min(given)),
                    " is for tables, and ",
                    quoted_key("variable"),
                    " for grids: drop one.",
                )
            )
        return self
