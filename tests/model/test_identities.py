"""What must hold for any data: between methods, chunkings, units and engines."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import zdsub
from tests.model.cases import Stratum, glm, simulated_table
from zdsub.model.options import METHODS

seeds = st.integers(0, 2**32)
methods = st.sampled_from(list(METHODS))
shares = st.floats(0.1, 1.0)


def assert_same(fit, other):
    assert_allclose(fit.params, other.params, rtol=1e-6, atol=1e-9)


@given(seeds, methods)
def test_keeping_everything_is_the_full_fit(seed, method):
    table = simulated_table(seed=seed)
    full = zdsub.fit(*table, method=method)
    # A share just under 1 goes through the draws, and keeps every row.
    drawn = zdsub.fit(*table, method=method, pi0=1 - 1e-12, bags=2, seed=seed)
    assert_same(drawn, full)
    assert drawn.rows == full.rows == len(full.design())


@given(seeds, shares, shares)
def test_clrl_equals_wclrl(seed, pi0, pi1):
    frame, *rest = simulated_table(seed=seed)
    options = {"pi0": pi0, "pi1": pi1, "seed": seed}
    fits = [zdsub.fit(frame, *rest, method=method, **options) for method in ("clrl", "wclrl")]
    assert_same(*fits)
    for fit in fits:  # the kernels treat both alike, so go through their spelt-out rows too
        assert_allclose(glm(fit, frame)[0].fit(tol=1e-11).params, fit.params, rtol=1e-6)
        assert fit.rows == len(fit.design())
    assert (fits[0].design()["weight"] == 1).all()
    assert fits[1].design()["weight"].sum() == fits[0].rows


@given(seeds, shares, shares)
def test_pl_and_brl_see_the_same_rows(seed, pi0, pi1):
    frame, counts, volume = simulated_table()
    pl, logit, cloglog = (
        zdsub.fit(frame, counts, volume, method=method, pi0=pi0, pi1=pi1, seed=seed).design()
        for method in ("pl", "brl_logit", "brl_cloglog")
    )
    voxels, log_ratio = pl["voxel"], np.log(pi1 / pi0)
    assert voxels.equals(logit["voxel"]) and voxels.equals(cloglog["voxel"])
    assert_array_equal(pl["response"], counts[voxels])
    assert_array_equal(logit["response"], counts[voxels] > 0)
    assert_allclose(pl["offset"], np.log(volume[voxels]) + log_ratio * (counts[voxels] == 0))
    assert_allclose(logit["offset"], np.log(volume[voxels]) + log_ratio)
    assert_allclose(cloglog["offset"], np.log(volume[voxels]))


@given(seeds, methods, shares, shares, st.integers(3, 30))
def test_any_chunking_gives_the_fit_of_the_table(seed, method, pi0, pi1, steps):
    stratum, options = Stratum(seed), {"method": method, "pi0": pi0, "pi1": pi1, "seed": seed}
    frame, counts, volume, days = stratum.table()
    blocks = stratum.fit(steps, bags=2, **options)
    table = zdsub.fit(frame, counts, volume, clusters=days, bags=2, **options)
    assert_frame_equal(blocks.design(1), table.design(1))
    assert_same(blocks, table)
    assert_allclose(blocks.bse, table.bse, rtol=1e-6)


@given(methods, st.floats(-8, 8), st.floats(-1e4, 1e4), st.floats(-20, 20))
def test_units_change_only_the_coefficients(method, power, shift, log_volume):
    frame, counts, volume = simulated_table()
    moved = frame.assign(temperature=(frame["temperature"] + shift) * 10**power)
    scaled = volume * np.exp(log_volume)
    before = zdsub.fit(frame, counts, volume, method=method, pi0=0.3).predict(frame, volume)
    after = zdsub.fit(moved, counts, scaled, method=method, pi0=0.3).predict(moved, scaled)
    assert_allclose(after, before, rtol=1e-6)


@given(seeds)
def test_full_pl_predicts_the_observed_total(seed):
    frame, counts, volume = simulated_table(seed=seed)
    fit = zdsub.fit(frame, counts, volume)
    assert fit.predict(frame, volume).sum() == pytest.approx(counts.sum(), rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("pi0", "pi1"), [(0.002, 1), (1, 0.2), (1, 1)])
def test_engines_agree_on_large_blocks(method, pi0, pi1):
    table = simulated_table(31_000)
    options = {"method": method, "pi0": pi0, "pi1": pi1, "bags": 2}
    assert_same(zdsub.fit(*table, **options), zdsub.fit(*table, engine="statsmodels", **options))


def test_bags_are_averaged():
    frame, *rest = simulated_table()
    fit = zdsub.fit(frame, *rest, pi0=0.3, bags=4)  # more bags than one pass draws
    designs = [fit.design(bag) for bag in range(4)]
    singles = [
        zdsub.fit(frame.iloc[rows["voxel"]], rows["response"].array, np.exp(rows["offset"].array))
        for rows in designs
    ]
    assert len({tuple(rows["voxel"]) for rows in designs}) == 4
    assert_allclose(fit.params, np.mean([one.params for one in singles], axis=0), rtol=1e-6)


def test_threads_and_table_blocks_do_not_matter(monkeypatch):
    table = simulated_table()
    whole = zdsub.fit(*table, pi0=0.2, bags=3)
    monkeypatch.setattr("zdsub.model.dataframes.BLOCK_ROWS", 257)
    for threads in "13":
        monkeypatch.setenv("ZDSUB_THREADS", threads)
        in_blocks = zdsub.fit(*table, pi0=0.2, bags=3)
        assert_same(in_blocks, whole)
        assert_allclose(in_blocks.bse, whole.bse, rtol=1e-6)
