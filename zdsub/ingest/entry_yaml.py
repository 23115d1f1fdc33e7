"""A draft as the commented YAML of a catalog entry. Whatever the files say stays text."""

import glob
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from zdsub.catalog.yaml_document import flow_yaml
from zdsub.ingest.catalog_draft import Draft
from zdsub.periods import days_text
from zdsub.text import shorten

_MOST_SPARE_LINES = 40


def years_advice(draft: Draft) -> str:
    """What to know if the model cannot be scored on a year of its own; else empty."""
    if not draft.candidates:
        return (
            "There is no weather, so the dataset can only be explored. To fit a model, add weather "
            "files for the same region and dates."
        )
    if not draft.train:
        return (
            "No event falls in a period with weather, so the dataset can only be explored. To fit "
            "a model, add weather for the events' dates."
        )
    year = max(draft.events_by_year, key=draft.events_by_year.__getitem__)
    if draft.holds_out_weeks:
        return (
            f"Only {year} has enough of both events and weather, so whole weeks are held out for "
            "testing: every fourth one. Another year's files would give a sterner test."
        )
    if draft.test:
        return ""
    return (
        "Too few weeks have both events and weather for some to be held out, so scores and "
        "predicted maps are in-sample. For a true test, add the files of more days."
    )


def patterns_for(files: Sequence[Path], harmless: Collection[Path], folder: Path) -> Any:
    """A `path` for `files`, seen from `folder`: globs, where they match no more than `harmless`."""
    groups: dict[tuple[Path, str], list[str]] = {}
    for file in files:
        groups.setdefault((file.parent, file.suffix), []).append(file.name)
    patterns = []
    for (parent, suffix), names in groups.items():
        # Less any date that they share, so that another year's files will match too.
        start = re.sub(r"\d[\d_.-]*$", "", os.path.commonprefix(names))  # noqa: RUF071
        wide = f"{glob.escape(start.removesuffix(suffix))}*{glob.escape(suffix)}"
        matched = {parent / name for name in glob.glob(wide, root_dir=parent)}  # noqa: PTH207
        fits = len(names) > 1 and {parent / name for name in names} <= matched <= set(harmless)
        place = parent.relative_to(folder) if parent.is_relative_to(folder) else parent
        for name in [wide] if fits else map(glob.escape, names):
            pattern = (Path(glob.escape(str(place))) / name).as_posix()
            patterns.append(f"./{pattern}" if pattern.startswith("~") else pattern)
    return patterns[0] if len(patterns) == 1 else patterns


def entry_lines(
    name: str, draft: Draft, events: Mapping[str, Any], folder: Path, **first: Any
) -> list[str]:
    """The entry for a catalog in `folder`. `events` are its keys; `first`, those that lead."""
    grid = draft.grid
    credits = first.pop("credits", ())
    body = [f"{key}: {flow_yaml(text)}" for key, text in first.items()]
    if credits:
        body += ["credits:", *(f"  - {flow_yaml(credit)}" for credit in credits)]
    if "event_name" not in first:
        body.append("# event_name: strike  # the word for one event in labels")
    body += ["events:", *_indented(_event_lines(draft, events))]
    if draft.candidates:
        body += ["covariates:", *_indented(_covariate_lines(draft, folder))]
    else:
        body += ["# covariates:", "#   cape: {path: era5/*.nc, variable: cape, transform: sqrt}"]
    body += [
        f"# {grid.n_lon} x {grid.n_lat} cells over the events. Bounds are the outer edges: west, "
        "south, east, north.",
        "# Keep them inside the area that was observed: a cell without events counts as calm.",
        f"grid: {flow_yaml({'bounds': grid.bounds, 'step': grid.lon_step})}",
        f"period_hours: {draft.period_hours}",
        *_day_lines(draft),
    ]
    counts = "; ".join(f"{year}: {count:,}" for year, count in draft.events_by_year.items())
    if counts:
        body.append(f"# Events with weather. {counts}")
    for key, dates in (("train", draft.train), ("test", draft.test)):
        entries = dates.entries()
        if any(isinstance(entry, str) for entry in entries):
            body += [f"{key}:", *(f"  - {entry}" for entry in entries)]
        else:
            body.append(f"{key}: {flow_yaml(entries)}" if entries else f"# {key}: [YEAR]")
    if advice := years_advice(draft):
        body += [f"# {sentence}" for sentence in re.split(r"(?<=\.) ", advice)]
    return [f"{flow_yaml(name)}:", *_indented(body)]


def _indented(lines: Iterator[str] | list[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _day_lines(draft: Draft) -> Iterator[str]:
    """A key that is not set stands behind a #, with the value that seems to suit."""
    if start := draft.day_start or (draft.day_advice and draft.day_advice.day_start):
        yield f"{'' if draft.day_start else '# '}day_start: {start}  # {days_text(start)}"
    if zone := draft.local_time or draft.likely_zone:
        remark = "labels give its hours beside UTC"
        yield f"{'' if draft.local_time else '# '}local_time: {flow_yaml(zone)}  # {remark}"


def _event_lines(draft: Draft, events: Mapping[str, Any]) -> Iterator[str]:
    yield from (f"{key}: {flow_yaml(value)}" for key, value in events.items())
    if "variable" in events or "observed" in events:  # a grid says itself when it was observed
        return
    if "timezone" not in events:
        yield "# timezone: Europe/Paris  # for times that carry no offset; UTC otherwise"
    spans = [f"[{first}, {last}]" for first, last in draft.observed.ranges]
    if draft.why_observed:
        yield "observed:  # the days that seem to have data; all others are left out"
        yield from (f"  - {span}" for span in spans)
    else:
        yield f"# observed: [{spans[0]}]  # assumed; to leave out outages, list several spans"


def _covariate_lines(draft: Draft, folder: Path) -> Iterator[str]:
    weather = {file for candidate in draft.candidates.values() for file in candidate.files}
    path = cache(lambda files: patterns_for(files, weather, folder))

    def line(name: str) -> str:
        candidate = draft.candidates[name]
        keys = ({"path": path(candidate.files)} if candidate.files else {}) | candidate.keys
        remark = candidate.description
        if name in draft.refused and name not in draft.chosen:
            remark += f". Not chosen: {draft.refused[name]}"
        return f"{flow_yaml(name)}: {flow_yaml(keys)}  # {shorten(remark, 400)}"

    yield from map(line, draft.chosen)
    spare = [name for name in draft.candidates if name not in draft.chosen]
    if spare:
        yield "# Also available. Remove the # to use one:"
    yield from (f"# {line(name)}" for name in spare[:_MOST_SPARE_LINES])
    unlisted = {
        draft.candidates[name].keys.get("variable", name) for name in spare[_MOST_SPARE_LINES:]
    }
    if unlisted:
        more = shorten(", ".join(sorted(unlisted)), 600)
        yield f"# And {len(spare) - _MOST_SPARE_LINES:,} more fields or levels, of: {more}"
