"""One entry under `datasets`."""

import re
from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    field_validator,
    model_validator,
)

from zdsub.catalog.base import Section, as_list
from zdsub.catalog.covariates import CovariateSpec
from zdsub.catalog.credits import Credits
from zdsub.catalog.events import EventsSpec, parse_timezone
from zdsub.catalog.regions import Box, Regions, RegionsSpec
from zdsub.date_ranges import DateRanges
from zdsub.errors import suggest
from zdsub.grid import Grid
from zdsub.notices import Notice, Remedy, quoted_key
from zdsub.periods import ALL, DAY_STARTS, PAPER_SEASONS, Calendar
from zdsub.text import shorten

MAX_COVARIATES = 200
MAX_DERIVATIONS = 4  # in a row, since each reads its inputs anew

NAME_PATTERN = r"[^\W_][\w .-]{0,63}"
NAME_RULE = "use up to 64 letters, digits, spaces, dots, hyphens and underscores"

# Columns of the voxel table and variables of the store.
RESERVED_NAMES = frozenset(
    {"time", "lon", "lat", "count", "volume", "intercept", "month", "day", "period", "cell_area"}
)

Dates = Annotated[DateRanges, PlainValidator(DateRanges.parse), PlainSerializer(DateRanges.entries)]
Months = Annotated[
    tuple[Annotated[int, Field(ge=1, le=12)], ...], BeforeValidator(as_list), Field(min_length=1)
]


def _whole_number(value: Any) -> Any:
    # pydantic turns "6" into 6 for an int, but not for a choice among ints; True would be 1.
    if value is True:
        return str(value)
    return int(value) if str(value).isdecimal() else value


def parse_day_start(value: Any) -> int:
    hours = re.fullmatch(r"([-+]?\d{1,2})(\.0*|:00)?", str(value).strip().replace("−", "-"))
    if hours and int(hours[1]) in DAY_STARTS:
        return int(hours[1])
    same = (
        f" For {hours[1]} UTC, give {int(hours[1]) - 24}."
        if hours and 12 < int(hours[1]) < 24
        else ""
    )
    raise ValueError(
        "give a whole number of hours after 00 UTC, from -12 to 12, such as 12 for the American "
        f"convective day or -9 for Japan's local day.{same}"
    )


def _zone_name(name: str) -> str:
    parse_timezone(name)
    return name


DayStart = Annotated[int, BeforeValidator(parse_day_start)]
ZoneName = Annotated[str, AfterValidator(_zone_name)]
PeriodHours = Annotated[Literal[1, 2, 3, 4, 6, 8, 12, 24], BeforeValidator(_whole_number)]


def _check_inputs(chain: tuple[str, ...], covariates: dict[str, CovariateSpec]) -> None:
    """Each covariate of `chain` is derived from the next."""
    for name in dict.fromkeys(covariates[chain[-1]].inputs):
        if name not in covariates:
            raise ValueError(
                f"'{chain[-1]}' is derived from '{shorten(name)}', which is not among the "
                f"covariates. {suggest(name, [each for each in covariates if each != chain[-1]])}"
            )
        if name in chain:
            raise ValueError(f"'{name}' is derived from itself. Start from a file or a builtin.")
        if len(chain) > MAX_DERIVATIONS:
            raise ValueError(f"'{chain[0]}' is derived in more than {MAX_DERIVATIONS} steps.")
        _check_inputs((*chain, name), covariates)


class GridSpec(Section):
    """Outer edges west, south, east and north, and the cell size, in degrees."""

    bounds: Box
    step: float

    @model_validator(mode="after")
    def _check_cells(self) -> Self:
        self.to_grid()
        return self

    def to_grid(self) -> Grid:
        return Grid.from_bounds(self.bounds, self.step)


class SimulateSpec(Section):
    """Simulated weather and strikes in place of files."""

    seed: int = Field(0, ge=0)


