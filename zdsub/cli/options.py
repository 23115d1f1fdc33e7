"""Options that several commands share, and the objects that they stand for."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from zdsub.model.settings import ENGINES, METHODS, SAMPLINGS

if TYPE_CHECKING:
    from zdsub.analysis.model_spec import ModelSpec
    from zdsub.voxels.dataset import Dataset
    from zdsub.workspace.workspace import Workspace

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


catalog_option = click.option(
    "--catalog",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Default: ZDSUB_CATALOG, else ./data_catalog.yaml, else the simulated datasets.",
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler, such as tcp://host:8786."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
seed_option = click.option("--seed", default=0, show_default=True, help="Fixes the random draws.")

dataset_options = together(click.argument("dataset"), catalog_option, scheduler_option)
selection_options = together(
    click.option("--season", help="A season of the dataset, or all."),
    click.option("--period", metavar="HOUR", help="The period's first hour in UTC, or all."),
)
term_options = together(
    click.option("--without", multiple=True, metavar="NAME", help="Leave this covariate out."),
    click.option(
        "--spline", "splines", multiple=True, metavar="NAME", help="Give this covariate a spline."
    ),
)
model_options = together(
    click.option("--method", type=click.Choice(list(METHODS)), default="pl", show_default=True),
    click.option(
        "--pi0",
        metavar="SHARE",
        help="Share of empty voxels kept, as 0.001 or 0.1%. Default: set by the stratum's size.",
    ),
    click.option("--pi1", metavar="SHARE", help="Share of non-empty voxels kept. Default: all."),
    click.option("--bags", default=1, show_default=True, help="Subsamples to average over."),
    seed_option,
    click.option("--engine", type=click.Choice(ENGINES), default=ENGINES[0], show_default=True),
    click.option(
        "--sampling", type=click.Choice(SAMPLINGS), default=SAMPLINGS[0], show_default=True
    ),
    term_options,
    click.option(
        "--penalty", metavar="NUMBER|cv", help="Lasso penalty; cv chooses it by cross-validation."
    ),
    click.option("--l1-ratio", default=1.0, show_default=True, help="Below 1: an elastic net."),
)


def make_model_spec(options: Mapping[str, Any]) -> "ModelSpec":
    """The `ModelSpec` that a command's options describe. Absent ones keep their defaults."""
    from zdsub.analysis.model_spec import ModelSpec, parse_penalty, parse_share

    given = {f.name: options[f.name] for f in fields(ModelSpec) if options.get(f.name) is not None}
    for name in given.keys() & {"pi0", "pi1"}:
        given[name] = parse_share(given[name], f"--{name}")
    if "penalty" in given:
        given["penalty"] = parse_penalty(given["penalty"])
    model_spec = ModelSpec(**given)
    model_spec.settings()
    return model_spec


@contextmanager
def working_on(
    options: Mapping[str, Any], *, rebuild: bool = False, revisits: bool = False
) -> Iterator[tuple["Workspace", "Dataset"]]:
    """The dataset that `dataset_options` name, built if need be, with progress on the terminal."""
    from zdsub.catalog.loader import load_catalog
    from zdsub.cli.output import progress_bar
    from zdsub.dask_cluster import Cluster
    from zdsub.voxels.dataset import open_entry
    from zdsub.workspace.workspace import Workspace

    catalog, name = load_catalog(options["catalog"]), options["dataset"]
    spec = catalog.dataset(name)
    spec.calendar.strata(options.get("season") or "all", options.get("period") or "all")
    with ExitStack() as stack:
        stack.enter_context(progress_bar())
        address = options["scheduler"]
        cluster = stack.enter_context(Cluster(address)) if address else None
        workspace = Workspace(cluster=cluster, revisits=revisits)
        yield workspace, open_entry(name, spec, catalog.path, cluster=cluster, rebuild=rebuild)
