"""A dataset's grid, seasons, dates, regions and form as text, for people who write no YAML."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from zdsub.catalog.dataset import DatasetSpec, parse_day_start
from zdsub.catalog.events import checked_zone
from zdsub.catalog.regions import split_regions
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.grid import split_edges
from zdsub.model.options import MODEL_OPTIONS
from zdsub.text import shorten
from zdsub.uploads import regions

EXAMPLES = {
    "bounds": "2, 44.5, 8, 48",
    "step": "0.1",
    "observed": "2014, 2015-03-01..2015-10-31",
    "day_start": "12",
    "local_time": "America/Chicago",
    "seasons": "warm: 5-9; cold: 10-4",
    "regions": "Alps: 5.5, 44, 7.5, 46.5; Jura: 5.5, 46, 7, 47.5",
    "region_name": "NAME, STATE",
    "region_layer": "counties",
    "region_crs": "2154",
    "train": "2013, 2014",
    "test": "2015",
    "form": "additive",
}


def _listed(numbers: Iterable[float]) -> str:
    return ", ".join(f"{number:.10g}" for number in numbers)


def settings_of(spec: DatasetSpec) -> dict[str, str]:
    """The texts that `apply_settings` would read back."""
    observed = spec.events.observed if spec.events else None
    return {
        "bounds": _listed(spec.grid.bounds) if spec.grid else "",
        "step": _listed([spec.grid.step]) if spec.grid else "",
        "observed": DateRanges.parse(observed).to_text() if observed else "",
        "day_start": str(spec.day_start),
        "local_time": spec.local_time or "",
        "seasons": "; ".join(f"{name}: {_listed(each)}" for name, each in spec.seasons.items()),
        "regions": "; ".join(f"{name}: {_listed(box)}" for name, box in spec.regions.boxes.items()),
        **regions.file_settings(spec.regions.file),
        "train": spec.train.to_text() if spec.train else "",
        "test": spec.test.to_text() if spec.test else "",
        "form": spec.form,
    }


def setting_text(value: Any) -> str:
    """The value of a notice's `Setting`, as it is typed into a field or after a flag."""
    if isinstance(value, list):
        # A list in a list is a span of days.
        return ", ".join(
            "..".join(item) if isinstance(item, list) else setting_text(item) for item in value
        )
    return _listed([value]) if isinstance(value, float) else str(value)


def _box(text: str) -> list[float]:
    return list(split_edges(text))


def _months(text: str) -> list[int]:
    months: list[int] = []
    for part in text.split(","):
        ends = [int(end) for end in re.split("[-–]", part, maxsplit=1)]
        if not all(1 <= end <= 12 for end in ends):
            raise ValueError(part)
        months += [(ends[0] + step - 1) % 12 + 1 for step in range((ends[-1] - ends[0]) % 12 + 1)]
    return months


def _named(read: Callable[[str], Any]) -> Callable[[str], dict[str, Any]]:
    def read_all(text: str) -> dict[str, Any]:
        pairs = [part.rpartition(":") for part in text.split(";") if part.strip()]
        found = {name.strip(): read(value) for name, _, value in pairs}
        if "" in found or len(found) < len(pairs):
            raise ValueError(text)
        return found

    return read_all


def spans_of(dates: DateRanges) -> list[list[str]]:
    """As the key `observed` lists them."""
    return [[str(first), str(last)] for first, last in dates.ranges]


def day_start_of(text: str) -> int:
    try:
        return parse_day_start(text.strip() or 0)
    except ValueError as error:
        raise InputError(f"A day cannot start at '{shorten(text)}': {error}") from None


_READERS: dict[str, Callable[[str], Any]] = {
    "bounds": _box,
    "step": lambda text: float(text.replace(",", ".")),
    "observed": lambda text: spans_of(DateRanges.parse(text)),
    "day_start": day_start_of,
    "local_time": checked_zone,
    "seasons": _named(_months),
    "regions": _named(_box),
    "train": lambda text: DateRanges.parse(text).entries(),
    "test": lambda text: DateRanges.parse(text).entries(),
    "form": lambda text: MODEL_OPTIONS["form"].check("form", text.strip()),
}
_SECTIONS = {"bounds": "grid", "step": "grid", "observed": "events"}


def apply_settings(entry: dict[str, Any], texts: Mapping[str, str]) -> None:
    """Change an entry, as its YAML holds it. An empty text brings back the default."""
    file = split_regions(entry.get("regions") or {})[1]
    if changed := [key for setting, key in regions.SETTINGS.items() if setting in texts]:
        given = regions.file_keys(texts)
        if given and not file:
            raise InputError("It has no file of districts. Add one first.")
        file = {key: value for key, value in file.items() if key not in changed} | given
    for key, text in texts.items():
        if key in regions.SETTINGS:
            continue
        section = entry.setdefault(_SECTIONS[key], {}) if key in _SECTIONS else entry
        if not text.strip() and _SECTIONS.get(key) != "grid":
            section.pop(key, None)
            continue
        try:
            section[key] = _READERS[key](text)
        except InputError:
            raise
        except ValueError:
            raise InputError(
                f"Cannot read the {key} '{shorten(text)}'. Write it like this: {EXAMPLES[key]}"
            ) from None
    if file:  # The text of "regions" has only the boxes.
        regions.set_regions(entry, file=file)
