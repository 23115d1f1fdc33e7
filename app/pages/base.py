"""What pages have in common: jobs that run only while they are visible, and folded parts."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import panel as pn
import param

from zdsub.explore.event_filter import EventFilter
from zdsub.figures.view import View

from ..components.cards import Card, stack
from ..components.jobs import Job, Work
from ..components.widgets import bind, select, switch
from ..runtime.dispatch import Dispatcher
from ..state import EXTENT, SELECTION, State

_LONGEST_DELAY_SECONDS = 6

EVENT_FILTER = (*SELECTION, *EXTENT)
"""The parameters of the state that make a `EventFilter`."""
_BUSIEST = "Busiest month"


class Page(pn.viewable.Viewer):
    """Subclasses make cards, connect them to work with `job`, and lay them out in `__panel__`."""

    sidebar: ClassVar[tuple[str, ...]] = ("season", "period", "model")
    """The sidebar's controls that apply, among these and "region" and "dates"."""
    needs_data: ClassVar[bool] = True
    """Whether the page is hidden until the dataset is open."""

    def __init__(self, state: State, **params: Any) -> None:
        super().__init__(**params)
        self.state = state
        self.parts: list[Page] = []  # sections that come and go with the page
        self._jobs: list[Job] = []
        self._visible = False

    def job(
        self,
        prepare: Callable[[], Work],
        cards: Sequence[Card],
        follows: Iterable[str | param.Parameter] = (),
        **options: Any,
    ) -> Job:
        """A `Job` that runs again when the dataset changes, or anything that it `follows`.

        Those are names of the state's parameters, or parameters of widgets. The job runs only
        while the page is visible and `state.data` is open.
        """
        rebuild = partial(self.state.param.trigger, "rebuild")
        job = Job(prepare, cards, rebuild=rebuild, outdated=self.state.follow_uploads, **options)
        self._jobs.append(job)
        self.state.watch(partial(self._changed, job), ["data", *follows])
        return job

    def of_view(self, work: Callable[[View], Any]) -> Callable[[], Work]:
        """A `prepare` for work that needs only the view."""
        return lambda: partial(work, self.state.view())

    def lay_out(self, first: Job, top: pn.Column, *rest: Any) -> pn.Column:
        """`top`, and once `first` is on the screen, the `rest`, which would have held it up."""
        below = pn.Column(pn.Spacer(css_classes=["to-come"]), sizing_mode="stretch_width", margin=0)
        dispatcher, latest = Dispatcher(), time.monotonic() + _LONGEST_DELAY_SECONDS

        def add_rest() -> None:
            while dispatcher.is_live and first.is_busy and time.monotonic() < latest:
                time.sleep(0.1)
            dispatcher.on_page(lambda: below.param.update(objects=list(rest)))

        dispatcher.in_background(add_rest)
        top.append(below)
        return top

    def _changed(self, job: Job, *events: Any) -> None:
        if self._visible and self.state.is_completing and all(e.name != "season" for e in events):
            return  # only the link has changed
        if self._visible and self.state.data is not None:
            job.refresh()
        else:
            job.invalidate()

    def enter(self) -> None:
        self._visible = True
        for job in self._jobs:
            if not job.is_current:
                self._changed(job)
        for part in self.parts:
            part.enter()

    def leave(self) -> None:
        self._visible = False
        for job in self._jobs:
            job.pause()
        for part in self.parts:
            part.leave()


Views = Mapping[str, tuple[str, Callable[[], Page]]]
"""By its name in a link, each view's label and maker."""


class Folded(Page):
    """Until a view is opened, it has no cards or jobs."""

    def __init__(self, state: State, name: str, about: str, views: Views) -> None:
        super().__init__(state)
        self._makers = {key: make for key, (_, make) in views.items()}
        self._views: dict[str, Page] = {}
        self.shown: Page | None = None
        labels = {"Hide": ""} | {label: key for key, (label, _) in views.items()}
        self.switch = switch(state, name, labels)
        self.switch.param.watch(self._turn, "value")
        self._heading = Card("A closer look", switches=[self.switch])
        self._heading.say(about)
        self._slot = pn.Column(sizing_mode="stretch_width", margin=0)
        self._turn()

    def __panel__(self) -> pn.Column:
        layout = stack([self._heading])
        layout.append(self._slot)
        return layout

    def _turn(self, *_events: object) -> None:
        key = self.switch.value
        if self.shown:
            self.shown.leave()
        if key and key not in self._views:
            self._views[key] = self._makers[key]()
        self.shown = self._views.get(key)
        self.parts = [self.shown] if self.shown else []
        if self.shown and self._visible:
            self.shown.enter()
        self._slot.objects = list(self.parts)


class ExploringPage(Page):
    sidebar: ClassVar[tuple[str, ...]] = ("season", "period", "region", "dates")

    def event_filter(self) -> EventFilter:
        return self.state.view().event_filter


class MonthMenu(param.Parameterized):
    """For the state's `name`. The months on offer are known only once a job has found them."""

    offered: Any = param.Parameter(())

    def __init__(self, state: State, name: str, label: str, width: int) -> None:
        super().__init__()
        self._state, self._name = state, name
        menu = select(label, self._options(), width=width)
        self.widget = bind(menu, state, name, self._options, [self.param.offered])

    def _options(self) -> dict[str, str]:
        months = [*self.offered, getattr(self._state, self._name)]
        return {_BUSIEST: ""} | {month: month for month in months if month}

    def offer(self, months: Iterable[str]) -> None:
        self.offered = tuple(months)
        self._state.withdraw_unless(self._name, getattr(self._state, self._name) in self.offered)
