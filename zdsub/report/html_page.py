"""The self-contained page of a report or a bulletin."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

_TEMPLATE = Path(__file__).with_name("report.html.jinja")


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
