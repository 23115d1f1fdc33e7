"""Warnings and errors in the dashboard's terms, which never advise a key that it does not offer."""

from collections.abc import Mapping

from zdsub.notices import Setting, worded

Fields = Mapping[str, str]
"""The labels of a page's fields, by the names of the settings that they change."""

_SIDEBAR = {"train": "Train on", "test": "Test on"}
_NOT_OFFERED = "The dashboard has no setting for this. The command line says what to change."


def on_page(text: str, fields: Fields | None = None) -> str:
    """`fields` are those that the visitor has at hand, besides the sidebar's."""
    labels = {**_SIDEBAR, **(fields or {})}

    def terms(setting: Setting) -> str | None:
        if (label := labels.get(setting.name)) is None:
            return None
        return f"“{label}”" if setting.value is None else f"“{label}: {setting.value}”"

    return worded(text, terms, _NOT_OFFERED)
