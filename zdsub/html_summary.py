"""The short summary that a notebook shows of an object."""

from collections.abc import Mapping, Sequence
from html import escape

import pandas as pd

_MOST_ROWS = 24


def summary_html(
    title: str,
    facts: Mapping[str, str],
    table: pd.DataFrame | None = None,
    notes: Sequence[str] = (),
) -> str:
    """All text is escaped. No colour is set, so that the notebook's theme decides them."""
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    if facts:
        rows = "".join(
            f'<tr><th style="text-align:left">{escape(name)}</th>'
            f'<td style="text-align:left">{escape(value)}</td></tr>'
            for name, value in facts.items()
        )
        parts.append(f"<table>{rows}</table>")
    if table is not None:
        parts.append(table.to_html(max_rows=_MOST_ROWS, float_format=_number, na_rep="", border=0))
    if notes:
        parts.append(f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in notes)}</ul>")
    # MathJax 2 and 3 would otherwise take what lies between two dollar signs for a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
