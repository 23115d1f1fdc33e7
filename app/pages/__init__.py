"""A module for each of `zdsub.figures.view.PAGES`."""

from importlib import import_module

from .base import Page


def page_class(name: str) -> type[Page]:
    """`StrikesPage` of the module `strikes`, and so on."""
    return getattr(import_module(f".{name}", __package__), f"{name.capitalize()}Page")
