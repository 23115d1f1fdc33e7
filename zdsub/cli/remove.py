"""zdsub remove."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from zdsub.cli.options import catalog_option
from zdsub.errors import InputError
from zdsub.files import size_text
from zdsub.text import counted

if TYPE_CHECKING:
    from zdsub.workspace.dataset_registry import DatasetRegistry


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
    click.echo(clear_stores(unused + unknown * with_unknown))
    if unknown and not with_unknown:
        click.echo(
            f"Kept {counted(len(unknown), 'store')} of no known catalog, which another of your "
            "catalogs may use. Add --unknown to delete such stores too."
        )
