"""Plots made ready for Bokeh. Files skip this, and so are spared the import of Bokeh and Panel."""

import threading
from typing import Any, Final

import bokeh.models
import holoviews as hv
import holoviews.plotting.bokeh  # registers the options

from zdsub.figures.base import BokehModel, Plot, name_of, named, options_of

# HoloViews numbers its option sets without a lock, so two threads could swap their options.
HOLOVIEWS_LOCK: Final = threading.RLock()


def for_bokeh(plot: Plot) -> Plot:
    """A copy, in which HoloViews knows the options that `styled` set. Figures share layers."""
    is_overlay = isinstance(plot, hv.Overlay)
    copy = hv.Overlay([for_bokeh(layer) for layer in plot]) if is_overlay else plot.clone()
    if options := options_of(plot):
        with HOLOVIEWS_LOCK:
            copy.opts(backend="bokeh", **_made(options))
    return named(copy, name_of(plot))


def _made(option: Any) -> Any:
    if isinstance(option, BokehModel):
        return getattr(bokeh.models, option.kind)(**_made(option.properties))
    if isinstance(option, dict):
        return {key: _made(value) for key, value in option.items()}
    return [_made(each) for each in option] if isinstance(option, list) else option
