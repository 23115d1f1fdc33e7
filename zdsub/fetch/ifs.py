"""A run of ECMWF's IFS from its open data, as the weather of a saved model.

ECMWF's client knows where each step's file is. Its index says where each field lies in that file,
and only the fields that the model needs are read, by ranges. The client's own download is not used,
since it cannot be stopped, cannot say the size first, and only logs a field that is missing.
"""

import json
import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import eccodes
import numpy as np

from zdsub.analysis.model import Model
from zdsub.analysis.new_weather import NewWeather, open_weather
from zdsub.analysis.origin import ModelOrigin
from zdsub.catalog.credits import Credit
from zdsub.date_ranges import DateRanges
from zdsub.errors import FetchError, InputError
from zdsub.fetch.pieces import Piece, cache_folder, fetch_pieces
from zdsub.fetch.service import Absent, Interrupted, Service, client_module
from zdsub.periods import ONE_DAY
from zdsub.progress import report_progress
from zdsub.readers.weather.grib_messages import opened
from zdsub.readers.weather.ifs_open_data import IfsField, ifs_fields
from zdsub.text import counted, short_list, shorten
from zdsub.voxels.manifest import Covariate

SERVICE = Service(
    "ECMWF's open data",
    "ZDSUB_IFS_URL",
    "https://data.ecmwf.int/forecasts",
    "Based on ECMWF's IFS open data",
    "CC BY 4.0",
)
USUAL_DAYS = 3

_STEPS = np.array([*range(0, 144, 3), *range(144, 361, 6)])  # hours; some runs end sooner
_BETWEEN_RUNS = timedelta(hours=6)
_RUNS_TRIED = 9  # two days back
_HOUR = timedelta(hours=1)
_CHECKED = (("mucape", None), ("cp", None), ("tcwv", None), ("2t", None), ("t", 850), ("r", 700))


@dataclass(frozen=True)
class Forecast:
    """One run's fields for a model, and the model's whole days that they cover."""

    origin: ModelOrigin
    run: datetime
    days: DateRanges
    pieces: list[Piece]

    def __str__(self) -> str:
        return f"IFS's run of {run_text(self.run)}, for {self.days.span_text}"

    def fetch(self) -> None:
        fetch_pieces(self.pieces, "Fetching the forecast")

    def open(self) -> NewWeather:
        """Once it has been fetched."""
        about = {"title": "IFS", "credits": (Credit(**SERVICE.as_credit()),)}
        return open_weather(self.origin, [piece.path for piece in self.pieces], {}, about=about)


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def run_text(run: datetime) -> str:
    return f"{run:%Y-%m-%d %H} UTC"


def parse_run(text: str) -> datetime:
    with suppress(ValueError):
        run = datetime.fromisoformat(text.strip())
        run = run.astimezone(UTC).replace(tzinfo=None) if run.tzinfo else run
        if run == _run_before(run):
            return run
    raise InputError(
        f"'{shorten(text)}' is no run of IFS. Give its date and its hour in UTC, which is 00, 06, "
        "12 or 18, such as 2026-07-14T00."
    )


def plan_forecast(model: Model, run: datetime | None, days: int = USUAL_DAYS) -> Forecast:
    """Without a `run`, the newest one that has every step of so many whole days."""
    fields = _needed_fields(model.origin)
    for candidate in [run] if run else _recent_runs():
        with suppress(Absent):
            forecast = _plan_run(model.origin, fields, candidate, days)
            _require_season(model, forecast.days)
            return forecast
    which = f"run of {run_text(run)}" if run else "run of the last two days"
    raise FetchError(
        f"{SERVICE.name}: there is no {which} that covers {counted(days, 'whole day')}. A run "
        "arrives 7 to 9 hours after its start, and ECMWF keeps it for a few days. Those of 06 and "
        "18 UTC reach less far."
    )


def _require_season(model: Model, days: DateRanges) -> None:
    fitted = dict.fromkeys(season for season, _ in model.fits)
    if fitted.keys().isdisjoint(map(model.calendar.season_of, days.days())):
        raise InputError(
            f"The forecast is for {days.span_text}, and the model only for {short_list(fitted)}. "
            "Fit one on data of this time of year."
        )


def _recent_runs() -> list[datetime]:
    newest = _run_before(now())
    return [newest - back * _BETWEEN_RUNS for back in range(_RUNS_TRIED)]


def _run_before(time: datetime) -> datetime:
    return time - (time - datetime.min) % _BETWEEN_RUNS


def _needed_fields(origin: ModelOrigin) -> list[IfsField]:
    wanted = origin.weather_covariates()
    fields = {
        name: ifs_fields(each.variable or name, each.level or each.file_level)
        for name, each in wanted.items()
    }
    if lacking := [f"'{name}' ({wanted[name].label})" for name in wanted if not fields[name]]:
        raise InputError(
            f"IFS's open data lacks what the model needs: {short_list(lacking, 10)}. Fit a model "
            "without that: `zdsub init --for ifs` drafts one."
        )
    return list(dict.fromkeys(field for each in fields.values() for field in each))


