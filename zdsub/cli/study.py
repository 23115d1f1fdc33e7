"""zdsub study."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from zdsub.cli.options import json_option, model_options
from zdsub.cli.output import number, print_json, print_table, progress_bar
from zdsub.files import make_folder, write_together

if TYPE_CHECKING:
    from zdsub.simulation.study import Study


@click.command()
@click.option(
    "--preset",
    type=click.Choice(["quick", "full"]),
    default="quick",
    show_default=True,
    help="full is the paper's design; quick has fewer sizes and replications.",
)
@click.option(
    "--process",
    type=click.Choice(["poisson", "clustered"]),
    default="poisson",
    show_default=True,
    help="The paper's process, or events in clusters (our extension).",
)
@click.option("--replications", type=int, help="Default: the preset's.")
@model_options("seed")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write the figures and a CSV file here.",
)
@json_option
def study(
    preset: str, process: str, replications: int | None, seed: int, out: Path | None, as_json: bool
) -> None:
    """Run the paper's simulation study of the five methods. It needs no dataset."""
    from zdsub.simulation.study import PRESETS, run_study

    design = replace(PRESETS[preset], process=process, seed=seed)
    if replications is not None:
        design = replace(design, replications=replications)
    if out is not None:
        make_folder(out)
    with progress_bar():
        result = run_study(design)
    if out is not None:
        _write(result, out)
    if as_json:
        rows = result.results.to_dict("records")
        print_json({"simulated": True, "design": asdict(design), "results": rows})
    else:
        _print_errors(result)


def _print_errors(result: "Study") -> None:
    from zdsub.model.options import METHODS
    from zdsub.text import format_share

    design = result.design
    click.echo(
        f"Simulation study [Simulated data]: {design.process} process, {design.replications:,} "
        f"replications, seed {design.seed}.\nRMSE of the coefficients; in brackets, replications "
        "with no estimate.\nFor bias, standard deviation and the causes, use --json or --out."
    )
    for pi0, part in result.results.groupby("pi0", sort=False):
        click.echo(f"\nπ₀ = {format_share(pi0)}")
        lines = [["empty", "cells", *METHODS]]
        for (empty, cells), methods in part.groupby(["empty", "cells"]):
            texts = [
                number(rmse, ".3f") + (f" ({failed})" if failed else "")
                for rmse, failed in zip(
                    methods["rmse"], design.replications - methods["fitted"], strict=True
                )
            ]
            lines.append([format_share(empty), f"{cells:,}", *texts])
        print_table(lines)


def _write(result: "Study", folder: Path) -> None:
    from zdsub.figures.methods import study_figure, study_table
    from zdsub.report.export import export

    figures = [study_figure(result, pi0) for pi0 in result.design.pi0]
    files = [(study_table(result), "csv"), *((f, kind) for f in figures for kind in ("png", "pdf"))]
    write_together(folder, ((f"{each.name}.{kind}", export(each, kind)) for each, kind in files))
    click.echo(f"Wrote {len(files)} files to {folder}.", err=True)
