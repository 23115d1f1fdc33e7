"""zdsub sites."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from zdsub.cli.events import as_options
from zdsub.cli.options import dataset_options, json_option, working_on
from zdsub.cli.output import print_json, print_warnings
from zdsub.errors import InputError
from zdsub.pairs import parse_columns

if TYPE_CHECKING:
    import pandas as pd

    from zdsub.voxels.dataset import Dataset

_MOST_INDENTED = 100  # sites; nobody reads more by eye


@click.command()
@dataset_options
@click.option("--at", multiple=True, metavar="LON,LAT", help="A site. Repeat it for several.")
@click.option(
    "--sites",
    "files",
    type=click.Path(path_type=Path),
    multiple=True,
    metavar="FILE",
    help="A table of name, lon and lat, or a GIS file of points, lines and polygons. A height "
    "column adds direct strikes. May be repeated.",
)
@click.option(
    "--columns",
    multiple=True,
    metavar="ROLE=NAME",
    help="Columns that a list's header leaves open: name=farm,lon=x,lat=y,height=tip.",
)
@click.option("--crs", help="Coordinate system of a list's projected positions, such as EPSG:2154.")
@click.option(
    "--radius",
    type=float,
    default=5.0,
    show_default=True,
    metavar="KM",
    help="An event within this distance of a point or a line makes a thunderstorm day.",
)
@click.option(
    "--years",
    multiple=True,
    metavar="DATES",
    help="Years such as 2013,2014, or ranges such as 2015-06-01..2015-07-31. Default: all.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write a report (.pdf) or the table (.csv), in place of printing the table.",
)
@json_option
def sites(
    at: tuple[str, ...],
    files: tuple[Path, ...],
    columns: tuple[str, ...],
    crs: str | None,
    radius: float,
    years: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Print sites' density, thunderstorm days and chance of an event, as CSV.

    It needs no weather. Lines, polygons and heights add columns, and a row for all sites together.
    """
    if not at and not files:
        raise InputError("Give a site with --at LON,LAT, or a table of them with --sites FILE.")
    if (columns or crs) and not files:
        raise InputError("--columns and --crs are for the lists of --sites. --at takes degrees.")
    if out and out.suffix.lower() not in (".pdf", ".csv"):
        raise InputError(f"--out must end in .pdf or .csv, and '{out}' does not.")
    if out and out.exists() and any(file.exists() and out.samefile(file) for file in files):
        raise InputError(f"--out would overwrite the list of sites, '{out}'. Choose another name.")
    from zdsub.date_ranges import DateRanges
    from zdsub.files import write_whole
    from zdsub.sites.discs import check_radius
    from zdsub.sites.record import record_summary
    from zdsub.sites.site_list import (
        as_sites,
        joined_lists,
        list_keys,
        list_name,
        parse_site,
        read_sites,
    )
    from zdsub.sites.table import site_table, site_warnings, table_warnings

    radius, dates = check_radius(radius), DateRanges.parse(",".join(years) or "all")
    typed = [as_sites([parse_site(text) for text in at])] if at else []
    try:
        keys = list_keys(parse_columns(columns), crs)
        listed = joined_lists([*typed, *(read_sites(file, keys=keys) for file in files)])
    except InputError as error:
        raise InputError(as_options(error.notice)) from None
    with working_on(options) as (workspace, dataset):
        table = site_table(workspace, dataset, listed, radius, dates)
        record = record_summary(workspace, dataset, dates)
        if table["density"].isna().all():
            raise InputError("\n".join(site_warnings(table)))
        if out and out.suffix.lower() == ".pdf":
            from zdsub.figures.sites_group import GroupStatistics
            from zdsub.figures.view import View
            from zdsub.report.site_report import group_report

            view = View(workspace, dataset, radius=radius, years=dates)
            name = list_name([file.name for file in files])
            write_whole(out, group_report(GroupStatistics(view, listed, name)))
        elif out:
            write_whole(out, _csv(table, dataset, str(record.dates)))
    doubts = dataset.manifest.build_report.warnings + list(
        map(as_options, listed.attrs["warnings"])
    )
    warnings = list(dict.fromkeys(doubts + record.notes + table_warnings(dataset, table)))
    if as_json:
        rows = _describe(table)
        group = {"group": rows.pop()} if rows[-1].get("kind") == "group" else {}
        about = {
            "dataset": dataset.name,
            "simulated": dataset.simulated,
            "event_name": dataset.spec.event_name,
            "years": record.dates.entries(),
            "observed_years": record.length_years,
            "warnings": warnings,
            "sites": rows,
        }
        written = {"out": str(out)} if out else {}
        print_json(about | group | written, compact=len(table) > _MOST_INDENTED)
    elif out:
        click.echo(f"Wrote {out}.")
    else:  # as bytes, so that names survive any terminal's encoding
        click.echo(_csv(table, dataset, str(record.dates)), nl=False)
    mark = " [Simulated data]" if dataset.simulated else ""
    click.echo(
        f"{dataset.name}{mark}: {record.dates}. An event is one {dataset.spec.event_name}.",
        err=True,
    )
    print_warnings(warnings)


def _describe(table: "pd.DataFrame") -> list[dict[str, Any]]:
    """Intervals become pairs, and the monthly columns a list."""
    from zdsub.sites.estimates import month_columns

    names = [name.removesuffix("_low") for name in table.columns if name.endswith("_low")]
    monthly = {name: month_columns(name) for name in names if f"{name}_01" in table}
    sites = []
    for row in table.to_dict("records"):
        site = {str(key): value for key, value in row.items()}
        for name in names:
            site[f"{name}_interval"] = [site.pop(f"{name}_low"), site.pop(f"{name}_high")]
        site["months"] = [
            {"month": month + 1} | {name: site.pop(monthly[name][month]) for name in monthly}
            for month in range(12)
        ]
        sites.append(site)
    return sites


def _csv(table: "pd.DataFrame", dataset: "Dataset", years: str) -> bytes:
    from zdsub.figures.wording import events_word, footer
    from zdsub.report.csv_table import table_csv

    source = footer(dataset, f"{events_word(dataset)}, {years}")
    return table_csv(table, source).encode()
