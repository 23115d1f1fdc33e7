"""zdsub predict."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from zdsub.cli.options import (
    catalog_option,
    figure_workers,
    json_option,
    make_model_spec,
    model_options,
    refuse_options,
    scheduler_option,
    selection_options,
    split_options,
    within_option,
    working_on,
)
from zdsub.cli.output import in_flags, print_heading, print_json, print_warnings, progress_bar
from zdsub.errors import InputError
from zdsub.model.options import MODEL_OPTIONS

if TYPE_CHECKING:
    from zdsub.analysis.model import Model
    from zdsub.analysis.prediction import Prediction


@click.command()
@click.argument("names", nargs=-1, metavar="[DATASET]")
@catalog_option
@scheduler_option
@click.option(
    "--out",
    required=True,
    metavar="PATH",
    help="F.nc; F.tif for totals by cell; F.csv or F.geojson for the regions; or a folder, for "
    "maps and an HTML summary.",
)
@click.option(
    "--model",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Apply this model from `zdsub fit --save`, in place of fitting one.",
)
@click.option(
    "--weather",
    multiple=True,
    metavar="PATH",
    help="With --model, in place of a dataset: a file, folder or glob. May be repeated.",
)
@click.option(
    "--variable",
    "variables",
    multiple=True,
    metavar="NAME=THEIRS",
    help="The weather files' own name for a covariate, such as cape=CAPE_INS or t850=t@850.",
)
@click.option(
    "--forecast",
    type=click.Choice(["ifs"]),
    help="With --model, in place of --weather: download a run of ECMWF's open data.",
)
@click.option("--run", help="Such as 2026-07-14T00, in UTC. Default: the newest complete run.")
@click.option(
    "--days", type=click.IntRange(1, 15), help="How many whole days of the forecast. Default: 3."
)
@click.option(
    "--year", "years", type=int, multiple=True, help="Default: the test days, or else all."
)
@within_option
@selection_options
@split_options
@model_options()
@json_option
def predict(
    names: tuple[str, ...],
    out: str,
    model: Path | None,
    weather: tuple[str, ...],
    forecast: str | None,
    run: str | None,
    days: int | None,
    years: tuple[int, ...],
    as_json: bool,
    **options: Any,
) -> None:
    """Write expected counts and probabilities, for a dataset or for new weather."""
    target = Path(out)
    is_folder = target.is_dir() or out.endswith(("/", "\\")) or not target.suffix
    workers = figure_workers() if is_folder else None
    model_spec = make_model_spec(options)
    _check_sources(names, model, weather, forecast)
    from zdsub.analysis.caveats import model_caveats
    from zdsub.analysis.fit_or_load import load_model
    from zdsub.date_ranges import DateRanges
    from zdsub.report.prediction_files import check_format, write_prediction

    if not is_folder:
        check_format(target)  # before any work
    if options["within"] and target.suffix.lower() in (".csv", ".geojson") and not is_folder:
        raise InputError(
            f"--within gives a value for each cell, and '{target}' has a row for each region. "
            "Drop --within, or write F.nc or a folder."
        )
    saved = None
    if model is not None:
        saved = load_model(model).select(model_spec.season, model_spec.period)
        saved = saved.within(options["within"])
    if saved and forecast:
        source = _on_forecast(saved, run, days)
    elif saved and weather:
        source = _on_weather(saved, (*weather, *names), options["variables"])
    else:
        source = _on_dataset(saved, options | {"dataset": names[0]})
    with source as prediction:
        dataset = prediction.dataset
        prediction = replace(prediction, dates=DateRanges.parse(years) or prediction.dates)
        if workers:
            from zdsub.report.bulletin import write_bulletin

            written = write_bulletin(prediction, target, workers)
        else:
            written = write_prediction(prediction, target)
        warnings = [*dataset.warnings, *model_caveats(prediction), *written.warnings]
    outside = written.outside_range / max(written.voxels, 1)
    if as_json:
        about = {"dataset": dataset.name, "simulated": prediction.is_simulated, "out": str(target)}
        totals = {"voxels": written.voxels, "predicted": written.total, "outside_range": outside}
        totals["periods_without_model"] = written.periods_without_model
        print_json(about | totals | {"warnings": list(map(in_flags, warnings))})
    else:
        if not (weather or forecast):
            print_heading(dataset)
        click.echo(
            f"Wrote {target}: {written.total:,.1f} events expected in {written.voxels:,} voxels. "
            f"{outside:.2%} of them have a covariate outside its training range."
        )
        if lacking := written.periods_without_model:
            click.echo(
                f"{lacking:,} of {lacking + written.periods:,} periods "
                f"{'has no model, and is' if lacking == 1 else 'have no model, and are'} not in "
                "that total."
            )
    print_warnings(warnings)


def _check_sources(
    names: tuple[str, ...], model: Path | None, weather: tuple[str, ...], forecast: str | None
) -> None:
    if not forecast:
        refuse_options(("run", "days"), "is for --forecast, which is not given")
    if forecast:
        if model is None or names:
            raise InputError(
                "--forecast needs --model in place of a dataset: a file from `zdsub fit DATASET "
                "--save`."
            )
        others = ("weather", "variables", "years", "catalog", "scheduler", "test")
        refuse_options(others, "does not go with --forecast")
    elif weather:
        if model is None:
            raise InputError("--weather needs --model: a file from `zdsub fit DATASET --save`.")
        # Further files arrive as arguments when the shell has expanded a glob.
        if stray := [name for name in names if not Path(name).exists()]:
            raise InputError(f"Give either a dataset or --weather. '{stray[0]}' is not a file.")
        refuse_options(
            ("catalog", "scheduler", "test"), "is for a dataset, and --weather needs none"
        )
    elif len(names) != 1:
        raise InputError("Name one dataset, or give --model with --weather or --forecast.")
    else:
        refuse_options(("variables",), "is for --weather, and a dataset's catalog names its own")
    if model is not None:
        refuse_options((*MODEL_OPTIONS, "train"), "is for fitting, and --model is fitted")


@contextmanager
def _on_weather(
    model: "Model", paths: tuple[str, ...], variables: tuple[str, ...]
) -> Iterator["Prediction"]:
    from zdsub.analysis.new_weather import open_weather, parse_variables
    from zdsub.readers.paths import weather_files
    from zdsub.workspace.workspace import Workspace

    with progress_bar():
        dataset = open_weather(model.origin, weather_files(paths), parse_variables(variables))
        yield model.apply(Workspace(), dataset)


@contextmanager
def _on_forecast(model: "Model", run: str | None, days: int | None) -> Iterator["Prediction"]:
    from zdsub.fetch import ifs
    from zdsub.fetch.pieces import size_statement
    from zdsub.workspace.workspace import Workspace

    with progress_bar():
        start = ifs.parse_run(run) if run else None
        forecast = ifs.plan_forecast(model, start, days or ifs.USUAL_DAYS)
    click.echo(f"{forecast}. {size_statement(forecast.pieces)}", err=True)
    with progress_bar():
        forecast.fetch()
        yield replace(model.apply(Workspace(), forecast.open()), dates=forecast.days)


@contextmanager
def _on_dataset(saved: "Model | None", options: dict[str, Any]) -> Iterator["Prediction"]:
    from zdsub.analysis.model import fit_model

    own_strata = {"season": None, "period": None} if saved else {}  # they name the model's
    with working_on(options | own_strata) as (workspace, dataset):
        model = saved or fit_model(workspace, dataset, make_model_spec(options, dataset))
        yield model.within(options["within"]).apply(workspace, dataset)
