"""Full fits that are large enough to start from a pilot sample."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import zdsub
from tests.model.cases import NAMES, Stratum, glm, simulated_table
from zdsub.errors import FitError, InputError
from zdsub.model.engine.pilot_sample import summarise_and_sample
from zdsub.model.engine.sampling import Sampler
from zdsub.model.engine.terms import Terms
from zdsub.model.options import METHODS, FitSettings

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")

ROWS = 60_000


def hard_table(case):
    frame, counts, volume = simulated_table(ROWS)
    rng = np.random.default_rng(1)
    if case == "few events":
        counts = rng.binomial(counts, 0.002)
    elif case == "heavy tail":
        frame["rain"] = rng.lognormal(0, 2, ROWS)
    elif case == "rare flag":  # which the discriminant's few voxels lack
        frame["flag"] = np.isin(np.arange(ROWS), [5, 6, 7, 8, *np.flatnonzero(counts)[1:3]])
    elif case == "nearly collinear":
        frame["twin"] = frame["temperature"] + rng.normal(0, 0.01, ROWS)
    elif case == "sorted":
        order = np.lexsort((frame["cape"], counts))
        return frame.iloc[order], counts[order], volume[order]
    return frame, counts, volume


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"clrl"}))  # on all voxels it is wclrl
@pytest.mark.parametrize(
    "case", ["plain", "few events", "heavy tail", "rare flag", "nearly collinear", "sorted"]
)
def test_the_answer_is_the_maximum_on_all_voxels(case, method):
    frame, counts, volume = hard_table(case)
    scaled = (frame - frame.mean()) / frame.std()
    fit = zdsub.fit(scaled, counts, volume, method=method)
    peer, params = glm(fit, scaled)[0], fit.params.to_numpy()
    remaining = np.linalg.solve(peer.hessian(params), peer.score(params))
    assert np.abs(remaining).max() < 2e-8


def test_the_pilot_sample_is_small_and_adds_up_like_its_block():
    stratum = Stratum(steps=40, cells=4000)
    block, sampler = stratum.blocks(40)[0], Sampler(Terms(tuple(NAMES)), FitSettings())
    stats, sample = summarise_and_sample(sampler, block)
    frame, counts, _, _ = stratum.table()
    assert (stats.voxels, stats.events) == (len(frame), counts.sum())
    assert_allclose([stats.low, stats.high], [frame.min(), frame.max()], rtol=0)
    rows = sample.rows(sampler, block)
    assert rows.counts.size < 0.06 * len(frame)
    assert_allclose(rows.weight.sum(), len(frame), rtol=0.1)
    assert_allclose(rows.weight @ rows.counts, counts.sum(), rtol=0.05)
    stormy = (rows.counts == 0) & (rows.terms[0] > 2)
    assert rows.weight[stormy].mean() < 0.3 * rows.weight[rows.counts == 0].mean()


def test_a_block_forgets_the_sample_of_other_covariates():
    stratum = Stratum(steps=20, cells=2000)
    block, fresh = (stratum.blocks(20)[0] for _ in range(2))
    assert block.remember("sample", "wind", lambda: 1) == 1
    assert block.remember("sample", "wind", lambda: 2) == 1
    assert block.remember("sample", "cape", lambda: 3) == 3
    assert fresh.remember("sample", "cape", lambda: 4) == 4


def test_rows_find_their_columns_in_another_process():
    rows = Sampler(Terms(("cape",)), FitSettings()).whole(Stratum().blocks()[0])
    assert rows.layout.table[-1, 0] == rows.terms[0].ctypes.data
    copy = pickle.loads(pickle.dumps(rows))
    assert copy.layout.table[-1, 0] == copy.terms[0].ctypes.data != rows.terms[0].ctypes.data


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300])
@pytest.mark.parametrize("row", [0, 12_345, ROWS - 1])
def test_an_unusable_value_is_named(value, row):
    frame, counts, volume = simulated_table(ROWS)
    frame.loc[row, "rain"] = value
    with pytest.raises(InputError, match="values in 'rain'"):
        zdsub.fit(frame, counts, volume)


def test_a_table_that_cannot_be_fitted_says_why():
    frame, counts, volume = simulated_table(ROWS)
    calm = (counts == 0) & (np.arange(ROWS) % 1000 == 7)
    for column, reason in ((frame["cape"] * 2, "collinear"), (calm, "separat"), (1, "constant")):
        with pytest.raises(FitError) as refusal:
            zdsub.fit(frame.assign(extra=column), counts, volume)
        assert reason in refusal.value.reason
    intercept = zdsub.fit(pd.DataFrame(index=frame.index), counts, volume).params.item()
    assert intercept == pytest.approx(np.log(counts.sum() / volume.sum()), abs=2e-8)
