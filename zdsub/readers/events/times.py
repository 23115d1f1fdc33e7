"""From a file's time columns, whatever they hold, to UTC."""

import re
from datetime import UTC, tzinfo
from statistics import median_low

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from zdsub.epochs import DAY, SECOND, SECONDS_PER_DAY, Epoch
from zdsub.errors import InputError
from zdsub.notices import Notice, Remedy
from zdsub.readers.events.column_names import words
from zdsub.readers.events.coordinates import parse_numbers
from zdsub.readers.events.dates import FIRST_YEAR, LAST_YEAR, NO_TIME, DateParser, Times
from zdsub.readers.events.table import as_mask, as_text, date_format_setting

ADDED_PARTS = {
    "second_of_day": (SECOND, DAY),
    "millisecond": (10**6, SECOND),
    "microsecond": (10**3, SECOND),
    "nanosecond": (1, SECOND),
}
"""Numbers that are added to a date or a time: their unit, and the span that they divide."""

_OTHER_EPOCHS = {
    "gps": "gps",
    "2000|y2k": "seconds since 2000-01-01",
    "2001": "seconds since 2001-01-01",
    "1993": "seconds since 1993-01-01",
    "1980": "seconds since 1980-01-06",
    "1958": "seconds since 1958-01-01",
    "1904": "seconds since 1904-01-01",
    "1900|ntp": "seconds since 1900-01-01",
    "mjd": "days since 1858-11-17",
}
_YEAR_SECONDS = 31_556_952  # 365.2425 days
_EARLIEST, _LATEST = (FIRST_YEAR - 1970) * _YEAR_SECONDS, (LAST_YEAR - 1969) * _YEAR_SECONDS
# From 1973 to 2128: less than a factor of 1,000, so at most one unit puts a count in between.
_FEWEST_UNIX_SECONDS, _MOST_UNIX_SECONDS = 1e8, 5e9
# Close to 1970 lie only fill values such as 0 and -999, and counts in a coarser unit.
_NEAR_1970 = 60 * DAY
_MOST_MICROSECONDS = 1e17  # beyond any date, and within int64
_QUARTER_HOUR = 900 * SECOND
# Excel's days: 29 February 1900, which never was; 1 January 1970; and a day in 2173.
_EXCEL_FIRST, _EXCEL_1970, _EXCEL_LAST = 60, 25_569, 100_000
_NUMBER = re.compile(r"-?\d{1,19}([.,]\d+)?(e\+?\d\d?)?", re.IGNORECASE)
_DIGIT_DATE = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2}(\.\d+)?)?"
)
_MARK_BEFORE = {"month": "-", "day": "-", "clock": " ", "hour": " ", "minute": ":", "second": ":"}


def epoch_unit(sample: list[str]) -> int | None:
    """Nanoseconds per unit, if the values count from 1970. Their size tells the unit."""
    filled = [text for text in sample if text]
    numbers = [text for text in filled if _NUMBER.fullmatch(text)]
    if 2 * len(numbers) <= len(filled):
        return None
    if 2 * sum(bool(_DIGIT_DATE.fullmatch(text)) for text in numbers) > len(numbers):
        return None
    size = median_low(abs(float(text.replace(",", "."))) for text in numbers)
    for unit in (SECOND, 10**6, 10**3, 1):
        if _FEWEST_UNIX_SECONDS <= size * unit / SECOND < _MOST_UNIX_SECONDS:
            return unit
    return None


def find_epoch(name: str, sample: list[str]) -> Epoch | None:
    """What a column of numbers counts from: 1970, unless its name says otherwise."""
    filled = [text for text in sample if text]
    numbers = [
        text for text in filled if _NUMBER.fullmatch(text) and not _DIGIT_DATE.fullmatch(text)
    ]
    if 2 * len(numbers) <= len(filled):
        return None
    said, unit = "".join(words(name)), epoch_unit(sample)
    if stated := Epoch.parse("tai93" if "tai93" in said else name):
        return stated
    for hint, origin in _OTHER_EPOCHS.items():
        if re.search(hint, said) and (other := Epoch.parse(origin)):
            ends = other.origin + float(numbers[0].replace(",", ".")) * (unit or other.unit)
            if ends < pd.Timestamp.now().value:  # else the name only tells of the receiver
                word = {10**6: "milli", 10**3: "micro", 1: "nano"}.get(unit or 0, "")
                date_format = origin.replace("seconds", f"{word}seconds")
                raise InputError(
                    Notice(
                        "other_epoch",
                        f"'{name}' seems to count from {pd.Timestamp(other.origin):%Y-%m-%d}, not "
                        "from 1970.",
                        Remedy(
                            "Confirm that with ",
                            date_format_setting(date_format),
                            ", or give the right unit and origin, like ",
                            date_format_setting("seconds since 1970-01-01"),
                            ".",
                        ),
                    )
                )
    return Epoch(unit) if unit else None


