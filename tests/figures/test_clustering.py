import numpy as np
import pytest

from zdsub.figures.clustering import _projected_outlines
from zdsub.geography.basemap import outlines
from zdsub.geography.projection import EqualAreaProjection


@pytest.mark.parametrize(
    "bounds", [(-102.5, 33.5, -94.5, 41.5), (-5.5, 41, 10, 51.5), (170, -48, 185, -33)]
)
def test_outlines_lie_where_the_events_are_projected(bounds):
    degrees, drawn = (
        np.concatenate(outlines(bounds)),
        _projected_outlines(EqualAreaProjection(bounds)),
    )
    wanted = EqualAreaProjection(bounds).forward(*degrees[~np.isnan(degrees[:, 0])].T)
    np.testing.assert_allclose(drawn[~np.isnan(drawn[:, 0])].T, wanted, atol=0.01)
