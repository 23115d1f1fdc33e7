"""`zdsub edit`: show or change an uploaded dataset."""

import os
import re
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from zdsub.cli.options import catalog_option, region_file_options
from zdsub.cli.output import print_table, print_warnings, progress_bar
from zdsub.errors import InputError
from zdsub.files import size_text
from zdsub.notices import Setting, worded
from zdsub.text import short_list, shorten

if TYPE_CHECKING:
    from zdsub.uploads.changing import AddedFile, Change, Outcome
    from zdsub.uploads.contents import StoredFile
    from zdsub.uploads.questions import Question
    from zdsub.workspace.dataset_registry import DatasetRegistry, RegisteredDataset

_NO_EDIT_OPTION = "`zdsub edit` has no option for this. An entry from `zdsub init` can set it."
_CANCEL = "cancel"


@click.command()
@click.argument("dataset")
@click.option("--name", help="A new name.")
@click.option("--files", is_flag=True, help="List its files in place of its settings.")
@click.option("--add-events", multiple=True, metavar="FILES", help="A file, folder or glob.")
@click.option("--add-weather", multiple=True, metavar="FILES", help="Likewise. Both are copied.")
@click.option("--remove-file", multiple=True, metavar="NAME", help="Take out one of its --files.")
@click.option("--yes", is_flag=True, help="Delete that file without asking.")
@click.option(
    "--repeats",
    type=click.Choice(["drop", "keep"]),
    help="If added events repeat others: count them once, or add them all. Default: ask.",
)
@click.option(
    "--cells",
    type=click.Choice(["weather", "keep"]),
    help="If its first weather has other cells: take those, or keep the grid. Default: ask.",
)
@click.option("--bounds", metavar="W,S,E,N", help="The grid's outer edges, in degrees.")
@click.option("--step", metavar="DEGREES", help="The size of a cell.")
@click.option("--observed", metavar="DATES", help="Such as 2014,2015-03-01..2015-10-31.")
@click.option(
    "--day-start", metavar="HOURS", help="When a day starts: -12 to 12 hours after 00 UTC."
)
@click.option("--local-time", metavar="ZONE", help="Label hours in this zone too: Asia/Tokyo.")
@click.option("--seasons", help="Such as 'warm: 5-9; cold: 10-4'.")
@click.option(
    "--regions",
    metavar="FILE|BOXES",
    help="A file of polygons, which is copied, or boxes such as 'Alps: 5.5,44,7.5,46.5; Jura: …'.",
)
@region_file_options
@click.option("--train", metavar="DATES", help="The days to train on.")
@click.option("--test", metavar="DATES", help="The days to test on.")
@click.option("--form", metavar="[linear|additive]", help="Its model's form, where none is chosen.")
@catalog_option
def edit(
    dataset: str,
    name: str | None,
    files: bool,
    add_events: tuple[str, ...],
    add_weather: tuple[str, ...],
    remove_file: tuple[str, ...],
    yes: bool,
    catalog: Path | None,
    **options: str | None,
) -> None:
    """Change an uploaded dataset, and show its settings.

    An empty text brings back a setting's default. A change that fails leaves the dataset as it was.
    """
    from zdsub.catalog.loader import load_catalog
    from zdsub.uploads.changing import Change
    from zdsub.uploads.contents import change_status
    from zdsub.uploads.questions import CELLS, REPEATS
    from zdsub.uploads.regions import SETTINGS
    from zdsub.uploads.settings import settings_of
    from zdsub.workspace.dataset_registry import DatasetRegistry

    registry = DatasetRegistry(load_catalog(catalog).path)
    entry, added = registry.entry(dataset), _files_to_add(add_events, add_weather)
    given = {key: text for key, text in options.items() if text is not None}
    answers = {key: given.pop(key) for key in (REPEATS, CELLS) if key in given}
    if districts := _district_files(given.get("regions", "")):
        added += districts
        del given["regions"]
    print_warnings(filter(None, [change_status(entry.catalog.parent)]))
    if given or added or add_events or add_weather or remove_file or name is not None:
        taken_out = _files_to_take_out(entry, remove_file, yes)
        dataset = dataset if name is None else name
        outcome = _change(registry, entry, Change(dataset, given, added, taken_out, answers))
        if added or taken_out or given.keys() & SETTINGS:
            click.echo(outcome.summary, err=True)
        warnings = [*outcome.warnings, *registry.open(dataset).warnings]
        print_warnings(worded(warning, _edit_option, _NO_EDIT_OPTION) for warning in warnings)
        entry = registry.entry(dataset)
    if files:
        _print_files(_stored(entry))
        return
    rows = {"name": dataset} | settings_of(entry.spec)
    if not entry.spec.regions.file:
        rows = {key: text for key, text in rows.items() if key not in SETTINGS}
    print_table([(key, text or "–") for key, text in rows.items()], text_columns=2)


def _stored(entry: "RegisteredDataset") -> list["StoredFile"]:
    from zdsub.uploads.changing import require_upload
    from zdsub.uploads.contents import stored_files

    require_upload(entry)
    return stored_files(entry)


