import base64
import gc
import gzip
import json
import weakref

import holoviews as hv
import numpy as np
import pytest
from bokeh.models import FixedTicker

from app.components.rendering import render_in_steps, rendered
from zdsub.figures.base import Figure, chart, named
from zdsub.figures.maps import map_plot, raster

BOUNDS = (0.0, 40.0, 2.0, 42.0)


def figure(*plots, **options):
    return Figure(name="f", title="", caption="", footer="", plots=plots, **options)


def moving_map(values, title, frame):
    layer = raster(values, BOUNDS, "Rate", limits=(1, values.max()), log=True)
    made = figure(
        map_plot(BOUNDS, [named(layer, "rate")], title=title), frame=frame, moving=("rate",)
    )
    assert list(render_in_steps(made)) == [True]
    return rendered(made.plots[0])


def sent(plot):
    return {key.split()[1]: json.loads(text) for key, text in plot.values.items()}


def image_of(plot):
    content = base64.b64decode(dict(sent(plot)["data"]["entries"])["image"][0]["array"]["data"])
    return np.frombuffer(gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content, "f4")


def test_within_a_frame_only_the_values_differ():
    first = moving_map(np.array([[1.0, 2], [3, 4]]), "One", "same")
    second = moving_map(np.array([[5.0, 6], [7, 800]]), "Two {x}", "same")
    assert second.document is first.document
    assert image_of(second).tolist() == [5, 6, 7, 800]
    assert (sent(second)["text"], sent(second)["high"]) == ("Two {x}", 800)
    assert moving_map(np.full((2, 2), 9.0), "One", "other").id != first.id


def test_a_layer_is_refilled_by_its_name_wherever_it_lies():
    def refilled(*layers):
        made = figure(chart(*layers), frame="reordered", moving=("rate",))
        list(render_in_steps(made))
        return rendered(made.plots[0]).values

    first = refilled(named(hv.Curve([1, 2]), "rate"), hv.Curve([3, 4]))
    assert refilled(hv.Curve([3, 4]), named(hv.Curve([1, 2]), "rate")) == first


@pytest.mark.parametrize("names", [["other"], ["rate", "rate"]])
def test_a_moving_layer_must_be_named_once(names):
    plot = chart(*(named(hv.Curve([1, 2]), name) for name in names))
    with pytest.raises(LookupError, match="layers named 'rate'"):
        list(render_in_steps(figure(plot, frame="misnamed", moving=("rate",))))


def test_slow_plots_come_one_by_one():
    plots = [chart(hv.Curve([1, top])) for top in (2, 3, 4)]
    result = ("a sentence", figure(*plots[:2]), (figure(plots[2]),))
    steps = [(last, sum(bool(rendered(p)) for p in plots)) for last in render_in_steps(result)]
    assert steps == [(False, 1), (False, 2), (True, 3)]


def test_a_drawn_plot_is_freed_with_its_figure():
    def draw():
        ticks = FixedTicker(ticks=[1, 2])
        list(render_in_steps(figure(chart(hv.Curve([1, 2]), yticks=ticks))))
        return weakref.ref(ticks)

    ticks, _successor = draw(), draw()  # HoloViews keeps its last plot
    for _ in range(2):  # a plot's options go only after the plot
        gc.collect()
    assert ticks() is None
