"""`zdsub init`: draft a catalog entry from the files."""

import shlex
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

from zdsub.cli.events import as_options, event_keys, event_options, read_report_lines
from zdsub.cli.options import region_file_options
from zdsub.cli.output import print_warnings, progress_bar
from zdsub.errors import InputError
from zdsub.model.options import FORMS
from zdsub.notices import Notice, Remedy, Setting, worded
from zdsub.text import short_list

if TYPE_CHECKING:
    from zdsub.fetch.dataset import Download
    from zdsub.readers.events import ReadReport
    from zdsub.readers.regions import FoundRegions

_ZONE_DOUBT = Notice(
    "no_offset",
    "The times carry no offset, and are taken as UTC.",
    Remedy(
        "If they are local, also add their zone: ",
        Setting("timezone", "-06:00"),
        ", ",
        Setting("timezone", "Europe/Paris"),
        " or the like.",
    ),
)

catalog_to_extend_option = click.option(
    "--catalog",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The catalog to create or add to. Default: ZDSUB_CATALOG, else ./data_catalog.yaml.",
)


@click.command()
@click.argument("events")
@click.argument("weather", metavar="[WEATHER]...", nargs=-1)
@click.option("--name", help="The dataset's name. Default: from the event file's.")
@catalog_to_extend_option
@click.option("--variable", help="For gridded lightning: its name in the files.")
@click.option("--units", help="Its units, if the files lack them: count, 'km-2 min-1'.")
@click.option("--fill", type=float, help="What its missing values are: 0 if they mean calm.")
@click.option("--missing", type=float, multiple=True, help="A number that marks one, such as 9999.")
@click.option(
    "--form",
    type=click.Choice(list(FORMS)),
    help="The form of model that the dataset gets where none is chosen. Default: linear.",
)
@click.option(
    "--for",
    "forecast",
    type=click.Choice(["ifs"]),
    help="Choose only covariates that this forecast has too, for `zdsub predict --forecast`.",
)
@click.option(
    "--day-start",
    type=click.IntRange(-12, 12),
    default=0,
    metavar="HOURS",
    help="When a day starts, in hours after 00 UTC: 12 is the American convective day, and -9 "
    "Japan's local day. Default: 0.",
)
@click.option("--local-time", metavar="ZONE", help="Label hours in this zone too: Asia/Tokyo.")
@click.option(
    "--regions",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Districts: polygons as GeoJSON, a shapefile or a GeoPackage.",
)
@region_file_options
@event_options
def init(
    events: str,
    weather: tuple[str, ...],
    name: str | None,
    catalog: Path | None,
    form: str | None,
    regions: Path | None,
    day_start: int,
    local_time: str | None,
    forecast: str | None,
    fetched: "Download | None" = None,  # `zdsub fetch` brings the weather
    **options: Any,
) -> None:
    """Draft a catalog entry from event files and any weather files.

    EVENTS and each WEATHER is a file, a folder or a glob in quotes. The entry builds as it stands,
    and its comments list what else the files offer. No entry is ever overwritten.
    """
    from zdsub.catalog.events import checked_zone
    from zdsub.ingest.catalog_draft import draft_dataset
    from zdsub.ingest.catalog_file import add_entry, catalog_to_extend, datasets_in
    from zdsub.ingest.entry_yaml import entry_lines, patterns_for, years_advice
    from zdsub.ingest.found_files import discover_files, find_events, gridded_variables
    from zdsub.voxels.regions import polygons_on

    options["missing"] = list(options.get("missing") or ()) or None
    districts, district_keys = _read_districts(regions, options)
    target, keys = catalog_to_extend(catalog), event_keys(**options)
    local_time = checked_zone(local_time or "")
    if fetched:
        weather = tuple(str(piece.path) for piece in fetched.weather)
    files = discover_files(events, weather)
    name = _settle_name(name, files.events, list(datasets_in(target)))
    doubts = [_ZONE_DOUBT] if "timezone" not in keys and _needs_zone(files.events[0]) else []
    with progress_bar(), TemporaryDirectory(dir=scratch_home()) as folder:
        scratch, event_files, weather_files = Path(folder), files.events, files.weather
        try:
            found = find_events(event_files, keys, scratch)
            if grid := found.gridded:
                # The shell may have expanded the events' glob, and one file may hold both kinds.
                more = [f for f in weather_files if grid.name in gridded_variables(f, scratch)]
                event_files, weather_files = event_files + more, weather_files + files.both
                found = find_events(event_files, found.keys, scratch)
        except InputError as error:
            raise InputError("\n".join(map(as_options, [error.notice, *doubts]))) from None
        try:
            draft = draft_dataset(
                found.shifted(day_start), weather_files, scratch, for_ifs=bool(forecast)
            )
        except InputError as error:
            if not error.notice.code.startswith(("day_cuts", "no_calm_voxel")):
                raise
            raise InputError(as_options(error.notice)) from None
        draft.local_time = local_time

    keys, read_report = dict(found.keys), found.read_report
    path = patterns_for(event_files, event_files, target.parent)
    columns = _found_columns(read_report) | keys.pop("columns", {})
    section = {"path": path} | ({"columns": columns} if columns else {}) | keys
    first: dict[str, Any] = {"form": form} if form else {}
    if fetched:
        first["credits"] = fetched.credits
    if regions:
        file = [regions.absolute()]
        first["regions"] = {"path": patterns_for(file, file, target.parent), **district_keys}
    lines = entry_lines(name, draft, section, target.parent, **first)
    add_entry(target, name, lines)
    click.echo("\n".join(lines))
    for line in read_report_lines(read_report, found.frame):
        click.echo(line, err=True)
    print_warnings(filter(None, [*files.warnings, *draft.warnings, *doubts, years_advice(draft)]))
    if districts:
        click.echo(f"Districts: {districts}: {short_list(districts.shapes, 3)}.", err=True)
        kept, off_grid = polygons_on(draft.grid, districts.shapes)
        print_warnings(map(_as_region_options, [*districts.warnings_about(kept), *off_grid]))
    if draft.form_advice and not form:
        how = "To make it the default, add `form: additive` to the entry, as --form additive does."
        print_warnings([f"{draft.form_advice} {how}"])
    if advice := draft.day_advice:
        start = advice.day_start
        how = f"Add `day_start: {start}` to the entry, as --day-start {start} does."
        print_warnings([f"{advice.reason} {how}"])
    print_next_steps(name, target, catalog)


