"""A dataset's figures and tables, as files and as one self-contained page."""

import base64
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from zdsub.errors import FitError, InputError
from zdsub.figures.base import Exhibit, Table
from zdsub.figures.view import View
from zdsub.progress import Step, relabelled
from zdsub.report.export import export, start_export
from zdsub.report.html_page import render_page
from zdsub.report.sections import Made, Part, ReportSections
from zdsub.report.workers import HERE, Workers

PAGE_NAME = "report.html"

_ABOUT = (
    "The model gives the expected number of events for given weather. Its scores use the "
    "dataset's own weather, so they do not show how well it does on forecasts."
)


def report_files(
    view: View,
    planned: ReportSections,
    formats: Sequence[str] = ("png",),
    word: Callable[[str], str] = str,
    workers: Workers = HERE,
) -> Iterator[tuple[str, bytes]]:
    """Names and contents, with the page last. `word` puts a warning in an interface's terms.

    A figure that cannot be made becomes a sentence. A section with nothing else is left out, and
    the head of the page says why.
    """
    _ = view.event_filter.bounds  # refuses a region or dates that cannot be used
    makers = [(section, make) for section in planned for make in planned[section]]
    sections: dict[str, list[dict[str, Any]]] = {section: [] for section in planned}
    files: dict[str, Callable[[], bytes]] = {}
    pictures = []
    for done, (section, make) in enumerate(makers):
        if make.is_timed:
            workers.finish()
        with relabelled(Step(f"Report: {section}", done, len(makers))):
            exhibits = _exhibits(make)
        for exhibit in filter(None, exhibits):
            if isinstance(exhibit, str):
                if (entry := {"sentence": word(exhibit)}) not in sections[section]:
                    sections[section].append(entry)
                continue
            shown = exhibit.worded(word)
            for kind in _kinds(shown, formats):
                files[f"{shown.name}.{kind}"] = start_export(shown, kind, workers)
            sections[section].append({"table" if isinstance(shown, Table) else "figure": shown})
            if not isinstance(shown, Table):
                png = files.get(f"{shown.name}.png") or start_export(shown, "png", workers)
                pictures.append((sections[section][-1], png))
    yield from ((name, content()) for name, content in files.items())
    for place, png in pictures:
        place["src"] = f"data:image/png;base64,{base64.b64encode(png()).decode()}"
    yield PAGE_NAME, _page(view, sections).encode()


def exhibit_files(exhibit: Exhibit, formats: Sequence[str]) -> Iterator[tuple[str, bytes]]:
    for kind in _kinds(exhibit, formats):
        yield f"{exhibit.name}.{kind}", export(exhibit, kind)


def _kinds(exhibit: Exhibit, formats: Sequence[str]) -> list[str]:
    """A figure comes in each of the `formats`, and a table as CSV."""
    return ["csv"] if isinstance(exhibit, Table) else list(dict.fromkeys(formats))


def _exhibits(part: Part) -> tuple[Made, ...]:
    try:
        return part.exhibits()
    except (FitError, InputError) as error:
        return (error.notice,)


def _page(view: View, sections: dict[str, list[dict[str, Any]]]) -> str:
    dataset, model_spec = view.dataset, view.spec
    filled, by_reason = {}, defaultdict(list)
    for name, entries in sections.items():
        if all("sentence" in entry for entry in entries):
            by_reason[entries[0]["sentence"]].append(name)
        else:
            filled[name] = entries
    left_out = " ".join(f"{', '.join(names)}: {reason}" for reason, names in by_reason.items())
    if not filled:
        raise InputError(f"There is nothing to report on those pages. {left_out}")
    facts = {
        "Dataset": dataset.name,
        "Selection": dataset.calendar.label(model_spec.season, model_spec.period),
        "Settings": model_spec.describe(dataset=dataset),
        "Training days": str(dataset.spec.train),
        "Test days": str(dataset.spec.test),
        **view.narrowing(),
    }
    if not dataset.covariates:  # no model, so these say nothing
        for name in ("Settings", "Training days", "Test days"):
            del facts[name]
    if left_out:
        facts["Left out"] = left_out
    return render_page(dataset.title, _ABOUT, facts, filled, simulated=dataset.simulated)
