"""zdsub fit and zdsub predict."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from zdsub.cli.options import (
    dataset_options,
    json_option,
    make_model_spec,
    model_options,
    selection_options,
    split_options,
    working_on,
)
from zdsub.cli.output import print_heading, print_json, print_warnings
from zdsub.errors import InputError
from zdsub.model.settings import MODEL_OPTIONS

_OUTPUT_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@dataset_options
@selection_options
@split_options
@model_options()
@click.option("--errors", is_flag=True, help="Add standard errors and intervals, by day.")
@click.option(
    "--intervals", is_flag=True, help="Add 95% intervals for the scores, by resampling days."
)
@click.option(
    "--curves", is_flag=True, help="With --json: add ROC and other curves, and reliability."
)
@click.option("--save", type=_OUTPUT_FILE, help="Write the model as JSON.")
@json_option
def fit(
    errors: bool, intervals: bool, curves: bool, save: Path | None, as_json: bool, **options: Any
) -> None:
    """Fit on the training days and score on the test days, beside a climatology.

    By default every season and period is fitted, each with its own coefficients. With
    --form additive, one model serves them all.
    """
    model_spec = make_model_spec(options)
    if curves and not as_json:
        raise InputError("--curves are too long to print as text. Add --json, or drop --curves.")
    from zdsub.analysis.prediction import predict
    from zdsub.analysis.saved_model import StratifiedModel
    from zdsub.cli.fit_result import OptionalResults, describe, print_result
    from zdsub.model.model_file import write_json

    with working_on(options) as (workspace, dataset):
        prediction = predict(workspace, dataset, model_spec)
        result = describe(prediction, OptionalResults(errors, intervals, curves))
        warnings = dataset.warnings + prediction.warnings()
        if save:
            write_json(StratifiedModel.of(prediction).to_dict(), save)
    if as_json:
        print_json(result)
    else:
        print_result(prediction, result)
    print_warnings(warnings)


@click.command()
@dataset_options
@click.option("--out", required=True, type=_OUTPUT_FILE, help="F.nc, or F.tif for totals by cell.")
@click.option(
    "--model",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Apply this model from `zdsub fit --save`, in place of fitting one.",
)
@click.option(
    "--year", "years", type=int, multiple=True, help="Default: the test days, or else all."
)
@selection_options
@split_options
@model_options()
@json_option
def predict(
    out: Path, model: Path | None, years: tuple[int, ...], as_json: bool, **options: Any
) -> None:
    """Write expected counts as CF NetCDF or GeoTIFF."""
    model_spec = make_model_spec(options)
    from zdsub.analysis import prediction
    from zdsub.analysis.saved_model import StratifiedModel
    from zdsub.date_ranges import ALL_DAYS, DateRanges
    from zdsub.report.rasters import choose_writer, write_prediction

    choose_writer(out)  # refuses an unknown suffix before any work
    if model is not None:
        _refuse_fit_options()
        fitted = StratifiedModel.load(model).select(model_spec.season, model_spec.period)
        options |= {"season": None, "period": None}  # they name the model's strata
    warnings = []
    with working_on(options) as (workspace, dataset):
        if model is None:
            predicted = prediction.predict(workspace, dataset, model_spec)
            fitted, warnings = StratifiedModel.of(predicted), predicted.warnings()
        chosen = DateRanges.parse(years) or dataset.spec.test or ALL_DAYS
        written = write_prediction(workspace, dataset, fitted, chosen, out)
    outside = written.outside_range / max(written.voxels, 1)
    if as_json:
        about = {"dataset": dataset.name, "simulated": dataset.simulated, "out": str(out)}
        totals = {"voxels": written.voxels, "predicted": written.total, "outside_range": outside}
        print_json(about | totals)
    else:
        print_heading(dataset)
        click.echo(
            f"Wrote {out}: {written.total:,.1f} events expected in {written.voxels:,} voxels. "
            f"{outside:.2%} of them have a covariate outside its training range."
        )
    print_warnings(dataset.warnings + warnings + written.warnings)


def _refuse_fit_options() -> None:
    context = click.get_current_context()
    for option in context.command.params:
        name = option.name or ""
        given = context.get_parameter_source(name) == ParameterSource.COMMANDLINE
        if given and name in (*MODEL_OPTIONS, "train"):
            raise InputError(f"{option.opts[0]} is for fitting, and --model is fitted: drop one.")
