"""Compile or load the kernels ahead of their first use: `python -m zdsub.cli.warm_up`."""

import gc
import os
import sys
import threading
from subprocess import Popen

import numpy as np

from zdsub.analysis.days import PredictedBlock
from zdsub.analysis.region_sums import RegionCells
from zdsub.analysis.within import Discs
from zdsub.explore.clustering import load_exploration_kernels
from zdsub.explore.event_filter import Events
from zdsub.grid import Grid
from zdsub.model.engine.blocks import Block
from zdsub.model.fit import fit_blocks
from zdsub.model.options import FitSettings
from zdsub.model.result import Fit
from zdsub.neighbourhoods import neighbourhood_mean
from zdsub.parallel import LocalParts
from zdsub.scores.ranking import score
from zdsub.shapes import Shape
from zdsub.simulation.storms import simulate_strikes
from zdsub.sites.discs import EventIndex
from zdsub.sites.estimates import estimate
from zdsub.sites.record import Record


def load_kernels(compiler: Popen[bytes] | None = None) -> None:
    """Each stage waits for the `compiler`, if there is one, so that nothing is compiled twice."""
    for stage in _STAGES:
        if compiler and compiler.stdout:
            compiler.stdout.readline()
        stage()
    if compiler:
        compiler.communicate()


def _compile_beside_server() -> None:
    def end_with_server() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    threading.Thread(target=end_with_server, daemon=True).start()
    gc.disable()  # it ends too soon for its garbage to matter
    for stage in _STAGES:
        stage()
        print(flush=True)
        if stage is _load_fitting_kernels and hasattr(os, "nice"):
            os.nice(19)  # the first page needs no more


def _load_storm_kernels() -> None:
    intensity, wind = np.full((4, 2, 2), 1e-5, np.float32), np.ones((4, 2))
    simulate_strikes(intensity, Grid(0, 0, 1, 1, 2, 2), wind, np.random.default_rng(0))


def _made_up_block() -> Block:
    """Of the kind that stores give."""
    random = np.random.default_rng(0)
    weather = random.standard_normal((1, 8, 200), dtype=np.float32)
    terrain = random.standard_normal((1, 200), dtype=np.float32)
    counts = random.poisson(np.exp(weather[0] - 2)).astype(np.int32)
    return Block(
        ("weather",), weather, ("terrain",), terrain, counts, np.zeros(200), np.arange(8), 0
    )


def _fit_and_score(settings: FitSettings) -> Fit:
    block = _made_up_block()
    fit = fit_blocks(LocalParts([block]), ("weather", "terrain"), settings)
    score(block.counts, fit.predictor.expected(block))
    return fit


def _load_fitting_kernels() -> None:
    for settings in (FitSettings(pi0=0.5, sampling="guided"), FitSettings(pi0=0.5)):
        _fit_and_score(settings)


def _load_extension_kernels() -> None:
    _fit_and_score(FitSettings(splines=("weather",))).conf_int()
    neighbourhood_mean(_made_up_block().varying.reshape(8, 10, 20), Grid(0, 0, 1, 1, 20, 10), 3)


def _load_outlook_kernels() -> None:
    grid = Grid(0, 0, 1, 1, 2, 2)
    block = PredictedBlock(np.zeros((2, 4), np.int32), np.ones((2, 4)), np.arange(2), 0)
    RegionCells.of([Shape.of_box(grid.bounds)], grid).sums(block, 0)
    Discs.of(grid, 100).block(block, 0)


def _load_site_kernels() -> None:
    days = np.arange("2001-01", "2001-02", dtype="datetime64[D]")
    places = np.full(len(days), 0.5)
    for counts in (None, np.ones(len(days), np.int32)):
        events = Events(days.astype("datetime64[ns]"), places, places, counts)
        estimate(EventIndex(Record(Grid(0, 0, 1, 1, 1, 1), events, days), 5), places, places)


# In the order in which a visitor needs them.
_STAGES = (
    _load_storm_kernels,
    _load_fitting_kernels,
    _load_extension_kernels,
    load_exploration_kernels,
    _load_outlook_kernels,
    _load_site_kernels,
)

if __name__ == "__main__":
    if "--beside-server" in sys.argv:
        _compile_beside_server()
    else:
        load_kernels()
