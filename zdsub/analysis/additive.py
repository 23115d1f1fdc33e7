"""A dataset's additive model, fitted once for every selection of its strata."""

import pandas as pd

from zdsub.analysis.model_spec import ModelSpec
from zdsub.analysis.strata import covariate_names
from zdsub.model.options import FitSettings, pi0_keeping
from zdsub.model.result import Fit
from zdsub.periods import Stratum
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

_EMPTY_VOXELS = 300_000  # that an automatic π₀ keeps
_QUICK_VOXELS = 10_000_000


def _all_training_steps(dataset: Dataset) -> pd.DataFrame:
    return pd.concat(
        dataset.stratum_steps(s, dataset.spec.train) for s in dataset.calendar.strata()
    )


def _key(dataset: Dataset, model_spec: ModelSpec) -> tuple[str, FitSettings, tuple[str, ...]]:
    steps = _all_training_steps(dataset)
    empty = int((steps["voxels"] - steps["non_empty"]).sum())
    settings = model_spec.settings(pi0_keeping(_EMPTY_VOXELS, empty))
    return "additive", settings, tuple(covariate_names(dataset, model_spec))


def is_additive_fitted(workspace: Workspace, dataset: Dataset, model_spec: ModelSpec) -> bool:
    return bool(workspace.results.peek((dataset.key, _key(dataset, model_spec))))


def is_additive_quick(dataset: Dataset) -> bool:
    """Whether it takes a few seconds at most, so that it may start unasked."""
    return _all_training_steps(dataset)["voxels"].sum() <= _QUICK_VOXELS


def additive_fits(
    workspace: Workspace, dataset: Dataset, model_spec: ModelSpec
) -> dict[Stratum, Fit]:
    _, settings, names = key = _key(dataset, model_spec)

    def compute() -> dict[Stratum, Fit]:
        from zdsub.model.additive.fit import StratumVoxels, fit_additive

        strata = {}
        for stratum in dataset.calendar.strata():
            steps = dataset.stratum_steps(stratum, dataset.spec.train)
            if voxels := int(steps["voxels"].sum()):
                blocks = workspace.blocks(dataset, stratum, dataset.spec.train, keep=False)
                occupied = int(steps["non_empty"].sum())
                strata[stratum] = StratumVoxels(blocks, voxels - occupied, occupied)
        weather = [name for name in names if not dataset.covariates[name].static]
        return fit_additive(strata, names, weather, settings)

    return workspace.remember(dataset, key, compute)
