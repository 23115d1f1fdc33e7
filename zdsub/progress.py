"""How long work reports its progress, and how it is abandoned.

Work calls `report_progress` or `checkpoint` between steps. Whoever started it listens with
`watching`, and stops it by raising `Abandoned` from the listener. No function needs a callback
argument. Where nobody listens, a notebook shows a bar.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from zdsub.notebook_bar import notebook_listener


class Step(NamedTuple):
    """`done` of `total` parts of the task `label` are finished."""

    label: str
    done: float
    total: float


class Abandoned(BaseException):
    """Nobody waits for the result any more. Not an Exception, so that no handler swallows it."""


Listener = Callable[[Step | None], None]

_listener: ContextVar[Listener | None] = ContextVar("zdsub_progress", default=None)


def _current_listener() -> Listener | None:
    return _listener.get() or notebook_listener()


@contextmanager
def watching(listener: Listener) -> Iterator[None]:
    """Send the progress of the enclosed work to `listener`; a bare checkpoint arrives as None."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report_progress(label: str, done: float, total: float) -> None:
    """Tell the listener, if there is one, how far the task has come."""
    if listener := _current_listener():
        listener(Step(label, done, total))


def checkpoint() -> None:
    """Give the listener a chance to abandon the work."""
    if listener := _current_listener():
        listener(None)


@contextmanager
def also_watching(note: Callable[[Step], None]) -> Iterator[None]:
    """Send the steps of the enclosed work to `note`, as well as to the present listener."""
    outer = _current_listener()

    def forward(step: Step | None) -> None:
        if step:
            note(step)
        if outer:
            outer(step)

    with watching(forward):
        yield


@contextmanager
def relabelled(step: Step) -> Iterator[None]:
    """Show the enclosed work as one step of a larger task, its own progress filling that step."""
    outer = _current_listener()
    if outer is None:
        yield
        return

    def forward(inner: Step | None) -> None:
        if inner is None:
            outer(None)
            return
        share = inner.done / inner.total if inner.total else 0
        outer(step._replace(done=step.done + share))

    outer(step)
    with watching(forward):
        yield
