import gc
import weakref

import holoviews as hv

from app.components.cards import Card, Interactions
from zdsub.figures.base import Figure, chart


class Page:
    def __init__(self):
        self.card = Card(interactions=Interactions(on_tap=self.tap))
        plot = chart(hv.Curve([1, 2]))
        self.card.display(Figure(name="f", title="", caption="", footer="", plots=(plot,)))

    def tap(self, x, y):
        raise AssertionError("nobody tapped")


def test_a_page_with_interactive_plots_is_freed():
    page = weakref.ref(Page())
    gc.collect()
    assert page() is None
