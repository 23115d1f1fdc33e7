"""Fits to a stratum in blocks: draws, passes, memory and prediction."""

import gc
import pickle
import subprocess
import sys
import weakref
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import zdsub
from tests.model.cases import NAMES, Stratum, simulated_table
from zdsub.errors import FitError, InputError
from zdsub.model.engine.sampling import draw_subsample, stream_key
from zdsub.model.extensions.elastic_net import select_penalty
from zdsub.model.fit import fit_blocks
from zdsub.model.options import FitSettings, pi0_keeping
from zdsub.parallel import LocalParts
from zdsub.progress import Abandoned, watching


class Remote:
    """Parts that pickle whatever crosses to or from them, as a cluster does, and keep accounts."""

    def __init__(self, parts):
        self.parts, self.passes, self.derived, self.derived_bytes = parts, 0, [], 0

    def _run(self, function):
        self.passes += 1
        return [pickle.loads(pickle.dumps(function))(part) for part in self.parts]

    def map(self, function):
        results = self._run(function)
        assert len(pickle.dumps(results)) < 30_000
        return iter(pickle.loads(pickle.dumps(results)))

    def derive(self, function):
        stored = pickle.dumps(self._run(function))
        result = Remote(pickle.loads(stored))
        self.derived.append(weakref.ref(result))
        self.derived_bytes += len(stored)
        return result


@pytest.fixture(scope="module")
def large():
    return Stratum(steps=40, cells=4000)


@pytest.mark.parametrize(
    ("options", "passes"),
    [({}, 4), ({"pi0": 0.01, "bags": 10}, 1), ({"pi0": 0.01, "sampling": "guided"}, 3)],
)
def test_passes_are_few_and_the_fit_holds_no_rows(large, options, passes):
    parts = Remote(large.blocks(10))
    fit = fit_blocks(parts, NAMES, FitSettings(**options))
    assert parts.passes <= passes
    if not options:
        assert parts.derived_bytes < 0.2 * sum(block.nbytes for block in parts.parts)
    gc.collect()
    assert not any(reference() for reference in parts.derived)
    assert_allclose(fit.bse, large.fit(40, **options).bse, rtol=1e-6)


@pytest.mark.parametrize("pi0", [0.2, 1])
def test_extensions_run_where_the_parts_lie(pi0):
    blocks, settings = Stratum(cells=60).blocks(15), FitSettings(pi0=pi0, splines=("cape",))
    remote, local = (select_penalty(kind(blocks), NAMES, settings) for kind in (Remote, LocalParts))
    assert_allclose(remote.loss, local.loss, atol=1e-9)
    assert fit_blocks(Remote(blocks), NAMES, settings).correlation.shape == (3, 3)


def test_draws_have_their_chances_and_are_independent(large):
    (block,) = large.blocks(40)
    counts = block.counts.ravel()

    def assert_binomial(observed, trials, chance):
        assert abs(observed - trials * chance) < 4 * np.sqrt(trials * chance * (1 - chance))

    keys = [stream_key(0, 0), stream_key(0, 1), stream_key(1, 0)]
    subsamples = [draw_subsample(block, key, 0.1, 0.5) for key in keys]
    empties = [subsample.places[subsample.events == 0] for subsample in subsamples]
    assert_binomial(empties[0].size, (counts == 0).sum(), 0.1)
    assert_binomial(np.count_nonzero(subsamples[0].events), (counts > 0).sum(), 0.5)
    for other in empties[1:]:
        assert_binomial(np.isin(empties[0], other).sum(), empties[0].size, 0.1)
    thinned = draw_subsample(block, keys[0], 0.1, 0.5, dummies=True)
    assert_binomial(thinned.events.sum(), counts[counts > 0].sum(), 0.5)
    assert_binomial(thinned.dummies.sum(), (counts >= 0).sum(), 0.1)
    assert_binomial(thinned.dummies[thinned.events > 0].sum(), (thinned.events > 0).sum(), 0.1)


def test_a_seed_keeps_its_subsample_in_every_version():
    counts = np.arange(60) % 20 == 0
    fit = zdsub.fit(np.empty((60, 0)), counts, pi0=0.1, seed=7)
    assert fit.design()["voxel"].tolist() == [0, 7, 20, 39, 40, 45]


@pytest.mark.parametrize("names", [["altitude", "cape"], []])
def test_names_pick_and_order_the_covariates(names):
    stratum = Stratum()
    frame, counts, volume, _ = stratum.table()
    fit = stratum.fit(names=names)
    assert list(fit.params.index) == ["intercept", *names]
    assert_allclose(fit.params, zdsub.fit(frame[names], counts, volume).params)
    with pytest.raises(InputError, match="Did you mean 'cape'"):
        stratum.fit(names=["capes"])


def test_a_stratum_without_data_is_refused():
    gap = Stratum().blocks(1)[3]
    for blocks in ([], [gap]):
        with pytest.raises(FitError, match="no voxels with data"):
            fit_blocks(LocalParts(blocks), NAMES, FitSettings(pi0=0.1))


def test_the_predictor_is_small_and_skips_gaps():
    stratum = Stratum()
    fit, (block,), (frame, _, volume, _) = stratum.fit(), stratum.blocks(30), stratum.table()
    assert len(pickle.dumps(fit.predictor)) < 1000
    expected = fit.predictor.expected(block)
    linear = fit.params["intercept"] + frame.to_numpy(float) @ fit.params[NAMES].to_numpy()
    assert_allclose(expected[stratum.present], volume * np.exp(linear), rtol=1e-12)
    assert not expected[~stratum.present].any()
    assert fit.predictor.outside_range(block) == 0

    varying, fixed = block.varying.copy(), block.fixed.copy()
    varying[0, 5], fixed[0, 0] = 1e30, -1
    extreme = replace(block, varying=varying, fixed=fixed)
    assert np.isfinite(fit.predictor.expected(extreme).astype(np.float32).sum())
    outside = stratum.present[5, 1:].sum() + stratum.present[:, 0].sum()
    assert fit.predictor.outside_range(extreme) == outside


def test_a_fit_reports_its_bags_and_can_be_abandoned():
    def listener(step):
        if step and step.done == 2:
            raise Abandoned

    with watching(listener), pytest.raises(Abandoned):
        zdsub.fit(*simulated_table(), pi0=0.1, bags=5)


def test_a_round_pi0_keeps_at_least_the_voxels_wanted():
    empties = [1_400_000, 1_399_999, 140_000, 7_000, 6_999, 0]
    assert [pi0_keeping(1400, empty) for empty in empties] == [0.001, 0.002, 0.01, 0.2, 1, 1]


def test_settings_are_light_and_key_a_cache():
    assert len({FitSettings(pi0=1, splines=["b", "a"]), FitSettings(splines=("a", "b"))}) == 1
    code = "import sys, zdsub.model.options; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
