"""Fits of a stratum the size of the paper's, beside glum on the same rows.

ZDSUB_BENCH_BASELINE names a checkout of another commit, whose `pl` fit is then timed as well.
"""

import os
import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor

import zdsub
from tests.benchmarks.fit_voxels import simulated_voxels
from tests.benchmarks.harness import Row, best_time
from tests.model.cases import storm_block
from tests.support import ROOT
from zdsub.model.fit import fit_blocks
from zdsub.model.options import METHODS, FitSettings
from zdsub.parallel import LocalParts

ROWS = 2_800_000
_TIME_CHECKOUT = f"""
import sys
sys.path.insert(0, sys.argv[1])
import pandas, zdsub
del sys.path[0]
from tests.benchmarks.fit_voxels import simulated_voxels
from tests.benchmarks.harness import best_time
columns, counts, volume = simulated_voxels({ROWS})
frame = pandas.DataFrame(columns)
print(best_time(lambda: zdsub.fit(frame, counts, volume), repeats=10)[0])
"""


def glum_fit(method, matrix, response, weight, offset, **options):
    level = offset.mean()  # glum's cloglog diverges unless the offsets are centred
    peer = GeneralizedLinearRegressor(
        family="poisson" if method == "pl" else "binomial",
        link="cloglog" if method == "brl_cloglog" else "auto",
        alpha=0,
        **options,
    ).fit(matrix, response, sample_weight=weight, offset=offset - level)
    return np.concatenate([[peer.intercept_ - level], peer.coef_])


def against_glum(method, frame, counts, volume):
    fit = zdsub.fit(frame, counts, volume, method=method)
    design = fit.design()
    matrix = np.asfortranarray(frame.to_numpy()[design["voxel"]])
    columns = [design[key].to_numpy(copy=True) for key in ("response", "weight", "offset")]
    # In turns, since a shared machine's speed drifts from second to second.
    turns = [
        (
            best_time(lambda: zdsub.fit(frame, counts, volume, method=method), repeats=3)[0],
            best_time(lambda: glum_fit(method, matrix, *columns), repeats=1)[0],
        )
        for _ in range(4)
    ]
    ours, theirs = np.min(turns, axis=0)
    # glum is timed at its default tolerance, which stops earlier than we do.
    answer = glum_fit(method, matrix, *columns, gradient_tol=1e-6, max_iter=12)
    gap = np.abs((fit.params - answer) / fit.bse).max()
    assert gap < 1e-3, f"{method} is {gap:.2g} standard errors from glum"
    target, ratio = 8, theirs / ours
    measured = f"{ours:.2f} s, {ratio:.1f} × glum ({theirs:.1f} s)"
    if method == "pl":  # its target is at the tolerance that matches ours
        for tolerance in (1e-6, 1e-8):
            tighter = partial(glum_fit, method, matrix, *columns, gradient_tol=tolerance)
            target, ratio = 14, best_time(tighter, repeats=2)[0] / ours
            measured += f"; {ratio:.1f} × at gradient_tol={tolerance:g}"
    return Row(f"Full `{method}` fit, 2.8 million × 14", measured, f"{target} ×", ratio >= target)


def against_baseline(checkout):
    def seconds(folder):
        command = [sys.executable, "-W", "ignore", "-c", _TIME_CHECKOUT, os.fspath(folder)]
        return float(subprocess.check_output(command, cwd=ROOT))

    ours, theirs = np.min([(seconds(ROOT), seconds(checkout)) for _ in range(4)], axis=0)
    measured = f"{ours:.3f} s, {theirs / ours:.2f} × the baseline ({theirs:.3f} s)"
    return Row("Full `pl` fit, in turns with the baseline", measured)


def run():
    warnings.simplefilter("ignore", zdsub.ZdsubWarning)
    warnings.filterwarnings("ignore", "Sigmoid function too close", module="glum")
    columns, counts, volume = simulated_voxels(ROWS)
    frame = pd.DataFrame(columns)
    for method in METHODS:
        yield against_glum(method, frame, counts, volume)
    if checkout := os.environ.get("ZDSUB_BENCH_BASELINE"):
        yield against_baseline(os.path.realpath(checkout))
    for pi0, bags in ((0.001, 1), (0.1, 10)):
        seconds, fit = best_time(lambda p=pi0, b=bags: zdsub.fit(frame, counts, pi0=p, bags=b))
        work = f"The same table at π₀ = {pi0:.1%}, {bags} × {fit.rows:,} rows"
        yield Row(work, f"{1000 * seconds:.0f} ms")
    tiny = LocalParts([storm_block(0, steps=8, side=16)])
    seconds, _ = best_time(lambda: fit_blocks(tiny, ["a", "b"], FitSettings()), repeats=200)
    yield Row("A fit of 2,048 voxels × 3", f"{1000 * seconds:.2f} ms")
