"""`zdsub events`: show what zdsub understands of event files."""

import shlex
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from zdsub.cli.options import together
from zdsub.errors import InputError
from zdsub.notices import Setting, as_notice, worded
from zdsub.pairs import pairs_text, parse_columns, parse_keep

if TYPE_CHECKING:
    import pandas as pd

    from zdsub.readers.events import ReadReport

_ROWS_AT_ONCE = 200_000
_KEYS_WITH_OPTIONS = (
    "day_start",
    "columns",
    "timezone",
    "date_format",
    "crs",
    "keep",
    "duplicates",
    "variable",
    "units",
    "fill",
    "missing",
)


event_options = together(
    click.option(
        "--columns",
        multiple=True,
        metavar="ROLE=NAME",
        help="Columns that the header leaves open: time=date,hour,lon=x,lat=y,count=n.",
    ),
    click.option("--timezone", help="Zone of times without an offset: Europe/Paris, -06:00. [UTC]"),
    click.option(
        "--date-format", help="How dates are written, such as %d/%m/%Y or 'seconds since 2000'."
    ),
    click.option("--crs", help="Coordinate system of projected positions, such as EPSG:2154."),
    click.option(
        "--keep",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Keep only rows with these values: type=G,C, 'kA>=100' or size=1..2. 'all' keeps "
        "cloud discharges too.",
    ),
    click.option(
        "--duplicates",
        type=click.Choice(["keep", "drop"]),
        help="What to do with events at the same time and place. [keep]",
    ),
)


def event_keys(
    columns: tuple[str, ...], keep: tuple[str, ...], **options: str | None
) -> dict[str, Any]:
    """The catalog's `events` keys that `event_options` give."""
    filters = parse_keep(keep) if keep else None
    keys = {"columns": parse_columns(columns) or None, "keep": filters, **options}
    return {key: value for key, value in keys.items() if value is not None}


def as_options(message: str) -> str:
    """A notice about the catalog's keys, in terms of `event_options`. Give it `error.notice`."""
    return worded(message, _as_option)


def _as_option(setting: Setting) -> str:
    # Only advice is in backticks. Elsewhere a key says where a fault lies, and stays as it is.
    if setting.name not in _KEYS_WITH_OPTIONS or not str(setting).startswith("`"):
        return str(setting)
    flag, value = f"--{setting.name.replace('_', '-')}", setting.value
    if value is None:
        return flag
    if isinstance(value, list):
        return " ".join(f"{flag} {each}" for each in value)
    if isinstance(value, dict):
        value = pairs_text(value)
    return f"{flag} {value if '…' in str(value) else shlex.quote(str(value))}"


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@event_options
def events(files: tuple[str, ...], **options: Any) -> None:
    """Print event files as clean CSV: time (UTC), lon, lat, and count if they have one.

    What was understood and what was left out go to standard error. The options are the
    catalog's `events` keys.
    """
    from zdsub.readers.events.load import events_spec, load_events

    try:
        frame, read_report = load_events(events_spec(path=files, **event_keys(**options)))
    except InputError as error:
        raise InputError(as_options(error.notice)) from None
    for line in read_report_lines(read_report, frame):
        click.echo(as_options(line), err=True)
    for text in _csv_text(frame):
        click.echo(text)


def read_report_lines(read_report: "ReadReport", frame: "pd.DataFrame | None") -> Iterator[str]:
    """`frame` is None for a grid, which has no rows."""
    names: dict[str, str] = {}
    readings: Counter[str] = Counter()
    for file in read_report.files:
        if file.time:
            flag = f", flag = {file.flag}" if file.flag else ""
            flag += f", count = {file.count}" if file.count else ""
            roles = f"time = {' + '.join(file.time)}, lon = {file.lon}, lat = {file.lat}{flag}"
            reading = f"{file.layout}; {roles}"
            names.setdefault(reading, file.name)
            readings[reading] += 1
    for reading, count in readings.items():
        yield f"{names[reading]}{f' and {count - 1:,} more' if count > 1 else ''}: {reading}"
    yield from read_report.notes
    yield from (as_notice(warning).prefixed("Warning: ") for warning in read_report.warnings)
    if frame is None:
        return
    kept = frame["count"].sum() if "count" in frame else len(frame)
    yield f"Rows read: {read_report.read:,}. Events kept: {kept:,}."
    yield from (f"Left out, {reason}: {count:,}" for reason, count in read_report.left_out.items())


def _csv_text(frame: "pd.DataFrame") -> Iterator[str]:
    import pyarrow as pa
    import pyarrow.compute as pc

    yield ",".join(frame.columns)
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        rows = frame.iloc[start : start + _ROWS_AT_ONCE]
        time, *others = (
            pa.array(column.to_numpy()).cast(pa.string())
            for column in (
                rows["time"].dt.tz_localize(None),
                *(rows[name] for name in rows.columns[1:]),
            )
        )
        # Arrow always writes nine decimals, after a space.
        time = pc.utf8_rtrim(pc.utf8_rtrim(pc.replace_substring(time, " ", "T"), "0"), ".")
        lines = pc.binary_join_element_wise(
            pc.binary_join_element_wise(time, "Z", ""), *others, ","
        )
        yield "\n".join(lines.to_pylist())
