"""A table as CSV that is safe to open in a spreadsheet."""

import csv
import io
from typing import Any

import pandas as pd


def table_csv(rows: pd.DataFrame, source: str) -> str:
    """Full precision, with the dataset and settings in a last column so that it stays a table."""
    file = io.StringIO()
    writer = csv.writer(file)
    last = "Source of this table" if "Source" in rows else "Source"
    writer.writerow(map(_cell, [*rows.columns, last]))
    for row in rows.itertuples(index=False):
        writer.writerow(map(_cell, [*row, source]))
    return file.getvalue()


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return "" if pd.isna(value) else value
    # A spreadsheet would run such text as a formula.
    is_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    return f"'{value}" if is_formula else value
