"""Intensity models for lightning, fitted by zero-deflated subsampling.

The names below are the public interface. Submodules are internal and may change.
"""

from importlib import import_module
from typing import Any

from zdsub.errors import ZdsubError, ZdsubWarning

# Loaded on first use, so that `zdsub --help` does not wait for numba and pandas.
_HOMES = {
    "fit": "zdsub.model.fit_table",
    "load_fit": "zdsub.model.loading",
    "score": "zdsub.scores.ranking",
    "read_events": "zdsub.readers.events",
    "open_dataset": "zdsub.voxels.dataset",
    "k_inhom": "zdsub.patterns.k_function",
    "j_inhom": "zdsub.patterns.j_function",
    "kernel_intensity": "zdsub.patterns.intensity",
}

__all__ = ["ZdsubError", "ZdsubWarning", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'zdsub' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
