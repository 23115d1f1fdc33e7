"""The commands that look after datasets: build, list and remove."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from zdsub.cli.options import catalog_option, dataset_options, json_option, working_on
from zdsub.cli.output import print_heading, print_json, print_table, print_warnings
from zdsub.errors import InputError
from zdsub.files import size_text
from zdsub.notices import as_notice
from zdsub.text import counted

if TYPE_CHECKING:
    from zdsub.workspace.dataset_registry import DatasetRegistry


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
    from zdsub.periods import days_text

    print_heading(dataset)
    days = f", in {days_text(dataset.spec.day_start)}" if dataset.spec.day_start else ""
    click.echo(
        f"{grid.n_lon} × {grid.n_lat} cells of {grid.lon_step:g}° × {grid.lat_step:g}°, periods of "
        f"{dataset.spec.period_hours} h{days}. {dataset.describe_coverage()}\n"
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
    from zdsub.voxels.manifest import earlier_reading_notice
    from zdsub.voxels.uploads_folder import LEFT_IN_CACHE, uploads_folder
    from zdsub.workspace.dataset_registry import DatasetRegistry

    registry = DatasetRegistry(path := load_catalog(catalog).path)
    entries, problems = registry.entries()
    found = [storage_of(entry) for entry in entries.values()]
    # Every command ends with the warnings that are left out here.
    print_warnings(each for each in problems if as_notice(each).code != LEFT_IN_CACHE)
    print_warnings(earlier_reading_notice(each.name) for each in found if each.earlier_reading)
    if as_json:
        print_json({"datasets": [asdict(each) | {"catalog": str(each.catalog)} for each in found]})
        return
    rows = [("Dataset", "Source", "State", "Store", "Uploaded files")]
    for each in found:
        store, files = (size_text(n) if n else "–" for n in (each.store_bytes, each.upload_bytes))
        rows.append((each.name, each.source, each.state_text, store, files))
    print_table(rows, text_columns=3)
    click.echo(f"\nCatalog: {path}\nStores: {home() / 'stores'}\nUploads: {uploads_folder()}")
    if unused := unused_stores(registry)[0]:
        size = size_text(sum(map(folder_bytes, unused)))
        click.echo(f"`zdsub remove --unused` would clear {counted(len(unused), 'store')} ({size}).")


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
    from zdsub.uploads.storage import check_removal, remove_dataset, storage_of

    entry = registry.entry(name)
    storage = storage_of(entry)
    if entry.is_upload and not confirmed:
        check_removal(registry, entry)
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
