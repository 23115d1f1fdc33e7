"""The exploring figures of a dataset that holds counts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from tests.toy import Toy
from zdsub.errors import InputError
from zdsub.explore import strikes
from zdsub.explore.clustering import ClusteringSettings, clustering
from zdsub.explore.event_filter import EventFilter
from zdsub.explore.weather import timeline
from zdsub.figures.strikes import space_time_figure, time_of_day_figure
from zdsub.figures.strikes_map import strike_map
from zdsub.patterns.intensity import kernel_intensity, smooth_counts


@pytest.fixture(scope="module")
def both(tmp_path_factory, workspace):
    single, counted = (Toy(tmp_path_factory.mktemp("counts") / "toy") for _ in range(2))
    counted.events = single.write().open().voxels()[["time", "lon", "lat", "count"]]
    return [EventFilter(workspace, toy.write().open(), "summer", 12) for toy in (single, counted)]


def test_counts_add_up_as_single_events_do(both):
    for compute in (strikes.daily_counts, strikes.stratum_counts):
        assert_frame_equal(*map(compute, both))
    assert_allclose(*(timeline(each).counts for each in both))
    assert_allclose(*(strikes.monthly_intensity(each).counts for each in both))
    assert len({space_time_figure(each).caption for each in both}) == 1
    cells = list(strike_map(both[1]).plots[0])[1]
    assert (cells.data[::-1] * both[1].dataset.grid.areas()).sum() == pytest.approx(
        len(both[0].events())
    )


def test_smoothed_counts_equal_repeated_points():
    points, counts, window = np.array([[1.0, 2], [7, 3]]), np.array([3, 5]), (0, 0, 10, 5)
    wanted = kernel_intensity(points.repeat(counts, axis=0), window, 2, shape=(4, 6))
    assert_allclose(smooth_counts(points, counts, window, 2, (4, 6)), wanted)


def test_what_needs_single_events_says_so(both):
    for make in (time_of_day_figure, lambda each: clustering(each, ClusteringSettings((7,)))):
        with pytest.raises(
            InputError, match="each strike's own time and place, and toy holds only"
        ):
            make(both[1])
