"""zdsub compare."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from zdsub.cli.options import (
    dataset_options,
    json_option,
    make_model_spec,
    model_options,
    selection_options,
    split_options,
    working_on,
)
from zdsub.cli.output import number, print_heading, print_json, print_table, print_warnings

if TYPE_CHECKING:
    from zdsub.analysis.comparison import Comparison, ComparisonRun


@click.command()
@dataset_options
@selection_options
@split_options
@model_options("seed", "without", "splines")
@click.option("--guided", is_flag=True, help="Add pl with guided sampling (our extension).")
@json_option
def compare(guided: bool, as_json: bool, **options: Any) -> None:
    """Score four methods at each π₀ and number of bags.

    The season and period default to those with the most events; all pools the strata.
    """
    model_spec = make_model_spec(options)
    from zdsub.analysis.comparison import Comparison
    from zdsub.analysis.spec import complete_selection

    with working_on(options, revisits=True) as (workspace, dataset):
        selection = complete_selection(dataset, options["season"], options["period"])
        model_spec = replace(model_spec, **selection)
        comparison = Comparison(workspace, dataset, model_spec, guided=guided)
        runs = list(comparison.runs())
    if as_json:
        print_json([_describe(run, guided) for run in runs])
        mark = " [Simulated data]" if dataset.simulated else ""
        click.echo(f"{dataset.name}{mark}: {comparison.selection_text}", err=True)
    else:
        _print_tables(comparison, runs)
    print_warnings(dataset.warnings + comparison.warnings(runs))


def _describe(run: "ComparisonRun", guided: bool) -> dict[str, Any]:
    model_spec = run.model_spec
    row: dict[str, Any] = {
        "method": model_spec.method,
        "pi0": model_spec.pi0,
        "bags": model_spec.bags,
    }
    row |= {name: getattr(run.scores, name, None) for name in ("auc", "ppv", "ww")}
    row["seconds_per_bag"] = run.seconds_per_bag
    if guided:
        row["sampling"] = model_spec.sampling or "uniform"
    if run.reason:
        row["reason"] = run.reason
    if run.left_out:
        row["left_out"] = run.left_out
    return row


def _print_tables(comparison: "Comparison", runs: list["ComparisonRun"]) -> None:
    from zdsub.analysis.comparison import MEASURES, measure_table

    print_heading(comparison.dataset)
    extras = comparison.base.describe_extras(comparison.dataset)
    subject = f"{comparison.selection_text}; {extras}" if extras else comparison.selection_text
    click.echo(f"{subject}. * is best in its row.")
    observed = max((run.scores.observed for run in runs if run.scores), default=0)
    for name, measure in MEASURES.items():
        rows, best, formats = measure_table(measure, comparison.model_specs, runs)
        beside = f" (observed: {observed:,})" if name == "predicted" else ""
        click.echo(f"\n{measure.title}{beside}")
        lines = [["π₀", "bags", *(f"{method} " for method in formats)]]
        for place, (pi0, bags, *values) in enumerate(rows.itertuples(index=False)):
            cells = [
                number(value, spec) + ("*" if (place, method) in best else " ")
                for value, (method, spec) in zip(values, formats.items(), strict=True)
            ]
            lines.append([pi0, str(bags), *cells])
        print_table(lines)
