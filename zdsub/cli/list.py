"""zdsub list."""

from dataclasses import asdict
from pathlib import Path

import click

from zdsub.cli.options import catalog_option, json_option
from zdsub.cli.output import print_json, print_table, print_warnings
from zdsub.files import size_text
from zdsub.text import counted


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
