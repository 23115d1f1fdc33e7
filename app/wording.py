"""Warnings and errors in the dashboard's terms, which never advise a key that it does not offer."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from zdsub.figures.base import Table
from zdsub.notices import Setting, worded
from zdsub.pairs import pairs_text
from zdsub.uploads.settings import setting_text

Fields = Mapping[str, str]
"""The labels of a page's fields, by the names of the settings that they change.

One in lower case is no label but a description, such as "the column menus", and gets no quotes.
"""

_SIDEBAR = {"train": "Train on", "test": "Test on"}
_NOT_OFFERED = "There is no setting for this here. The command line says what to change."
_TO_BE_CHOSEN = "…"


def on_page(text: str, fields: Fields | None = None) -> str:
    """`fields` are those that the visitor has at hand, besides the sidebar's."""
    return worded(text, partial(_field_words, fields or {}), _NOT_OFFERED)


def table_on_page(table: Table, fields: Fields) -> Table:
    """With the notices in its caption and cells worded. A card words only the notes."""

    def word(text: str) -> str:
        return worded(text, partial(_field_words, fields))

    rows = table.rows.copy()
    for name in rows.columns[rows.dtypes == "object"]:
        rows[name] = rows[name].map(word)
    return replace(table, caption=word(table.caption), rows=rows)


def _field_words(fields: Fields, setting: Setting) -> str | None:
    if isinstance(setting.value, dict) and setting.name == "keep":
        setting = Setting("keep", pairs_text(setting.value))
    if isinstance(setting.value, dict):  # each key has a field, as a grid's bounds and step do
        words = [_field_words(fields, Setting(*item)) for item in setting.value.items()]
        return " and ".join(filter(None, words)) if words and all(words) else None
    label = fields.get(setting.name) or _SIDEBAR.get(setting.name)
    if label is None or label[0].islower():
        return label
    if setting.value in (None, _TO_BE_CHOSEN):
        return f"“{label}”"
    return f"“{label}: {setting_text(setting.value)}”"
