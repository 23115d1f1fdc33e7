"""The commands that look after datasets: build, list, edit and remove."""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from zdsub.cli.options import catalog_option, dataset_options, json_option, working_on
from zdsub.cli.output import print_heading, print_json, print_table, print_warnings, progress_bar
from zdsub.errors import InputError
from zdsub.files import size_text
from zdsub.notices import Setting, worded
from zdsub.text import counted

if TYPE_CHECKING:
    from zdsub.workspace.dataset_registry import DatasetRegistry

_NO_EDIT_OPTION = "`zdsub edit` has no option for this. An entry from `zdsub init` can set it."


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


@click.command("list")
@catalog_option
@json_option
def list_(catalog: Path | None, as_json: bool) -> None:
    """List the catalog's datasets and the uploaded ones, with their size on disk."""
    from zdsub.catalog.loader import load_catalog
    from zdsub.uploads.storage import folder_bytes, storage_of, unused_stores
    from zdsub.voxels.home import home
    from zdsub.voxels.uploads_folder import uploads_folder
    from zdsub.workspace.dataset_registry import DatasetRegistry

    registry = DatasetRegistry(path := load_catalog(catalog).path)
    entries, problems = registry.entries()
    found = [storage_of(entry) for entry in entries.values()]
    print_warnings(problems)
    if as_json:
        print_json({"datasets": [asdict(each) | {"catalog": str(each.catalog)} for each in found]})
        return
    rows = [("Dataset", "Source", "State", "Store", "Uploaded files")]
    for each in found:
        store, files = (size_text(n) if n else "–" for n in (each.store_bytes, each.upload_bytes))
        rows.append((each.name, each.source, each.state, store, files))
    print_table(rows, text_columns=3)
    click.echo(f"\nCatalog: {path}\nStores: {home() / 'stores'}\nUploads: {uploads_folder()}")
    if unused := unused_stores(registry)[0]:
        size = size_text(sum(map(folder_bytes, unused)))
        click.echo(f"`zdsub remove --unused` would clear {counted(len(unused), 'store')} ({size}).")


@click.command()
@click.argument("dataset")
@click.option("--name", help="A new name.")
@click.option("--add-events", multiple=True, metavar="FILES", help="A file, folder or glob.")
@click.option("--add-weather", multiple=True, metavar="FILES", help="Likewise. Both are copied.")
@click.option("--bounds", metavar="W,S,E,N", help="The grid's outer edges, in degrees.")
@click.option("--step", metavar="DEGREES", help="The size of a cell.")
@click.option("--observed", metavar="DATES", help="Such as 2014,2015-03-01..2015-10-31.")
@click.option("--seasons", help="Such as 'warm: 5-9; cold: 10-4'.")
@click.option("--regions", help="Such as 'Alps: 5.5,44,7.5,46.5; Jura: 5.5,46,7,47.5'.")
@click.option("--train", metavar="DATES", help="The days to train on.")
@click.option("--test", metavar="DATES", help="The days to test on.")
@catalog_option
def edit(
    dataset: str,
    name: str | None,
    add_events: tuple[str, ...],
    add_weather: tuple[str, ...],
    catalog: Path | None,
    **settings: str | None,
) -> None:
    """Change an uploaded dataset, and show its settings.

    An empty text brings back a setting's default. A change that fails leaves the dataset as it was.
    """
    from zdsub.catalog.loader import load_catalog
    from zdsub.readers.paths import expand
    from zdsub.uploads.changing import AddedFile, change_upload
    from zdsub.uploads.receiving import EVENTS, WEATHER
    from zdsub.uploads.settings import settings_of
    from zdsub.workspace.dataset_registry import DatasetRegistry

    registry = DatasetRegistry(load_catalog(catalog).path)
    files = [
        AddedFile(kind, path.name, path)
        for kind, texts in ((EVENTS, add_events), (WEATHER, add_weather))
        for text in texts
        for path, _ in expand(text)
    ]
    if folders := [file.name for file in files if file.path.is_dir()]:
        raise InputError(f"{folders[0]} is a folder of data. Pack it as a ZIP, and add that.")
    given = {key: text for key, text in settings.items() if text is not None}
    if given or files or name is not None:
        old, dataset = registry.entry(dataset), dataset if name is None else name
        try:
            with progress_bar():
                change_upload(registry, old, dataset, given, files)
        except InputError as error:
            raise InputError(worded(error.notice, _edit_option, _NO_EDIT_OPTION)) from None
        warnings = registry.open(dataset).warnings
        print_warnings(worded(warning, _edit_option, _NO_EDIT_OPTION) for warning in warnings)
    rows = {"name": dataset} | settings_of(registry.entry(dataset).spec)
    print_table([(key, text or "–") for key, text in rows.items()], text_columns=2)


def _edit_option(setting: Setting) -> str | None:
    """An upload's user has no catalog to edit, so advice names the options of `edit`."""
    from zdsub.uploads.settings import EXAMPLES, setting_text

    if isinstance(setting.value, dict):  # such as a grid's bounds and step
        options = [_edit_option(Setting(*item)) for item in setting.value.items()]
        return " ".join(filter(None, options)) if options and all(options) else None
    if setting.name not in EXAMPLES:
        return None
    if setting.value is None:
        return f"--{setting.name}"
    return f"--{setting.name} {shlex.quote(setting_text(setting.value))}"


@click.command()
@click.argument("dataset", required=False)
@click.option("--unused", is_flag=True, help="Delete the stores that no dataset uses any more.")
@click.option("--unknown", is_flag=True, help="With --unused: also those of no known catalog.")
@click.option("--yes", is_flag=True, help="Delete an upload's files without asking.")
@catalog_option
def remove(
    dataset: str | None, unused: bool, unknown: bool, yes: bool, catalog: Path | None
) -> None:
    """Delete a dataset's store and, if it was uploaded, its files.

    The files that your own catalog points to are never deleted.
    """
    from zdsub.catalog.loader import load_catalog
    from zdsub.workspace.dataset_registry import DatasetRegistry

    if bool(dataset) == unused or (unknown and not unused):
        raise InputError("Give either a dataset's name or --unused. `zdsub list` shows them.")
    registry = DatasetRegistry(load_catalog(catalog).path)
    if dataset:
        _remove_dataset(registry, dataset, yes)
    else:
        _remove_unused(registry, unknown)


def _remove_dataset(registry: "DatasetRegistry", name: str, confirmed: bool) -> None:
    from zdsub.uploads.storage import remove_dataset, storage_of

    entry = registry.entry(name)
    storage = storage_of(entry)
    if entry.is_upload and not confirmed:
        size = size_text(storage.upload_bytes)
        click.confirm(f"Delete {name} and its uploaded files ({size}) for good?", abort=True)
    remove_dataset(registry, entry)
    size = size_text(storage.store_bytes + storage.upload_bytes)
    if entry.is_upload:
        click.echo(f"Removed {name}, with its files ({size}).")
    elif storage.store_bytes:
        click.echo(f"Removed the store of {name} ({size}). Its next use builds it again.")
    else:
        click.echo(f"{name} has no store to remove.")


def _remove_unused(registry: "DatasetRegistry", with_unknown: bool) -> None:
    from zdsub.uploads.storage import clear_stores, unused_stores

    unused, unknown = unused_stores(registry)
    click.echo(clear_stores(unused + unknown if with_unknown else unused))
    if unknown and not with_unknown:
        click.echo(
            f"Kept {counted(len(unknown), 'store')} of no known catalog, which another of your "
            "catalogs may use. Add --unknown to delete such stores too."
        )
