"""Each mistake gets one message that names it, from either engine."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import zdsub
from tests.model.cases import simulated_table
from zdsub.errors import FitError, InputError
from zdsub.model.engine import solver
from zdsub.model.engine.diagnosis import NotEstimable
from zdsub.model.options import ENGINES, METHODS

FRAME, COUNTS, VOLUME = simulated_table()
every_method = pytest.mark.parametrize("method", METHODS)
every_engine = pytest.mark.parametrize("engine", ENGINES)


def spoilt(values, value):
    values = np.array(values, float)
    values[1234] = value
    return values


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *(({"pi0": value}, "pi0 must be a share") for value in (0, -1, 1.5, np.nan, "1%", None)),
        ({"pi1": 0}, "pi1 must be a share"),
        *(({"bags": value}, "bags must be a whole") for value in (0, 2.5, 10**6, True)),
        ({"seed": -1}, "seed must be"),
        ({"method": "wclr"}, "Did you mean 'wclrl'"),
        ({"engine": "R"}, "native, statsmodels"),
        ({"sampling": "guided", "method": "clrl"}, "'pl' only"),
        ({"penalty": -1}, "penalty must be"),
        ({"l1_ratio": 2}, "l1_ratio must be"),
        ({"penalty": 1, "engine": "statsmodels"}, "native engine"),
        ({"splines": ["cap"]}, "Did you mean 'cape'"),
        ({"splines": 3}, "list of covariate names"),
        ({"counts": spoilt(COUNTS, -1)}, "row 1,234 has -1.0, which is negative"),
        ({"counts": spoilt(COUNTS, 0.5)}, "fractional"),
        ({"counts": spoilt(COUNTS, np.nan)}, "row 1,234 has a missing value"),
        ({"counts": spoilt(COUNTS, 2**32)}, "too large"),
        ({"counts": pd.array(spoilt(COUNTS, np.nan), "Int64")}, "missing value"),
        ({"counts": np.ma.masked_equal(COUNTS, 2)}, "missing value"),
        ({"counts": np.where(COUNTS, "yes", "no")}, "counts must hold numbers"),
        ({"counts": COUNTS[1:]}, "3,000 rows, but has 2,999"),
        ({"counts": "count"}, "a single value"),
        ({"counts": pd.Series(COUNTS)[::-1]}, "index of counts differs"),
        ({"volume": pd.Series(VOLUME, FRAME.index + 1)}, "index of volume differs"),
        *(({"volume": spoilt(VOLUME, value)}, "row 1,234") for value in (0, np.nan, np.inf)),
        ({"volume": -1}, "volume must be positive"),
        ({"volume": None}, "volume must be positive"),
        ({"clusters": spoilt(COUNTS, np.nan)}, "missing label in row 1,234"),
        ({"covariates": FRAME.assign(kind="storm")}, "'kind' must hold numbers"),
        ({"covariates": FRAME.assign(time=pd.Timestamp(0, tz="UTC"))}, "'time' must hold numbers"),
        ({"covariates": FRAME.assign(intercept=1.0)}, "its own intercept"),
        ({"covariates": FRAME[["cape", "cape"]]}, "More than one column"),
        ({"covariates": "voxels.csv"}, "must be a DataFrame"),
    ],
)
def test_unusable_arguments(changes, message):
    with pytest.raises(InputError, match=message):
        zdsub.fit(**{"covariates": FRAME, "counts": COUNTS, "volume": VOLUME} | changes)


@pytest.mark.parametrize("value", [np.nan, -np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("options", [{}, {"pi0": 0.01}, {"splines": ["rain"]}])
def test_a_gap_is_found_even_in_a_row_that_is_not_drawn(value, options):
    frame = FRAME.assign(rain=spoilt(FRAME["rain"], value))
    with pytest.raises(InputError, match=r"NaN.* in 'rain'"):
        zdsub.fit(frame, COUNTS, **options)
    with pytest.raises(InputError, match=r"NaN.* in 'rain'"):
        zdsub.fit(FRAME, COUNTS).predict(frame)


SUM = FRAME["cape"] / 100 + FRAME["temperature"]
QUIET = (COUNTS == 0) & (np.arange(COUNTS.size) % 9 == 0)


@every_engine
@every_method
@pytest.mark.parametrize(
    ("frame", "counts", "reason", "message"),
    [
        (FRAME[:0], COUNTS[:0], "no_data", "no voxels"),
        (FRAME, 0 * COUNTS, "no_events", "no events"),
        (FRAME.assign(sea=0.1), COUNTS, "constant", "'sea' is constant"),
        (FRAME.assign(both=SUM), COUNTS, "collinear", "s 'cape', 'temperature' and 'both' are"),
        (FRAME.assign(both=SUM).astype("f4"), COUNTS, "collinear", "'both' are collinear"),
        (FRAME[:3], [0, 1, 0], "collinear", "too few"),
        (FRAME.assign(leak=COUNTS > 0), COUNTS, "separation", "of 'leak' set"),
        (FRAME.assign(quiet=QUIET), COUNTS, "separation", "of 'quiet' set"),
        (FRAME, FRAME["cape"] == FRAME["cape"].max(), "separation", "'cape'"),
    ],
)
def test_data_that_determine_no_fit(frame, counts, reason, message, method, engine):
    with pytest.raises(FitError, match=message) as caught:
        zdsub.fit(frame, counts, method=method, engine=engine)
    assert caught.value.reason == caught.value.notice.code == reason


def test_a_reason_survives_a_longer_message_and_another_process():
    error = NotEstimable("No events.", "no_events")
    for passed_on in (
        NotEstimable(f"Summer: {error}", error.reason),
        NotEstimable(error.notice.prefixed("Summer: ")),
    ):
        copy = pickle.loads(pickle.dumps(passed_on))
        assert (str(copy), copy.reason) == ("Summer: No events.", "no_events")


@pytest.mark.parametrize("method", ["brl_logit", "brl_cloglog"])
def test_presence_cannot_be_fitted_where_it_is_certain(method):
    with pytest.raises(FitError, match=r"Separation.*'temperature'"):
        zdsub.fit(FRAME, FRAME["temperature"] > 295, method=method)
    with pytest.raises(FitError, match=r"Separation.*'sure'"):
        zdsub.fit(FRAME.assign(sure=COUNTS > 1), COUNTS, method=method)
    with pytest.raises(FitError, match="no empty voxels"):
        zdsub.fit(FRAME, COUNTS + 1, method=method)


@every_method
def test_one_event_in_a_large_table_tells_separation_from_a_fit(method):
    position = np.arange(200_000)
    frame, counts = pd.DataFrame({"rare": position < 50}), position % 10 == 9
    assert zdsub.fit(frame, counts & (position > 40), method=method).params["rare"] < -1.5
    with pytest.raises(FitError, match=r"Separation.*'rare'"):
        zdsub.fit(frame, counts & (position > 50), method=method)


@pytest.mark.parametrize("method", ["pl", "brl_logit", "brl_cloglog"])
def test_separation_is_reported_exactly_when_a_linear_program_finds_it(method):
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(30):
        x = np.column_stack([np.ones(12), rng.normal(size=(12, 2))])
        events = np.argsort(np.argsort(x[:, 1] + rng.normal(size=12))) >= rng.integers(8, 12)
        # Is there a direction in which no row's likelihood falls, and some row's rises?
        signed = np.where(events[:, None], -x, x)
        level = (x[events], np.zeros(events.sum())) if method == "pl" else ()
        separated = linprog(signed.sum(0), signed, np.zeros(12), *level, bounds=(-1, 1)).fun < -1e-7
        verdicts.add(separated)
        if separated:
            with pytest.raises(FitError, match="Separation"):
                zdsub.fit(x[:, 1:], events, method=method)
        else:
            assert np.isfinite(zdsub.fit(x[:, 1:], events, method=method).params).all()
    assert verdicts == {True, False}


@every_engine
def test_a_subsample_that_is_too_small(engine):
    with pytest.raises(FitError, match=r"keeps none of the .* empty voxels. Raise pi0"):
        zdsub.fit(FRAME, COUNTS, pi0=1e-9, engine=engine)
    with pytest.raises(FitError, match=r"keeps none of the .* events. Raise pi1"):
        zdsub.fit(FRAME, COUNTS, pi1=1e-9, engine=engine)
    rare = FRAME.assign(rare=np.arange(3000) == np.flatnonzero(COUNTS == 0)[0])
    with pytest.raises(FitError, match=r"constant in 'rare'.*Bag 1 of 2.*raise pi0"):
        zdsub.fit(rare, COUNTS, pi0=0.01, bags=2, engine=engine)


@every_engine
def test_no_convergence(engine, monkeypatch):
    monkeypatch.setattr(solver, "MAX_STEPS", 2)
    with pytest.raises(FitError, match="did not converge"):
        zdsub.fit(FRAME, COUNTS, engine=engine)


def test_questions_that_a_fit_cannot_answer():
    fit = zdsub.fit(FRAME, COUNTS)
    with pytest.raises(InputError, match="lacks the model's covariate 'rain'"):
        fit.predict(FRAME.drop(columns="rain"))
    with pytest.raises(InputError, match="from 0 to 0"):
        fit.design(1)
    with pytest.raises(InputError, match="alpha"):
        fit.conf_int(95)
    with pytest.raises(InputError, match="no covariate 'wind'"):
        fit.effect("wind", [0])


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.conf_int("5%"),
        lambda fit: fit.conf_int(None),
        lambda fit: fit.effect("a", ["x"]),
        lambda fit: fit.effect("a", {"b": 1}),
        lambda fit: fit.effect("a", [np.inf]),
        lambda fit: fit.effect(["a"], [1]),
        lambda fit: fit.design("first"),
        lambda fit: fit.predict(pd.DataFrame({"a": [1.0]}), "big"),
        lambda fit: fit.save(None),
        lambda _fit: zdsub.load_fit(3.5),
    ],
)
def test_a_fits_methods_refuse_bad_arguments_with_our_own_error(call):
    fit = zdsub.fit(pd.DataFrame({"a": np.arange(90.0)}), np.arange(90) % 3)
    with pytest.raises(InputError):
        call(fit)


def test_the_advised_pi0_is_one_that_fit_takes():
    covariates, counts = pd.DataFrame({"a": np.arange(4000.0) % 7}), np.arange(4000) % 50 == 0
    (warning,) = zdsub.fit(covariates, counts, pi0=0.01).warnings
    advised = re.search(r"raise pi0 to (\S+)", warning)[1]
    assert not zdsub.fit(covariates, counts, pi0=float(advised)).warnings
    (warning,) = zdsub.fit(covariates[[]], np.arange(4000) == 0).warnings
    assert warning.startswith("Only 1 voxel with events informs the intercept")
