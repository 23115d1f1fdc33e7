"""Compile or load the kernels ahead of their first use: `python -m zdsub.cli.warm_up`."""

import numpy as np

from zdsub.explore.clustering import load_exploration_kernels
from zdsub.model.blocks import Block
from zdsub.model.fit_blocks import fit_blocks
from zdsub.model.settings import FitSettings
from zdsub.parallel import LocalParts
from zdsub.scores.ranking import score


def load_kernels() -> None:
    """In the order in which a visitor needs them."""
    _load_fitting_kernels()
    load_exploration_kernels()


def _load_fitting_kernels() -> None:
    """Fit, predict and score a small made-up block of the kind that stores give."""
    random = np.random.default_rng(0)
    weather = random.standard_normal((1, 8, 200), dtype=np.float32)
    terrain = random.standard_normal((1, 200), dtype=np.float32)
    counts = random.poisson(np.exp(weather[0] - 2)).astype(np.int32)
    block = Block(
        ("weather",), weather, ("terrain",), terrain, counts, np.zeros(200), np.arange(8), 0
    )
    for pi0 in (0.5, 1.0):
        fit = fit_blocks(LocalParts([block]), ("weather", "terrain"), FitSettings(pi0=pi0))
        score(counts, fit.predictor.expected(block))


if __name__ == "__main__":
    load_kernels()
