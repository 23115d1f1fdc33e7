"""Results go to standard output; progress and warnings go to standard error."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from zdsub.model.options import MODEL_OPTIONS, flag_of
from zdsub.notices import Setting, worded
from zdsub.progress import Step, watching

if TYPE_CHECKING:
    from zdsub.voxels.dataset import Dataset

_BAR_DELAY_SECONDS = 0.5


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show the enclosed work's progress, if standard error is a terminal."""
    from tqdm import tqdm

    layout = "{desc:<34} {percentage:3.0f}% |{bar}| {elapsed}"
    with tqdm(
        total=1,
        file=sys.stderr,
        disable=None,
        leave=False,
        delay=_BAR_DELAY_SECONDS,
        miniters=0,
        bar_format=layout,
    ) as bar:

        def show(step: Step | None) -> None:
            if step is not None and not bar.disable:
                bar.set_description_str(step.label, refresh=False)
                bar.n = min(step.done / step.total, 1) if step.total else 0
            bar.update(0)

        with watching(show):
            yield


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(content: Any, *, compact: bool = False) -> None:
    """An undefined number is null. `compact` is one line, and several times as fast."""
    click.echo(json.dumps(_without_nan(content), indent=None if compact else 1, allow_nan=False))


def in_flags(text: str) -> str:
    """A warning or an error that names flags in place of Python's arguments. Catalog keys stay."""

    def term(setting: Setting) -> str:
        if setting.name in MODEL_OPTIONS:
            return flag_of(setting.name)
        if setting.name == "variables":
            return f"`--variable {setting.value}`"
        return "--year" if setting.name == "years" else str(setting)

    return worded(text, term)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"Warning: {in_flags(warning)}", err=True)


def print_heading(dataset: "Dataset") -> None:
    mark = " [Simulated data]" if dataset.simulated else ""
    click.echo(f"{dataset.name}: {dataset.title}{mark}")


def number(value: float | None, spec: str) -> str:
    return "–" if value is None or math.isnan(value) else format(value, spec)


def print_table(rows: Sequence[Sequence[str]], *, text_columns: int = 1) -> None:
    """Text columns come first and align left; the others align right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        click.echo("  ".join(cells).rstrip())
