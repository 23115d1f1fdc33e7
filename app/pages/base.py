"""What every page has: jobs that run only while it is visible."""

import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, ClassVar

import panel as pn
import param

from ..components.cards import Card
from ..dispatch import Dispatcher
from ..jobs import Job, Work
from ..state import State

_LONGEST_DELAY_SECONDS = 6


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
        for followed in ("data", *follows):
            source = self.state.param[followed] if isinstance(followed, str) else followed
            source.owner.param.watch(partial(self._changed, job), source.name)
        return job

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

    def _changed(self, job: Job, *_events: object) -> None:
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
