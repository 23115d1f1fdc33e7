"""A dataset's figures and tables, as files and as one self-contained page."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from zdsub.errors import FitError, InputError
from zdsub.figures.base import Exhibit, ExhibitFactory, Table
from zdsub.figures.view import View
from zdsub.progress import Step, relabelled
from zdsub.report.export import export
from zdsub.report.sections import report_sections

PAGE_NAME = "report.html"

_ABOUT = (
    "The model gives the expected number of events for given weather. These figures use the "
    "dataset's own weather, so they do not show how well it does on forecasts."
)
_TEMPLATE = Path(__file__).with_name("report.html.jinja")


def report_files(view: View, formats: Sequence[str] = ("png",)) -> Iterator[tuple[str, bytes]]:
    """Names and contents, with the page last. A figure that cannot be made becomes a sentence."""
    _ = view.event_filter.bounds  # refuses a region or dates that cannot be used
    planned = report_sections(view)
    makers = [(section, make) for section in planned for make in planned[section]]
    sections: dict[str, list[dict[str, Any]]] = {section: [] for section in planned}
    for done, (section, make) in enumerate(makers):
        with relabelled(Step(f"Report: {section}", done, len(makers))):
            exhibits = _exhibits(make)
        for exhibit in exhibits:
            if isinstance(exhibit, str):
                entry: dict[str, Any] = {"sentence": exhibit}
            elif isinstance(exhibit, Table):
                entry = {"table": exhibit}
                yield f"{exhibit.name}.csv", export(exhibit, "csv")
            else:
                drawn = {kind: export(exhibit, kind) for kind in {"png", *formats}}
                entry = {"figure": exhibit, "png": base64.b64encode(drawn["png"]).decode()}
                yield from ((f"{exhibit.name}.{kind}", drawn[kind]) for kind in formats)
            if "sentence" not in entry or entry not in sections[section]:
                sections[section].append(entry)
    yield PAGE_NAME, _page(view, sections).encode()


def _exhibits(make: ExhibitFactory) -> tuple[Exhibit | str, ...]:
    try:
        made = make()
    except (FitError, InputError) as error:
        return (str(error),)
    return made if isinstance(made, tuple) else (made,)


def _page(view: View, sections: dict[str, list[dict[str, Any]]]) -> str:
    dataset, model_spec = view.dataset, view.spec
    facts = {
        "Dataset": dataset.name,
        "Selection": dataset.calendar.label(model_spec.season, model_spec.period),
        "Settings": model_spec.describe(),
        "Training days": str(dataset.spec.train),
        "Test days": str(dataset.spec.test),
        **view.narrowing(),
    }
    return render_page(dataset.title, _ABOUT, facts, sections, simulated=dataset.simulated)


def render_page(
    title: str,
    about: str,
    facts: Mapping[str, str],
    sections: Mapping[str, list[dict[str, Any]]],
    *,
    simulated: bool,
) -> str:
    """Each entry holds a "sentence", a "table", a "figure" and its "png", or "links"."""
    written = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC, by zdsub {version('zdsub')}"
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(_TEMPLATE.read_text(encoding="utf-8"))
    return template.render(
        title=title,
        about=about,
        facts={**facts, "Written": written},
        sections=sections,
        simulated=simulated,
    )
