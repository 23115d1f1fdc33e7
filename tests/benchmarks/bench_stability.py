"""How far the seed moves a stratum's predicted total from that of the fit on all voxels."""

import numpy as np

import zdsub
from tests.benchmarks.harness import Row
from tests.models import predict
from zdsub.analysis.spec import ModelSpec
from zdsub.workspace.workspace import Workspace

SEEDS = range(10)


def ratios(dataset, **options):
    """For each stratum and seed: the total over the full fit's, and whether a warning is given."""
    workspace, found = Workspace(revisits=True), []
    for stratum in dataset.calendar.strata():
        whole = ModelSpec(*stratum, **options | {"pi0": 1})
        full = predict(workspace, dataset, whole).totals().predicted.sum()
        for seed in SEEDS:
            prediction = predict(workspace, dataset, ModelSpec(*stratum, seed=seed, **options))
            warned = any("depends on the draw" in text for text in prediction.model.warnings)
            found.append((prediction.totals().predicted.sum() / full, warned))
    return np.transpose(found)


def additive_ratios(dataset):
    def totals(**options):
        prediction = predict(Workspace(), dataset, ModelSpec(form="additive", **options))
        return np.array([prediction.of(s).totals().predicted.sum() for s in prediction.model.fits])

    return np.array([totals(seed=seed) for seed in SEEDS]) / totals(pi0=1)


def automatic_row(work, found):
    met = bool(np.abs(found - 1).max() <= 0.05)
    return Row(work, f"{found.min():.3f} to {found.max():.3f}", "0.95 to 1.05", met)


def run():
    for name in ("france-demo", "france-full"):
        dataset = zdsub.open_dataset(name)
        yield automatic_row(f"Automatic π₀, `pl`, simulated `{name}`", ratios(dataset)[0])
        yield automatic_row(f"Automatic π₀, additive, simulated `{name}`", additive_ratios(dataset))
    demo = zdsub.open_dataset("france-demo")
    for method, pi0 in [
        ("pl", 0.1),
        ("pl", 0.01),
        ("wclrl", 0.1),
        ("wclrl", 0.01),
        ("brl_logit", 0.01),
    ]:
        found, warned = ratios(demo, method=method, pi0=pi0)
        off = np.abs(found - 1) > 0.05
        yield Row(
            f"`{method}`, π₀ = {pi0:.0%}, simulated `france-demo`",
            f"{found.min():.2f} to {found.max():.2f}, median {np.median(found):.2f}; {off.sum()} "
            f"of {off.size} off by over 5%, of which {warned[off].sum():.0f} warned; "
            f"{warned[~off].sum():.0f} others warned",
        )