def _periods_before(covariate: Covariate) -> int:
    """How far back it looks. Each change needs the period before."""
    own = bool(covariate.derivation and covariate.derivation.change)
    return own + max(map(_periods_before, covariate.inputs.values()), default=0)


def _plan_run(origin: ModelOrigin, fields: list[IfsField], run: datetime, days: int) -> Forecast:
    """The first whole day is the first of the model's that starts with the run, or after it."""
    before = origin.period_hours * max(map(_periods_before, origin.covariates.values()))
    start = before + (origin.day_start - run.hour - before) % 24
    if (end := start + 24 * days) > _STEPS[-1]:
        raise Absent
    first, last = _STEPS[start - before >= _STEPS].max(), _STEPS[end <= _STEPS].min()
    steps = [step for step in _STEPS.tolist() if first <= step <= last]
    folder, pieces = cache_folder(f"ifs_{run:%Y%m%d%H}"), list[Piece]()
    for done, step in enumerate(reversed(steps)):  # an unfinished run lacks its last steps
        report_progress("Looking for the forecast", done, len(steps))
        pieces += _step_pieces(run, step, fields, folder)
    day = np.datetime64(run + (start - origin.day_start) * _HOUR, "D")
    return Forecast(origin, run, DateRanges.of_days(day + np.arange(days) * ONE_DAY), pieces[::-1])


def _step_pieces(run: datetime, step: int, fields: list[IfsField], folder: Path) -> Iterator[Piece]:
    paths = {field: folder / f"{step:03d}h_{field[0]}{field[1] or ''}.grib2" for field in fields}
    wanted = [field for field in fields if not paths[field].exists()]
    parts = _find_fields(run, step, wanted) if wanted else {}
    for field, path in paths.items():
        part = parts[field] if field in wanted else range(path.stat().st_size)
        yield Piece(path, len(part), len(part), partial(_write_field, run, step, field, part))


def _url(run: datetime, step: int) -> str:
    logging.getLogger("ecmwf.opendata").setLevel(logging.ERROR)  # it remarks on older layouts
    client = client_module("ecmwf.opendata").Client(source=SERVICE.url)
    request = {"date": run, "time": run.hour, "step": step, "type": "fc"}
    return client._get_urls(request, use_index=False).urls[0]


def _field_text(field: IfsField) -> str:
    return f"{field[0]} at {field[1]} hPa" if field[1] else field[0]


def _find_fields(run: datetime, step: int, fields: list[IfsField]) -> dict[IfsField, range]:
    url, where = _url(run, step).removesuffix(".grib2"), f"step {step} of {run_text(run)}"
    index = SERVICE.trying(lambda: b"".join(SERVICE.chunks(f"{url}.index")))
    parts = {}
    try:
        for row in map(json.loads, filter(bytes.strip, index.splitlines())):
            if row["levtype"] in ("sfc", "pl"):
                level = int(row["levelist"]) if row["levtype"] == "pl" else None
                parts[row["param"], level] = range(row["_offset"], row["_offset"] + row["_length"])
    except (ValueError, KeyError, TypeError):
        raise SERVICE.unexpected(f"the index of {where} cannot be read.") from None
    if lacking := [_field_text(field) for field in fields if not parts.get(field)]:
        raise SERVICE.unexpected(f"{where} lacks {short_list(lacking, 10)}.")
    return parts


def _read_field(run: datetime, step: int, field: IfsField, part: range) -> bytes:
    what = f"{_field_text(field)} of step {step}"
    message = b"".join(SERVICE.chunks(_url(run, step), part))
    if len(message) != len(part) or message[:4] + message[-4:] != b"GRIB7777":
        raise Interrupted(f"{what} arrived damaged.")
    expected = {"shortName": field[0], "dataDate": int(f"{run:%Y%m%d}"), "dataTime": run.hour * 100}
    expected |= {"endStep": step} | ({"level": field[1]} if field[1] else {})
    try:
        with opened(message) as grib:
            found = {key: grib.get(key, kind=type(value)) for key, value in expected.items()}
            is_empty = np.isnan(grib.values()).all()
    except (eccodes.CodesInternalError, TypeError, ValueError):
        raise SERVICE.unexpected(f"{what} cannot be decoded as a map.") from None
    if wrong := [f"{key} {found[key]}" for key in expected if found[key] != expected[key]]:
        raise SERVICE.unexpected(f"in place of {what} came a field with {', '.join(wrong)}.")
    if is_empty:
        raise SERVICE.unexpected(f"{what} has no values.")
    return message


def _write_field(run: datetime, step: int, field: IfsField, part: range, draft: Path) -> None:
    draft.write_bytes(SERVICE.trying(partial(_read_field, run, step, field, part)))


def check() -> str:
    """Reads an index, and the first bytes of one field."""
    step = int(_STEPS[1])
    for run in _recent_runs():
        with suppress(Absent):
            first = _find_fields(run, step, list(_CHECKED))[_CHECKED[0]].start
            if SERVICE.read(_url(run, step), range(first, first + 4)) != b"GRIB":
                raise SERVICE.unexpected("its index does not point to GRIB messages.")
            return f"its newest run is that of {run_text(run)}."
    raise SERVICE.unexpected("it has no run of the last two days.")
