"""`zdsub.fit` on the tables that users have, and what it tells them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import zdsub
from tests.model.cases import Stratum, glm, simulated_table
from zdsub.model.options import METHODS
from zdsub.model.warnings import collinearity_warnings

FRAME, COUNTS, VOLUME = simulated_table()
WHOLE = (FRAME * [1, 10, 1e6]).round()


@pytest.mark.parametrize("pi0", [0.3, 1])
@pytest.mark.parametrize(
    "covariates",
    [
        *(WHOLE.astype(kind) for kind in ("f4", "i2", "i8", "Int64", "Float32", object)),
        WHOLE.astype("float64[pyarrow]"),
        WHOLE.astype({"cape": "f4", "rain": int}),
        WHOLE.set_axis(np.zeros(3000, int)),
        WHOLE[::-1].copy()[::-1],
        WHOLE.to_dict("list"),
        np.ascontiguousarray(WHOLE),
        np.ascontiguousarray(WHOLE, "f4"),
    ],
)
def test_any_storage_gives_the_same_fit(covariates, pi0):
    fit = zdsub.fit(covariates, COUNTS.tolist(), pi0=pi0)
    plain = zdsub.fit(WHOLE, COUNTS.astype(float), pi0=pi0)
    assert_allclose(fit.params, plain.params, rtol=1e-12)
    assert_allclose(fit.predict(covariates), plain.predict(WHOLE), rtol=1e-11)


def test_an_array_goes_by_position_beside_any_series():
    counts = pd.Series(COUNTS, FRAME.index[::-1])
    assert_allclose(zdsub.fit(FRAME.to_numpy(), counts).params, zdsub.fit(FRAME, COUNTS).params)


def test_float64_keeps_its_precision():
    shifted = FRAME.assign(temperature=FRAME["temperature"] + 1e9)  # constant as float32
    for pi0 in (0.3, 1):
        fit, plain = (zdsub.fit(frame, COUNTS, pi0=pi0) for frame in (shifted, FRAME))
        assert_allclose(fit.params[1:], plain.params[1:], rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_heavy_tails_and_huge_counts_converge(method):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"a": rng.lognormal(0, 2.5, 4000), "b": rng.standard_cauchy(4000)})
    counts = rng.poisson(0.05 * frame["a"] ** 0.9)
    fit = zdsub.fit(frame, counts, method=method, pi0=0.05)
    model, _ = glm(fit, frame)
    with np.errstate(all="ignore"):
        assert np.abs(model.score(fit.params.to_numpy()) * fit.bse).max() < 1e-4


def test_a_table_is_not_copied():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200_000, 20)))
    counts = np.arange(200_000) % 100 == 0
    zdsub.fit(frame[:50_000], counts[:50_000])  # loads the kernels
    tracemalloc.start()
    zdsub.fit(frame, counts)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.3 * frame.memory_usage().sum()


def test_predictions_find_columns_by_name_and_keep_the_index():
    fit = zdsub.fit(FRAME, COUNTS, VOLUME)
    other = FRAME[::-1].assign(note="text")[["note", "rain", "temperature", "cape"]]
    expected = fit.predict(other, 2.0)
    assert expected.index.equals(other.index)
    assert_allclose(expected, 2 * np.exp(fit.params.iloc[0] + FRAME @ fit.params[1:])[::-1])
    assert expected.attrs["outside_range"] == 0
    assert fit.predict(FRAME[:4].assign(cape=[-1, 0, 1, 2])).attrs["outside_range"] == 0.25
    assert fit.predict(FRAME[:0]).empty


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (COUNTS, {"pi0": 0.05}, r"keeps only \d+ empty voxels for 4 coefficients.*to 0\.2 \(20%\)"),
        (COUNTS * 5, {"method": "brl_logit"}, "under-predicts counts"),
        (np.arange(3000) % 150 == 0, {}, "Only 20 voxels with events"),
    ],
)
def test_caveats_are_issued_and_kept(counts, options, message):
    with pytest.warns(zdsub.ZdsubWarning, match=message) as caught:
        fit = zdsub.fit(FRAME, counts, **options)
    assert fit.warnings == [str(warning.message) for warning in caught]


def test_a_sound_fit_has_no_caveats():
    assert zdsub.fit(FRAME, COUNTS).warnings == []
    assert zdsub.fit(FRAME, COUNTS > 0, method="brl_cloglog").warnings == []


def test_covariates_are_summarised_over_all_voxels():
    stratum = Stratum()
    fit, frame = stratum.fit(pi0=0.1, splines=("cape",)), stratum.table()[0].astype(float)
    described = [frame.mean(), frame.std(ddof=0), frame.min(), frame.max()]
    assert_allclose(fit.covariate_summary[["mean", "sd", "min", "max"]].T, described)
    assert_allclose(fit.correlation, frame.corr(), atol=1e-12)
    assert collinearity_warnings(fit.correlation) == []


def test_near_collinearity_is_put_in_words():
    noise = np.random.default_rng(5).normal(0, 0.5, 3000)
    fit = zdsub.fit(FRAME.assign(t2m=FRAME["temperature"] + noise), COUNTS)
    (sentence,) = collinearity_warnings(fit.correlation)
    assert "'t2m'" in sentence and "'temperature'" in sentence and "'cape'" not in sentence
    assert "10 times wider" in sentence
