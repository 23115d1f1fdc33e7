import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from zdsub.scores.binned_counts import EdgeLookup

floats = st.lists(st.floats(0, allow_infinity=False) | st.sampled_from([-0.0, 1.0]), min_size=1)


@given(floats, floats)
def test_places_are_those_of_searchsorted(edges, others):
    edges = np.sort(edges)
    values = np.concatenate([others, edges, np.nextafter(edges, 0), [0.0]])
    assert EdgeLookup(edges).places(values).tolist() == np.searchsorted(edges, values).tolist()
