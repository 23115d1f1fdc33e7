"""`zdsub fetch`: download lightning and ERA5, and add a catalog entry."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

from zdsub.cli.events import as_options, event_keys, event_options
from zdsub.cli.init import catalog_to_extend_option, init, print_next_steps, scratch_home
from zdsub.cli.options import refuse_options
from zdsub.cli.output import print_warnings, progress_bar
from zdsub.errors import FetchError, InputError

if TYPE_CHECKING:
    from zdsub.date_ranges import DateRanges
    from zdsub.fetch.dataset import Download
    from zdsub.grid import Bounds


@click.command()
@click.argument("name", required=False)
@click.option("--bounds", metavar="W,S,E,N", help="The box, in degrees: -103,33,-94,42.")
@click.option("--years", help="Such as 2022-2024, or ranges of dates: 2022-05-01..2022-09-30.")
@click.option(
    "--events",
    metavar="PATH",
    help="Your own strikes: a file, a folder or a glob in quotes. Only ERA5 is then fetched.",
)
@click.option(
    "--lightning",
    type=click.Choice(["nldn", "wglc"]),
    help="Default: NOAA's NLDN tiles inside the contiguous United States, and the WGLC elsewhere.",
)
@click.option(
    "--era5",
    type=click.Choice(["earthmover", "cds"]),
    help="Default: Earthmover's copy, or the Climate Data Store under Python 3.11.",
)
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where the files go. Default: fetched/, beside the catalog.",
)
@catalog_to_extend_option
@click.option("--dry-run", is_flag=True, help="Say how large the download is, and stop.")
@click.option("--check", is_flag=True, help="Try each source with a few bytes, and stop.")
@event_options
def fetch(
    name: str | None,
    bounds: str | None,
    years: str | None,
    events: str | None,
    lightning: str | None,
    era5: str | None,
    folder: Path | None,
    catalog: Path | None,
    dry_run: bool,
    check: bool,
    **reading: Any,
) -> None:
    """Download free lightning and ERA5, and add the dataset NAME to the catalog.

    If it is interrupted, run it again: it goes on where it stopped. It has been run only against
    stand-ins for the providers, so start with --check.
    """
    if check:
        _check_sources(era5)
        return
    from zdsub.date_ranges import DateRanges
    from zdsub.fetch.dataset import plan_dataset, plan_weather
    from zdsub.grid import parse_bounds
    from zdsub.ingest.catalog_file import catalog_to_extend, check_new_name, datasets_in

    if not name or not (events or (bounds and years)):
        raise InputError(
            "Give a name, and either --bounds and --years or your own --events, as in "
            "`zdsub fetch plains --bounds -103,33,-94,42 --years 2022-2024`."
        )
    if events:
        refuse_options(("lightning",), "fetches lightning, and --events brings your own")
    else:
        refuse_options(tuple(reading), "is for your own --events")
    target = catalog_to_extend(catalog)
    check_new_name(name, datasets_in(target))
    folder = folder.absolute() if folder else target.parent / "fetched"
    box, days = parse_bounds(bounds) if bounds else None, DateRanges.parse(years or "all")
    with progress_bar():
        if events:
            extent, observed = _extent_of(events, event_keys(**reading), days)
            download = plan_weather(box or extent, observed, folder, era5)
        else:
            assert box is not None
            download = plan_dataset(box, days, folder, lightning, era5)
    click.echo(download.statement(), err=True)
    print_warnings(download.warnings)
    if dry_run:
        return
    with progress_bar():
        download.fetch()
    if events:
        files = {"events": events, "fetched": download}
        entry = {"name": name, "catalog": catalog, "form": "additive", "forecast": "ifs"}
        click.get_current_context().invoke(init, **files, **entry, **reading)
    else:
        _add_entry(download, name, target)
        print_next_steps(name, target, catalog)


def _extent_of(
    events: str, keys: dict[str, Any], days: "DateRanges"
) -> tuple["Bounds", "DateRanges"]:
    """The box of the user's events, and those of the days on which they were observed."""
    from zdsub.ingest.found_files import discover_files, find_events
    from zdsub.voxels.event_placement import require_events

    with TemporaryDirectory(dir=scratch_home()) as scratch:
        try:
            found = find_events(discover_files(events, ()).events, keys, Path(scratch))
            require_events(len(found.times))
        except InputError as error:
            raise InputError(as_options(error.notice)) from None
        observed = found.observed()[0]
        if not observed & days:
            raise InputError(f"The events are of {observed}, and --years gives {days}.")
        return found.grid(None).bounds, observed & days


def _add_entry(download: "Download", name: str, target: Path) -> None:
    from zdsub.fetch.dataset import draft_entry
    from zdsub.ingest.catalog_file import add_entry
    from zdsub.ingest.entry_yaml import years_advice

    events, weather = ([p.path for p in each] for each in (download.events, download.weather))
    with progress_bar(), TemporaryDirectory(dir=scratch_home()) as scratch:
        lines, draft = draft_entry(download, name, events, weather, target.parent, Path(scratch))
    add_entry(target, name, lines)
    click.echo("\n".join(lines))
    print_warnings(filter(None, [*draft.warnings, years_advice(draft)]))


def _check_sources(source: str | None) -> None:
    from zdsub.fetch import era5, ifs, nldn, wglc

    weather = era5.SOURCES[source or era5.usual_source()]
    checks = [(each.SERVICE, each.check) for each in (nldn, wglc, ifs)]
    checks.append((weather.service, weather.check))
    failures = 0
    for service, check in checks:
        try:
            with service.trying_once():
                click.echo(f"OK      {service.name}: {check()}")
        except FetchError as error:
            failures += 1
            click.echo(f"FAILED  {error.notice.values.get('finding', error)}")
    if failures:
        raise FetchError(f"{failures} of {len(checks)} sources did not answer as expected.")