def read_times(
    parts: dict[str, pa.Array], parser: DateParser, epoch: Epoch | None, excel: bool
) -> Times:
    """The times in the columns `parts`, keyed by what each holds: "date", "clock", "year"…"""
    main = {part: column for part, column in parts.items() if part not in ADDED_PARTS}
    if excel and "date" in main:
        main["date"] = _excel_days_as_text(main["date"])
    if list(main) == ["date"] and pa.types.is_timestamp(main["date"].type):
        times = _from_timestamps(main["date"])
    elif epoch:
        times = from_epoch(as_text(main["date"]), epoch)
    else:
        times = parser.parse(_joined(main))
    for part, (unit, span) in ADDED_PARTS.items():
        if part not in parts:
            continue
        extra = np.round(parse_numbers(parts[part]) * unit)
        # A time that has a fraction of its own already includes this one.
        whole = (times.nanoseconds != NO_TIME) & (times.nanoseconds % span == 0)
        end = DAY + SECOND if span == DAY else span  # A day may have a leap second.
        usable = (extra >= 0) & (extra < end)
        times.nanoseconds[whole & usable] += extra[whole & usable].astype(np.int64)
        times.nanoseconds[whole & ~usable & ~np.isnan(extra)] = NO_TIME
    return times


def to_utc(times: Times, zone: tzinfo) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """UTC nanoseconds, and which local times a clock change repeated, and which it skipped."""
    instants = times.nanoseconds.copy()
    repeated, skipped = np.zeros((2, len(instants)), bool)
    local = ~times.absolute & (instants != NO_TIME)
    if zone is not UTC and local.any():
        # Clocks change on a quarter of an hour, so one look-up serves all the times in each.
        codes, quarters = pd.factorize(instants[local] // _QUARTER_HOUR * _QUARTER_HOUR)
        clock = pd.DatetimeIndex(quarters.view("datetime64[ns]"))
        one, other = (
            clock.tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent="NaT").asi8
            for summer in (True, False)
        )
        repeated[local], skipped[local] = (one != other)[codes], (one == NO_TIME)[codes]
        instants[local] += np.where(one == NO_TIME, 0, np.minimum(one, other) - quarters)[codes]
    return instants, repeated, skipped


def _joined(parts: dict[str, pa.Array]) -> pa.Array:
    if list(parts) == ["date"]:
        text = as_text(parts["date"])
        is_float = len(text) and re.fullmatch(r"\d{8}\.0", text[0].as_py())  # such as 20220703.0
        return _without(text, ".", r"\.0$") if is_float else text
    texts: list[pa.Array | str] = []
    for part, column in parts.items():
        text = as_text(column)
        # Tools add a midnight to dates, a day to clock times, and ".0" to whole numbers.
        if part == "date":
            text = _without(text, ":", r"[ T]0?0:00(:00(\.0+)?)?Z?$")
        elif part == "clock":
            text = _without(text, "-", r"^(1899-12-3[01]|1900-01-01|1970-01-01)[ T]")
        else:
            text = pc.replace_substring_regex(text, "^[.,]", "0.") if part == "second" else text
            text = _without(text, ".", r"\.0*$")
        if texts:
            texts.append(_MARK_BEFORE[part])
        texts.append(text)
    if list(parts)[-1] == "hour":
        texts.append(":0")
    return pc.binary_join_element_wise(*texts, "")


def _without(texts: pa.Array, sign: str, pattern: str) -> pa.Array:
    content = texts.buffers()[2]
    if content is None or sign.encode() not in content.to_pybytes():
        return texts
    return pc.replace_substring_regex(texts, pattern, "")


def _from_timestamps(column: pa.Array) -> Times:
    unit = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}[column.type.unit]
    counts = column.cast(pa.int64()).fill_null(NO_TIME).to_numpy()
    return Times(_scaled(counts, unit), np.full(len(column), column.type.tz is not None))


def _scaled(counts: np.ndarray, unit: int) -> np.ndarray:
    seconds = counts * (unit / SECOND)
    return np.where((seconds >= _EARLIEST) & (seconds < _LATEST), counts * unit, NO_TIME)


def from_epoch(texts: pa.Array, epoch: Epoch) -> Times:
    unit = epoch.unit
    # Integers never pass through a float, which would round nanoseconds.
    whole = pc.match_substring_regex(texts, r"^-?[1-8]?\d{1,18}$")
    instants = _scaled(pc.if_else(whole, texts, "0").cast(pa.int64()).to_numpy(), unit)
    if (rest := ~as_mask(whole)).any():
        others = texts.filter(rest)
        microseconds = np.round(parse_numbers(others) * (unit / 1000))
        # 1.43688E+12 is a spreadsheet's rounding, good to an hour or so.
        rounded = as_mask(pc.match_substring_regex(others, r"^\d([.,]\d{1,5})?E"))
        usable = (np.abs(microseconds) < _MOST_MICROSECONDS) & ~rounded
        instants[rest] = _scaled(np.where(usable, microseconds, 0).astype(np.int64), 1000)
    if not epoch.origin:
        instants[(instants > -_NEAR_1970) & (instants < _NEAR_1970)] = NO_TIME
    seconds = instants / SECOND + epoch.origin / SECOND
    known = (instants != NO_TIME) & (seconds >= _EARLIEST) & (seconds < _LATEST)
    instants = np.where(known, epoch.to_utc(np.where(known, instants, 0)), NO_TIME)
    return Times(instants, np.ones(len(texts), bool))


def _excel_days_as_text(column: pa.Array) -> pa.Array:
    days = parse_numbers(column)
    usable = (days > _EXCEL_FIRST) & (days < _EXCEL_LAST)
    since_1970 = np.where(usable, days, 0) - _EXCEL_1970
    milliseconds = np.round(since_1970 * (1000 * SECONDS_PER_DAY)).astype(np.int64)
    return pc.if_else(usable, as_text(pa.array(milliseconds, pa.timestamp("ms"))), as_text(column))
