"""Intensity models for lightning, fitted by zero-deflated subsampling.

The names in `__all__` are the public interface. Submodules are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from zdsub.errors import ZdsubError, ZdsubWarning

__all__ = [
    "CrossValidation",
    "Dataset",
    "EnvelopeTest",
    "Fit",
    "Model",
    "Scores",
    "ZdsubError",
    "ZdsubWarning",
    "__version__",
    "envelope_test",
    "fit",
    "fit_dataset",
    "j_inhom",
    "k_inhom",
    "kernel_intensity",
    "load_fit",
    "load_model",
    "make_dataset",
    "open_dataset",
    "plot",
    "read_events",
    "score",
    "score_probabilities",
    "site_statistics",
    "verify",
]

if TYPE_CHECKING:
    from zdsub.analysis.cross_validation.result import CrossValidation
    from zdsub.analysis.cross_validation.run import verify
    from zdsub.analysis.fit_or_load import fit_dataset, load_model
    from zdsub.analysis.model import Model
    from zdsub.ingest.from_memory import make_dataset
    from zdsub.model.fit import fit
    from zdsub.model.result import Fit, load_fit
    from zdsub.notebook.plot import plot
    from zdsub.patterns.envelopes import EnvelopeTest, envelope_test
    from zdsub.patterns.intensity import kernel_intensity
    from zdsub.patterns.summaries import j_inhom, k_inhom
    from zdsub.readers.events import read_events
    from zdsub.scores.brier import score_probabilities
    from zdsub.scores.ranking import Scores, score
    from zdsub.sites.table import site_statistics
    from zdsub.voxels.dataset import Dataset, open_dataset

    __version__: str
else:
    # The same names, loaded on first use so that `zdsub --help` does not wait for numba and pandas.
    # A type checker must not see `__getattr__`, or it would accept any misspelt name.
    _MODULES = {
        "Model": "zdsub.analysis.model",
        **dict.fromkeys(("fit_dataset", "load_model"), "zdsub.analysis.fit_or_load"),
        "verify": "zdsub.analysis.cross_validation.run",
        "CrossValidation": "zdsub.analysis.cross_validation.result",
        "make_dataset": "zdsub.ingest.from_memory",
        "fit": "zdsub.model.fit",
        "load_fit": "zdsub.model.result",
        "Fit": "zdsub.model.result",
        **dict.fromkeys(("EnvelopeTest", "envelope_test"), "zdsub.patterns.envelopes"),
        "kernel_intensity": "zdsub.patterns.intensity",
        "j_inhom": "zdsub.patterns.summaries",
        "k_inhom": "zdsub.patterns.summaries",
        "plot": "zdsub.notebook.plot",
        "read_events": "zdsub.readers.events",
        "Scores": "zdsub.scores.ranking",
        "score": "zdsub.scores.ranking",
        "score_probabilities": "zdsub.scores.brier",
        "site_statistics": "zdsub.sites.table",
        "Dataset": "zdsub.voxels.dataset",
        "open_dataset": "zdsub.voxels.dataset",
    }

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("zdsub")
        if name not in _MODULES:
            raise AttributeError(f"module 'zdsub' has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return sorted(__all__)
