"""A dataset's figures and tables, as files and as one self-contained page."""

import base64
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from zdsub.errors import FitError, InputError
from zdsub.figures.base import Exhibit, Table
from zdsub.figures.view import View
from zdsub.progress import Step, relabelled
from zdsub.report.export import export
from zdsub.report.sections import Made, Part, ReportSections

PAGE_NAME = "report.html"

_ABOUT = (
    "The model gives the expected number of events for given weather. Its scores use the "
    "dataset's own weather, so they do not show how well it does on forecasts."
)
_TEMPLATE = Path(__file__).with_name("report.html.jinja")


def report_files(
    view: View,
    planned: ReportSections,
    formats: Sequence[str] = ("png",),
    word: Callable[[str], str] = str,
) -> Iterator[tuple[str, bytes]]:
    """Names and contents, with the page last. `word` puts a warning in an interface's terms.

    A figure that cannot be made becomes a sentence. A section with nothing else is left out, and
    the head of the page says why.
    """
    _ = view.event_filter.bounds  # refuses a region or dates that cannot be used
    makers = [(section, make) for section in planned for make in planned[section]]
    sections: dict[str, list[dict[str, Any]]] = {section: [] for section in planned}
    for done, (section, make) in enumerate(makers):
        with relabelled(Step(f"Report: {section}", done, len(makers))):
            exhibits = _exhibits(make)
        for exhibit in filter(None, exhibits):
            if isinstance(exhibit, str):
                if (entry := {"sentence": word(exhibit)}) not in sections[section]:
                    sections[section].append(entry)
                continue
            shown = exhibit.worded(word)
            files = dict(exhibit_files(shown, formats))
            if isinstance(shown, Table):
                sections[section].append({"table": shown})
            else:
                png = files.get(f"{shown.name}.png") or export(shown, "png")
                src = f"data:image/png;base64,{base64.b64encode(png).decode()}"
                sections[section].append({"figure": shown, "src": src})
            yield from files.items()
    yield PAGE_NAME, _page(view, sections).encode()


def exhibit_files(exhibit: Exhibit, formats: Sequence[str]) -> Iterator[tuple[str, bytes]]:
    """A figure in each of the `formats`, or a table as CSV."""
    for kind in ["csv"] if isinstance(exhibit, Table) else dict.fromkeys(formats):
        yield f"{exhibit.name}.{kind}", export(exhibit, kind)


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


def render_page(
    title: str,
    about: str,
    facts: Mapping[str, str],
    sections: Mapping[str, list[dict[str, Any]]],
    *,
    simulated: bool,
    foot: Sequence[str] = (),
) -> str:
    """Each entry holds a "sentence", a "table", a "figure" and its image's "src", or "links".

    Links are figures by their images' addresses, and are shown small.
    """
    written = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC, by zdsub {version('zdsub')}"
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(_TEMPLATE.read_text(encoding="utf-8"))
    return template.render(
        title=title,
        about=about,
        facts={**facts, "Written": written},
        sections=sections,
        simulated=simulated,
        foot=foot,
    )