def _print_files(files: Iterable["StoredFile"]) -> None:
    rows = [("File", "Stored as", "In use", "Size")]
    for _, name, path, in_use in files:
        size = size_text(path.lstat().st_size)
        rows.append((shorten(name, 120), path.name, "yes" if in_use else "no", size))
    print_table(rows, text_columns=3)


def _files_to_add(events: Sequence[str], weather: Sequence[str]) -> list["AddedFile"]:
    """What a folder or a glob holds besides the data is passed over, and named."""
    from zdsub.readers.events.sources import is_paperwork
    from zdsub.readers.paths import expand
    from zdsub.readers.weather.files import is_litter, may_hold_weather
    from zdsub.uploads.changing import AddedFile
    from zdsub.uploads.receiving import EVENTS, WEATHER

    files, skipped = [], []
    for kind, texts in ((EVENTS, events), (WEATHER, weather)):
        for path, is_named in (pair for text in texts for pair in expand(text)):
            if path.is_dir():
                raise InputError(
                    f"{path.name} is a folder of data. Pack it as a ZIP, and add that."
                )
            is_data = may_hold_weather(path) if kind == WEATHER else not is_paperwork(path.name)
            if is_named or (is_data and not is_litter(path.name)):
                files.append(AddedFile(kind, path.name, path))
            else:
                skipped.append(path.name)
    print_warnings([f"Passed over, as not data: {short_list(skipped)}."] if skipped else [])
    return files


def _district_files(text: str) -> list["AddedFile"]:
    """The file that --regions names, with a shapefile's other parts. None if it gives boxes."""
    from zdsub.readers.sidecars import sidecars_of
    from zdsub.uploads.changing import AddedFile
    from zdsub.uploads.receiving import REGIONS

    if not os.path.isfile(name := os.path.expanduser(text)):  # noqa: PTH111, PTH113 (Path's raise)
        if re.search(r"\.[a-z]+$", text, re.IGNORECASE):
            raise InputError(f"There is no file {shorten(text, 200)}. Check the path.")
        return []
    return [AddedFile(REGIONS, path.name, path) for path in (Path(name), *sidecars_of(Path(name)))]


def _files_to_take_out(
    entry: "RegisteredDataset", names: Sequence[str], confirmed: bool
) -> list["StoredFile"]:
    stored, chosen = _stored(entry), []
    for name in names:
        found = [file for file in stored if name == file.path.name]
        found = found or [file for file in stored if name == file.name]
        if not found:
            raise InputError(f"{entry.name} has no file '{shorten(name)}'. --files lists them.")
        if len(found) > 1:
            raise InputError(
                f"{entry.name} has several files called '{shorten(name)}'. Name one as it is "
                f"stored: {short_list(file.path.name for file in found)}."
            )
        chosen += [file for file in found if file not in chosen]
    if chosen and not confirmed:
        listed = short_list(file.name for file in chosen)
        click.confirm(f"Delete {listed} from {entry.name} for good?", abort=True, err=True)
    return chosen


def _change(registry: "DatasetRegistry", old: "RegisteredDataset", change: "Change") -> "Outcome":
    from zdsub.uploads.changing import change_upload
    from zdsub.uploads.questions import Question

    while True:
        try:
            with progress_bar():
                return change_upload(registry, old, change)
        except Question as question:
            answer = _ask(old.name, question)
            change = replace(change, answers={**change.answers, question.key: answer})
        except InputError as error:
            raise InputError(worded(error.notice, _edit_option, _NO_EDIT_OPTION)) from None


def _ask(name: str, question: "Question") -> str:
    """A script that gives no answer keeps its grid, with a warning, but never counts twice."""
    from zdsub.uploads.questions import CELLS

    choices = {**question.choices, _CANCEL: "Change nothing"}
    lines = [str(question), *(f"  {answer}: {words}" for answer, words in choices.items())]
    click.echo("\n".join(lines), err=True)
    try:
        answer = click.prompt("Your choice", type=click.Choice(list(choices)), err=True)
    except click.Abort as abort:
        if not isinstance(abort.__context__, EOFError):
            raise
        click.echo(err=True)
        answer = "keep" if question.key == CELLS else _CANCEL
    if answer == _CANCEL:
        flags = " or ".join(f"--{question.key} {each}" for each in question.choices)
        raise InputError(f"{name} is left as it was. To go on without the question, add {flags}.")
    return answer


def _edit_option(setting: Setting) -> str | None:
    """An upload's user has no catalog to edit, so advice names the options of `edit`."""
    from zdsub.uploads.settings import EXAMPLES, setting_text

    if isinstance(setting.value, dict) and setting.name != "keep":  # a grid's bounds and step
        options = [_edit_option(Setting(*item)) for item in setting.value.items()]
        return " ".join(filter(None, options)) if options and all(options) else None
    if setting.name not in EXAMPLES:
        return None
    flag = f"--{setting.name.replace('_', '-')}"
    if setting.value is None:
        return flag
    return f"{flag} {shlex.quote(setting_text(setting.value))}"
