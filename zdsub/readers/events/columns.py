"""Decide which columns hold the time, the position and any count; where that is in doubt, ask."""

import re
from collections import Counter
from difflib import get_close_matches

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zdsub.catalog.events import NO_COUNT, EventColumns
from zdsub.epochs import Epoch
from zdsub.errors import InputError, suggest
from zdsub.notices import Notice, Remedy, Setting
from zdsub.readers.events.column_names import CUT_LENGTH, meaning, uncut, words
from zdsub.readers.events.coordinates import POINTS, parse_numbers
from zdsub.readers.events.date_patterns import TO_SHAPE, match_shape
from zdsub.readers.events.table import as_mask, as_text, columns_setting
from zdsub.readers.events.times import ADDED_PARTS, epoch_unit
from zdsub.text import short_list, shorten

Sample = dict[str, list[str]]

_CALENDAR, _CLOCK = ("year", "month", "day"), ("hour", "minute", "second")
_CLOCK_TEXT = re.compile(r"((1899-12-3.|1900-01-01|1970-01-01)[ T])?\d\d?[:h]\d\d?\b.*", re.I)
_TIME_WORD = re.compile(r"time|date|heure|zeit|epoch|stamp|since|tai93|\b(t|ts|at|gps|mjd)\b")
_JUDGED_ROWS = 30
_FEWEST_ROW_NUMBERS = 5  # A shorter run of 1, 2, 3… may well be counts.
_MOST_CLOCK_COLUMNS = 4  # hour, minute, second and nanosecond

MOST_EVENTS = np.iinfo(np.int32).max

_BLANKS = " '\u00a0\u202f"
_THOUSANDS = rf"^[1-9]\d{{0,2}}([{_BLANKS}.,]\d{{3}})+$"
_EVENTS = "strikes?|flash(?:es)?|lightnings?|events?|impacts?|eclairs?|blitze?|rayos?"
_COUNT = "counts?|cnt|anzahl|nombre|cantidad"
_HOW_MANY = f"{_COUNT}|total|number|num|nb|n|no|sum"
_PLURALS = "strikes|flashes|lightnings|events|impacts|eclairs|blitze|rayos"
_PLAIN = re.compile(
    f"(total)?({_EVENTS})?({_COUNT})(total)?|({_HOW_MANY})?(of|de|d)?(lightning)?({_PLURALS})"
    f"|({_EVENTS})total"
)
_POSSIBLE = re.compile(rf"count(?!r|y)|{_PLURALS}|strokes|density|\b({_HOW_MANY}|freq\w*)\b")
# What one flash is made of, what detected it, and what only numbers it.
NO_EVENTS = re.compile(
    r"multipl|sensor|station|detector|receiver|child|group|pulse|pixel|index|serial|sequence"
    r"|\bid\b|(flash|stroke|strike|event|record|row) (number|num|no)\b"
)


def resolve(name: str, sample: Sample, key: str) -> str:
    """The column that the option `key` means by `name`: in any case, or by position from 1."""
    if name in sample:
        return name
    alike = [column for column in sample if column.casefold() == " ".join(name.split()).casefold()]
    alike = alike or [column for column in sample if words(column) == words(name) != []]
    alike = alike or [column for column in sample if column.lower() == name[:CUT_LENGTH].lower()]
    if len(alike) == 1:
        return alike[0]
    if name.isdecimal() and 1 <= int(name) <= len(sample):
        return list(sample)[int(name) - 1]
    choices = [shorten(column) for column in list(sample)[:60]]
    raise InputError(
        Notice(
            "misspelt_column"
            if get_close_matches(name.lower(), choices, 1, 0.5)
            else "no_such_column",
            f"it has no column '{name}', which ",
            Setting(key.partition(".")[0], text=f"`{key}`"),
            f" names. {suggest(name, choices)}",
        )
    )