class DatasetSpec(Section):
    """Everything that defines a dataset."""

    title: str | None = None
    event_name: str = Field("strike", min_length=1)
    simulate: SimulateSpec | None = None
    events: EventsSpec | None = None
    covariates: dict[str, CovariateSpec] = Field({}, max_length=MAX_COVARIATES)
    grid: GridSpec | None = None
    period_hours: PeriodHours = 6
    day_start: DayStart = 0
    local_time: ZoneName | None = None
    volume: Literal["area", "unit"] = "area"
    seasons: dict[str, Months] = Field(dict(PAPER_SEASONS), min_length=1)
    regions: RegionsSpec = Regions({})
    train: Dates = DateRanges()
    test: Dates = DateRanges()
    form: Literal["linear", "additive"] = "linear"  # of its model, where none is chosen
    credits: Credits = ()

    @model_validator(mode="before")
    @classmethod
    def _name_flashes(cls, entries: Any) -> Any:
        events = entries.get("events") if isinstance(entries, dict) else None
        keys = dict(events) if isinstance(events, dict | EventsSpec) else {}
        if keys.get("flashes") in (None, False):
            return entries
        if entries.get("event_name") == "stroke":
            raise ValueError(
                Notice(
                    "stray_key",
                    "with ",
                    quoted_key("flashes"),
                    ", an event is no longer a stroke",
                    Remedy(": remove ", quoted_key("event_name")),
                    ".",
                )
            )
        return {"event_name": "flash", **entries}

    @field_validator("covariates")
    @classmethod
    def _check_names(cls, covariates: dict[str, CovariateSpec]) -> dict[str, CovariateSpec]:
        for name in covariates:
            if name in RESERVED_NAMES:
                raise ValueError(f"'{name}' is a name that the voxel table uses: choose another.")
            if not re.fullmatch(NAME_PATTERN, name):
                raise ValueError(
                    Notice(
                        "bad_name",
                        f"'{name}' cannot name a covariate: {NAME_RULE}",
                        Remedy(", and put any other wording under ", quoted_key("label")),
                        ".",
                    )
                )
        for name in covariates:
            _check_inputs((name,), covariates)
        used = {name for covariate in covariates.values() for name in covariate.inputs}
        if idle := [
            name for name in covariates if covariates[name].input_only and name not in used
        ]:
            raise ValueError(
                Notice(
                    "unused_input",
                    f"'{idle[0]}' is ",
                    quoted_key("input_only"),
                    ", but no covariate is derived from it.",
                )
            )
        return covariates

    @field_validator("seasons")
    @classmethod
    def _check_seasons(cls, seasons: dict[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
        if ALL in seasons:
            raise ValueError(f"'{ALL}' means every season, so it cannot name one.")
        month, uses = Counter(m for months in seasons.values() for m in months).most_common(1)[0]
        if uses > 1:
            raise ValueError(f"month {month} is listed twice; a month belongs to one season.")
        return seasons

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        if shared := self.train & self.test:
            raise ValueError(
                Notice(
                    "train_meets_test",
                    f"{shared} is in both ",
                    quoted_key("train"),
                    " and ",
                    quoted_key("test"),
                    ": keep it in one.",
                )
            )
        if self.simulate is None:
            if self.events is None and (self.train or not self.covariates):
                raise ValueError(
                    Notice(
                        "missing_key",
                        "a dataset needs ",
                        quoted_key("events"),
                        ", or else ",
                        quoted_key("simulate"),
                        ".",
                    )
                )
        elif self.events or self.covariates:
            raise ValueError(
                Notice(
                    "stray_key",
                    quoted_key("simulate"),
                    " makes its own events and covariates: remove those keys.",
                )
            )
        elif self.grid is None:
            raise ValueError(
                Notice("missing_key", quoted_key("simulate"), " needs a ", quoted_key("grid"), ".")
            )
        return self

    @property
    def calendar(self) -> Calendar:
        zone = parse_timezone(self.local_time) if self.local_time else None
        return Calendar(self.seasons, self.period_hours, self.day_start, zone)
