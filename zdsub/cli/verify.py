"""zdsub verify."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from zdsub.cli.options import (
    dataset_options,
    json_option,
    make_model_spec,
    model_options,
    selection_options,
    working_on,
)
from zdsub.cli.output import (
    in_flags,
    number,
    print_heading,
    print_json,
    print_table,
    print_warnings,
)
from zdsub.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from zdsub.analysis.cross_validation.result import CrossValidation


@click.command()
@dataset_options
@selection_options
@model_options()
@click.option(
    "--baseline",
    multiple=True,
    metavar="NAME",
    help="Add a model of only this covariate. Repeat it to give that model several.",
)
@click.option(
    "--against",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Add the predictions of this NetCDF file, and score all rows on the voxels that it has.",
)
@click.option("--train", "--test", "split", hidden=True)
@json_option
def verify(baseline: tuple[str, ...], against: Path | None, as_json: bool, **options: Any) -> None:
    """Say whether a model is any good, and better than others.

    Each year is left out in turn, or groups of weeks where there is one year. The model, its other
    form and a climatology learn from the rest. The catalog's training and test days play no part.
    """
    if options["split"] is not None:
        raise InputError(
            "verify chooses its own folds, from every day with data. Drop --train and --test, or "
            "give them to `zdsub fit`."
        )
    make_model_spec(options)
    from zdsub.analysis.cross_validation.run import cross_validate

    with working_on(options) as (workspace, dataset):
        spec = make_model_spec(options, dataset)
        result = cross_validate(workspace, dataset, spec, tuple(dict.fromkeys(baseline)), against)
    warnings = [*dataset.warnings, *result.warnings]
    if as_json:
        print_json(_describe(result) | {"warnings": list(map(in_flags, warnings))})
    else:
        print_heading(dataset)
        selection = dataset.calendar.label(spec.season, spec.period)
        click.echo(f"{selection}; {spec.describe(dataset=dataset)}.")
        _print_tables(result)
    print_warnings(warnings)


def _describe(result: "CrossValidation") -> dict[str, Any]:
    models = []
    for place, (name, scores) in enumerate(result.scores.to_dict("index").items()):
        by_fold = result.by_fold.xs(name, level="model").reset_index().to_dict("records")
        differences = result.differences.loc[name].to_dict("index") if place else None
        models.append({"name": name, **scores, "differences": differences, "by_fold": by_fold})
    return {
        "dataset": result.dataset,
        "simulated": result.simulated,
        "folds": result.folds.reset_index(names="name").to_dict("records"),
        "models": models,
        "conclusion": result.conclusion,
    }


def _print_tables(result: "CrossValidation") -> None:
    from zdsub.analysis.cross_validation.result import HEADINGS, difference_texts
    from zdsub.scores.paired import LEVEL

    folds = result.folds
    click.echo(
        f"Left out in turn: {', '.join(folds.index)}. Scores are × 100, and skill is over the "
        f"climatology.\n\nPooled over {folds['days'].sum():,} days:"
    )
    _print_scores(result.scores)
    click.echo("\nBy fold:")
    _print_scores(result.by_fold)
    click.echo(
        f"\nEach row less {result.scores.index[0]}, with {LEVEL:.0%} intervals from resampled days "
        "(above 0 is better):"
    )
    texts = difference_texts(result.differences)
    print_table([["", *texts.index], *([name, *texts[name]] for name in HEADINGS.values())])
    click.echo(f"\n{textwrap.fill(result.conclusion, 100, break_on_hyphens=False)}")


def _print_scores(scores: "pd.DataFrame") -> None:
    from zdsub.analysis.cross_validation.result import FORMATS, in_points

    shown, labels = in_points(scores), scores.index.nlevels
    rows = [
        [*line[:labels], *map(number, line[labels:], FORMATS.values())]
        for line in shown.reset_index().itertuples(index=False)
    ]
    print_table([[*[""] * labels, *shown.columns], *rows], text_columns=labels)