def find_position(sample: Sample, given: EventColumns, projected: bool) -> tuple[str, str]:
    """The columns of longitude (or x) and latitude (or y); one column twice if it holds WKT."""
    lon = resolve(given.lon, sample, "columns.lon") if given.lon else None
    lat = resolve(given.lat, sample, "columns.lat") if given.lat else None
    points = [name for name in sample if _mostly(sample[name], POINTS)]
    if (point := lon or lat) in points and (lon is None or lat is None or lon == lat):
        return str(point), str(point)
    if lon and lon == lat:
        raise InputError(
            Notice(
                "one_column_twice",
                Setting("columns"),
                f" gives '{lon}' as both lon and lat, but it holds no WKT points.",
            )
        )
    options = [
        ([lon] if lon else _named(sample, east), [lat] if lat else _named(sample, north))
        for east, north in (("lon", "lat"), ("x", "y"))
    ]
    others = []
    if not lon and not lat:
        options.insert(1, (points, points))
        others.append((_named(sample, "other_lon"), _named(sample, "other_lat")))
    for lons, lats in (options[::-1] if projected else options) + others:
        if len(lons) == len(lats) == 1:
            return lons[0], lats[0]
        if lons and lats:
            several = dict.fromkeys(lons + lats)
            raise InputError(
                Notice(
                    "several_positions",
                    f"several columns could hold the position: {short_list(several, 12)}.",
                    Remedy("Choose with ", columns_setting(lon="…", lat="…"), "."),
                )
            )
    lons, lats = options[0]
    missing = " or ".join(
        name for name, found in (("longitude", lons), ("latitude", lats)) if not found
    )
    raise InputError(
        Notice(
            "no_position",
            f"no {missing} column was found. {_inventory(sample)}",
            Remedy("Name them with ", columns_setting(lon="…", lat="…"), "."),
        )
    )


def find_time(sample: Sample, given: EventColumns, date_format: str | None) -> dict[str, str]:
    """The time's columns in reading order, keyed by what each holds: "date", "clock", "year"…

    Each way to make a whole time is an option: one column of stamps, or a day with a time of day.
    The option with the plainest names wins. A tie is the user's to settle.
    """
    if given.time:
        return _given_parts([resolve(name, sample, "columns.time") for name in given.time], sample)
    kinds = {name: time_kind(name, cells, date_format) for name, cells in sample.items()}
    clocks = [name for name in sample if kinds[name] == "clock"]
    unknown = [name for name in _named(sample, "time") if kinds[name] is None]
    dated = ("date", "midnight") if clocks or unknown else ("date",)
    dates = [name for name in sample if kinds[name] in dated]
    stamps = [name for name in sample if kinds[name] in ("stamp", "midnight") and name not in dates]
    calendar, clock = _split_parts(sample, _CALENDAR), _split_parts(sample, _CLOCK)
    if not dates and not stamps and len(calendar) < len(_CALENDAR):
        # Unreadable dates are still the ones meant: reading them shows the user the fault.
        dates, unknown = unknown[:1], unknown[1:]
    days = [{"date": name} for name in dates] + (
        [calendar] if len(calendar) == len(_CALENDAR) else []
    )
    hours = [_clock_parts(name, sample) for name in clocks or unknown] + ([clock] if clock else [])
    options = [{"date": name} for name in stamps]
    options += [day | hour for day in days for hour in hours]
    # A bare "date" beside an "updated_at" may be the event's, though it is the less precise.
    rivals = [] if hours or any(map(meaning, stamps)) else days
    in_doubt = bool(options and rivals)
    options = (options + rivals) or days
    if not options:
        raise InputError(
            Notice(
                "no_time",
                f"no column with a date was found. {_inventory(sample)}",
                Remedy(
                    "Name it with ", columns_setting(time="…"), ", or several as `[date, time]`."
                ),
            )
        )
    ranks = [_rank(option) for option in options]
    best = [option for option, rank in zip(options, ranks, strict=True) if rank == max(ranks)]
    if len(best) > 1 or in_doubt:
        raise InputError(
            Notice(
                "several_times",
                "several columns could hold the event's time: "
                f"{short_list((' + '.join(option.values()) for option in options), 12)}.",
                Remedy("Choose with ", columns_setting(time="…"), "."),
            )
        )
    added = {part: names[0] for part in ADDED_PARTS if (names := _named(sample, part))}
    if not hours and best[0] in days and (seconds := _named(sample, "second")):
        added.setdefault("second_of_day", seconds[0])
    return best[0] | added


