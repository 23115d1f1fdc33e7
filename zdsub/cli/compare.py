"""zdsub compare."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from zdsub.cli.options import (
    dataset_options,
    json_option,
    make_choice,
    seed_option,
    selection_options,
    term_options,
    working_on,
)
from zdsub.cli.output import number, print_heading, print_json, print_table, print_warnings

if TYPE_CHECKING:
    from zdsub.analysis.comparison import Comparison, Trial


@click.command()
@dataset_options
@selection_options
@seed_option
@term_options
@click.option("--guided", is_flag=True, help="Add pl with guided sampling (our extension).")
@json_option
def compare(guided: bool, as_json: bool, **options: Any) -> None:
    """Score four methods at each π₀ and number of bags.

    The season and period default to those with the most events; all pools the strata.
    """
    choice = make_choice(options)
    from zdsub.analysis.comparison import Comparison
    from zdsub.analysis.fitting import complete_selection

    with working_on(options, revisits=True) as (workspace, dataset):
        selection = complete_selection(dataset, options["season"], options["period"])
        choice = replace(choice, **selection)
        comparison = Comparison(workspace, dataset, choice, guided=guided)
        trials = list(comparison.trials())
    if as_json:
        print_json([_describe(trial, guided) for trial in trials])
        mark = " [Simulated data]" if dataset.simulated else ""
        click.echo(f"{dataset.name}{mark}: {comparison.selection_text}", err=True)
    else:
        _print_grids(comparison, trials)
    print_warnings(dataset.warnings + comparison.warnings(trials))


def _describe(trial: "Trial", guided: bool) -> dict[str, Any]:
    choice = trial.choice
    row: dict[str, Any] = {"method": choice.method, "pi0": choice.pi0, "bags": choice.bags}
    row |= {name: getattr(trial.scores, name, None) for name in ("auc", "ppv", "ww")}
    row["seconds_per_bag"] = trial.seconds_per_bag
    if guided:
        row["sampling"] = choice.sampling
    if trial.reason:
        row["reason"] = trial.reason
    if trial.left_out:
        row["left_out"] = trial.left_out
    return row


def _print_grids(comparison: "Comparison", trials: list["Trial"]) -> None:
    from zdsub.analysis.comparison_tables import MEASURES, grid

    print_heading(comparison.dataset)
    extras = comparison.base.describe_extras()
    click.echo(f"{comparison.selection_text}{'; ' * bool(extras)}{extras}. * is best in its row.")
    observed = max((trial.scores.observed for trial in trials if trial.scores), default=0)
    for name, measure in MEASURES.items():
        rows, best, formats = grid(measure, comparison.choices, trials)
        click.echo(f"\n{measure.title}" + f" (observed: {observed:,})" * (name == "predicted"))
        lines = [["π₀", "bags", *(f"{method} " for method in formats)]]
        for place, (pi0, bags, *values) in enumerate(rows.itertuples(index=False)):
            cells = [
                number(value, spec) + ("*" if (place, method) in best else " ")
                for value, (method, spec) in zip(values, formats.items(), strict=True)
            ]
            lines.append([pi0, str(bags), *cells])
        print_table(lines)
