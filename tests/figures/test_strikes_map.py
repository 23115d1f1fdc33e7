import holoviews as hv
import numpy as np
import pytest

from zdsub.explore.event_filter import EventFilter
from zdsub.figures.bokeh_options import for_bokeh
from zdsub.figures.strikes_map import MOST_DOTS, event_dots, strike_map

ALPS = (5.7, 45.0, 7.3, 46.0)


@pytest.fixture(scope="module")
def summer(workspace, demo):
    return EventFilter(workspace, demo, "summer", 12)


def test_a_zoomed_density_is_no_field_of_specks_and_has_no_gaps(summer):
    in_view = len(summer.events().inside(ALPS))
    assert MOST_DOTS < in_view < 20_000
    rates = list(strike_map(summer, ALPS).plots[0])[1].data
    assert np.isfinite(rates).all()  # or the hover would say "NaN"
    assert (rates > 0).mean() > 0.5
    area = 1.6 * np.cos(np.radians(45.5)) * 111.2**2
    assert rates.mean() * area == pytest.approx(in_view, rel=0.01)


def test_zoomed_relief_is_smooth_and_follows_the_view(summer):
    figure = strike_map(summer, ALPS)
    relief = next(iter(figure.plots[0]))
    shade = relief[ALPS[0] : ALPS[2], ALPS[1] : ALPS[3]].data.astype(float)
    assert min(shade.shape) > 100
    assert np.abs(np.diff(shade)).max() < 0.1 * np.ptp(shade)
    assert "relief" in figure.moving


@pytest.mark.parametrize("view", [(6, 45, 6.0001, 45.0001), (200, 85, 215, 95), (-20, 30, 0, 45)])
def test_any_view_can_be_drawn(summer, view):
    assert np.isfinite(next(iter(strike_map(summer, view).plots[0])).data).any()


def test_a_dot_gives_its_place_with_hemispheres(summer):
    (hover,) = hv.render(
        for_bokeh(event_dots(summer.events()[:2], summer.dataset.calendar)), backend="bokeh"
    ).hover
    fields = dict(hover.tooltips)["Place"].replace("{custom}", "").split(", ")
    assert [hover.formatters[field].args["axis"] for field in fields] == ["lon", "lat"]