def _rank(option: dict[str, str]) -> tuple[bool, bool, int]:
    """Plain names beat qualified ones, and a whole time beats parts that were derived from it."""
    plain = all(meaning(name) for name in option.values())
    nesting = max(name.count(".") for name in option.values())
    return plain, plain and not {"year", "hour"} & set(option), -nesting if plain else 0


def _named(sample: Sample, kind: str) -> list[str]:
    """The least nested of the columns whose name means `kind`."""
    names = [name for name in sample if meaning(name) == kind]
    depth = min((name.count(".") for name in names), default=0)
    return [name for name in names if name.count(".") == depth]


def _split_parts(sample: Sample, parts: tuple[str, ...]) -> dict[str, str]:
    found = {}
    for part in parts:
        if len(names := _named(sample, part)) != 1:
            break
        found[part] = names[0]
    if list(found) == ["hour"] and _mostly(sample[found["hour"]], _CLOCK_TEXT):
        return {}
    return found


def _clock_parts(name: str, sample: Sample) -> dict[str, str]:
    # "Heure" and "hora" name both a clock time and a whole hour.
    if _mostly(sample[name], re.compile(r"\d\d?$")):
        return {"hour": name} | _split_parts(sample, _CLOCK[1:])
    return {"clock": name}


def _given_parts(names: list[str], sample: Sample) -> dict[str, str]:
    """A date, or year, month and day; then a clock time, or hour, minute, second, nanosecond."""
    by_meaning = {meaning(name): name for name in names}
    added = {part: by_meaning[part] for part in ADDED_PARTS if part in by_meaning}
    rest = [name for name in names if name not in added.values()] or names
    if set(_CALENDAR) <= set(by_meaning):
        parts = {part: by_meaning[part] for part in _CALENDAR}
    elif len(rest) >= len(_CALENDAR) and _mostly(sample[rest[0]], re.compile(r"\d{4}(\.0)?$")):
        parts = dict(zip(_CALENDAR, rest, strict=False))
    else:
        parts = {"date": next((n for n in rest if not _mostly(sample[n], _CLOCK_TEXT)), rest[0])}
    rest = [name for name in rest if name not in parts.values()]
    if len(rest) > _MOST_CLOCK_COLUMNS:
        raise InputError(
            Notice(
                "too_many_time_columns",
                Setting("columns", text="`columns.time`"),
                " lists too many columns. Give the date (or year, month, day), then the "
                "time (or hour, minute, second, nanosecond).",
            )
        )
    if len(rest) == 1 and meaning(rest[0]) == "second":
        return parts | {"second_of_day": rest[0]} | added
    if len(rest) == 1 and "hour" not in _clock_parts(rest[0], sample):
        return parts | {"clock": rest[0]} | added
    return parts | dict(zip((*_CLOCK, "nanosecond"), rest, strict=False)) | added


def _mostly(cells: list[str], pattern: re.Pattern[str]) -> bool:
    filled = [cell for cell in cells if cell][:_JUDGED_ROWS]
    return 2 * sum(bool(pattern.match(cell)) for cell in filled) > len(filled)


