import numpy as np
import pytest
from scipy.stats import t
from sklearn import metrics

from tests.scores.peers import RemoteParts
from tests.scores.rival_forecasts import paired_coverage, scored, storm_cases
from zdsub.scores.bootstrap import draw_days
from zdsub.scores.paired import Cases, Forecast, paired_scores


def some_days(cases, days):
    forecasts = [Forecast(each.expected[days], each.probability[days]) for each in cases.forecasts]
    return Cases(cases.days[days], cases.counts[days], forecasts)


def plain(cases):
    """AUC, PPV, deviance skill and Brier skill by forecast, from scikit-learn."""
    present = cases.counts >= 0
    counts = cases.counts[present]
    found = np.array(
        [
            [
                metrics.roc_auc_score(counts > 0, expected[present]),
                metrics.average_precision_score(counts > 0, expected[present]),
                metrics.mean_poisson_deviance(counts, expected[present]),
                metrics.brier_score_loss(counts > 0, probability[present]),
            ]
            for expected, probability in cases.forecasts
        ]
    )
    found[:, 2:] = 1 - found[:, 2:] / found[2, 2:]
    return found


def test_scores_with_ties_and_gaps_match_scikit_learn_pooled_and_by_fold():
    cases = storm_cases(0, 300)
    cases.counts[::7, :9] = cases.counts[5] = -1
    cases.forecasts[1].expected[:] = cases.forecasts[1].expected.round(2) + 0.001
    halves = np.arange(140), np.arange(140, 300)
    folds = [RemoteParts([[some_days(cases, d)] for d in np.split(half, 4)]) for half in halves]
    found = paired_scores(folds, reference=2)
    assert found.pooled[:, :4] == pytest.approx(plain(cases))
    for fold, days in zip(found.by_fold, halves, strict=True):
        assert fold[:, :4] == pytest.approx(plain(some_days(cases, days)))
    assert found.days.tolist() == [139, 160]
    assert found.voxels.sum() == np.sum(cases.counts >= 0)


@pytest.mark.parametrize(("days", "error"), [(30, 1e-9), (300, 0.03)])
def test_intervals_match_resampling_the_voxels_themselves(days, error, monkeypatch):
    """With many events, a resample's AUC and PPV come from coarser bins."""
    monkeypatch.setattr("zdsub.scores.paired.RESAMPLES", 6)
    cases = storm_cases(1, days)
    draws = (np.repeat(cases.days, times) for times in draw_days(days, 6, seed=0))
    found = np.array([plain(some_days(cases, each)) for each in draws])
    own, *resampled = found - found[:, :1]
    events = cases.counts.sum(axis=1)
    margin = t.ppf(0.975, events.sum() ** 2 / (events @ events) - 1)
    difference, low, high = np.moveaxis(scored(cases).differences[:, :4], -1, 0)
    assert difference == pytest.approx(own)
    half = margin * np.sqrt(np.mean((resampled - own) ** 2, axis=0))
    assert high - own == pytest.approx(half, rel=error)
    assert own - low == pytest.approx(half, rel=error)


def test_two_days_with_events_give_differences_but_no_interval():
    cases = storm_cases(0, 30)
    cases.counts[:], cases.counts[:2, 0] = 0, 1
    found = scored(cases).differences[1:, :4]
    assert np.isfinite(found[..., 0]).all()
    assert np.isnan(found[..., 1:]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("days", "stormy"), [(120, 1.0), (60, 0.15)])
def test_intervals_hold_the_long_run_differences(days, stormy):
    shares, _ = paired_coverage(80, days, stormy=stormy)
    assert shares.mean() > 0.92
    assert shares.min() > 0.85  # three standard errors below 94%, with 80 runs
