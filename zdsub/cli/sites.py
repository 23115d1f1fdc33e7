"""zdsub sites."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from zdsub.cli.options import dataset_options, json_option, working_on
from zdsub.cli.output import print_json, print_warnings
from zdsub.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from zdsub.voxels.dataset import Dataset

_MOST_INDENTED = 100  # sites; nobody reads more by eye


@click.command()
@dataset_options
@click.option("--at", multiple=True, metavar="LON,LAT", help="A site. Repeat it for several.")
@click.option(
    "--sites",
    "file",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A table of name, lon and lat.",
)
@click.option(
    "--radius",
    type=float,
    default=5.0,
    show_default=True,
    metavar="KM",
    help="An event within this distance makes a thunderstorm day.",
)
@click.option(
    "--years",
    multiple=True,
    metavar="DATES",
    help="Years such as 2013,2014, or ranges such as 2015-06-01..2015-07-31. Default: all.",
)
@json_option
def sites(
    at: tuple[str, ...],
    file: Path | None,
    radius: float,
    years: tuple[str, ...],
    as_json: bool,
    **options: Any,
) -> None:
    """Print sites' density, thunderstorm days and chance of an event, as CSV.

    It needs no weather.
    """
    if not at and file is None:
        raise InputError("Give a site with --at LON,LAT, or a table of them with --sites FILE.")
    import pandas as pd

    from zdsub.date_ranges import DateRanges
    from zdsub.sites.discs import check_radius
    from zdsub.sites.record import record_summary
    from zdsub.sites.site_list import as_sites, parse_site, read_sites
    from zdsub.sites.table import site_table, site_warnings

    radius, dates = check_radius(radius), DateRanges.parse(",".join(years) or "all")
    lists = [as_sites([parse_site(text) for text in at])] if at else []
    lists += [read_sites(file)] if file else []
    with working_on(options) as (workspace, dataset):
        table = site_table(workspace, dataset, pd.concat(lists), radius, dates)
        record = record_summary(workspace, dataset, dates)
    if table["density"].isna().all():
        raise InputError("\n".join(site_warnings(table)))
    doubts = dataset.manifest.build_report.warnings + lists[-1].attrs.get("warnings", [])
    warnings = doubts + record.notes + site_warnings(table)
    if as_json:
        print_json(
            {
                "dataset": dataset.name,
                "simulated": dataset.simulated,
                "event_name": dataset.spec.event_name,
                "years": record.dates.entries(),
                "observed_years": record.length_years,
                "warnings": warnings,
                "sites": _describe(table),
            },
            compact=len(table) > _MOST_INDENTED,
        )
    else:
        _print_csv(table, dataset, str(record.dates))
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
    monthly = {name: month_columns(name) for name in names}
    sites = []
    for row in table.to_dict("records"):
        site = {str(key): value for key, value in row.items()}
        for name in names:
            site[f"{name}_interval"] = [site.pop(f"{name}_low"), site.pop(f"{name}_high")]
        site["months"] = [
            {"month": month + 1} | {name: site.pop(monthly[name][month]) for name in names}
            for month in range(12)
        ]
        sites.append(site)
    return sites


def _print_csv(table: "pd.DataFrame", dataset: "Dataset", years: str) -> None:
    from zdsub.figures.wording import events_word, footer
    from zdsub.report.csv_table import table_csv

    source = footer(dataset, f"{events_word(dataset)}, {years}")
    text = table_csv(table, source)
    click.echo(text.encode(), nl=False)  # as bytes, so that names survive any terminal's encoding