def time_kind(name: str, cells: list[str], date_format: str | None) -> str | None:
    """What most of the values are: "stamp", "midnight" (stamps at 00:00), "date" or "clock"."""
    if meaning(name) in ADDED_PARTS:
        return None
    filled = [cell for cell in cells if cell]
    named = meaning(name) == "time" or bool(_TIME_WORD.search(" ".join(words(name))))
    if _mostly(filled, _CLOCK_TEXT) and not (date_format or "").startswith(("%H", "%I", "%T")):
        return "clock"
    if named and date_format is None and (epoch_unit(filled) or Epoch.parse(name)):
        return "stamp"
    kinds: Counter[str] = Counter()
    for cell in filled[:_JUDGED_ROWS]:
        # Identifiers are runs of digits too.
        if named or not re.fullmatch(r"[\d.]+", cell) or cell.count(".") == 2:
            match = match_shape(cell.encode().translate(TO_SHAPE).decode(), date_format)
            if match:
                kinds["stamp" if match.groupdict().get("hour") else "date"] += 1
    if 2 * kinds.total() <= len(filled[:_JUDGED_ROWS]):
        return None
    if not kinds["stamp"]:
        return "date"
    midnight = re.compile(r"[ T]0?0:00(:00(\.0+)?)?Z?$")
    return "midnight" if all(midnight.search(cell) for cell in filled) else "stamp"


def _inventory(sample: Sample) -> str:
    if all(name.isdecimal() for name in sample):
        first = (f"{name} ('{shorten(cells[0], 30)}')" for name, cells in sample.items())
        return f"It has no header, so its columns go by number: {short_list(first, 30)}."
    return f"Its columns are: {short_list(sample, 40)}."


def find_count(sample: Sample, given: str | None, used: set[str]) -> tuple[str | None, list[str]]:
    """The column of counts, or else those that might be it. `used` have another role."""
    if given:
        is_none = given.lower() == NO_COUNT and given not in sample
        return None if is_none else resolve(given, sample, "columns.count"), []
    texts = {name: " ".join(words(uncut(name))) for name in sample if name not in used}
    # Optical sensors make a flash of groups, and those of "events".
    is_optical = any("group" in text for text in texts.values())
    possible = [
        name
        for name, text in texts.items()
        if (_POSSIBLE.search(text) or _PLAIN.fullmatch(text.replace(" ", "")))
        and not NO_EVENTS.search(text)
        and not (is_optical and "event" in text)
        and _holds_amounts(sample[name], may_number_rows=not re.search(_COUNT, text))
    ]
    # A count of strokes is never plain: it may be a flash's multiplicity.
    own = {name: "".join(words(uncut(name).split(".")[-1])) for name in possible}
    plain = [name for name in possible if _PLAIN.fullmatch(own[name]) and any(sample[name])]
    if len(plain) > 1:
        raise InputError(
            Notice(
                "several_counts",
                f"several columns could hold the number of events: {short_list(plain)}.",
                Remedy(
                    "Choose with ",
                    columns_setting(count="…"),
                    ", or give ",
                    columns_setting(count=NO_COUNT),
                    ".",
                ),
            )
        )
    return (plain[0], []) if plain else (None, possible)


def parse_counts(column: pa.Array) -> np.ndarray:
    """NaN where unreadable. 1,200 and 1.200 are thousands only among plainly whole numbers."""
    texts = as_text(column)
    is_plain = as_mask(pc.ascii_is_decimal(texts))
    if not is_plain.all():
        is_grouped = as_mask(pc.match_substring_regex(texts, _THOUSANDS))
        has_decimals = as_mask(pc.match_substring_regex(texts, r"\d[.,]\d")) & ~is_grouped
        marks = f"{_BLANKS}.," if is_plain.any() and not has_decimals.any() else _BLANKS
        texts = pc.if_else(is_grouped, pc.replace_substring_regex(texts, f"[{marks}]", ""), texts)
    return parse_numbers(texts)


def _holds_amounts(cells: list[str], *, may_number_rows: bool) -> bool:
    numbers = parse_counts(pa.array([cell for cell in cells if cell], pa.string()))
    if may_number_rows and len(numbers) >= _FEWEST_ROW_NUMBERS and (np.diff(numbers) == 1).all():
        return False
    return bool(2 * np.sum(numbers >= 0) >= len(numbers))
