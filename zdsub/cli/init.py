"""`zdsub init`: draft a catalog entry from the files."""

import glob
import re
import shlex
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

from zdsub.cli.events import event_keys, event_options, read_report_lines
from zdsub.cli.output import print_warnings, progress_bar
from zdsub.errors import InputError

if TYPE_CHECKING:
    from zdsub.readers.events import Preview, ReadReport

_KEY = re.compile(r"`(columns|timezone|date_format|crs|keep|duplicates)(?:: \{?([^`}]*)\}?)?`")
_ZONE_OPTION = "also add their zone: --timezone -06:00, --timezone Europe/Paris or the like"
_ZONE_KEY = "set `timezone` in the entry, such as -06:00 or Europe/Paris"


@click.command()
@click.argument("events")
@click.argument("weather", metavar="WEATHER...", nargs=-1, required=True)
@click.option("--name", help="The dataset's name. Default: from the event file's.")
@click.option(
    "--catalog",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The catalog to create or add to. Default: ZDSUB_CATALOG, else ./data_catalog.yaml.",
)
@event_options
def init(
    events: str, weather: tuple[str, ...], name: str | None, catalog: Path | None, **options: Any
) -> None:
    """Draft a catalog entry from event files and weather files.

    EVENTS and each WEATHER is a file, a folder or a glob in quotes. The entry builds as it stands,
    and its comments list what else the files offer. No entry is ever overwritten.
    """
    from zdsub.ingest.catalog_draft import draft_dataset
    from zdsub.ingest.catalog_file import add_entry, catalog_to_extend, datasets_in
    from zdsub.ingest.entry_yaml import entry_lines, patterns_for, years_advice
    from zdsub.ingest.file_discovery import discover_files
    from zdsub.readers.events import load_events, preview_events
    from zdsub.readers.events.load import events_spec

    target, keys = catalog_to_extend(catalog), event_keys(**options)
    files = discover_files(events, weather)
    name = _settle_name(name, files.events, list(datasets_in(target)))
    spec = events_spec(path=[glob.escape(str(file)) for file in files.events], **keys)
    preview = preview_events(files.events[0])
    with progress_bar(), TemporaryDirectory(dir=_scratch_home()) as scratch:
        try:
            frame, read_report = load_events(spec)
        except InputError as error:
            advice = _columns_advice(preview, keys), _zone_advice(preview, keys, _ZONE_OPTION)
            raise InputError("\n".join([_as_options(str(error)), *filter(None, advice)])) from None
        draft = draft_dataset(frame, files.weather, Path(scratch))

    path = patterns_for(files.events, files.events, target.parent)
    columns = _found_columns(read_report) | keys.pop("columns", {})
    section = {"path": path} | ({"columns": columns} if columns else {}) | keys
    lines = entry_lines(name, draft, section, target.parent)
    add_entry(target, name, lines)
    click.echo("\n".join(lines))
    for line in read_report_lines(read_report, len(frame)):
        click.echo(line, err=True)
    zone = _zone_advice(preview, keys, _ZONE_KEY)
    print_warnings(filter(None, [*files.warnings, *draft.warnings, zone, years_advice(draft)]))
    where = f" --catalog {shlex.quote(str(catalog))}" if catalog else ""
    click.echo(
        f"\nAdded {name} to {target}. Read it over, then:\n"
        f"  zdsub build {shlex.quote(name)}{where}\n  zdsub serve{where}",
        err=True,
    )


def _scratch_home() -> Path | None:
    """Archives unpack beside the stores where possible: the system's folder may be in memory."""
    from zdsub.voxels.home import home

    try:
        home().mkdir(parents=True, exist_ok=True)
        TemporaryDirectory(dir=home()).cleanup()
    except OSError:
        return None
    return home()


def _settle_name(name: str | None, events: list[Path], taken: list[str]) -> str:
    from zdsub.ingest.catalog_file import check_new_name, name_from

    if name is None:
        name = name_from(events[0].name if len(events) == 1 else events[0].parent.name)
    try:
        check_new_name(name, taken)
    except InputError as error:
        raise InputError(f"{error} Give it with --name.") from None
    return name


def _found_columns(read_report: "ReadReport") -> dict[str, Any]:
    """The columns that were used, if all files agree and the layout does not fix them itself."""
    files = [file for file in read_report.files if file.time]
    readings = {(tuple(file.time), file.lon, file.lat) for file in files}
    if len(readings) != 1 or not all(file.layout.startswith("text") for file in files):
        return {}
    time, lon, lat = readings.pop()
    # Naming x and y would silence the warning that they may not be degrees.
    position = {} if str(lon).lower() == "x" else {"lon": lon, "lat": lat}
    return {"time": time} | position


def _as_options(message: str) -> str:
    """A message about the catalog's keys, in terms of this command's options."""

    def option(match: re.Match[str]) -> str:
        value = (match[2] or "").replace(": ", "=").replace(", ", ",")
        return f"--{match[1].replace('_', '-')} {value}".strip()

    return _KEY.sub(option, message)


def _columns_advice(preview: "Preview", keys: dict[str, Any]) -> str:
    if preview.lon or "lon" in keys.get("columns", {}) or not preview.positions:
        return ""
    time = f"time={','.join(preview.time)}," if preview.time else ""
    choices = [
        f"--columns {shlex.quote(f'{time}lon={lon},lat={lat}')}"
        for lon, lat in preview.positions[:3]
    ]
    return f"Going by their names, add: {'  or: '.join(choices)}"


def _zone_advice(preview: "Preview", keys: dict[str, Any], remedy: str) -> str:
    if "timezone" in keys or not preview.needs_zone or not preview.time:
        return ""
    return f"The times carry no offset, and are taken as UTC. If they are local, {remedy}."
