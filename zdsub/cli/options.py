"""Options that several commands share, and the objects that they stand for."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from zdsub.errors import InputError
from zdsub.model.options import MODEL_OPTIONS, CovariateNames, ModelOptions, OneOf, flag_of

if TYPE_CHECKING:
    from zdsub.analysis.spec import ModelSpec
    from zdsub.report.workers import Workers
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

dataset_options = together(click.argument("dataset"), catalog_option, scheduler_option)
selection_options = together(
    click.option("--season", help="A season of the dataset, or all."),
    click.option("--period", metavar="HOUR", help="The period's first hour in UTC, or all."),
)


def _dates_option(flag: str, help_text: str) -> Decorator:
    def parse(_context: click.Context, _parameter: click.Parameter, texts: tuple[str, ...]) -> Any:
        from zdsub.date_ranges import DateRanges

        return DateRanges.parse(",".join(texts)) if texts else None

    return click.option(flag, multiple=True, metavar="DATES", callback=parse, help=help_text)


split_options = together(
    _dates_option(
        "--train",
        "Train on these days, in place of the catalog's: years such as 2013,2014, ranges such as "
        "2015-06-01..2015-07-31, or all.",
    ),
    _dates_option("--test", "Test on these days, written likewise, or on none."),
)


def _parse_within(_context: click.Context, _parameter: click.Parameter, km: float | None) -> Any:
    if km is None:
        return None
    from zdsub.analysis.within import check_within

    return check_within(km)


within_option = click.option(
    "--within",
    type=float,
    metavar="KM",
    callback=_parse_within,
    help="Also give the chance of an event within this distance of each cell's centre.",
)


def model_options(*names: str) -> Decorator:
    """The flags of these model options, or of all."""
    return together(*map(_model_option, names or MODEL_OPTIONS))


def _model_option(name: str) -> Decorator:
    option, default = MODEL_OPTIONS[name], getattr(ModelOptions, name)
    flag = flag_of(name)
    declare = partial(click.option, flag, name, metavar=option.metavar, help=option.help)
    if isinstance(option, CovariateNames):
        return declare(multiple=True, default=default)
    if isinstance(option, OneOf):
        default = None if name == "form" else default  # which is the dataset's
        return declare(type=click.Choice(list(option.choices)), default=default, show_default=True)

    def parse(_context: click.Context, _parameter: click.Parameter, text: str | None) -> Any:
        return None if text is None else option.parse(flag, text)

    return declare(type=str, callback=parse, default=default, show_default=True)


def refuse_options(names: tuple[str, ...], reason: str) -> None:
    """Raises if one of the present command's options of these names was given."""
    context = click.get_current_context()
    for option in context.command.params:
        name = option.name or ""
        if name in names and context.get_parameter_source(name) == ParameterSource.COMMANDLINE:
            raise InputError(f"{option.opts[0]} {reason}: drop one.")


def make_model_spec(options: Mapping[str, Any], dataset: "Dataset | None" = None) -> "ModelSpec":
    """The `ModelSpec` that a command's options describe. Absent ones keep their defaults.

    The default form is the dataset's. Without one, this serves to check the options before a build.
    """
    from zdsub.analysis.spec import ModelSpec, spec_for

    given = {f.name: options[f.name] for f in fields(ModelSpec) if options.get(f.name) is not None}
    if dataset:
        return spec_for(dataset, **given)
    model_spec = ModelSpec(**given)
    model_spec.settings()
    return model_spec


@contextmanager
def working_on(
    options: Mapping[str, Any], *, rebuild: bool = False, revisits: bool = False
) -> Iterator[tuple["Workspace", "Dataset"]]:
    """The dataset that `dataset_options` name, built if need be, with progress on the terminal."""
    from zdsub.cli.output import progress_bar
    from zdsub.dask_cluster import Cluster
    from zdsub.voxels.dataset import open_entry
    from zdsub.voxels.uploads_folder import catalog_with
    from zdsub.workspace.workspace import Workspace

    name = options["dataset"]
    catalog = catalog_with(name, options["catalog"])
    spec = catalog.dataset(name)
    spec.calendar.strata(options.get("season") or "all", options.get("period") or "all")
    with ExitStack() as stack:
        stack.enter_context(progress_bar())
        address = options["scheduler"]
        cluster = stack.enter_context(Cluster(address)) if address else None
        workspace = Workspace(cluster=cluster, revisits=revisits)
        dataset = open_entry(name, spec, catalog.path, cluster=cluster, rebuild=rebuild)
        yield workspace, dataset.split(options.get("train"), options.get("test"))


def figure_workers() -> "Workers":
    """Processes that draw figures, until the present command ends."""
    from zdsub.report.workers import open_workers

    return click.get_current_context().with_resource(open_workers())


def region_file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """How to read the file of --regions."""
    helps = {
        "--region-crs": ("EPSG", "Its coordinate system, if it states none or a wrong one."),
        "--region-layer": ("NAME", "Its layer, if it has several."),
        "--region-name": ("COLUMNS", "What names that file's polygons, such as NAME,STATE."),
    }
    for flag, (metavar, words) in helps.items():
        command = click.option(flag, metavar=metavar, help=words)(command)
    return command
