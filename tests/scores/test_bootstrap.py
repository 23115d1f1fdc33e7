import numpy as np
import pytest

import zdsub
from tests.scores.peers import bootstrap_coverage, calibrated, in_parts, plain_scores, three
from zdsub.errors import InputError
from zdsub.progress import Abandoned, watching
from zdsub.scores.bootstrap import bootstrap_scores, rank_voxels, reweighted_scores

DAYS = np.arange(30)


@pytest.fixture
def voxels():
    counts, expected = calibrated(30 * 100, level=-2)
    return counts.reshape(30, 100), expected.reshape(30, 100)


@pytest.mark.parametrize("decimals", [1, 12])
def test_reweighting_equals_copying_the_days(voxels, decimals):
    counts, expected = voxels[0], voxels[1].round(decimals)
    counts[:, :5], expected[:, :5] = -1, np.nan
    draws = np.random.default_rng(0).multinomial(30, np.full(30, 1 / 30), 35)
    copies = [np.repeat(DAYS, row) for row in draws]
    naive = [plain_scores(counts[days, 5:].ravel(), expected[days, 5:].ravel()) for days in copies]
    ranked = rank_voxels(in_parts(4, counts, expected, DAYS))
    np.testing.assert_allclose(reweighted_scores(ranked, draws), naive, rtol=1e-10)


def test_intervals_surround_the_scores_however_days_are_given(voxels):
    intervals = bootstrap_scores(in_parts(1, *voxels, DAYS))
    for (lower, upper), value in zip(three(intervals), three(zdsub.score(*voxels)), strict=True):
        assert lower < value < upper
    assert (intervals.days, intervals.undefined) == (30, 0)
    hours = (np.repeat(DAYS, 100) * 24 + np.arange(3000) % 24).astype("datetime64[h]")
    assert bootstrap_scores(in_parts(7, *map(np.ravel, voxels), hours)) == intervals
    assert bootstrap_scores(in_parts(1, *voxels, DAYS), seed=1) != intervals


def test_resamples_without_an_event_are_counted(voxels):
    counts, expected = voxels
    counts[3:] = 0
    intervals = bootstrap_scores(in_parts(1, counts, expected, DAYS))
    assert 2 < intervals.undefined < 17  # three days are all missed 4% of the time
    assert np.isfinite(three(intervals)).all()


@pytest.mark.parametrize("power", [1, 0.7])
def test_intervals_cover_the_long_run_scores(power):
    assert (bootstrap_coverage(power, runs=150) >= 0.88).all()


def test_it_can_be_abandoned(voxels):
    def listener(step):
        if step and step.done < step.total:
            raise Abandoned

    with watching(listener), pytest.raises(Abandoned):
        bootstrap_scores(in_parts(1, *voxels, DAYS))


def test_bad_input(voxels):
    with pytest.raises(InputError, match="No interval can be given"):
        bootstrap_scores(in_parts(1, *voxels, DAYS * 0))
    with pytest.raises(InputError, match="No interval can be given"):
        bootstrap_scores(in_parts(1, voxels[0] * 0 - 1, voxels[1], DAYS))
    with pytest.raises(InputError, match="a day for each voxel"):
        bootstrap_scores(in_parts(1, *voxels, DAYS[1:]))
    with pytest.raises(InputError, match="level between 0 and 1"):
        bootstrap_scores(in_parts(1, *voxels, DAYS), level=95)
