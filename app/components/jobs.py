"""Work off the page's thread. It shows progress, can be abandoned, and the newest choice wins."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from zdsub.errors import StoreError, ZdsubError
from zdsub.progress import Abandoned, Step, watching

from ..runtime.dispatch import Dispatcher, error_message
from .cards import Action, Card
from .rendering import render_in_steps

Work = Callable[[], Any]

_PROGRESS_SECONDS = 0.3
_TURN_SECONDS = 0.25


class Job:
    """Fills `cards` with the result of some work.

    `prepare` runs on the page: it reads the present choices, and returns the work as a function
    that touches neither them nor any widget. The work returns one exhibit for each card, or
    anything that `show` takes. If it returns an iterator, each item is shown as it comes.
    With `request`, the work waits until the visitor presses a button with that label.
    With `after`, it lets that job finish first, so as not to slow what is in view.
    `outdated` is asked after a failure. If it says that the choices have moved on, none is shown.
    """

    def __init__(
        self,
        prepare: Callable[[], Work],
        cards: Sequence[Card],
        *,
        show: Callable[[Any], None] | None = None,
        request: str = "",
        after: "Job | None" = None,
        rebuild: Callable[[], None] | None = None,
        outdated: Callable[[], bool] = bool,
    ) -> None:
        self._prepare, self._cards, self._request = prepare, cards, request
        self._show = show or self._show_exhibits
        self._after, self._rebuild, self._outdated = after, rebuild, outdated
        self._dispatcher = Dispatcher()
        self._run: object | None = None  # the one run whose results are wanted
        self._finishing = False
        self.is_current = False
        self._later: list[Job] = []
        if after:
            after._later.append(self)

    @property
    def is_busy(self) -> bool:
        """Until the browser has painted its result."""
        return (
            self._run is not None or self._finishing or any(card.is_drawing for card in self._cards)
        )

    def invalidate(self) -> None:
        """The choices changed while nobody is looking."""
        self._run, self.is_current = None, False
        for card in self._cards:
            card.clear()

    def pause(self) -> None:
        if self._run is not None:
            self.invalidate()

    def refresh(self) -> None:
        if not self._request:
            self.start()
            return
        self._halt("", {self._request: self.start})
        self.is_current = True

    def start(self) -> None:
        run = self._run = object()
        self.is_current = False
        for card in self._cards:
            card.wait(self._stop if card is self._cards[0] else None)
        # On the next tick, so that changes made together start one run.
        self._dispatcher.soon(partial(self._launch, run))

    def _stop(self) -> None:
        """Those that wait for this job stop too, or they would take up the same fit."""
        stopped = [self]
        for job in stopped:
            stopped += [later for later in job._later if later._run is not None]

        def resume() -> None:
            for job in stopped:
                job.start()

        for job in stopped:
            job._halt("Stopped.", {job._request or "Run again": resume})

    def _halt(self, message: str, actions: Mapping[str, Action] | None = None) -> None:
        self._run = None
        self._cards[0].say(message, actions)
        for card in self._cards[1:]:
            card.hide()

    def _launch(self, run: object) -> None:
        if self._run is not run:
            return
        try:
            work = self._prepare()
        except Exception as error:
            self._dispatcher.on_page(partial(self._deliver, run, self._fail, error))
        else:
            self._dispatcher.in_background(partial(self._work, run, work))

    def _work(self, run: object, work: Work) -> None:
        def post(action: Callable[..., None], *arguments: Any) -> None:
            self._dispatcher.on_page(partial(self._deliver, run, action, *arguments))

        shown_at, latest = time.monotonic(), None

        def listen(step: Step | None) -> None:
            nonlocal shown_at, latest
            if self._run is not run or self._dispatcher.is_closed:
                raise Abandoned
            renamed = step is not None and not step.total and (latest or step).label != step.label
            latest = step or latest
            if latest and (renamed or time.monotonic() - shown_at > _PROGRESS_SECONDS):
                shown_at = time.monotonic()
                post(self._cards[0].show_progress, latest)

        def show(result: Any, finish: bool = False) -> None:
            steps = render_in_steps(result) if self._dispatcher.is_live else [True]
            for done, is_last in enumerate(steps):
                if self._run is not run:
                    raise Abandoned
                if not done:
                    post(self._finish if finish and is_last else self._show, result)
                else:
                    post(self._show_new_plots)
                    if finish and is_last:
                        post(self._finish)

        try:
            with watching(listen):
                while self._after and self._after.is_busy and self._dispatcher.is_live:
                    time.sleep(_TURN_SECONDS)
                    listen(None)
                result = work()
                if isinstance(result, Iterator):
                    for item in result:
                        show(item)
                    post(self._finish)
                else:
                    show(result, finish=True)
        except Abandoned:
            pass
        except Exception as error:
            post(self._fail, error.with_traceback(None) if isinstance(error, ZdsubError) else error)

    def _show_new_plots(self) -> None:
        for card in self._cards:
            card.show_new_plots()

    def _deliver(self, run: object, action: Callable[..., None], *arguments: Any) -> None:
        if self._run is run:
            try:
                action(*arguments)
            except Exception as error:
                self._fail(error)

    def _finish(self, *result: Any) -> None:
        self._finishing, self._run, self.is_current = True, None, True
        for card in self._cards:
            card.finish()
        try:
            for value in result:
                self._show(value)
        except Exception as error:
            self._fail(error)
        finally:
            self._finishing = False

    def _fail(self, error: Exception) -> None:
        self.is_current = False
        if self._outdated():
            return
        if isinstance(error, StoreError) and self._rebuild:
            self._halt(error_message(error), {"Rebuild the store": self._rebuild})
        elif self._request or not isinstance(error, ZdsubError):
            self._halt(error_message(error), {"Try again": self.start})
        else:
            self._halt(error_message(error))

    def _show_exhibits(self, result: Any) -> None:
        exhibits = result if isinstance(result, tuple) else (result,)
        for card, exhibit in zip(self._cards, exhibits, strict=True):
            card.display(exhibit)
