"""zdsub fit."""

from pathlib import Path
from typing import Any

import click

from zdsub.cli.options import (
    dataset_options,
    json_option,
    make_model_spec,
    model_options,
    selection_options,
    split_options,
    within_option,
    working_on,
)
from zdsub.cli.output import print_json, print_warnings
from zdsub.errors import InputError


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
@click.option(
    "--save",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the model as JSON, and print its Brier skill and reliability on held-out weeks.",
)
@within_option
@json_option
def fit(
    errors: bool, intervals: bool, curves: bool, save: Path | None, as_json: bool, **options: Any
) -> None:
    """Fit on the training days and score on the test days, beside a climatology.

    By default every season and period is fitted, each with its own coefficients. In the
    additive form, one model serves them all.
    """
    make_model_spec(options)
    if curves and not as_json:
        raise InputError("--curves are too long to print as text. Add --json, or drop --curves.")
    from zdsub.analysis.fitting import fit_for_saving
    from zdsub.analysis.model import fit_model
    from zdsub.cli.fit_result import OptionalResults, describe, print_held_out, print_result

    with working_on(options) as (workspace, dataset):
        model_spec = make_model_spec(options, dataset)
        if save:
            fit_for_saving(workspace, dataset, model_spec)
        model = fit_model(workspace, dataset, model_spec).within(options["within"])
        if save:  # now, before the predictions fill the memory
            _ = model.calibrations
        prediction = model.apply(workspace, dataset, dataset.spec.test)
        result = describe(prediction, OptionalResults(errors, intervals, curves, as_json))
        warnings = [*dataset.warnings, *model.notices()]
        if save:
            model.save(save)
        elif model.within_km:  # now, while the progress bar and the cluster are there
            _ = model.within_calibrations
    if as_json:
        print_json(result)
    else:
        print_result(model, result)
        if save or model.within_km:
            print_held_out(model, model.scales if save else ["disc"])
    print_warnings(warnings)
