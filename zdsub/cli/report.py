"""zdsub report."""

from pathlib import Path
from typing import Any

import click

from zdsub.cli.options import (
    dataset_options,
    figure_workers,
    json_option,
    make_model_spec,
    model_options,
    selection_options,
    split_options,
    within_option,
    working_on,
)
from zdsub.cli.output import print_heading, print_json, print_warnings

_DAY = click.DateTime(["%Y-%m-%d"])


@click.command()
@dataset_options
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--format",
    "formats",
    type=click.Choice(["png", "svg", "pdf"]),
    multiple=True,
    default=["png"],
    show_default=True,
    help="Of the figures; may be repeated.",
)
@click.option(
    "--page",
    "pages",
    multiple=True,
    metavar="NAME",
    help="A page of the dashboard, such as prediction or sites; may be repeated. Default: all.",
)
@click.option(
    "--only",
    metavar="NAME",
    help="Write just this figure or table, such as prediction-maps. A wrong name lists them all.",
)
@selection_options
@click.option("--region", help="A region or district of the dataset, or box:WEST,SOUTH,EAST,NORTH.")
@click.option("--start", type=_DAY, metavar="DATE", help="The first day that is explored.")
@click.option("--end", type=_DAY, metavar="DATE", help="The last day that is explored.")
@click.option("--bandwidth", metavar="KM", help="Of the intensity in K and J. Default: automatic.")
@within_option
@split_options
@model_options()
@json_option
def report(
    out: Path, formats: tuple[str, ...], pages: tuple[str, ...], as_json: bool, **options: Any
) -> None:
    """Write a dataset's figures and tables, and one HTML page that holds them all.

    By default it is about the season and period with the most events. The region, dates and
    bandwidth narrow the figures that explore the events; they change no fit or score.

    The simulation study is not in it: see `zdsub study --out`.
    """
    only = options["only"]
    if only is not None and pages:
        raise click.UsageError("Give --only or --page, not both.")
    workers = figure_workers() if only is None else None
    make_model_spec(options)
    from zdsub.analysis.spec import complete_selection, covariate_names
    from zdsub.explore.clustering import parse_bandwidth
    from zdsub.figures.view import View
    from zdsub.files import write_together
    from zdsub.regions import Region
    from zdsub.report.document import PAGE_NAME, exhibit_files, report_files
    from zdsub.report.sections import named_exhibit, report_sections

    region = Region.parse(options["region"] or "")
    start, end = (options[name] and options[name].date() for name in ("start", "end"))
    bandwidth = parse_bandwidth(options["bandwidth"]) if options["bandwidth"] else None
    with working_on(options, revisits=True) as (workspace, dataset):
        selection = complete_selection(dataset, options["season"], options["period"])
        model_spec = make_model_spec(options | selection, dataset)
        if dataset.covariates:  # a mistyped name is an error, where no weather is only a gap
            covariate_names(dataset, model_spec)
        view = View(workspace, dataset, model_spec, region, start, end, bandwidth=bandwidth)
        view = view.but(within=options["within"] or view.within)
        if workers:
            sections = report_sections(view, [page.lower() for page in pages])
            files = report_files(view, sections, formats, workers=workers)
        else:
            files = exhibit_files(named_exhibit(view, only), formats)
        names = write_together(out, files)
    if as_json:
        print_json({"dataset": dataset.name, "simulated": dataset.simulated, "files": names})
    else:
        print_heading(dataset)
        if only:
            click.echo(f"Wrote {', '.join(str(out / name) for name in names)}")
        else:
            click.echo(f"Wrote {len(names)} files. Open {out / PAGE_NAME}")
    print_warnings([*dataset.warnings, *model_spec.notices])
