"""zdsub edit."""

from pathlib import Path

import click

from zdsub.cli.options import catalog_option
from zdsub.cli.output import print_table, print_warnings, progress_bar
from zdsub.errors import InputError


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
        with progress_bar():
            change_upload(registry, old, dataset, given, files)
        print_warnings(registry.open(dataset).warnings)
    rows = {"name": dataset} | settings_of(registry.entry(dataset).spec)
    print_table([(key, text or "–") for key, text in rows.items()], text_columns=2)
