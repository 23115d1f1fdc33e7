import numpy as np

from zdsub.explore.event_filter import Events
from zdsub.figures.strikes_map import stipple


def test_a_storm_is_thinned_and_every_isolated_event_stays():
    storm = np.random.default_rng(0).uniform(0, 1, (2, 50_000))
    lon, lat = np.hstack([storm, [[-4.5, 3.5, 4.999, 7], [-4.5, 0.5, 4.999, 0]]])
    events = Events(np.arange(lon.size).astype("datetime64[s]"), lon, lat)

    dots = stipple(events, (-5, -5, 5, 5), across=50)

    assert len(dots.inside((0, 0, 1, 1))) == 5 * 5
    assert dots.lon[25:].tolist() == [-4.5, 3.5, 4.999]  # the last one lies off the map
    assert (np.diff(dots.time) > np.timedelta64(0, "s")).all()
