"""zdsub build."""

from typing import Any

import click

from zdsub.cli.options import dataset_options, json_option, working_on
from zdsub.cli.output import print_heading, print_json, print_table, print_warnings


@click.command()
@dataset_options
@click.option("--force", is_flag=True, help="Rebuild even if the inputs have not changed.")
@json_option
def build(force: bool, as_json: bool, **options: Any) -> None:
    """Build a dataset's voxel store, and say what was read, kept and left out."""
    with working_on(options, rebuild=force) as (_, dataset):
        build_report, grid = dataset.manifest.build_report, dataset.grid
    if as_json:
        about = {"dataset": dataset.name, "simulated": dataset.simulated}
        counts = build_report.model_dump(mode="json") | {"warnings": dataset.warnings}
        print_json(about | {"store": str(dataset.path)} | counts)
        return
    print_heading(dataset)
    click.echo(
        f"{grid.n_lon} × {grid.n_lat} cells of {grid.lon_step:g}° × {grid.lat_step:g}°, periods of "
        f"{dataset.spec.period_hours} h. {dataset.describe_coverage()}\n"
    )
    read = [("Events read", build_report.events_read)]
    if build_report.strokes is not None:
        read = [("Strokes read", build_report.strokes), ("Flashes", build_report.events_read)]
    lines = [
        *read,
        ("  inside the grid", build_report.events_in_grid),
        ("  kept in voxels", build_report.events_in_voxels),
        *(
            (f"  left out: {reason}", count)
            for reason, count in build_report.events_left_out.items()
        ),
        ("Voxels kept", build_report.voxels),
        ("  non-empty", build_report.non_empty),
        *(
            (f"Voxels left out: {why}", count)
            for why, count in build_report.voxels_left_out.items()
        ),
    ]
    print_table([(label, f"{count:,}") for label, count in lines])
    click.echo(
        "".join(f"\nNote: {note}" for note in build_report.notes) + f"\nStore: {dataset.path}"
    )
    print_warnings(dataset.warnings)