def print_next_steps(name: str, target: Path, catalog: Path | None) -> None:
    where = f" --catalog {shlex.quote(str(catalog))}" if catalog else ""
    click.echo(
        f"\nAdded {name} to {target}. Read it over, then:\n"
        f"  zdsub build {shlex.quote(name)}{where}\n  zdsub serve{where}",
        err=True,
    )


def _read_districts(
    path: Path | None, options: dict[str, Any]
) -> tuple["FoundRegions | None", dict[str, Any]]:
    """What the file holds, and its keys in the catalog. Takes its settings out of `options`."""
    from zdsub.readers.regions import read_regions
    from zdsub.uploads.regions import SETTINGS, file_keys

    keys = file_keys({setting: options.pop(setting) or "" for setting in SETTINGS})
    if path is None:
        if keys:
            raise InputError(f"--region-{next(iter(keys))} needs a file: give it with --regions.")
        return None, {}
    try:
        found = read_regions(path, **keys)
    except InputError as error:
        raise InputError(_as_region_options(error.notice)) from None
    return found, keys | ({"name": list(found.named_by)} if found.named_by else {})


def _as_region_options(notice: str) -> str:
    return worded(notice, lambda setting: f"--{setting.name.replace('_', '-')}")


def scratch_home() -> Path | None:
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
        raise InputError(error.notice.followed_by(" Give it with --name.")) from None
    return name


def _found_columns(read_report: "ReadReport") -> dict[str, Any]:
    """The columns that were used, if all files agree and the layout does not fix them itself."""
    files = [file for file in read_report.files if file.time]
    readings = {(tuple(file.time), file.lon, file.lat, file.count) for file in files}
    if len(readings) != 1 or not all(file.layout.startswith("text") for file in files):
        return {}
    time, lon, lat, count = readings.pop()
    # Naming x and y would silence the warning that they may not be degrees.
    position = {} if str(lon).lower() == "x" else {"lon": lon, "lat": lat}
    return {"time": time} | position | ({"count": count} if count else {})


def _needs_zone(file: Path) -> bool:
    from zdsub.readers.events import preview_events

    try:
        preview = preview_events(file)
    except InputError:
        return False
    return preview.needs_zone and bool(preview.time) and not preview.count
