"""A notebook's progress bar, for work to which nobody else listens.

No function has to say when it starts and ends. A call into zdsub is known by its outermost frame,
and has ended, by a return, an error or an interrupt, once that frame has left the stack. A thread
looks a few times a second, so the clock also runs through a long step that reports nothing.
"""

import multiprocessing
import sys
import threading
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from html import escape
from types import FrameType
from typing import Any

DELAY_SECONDS = 1.0
_TICK_SECONDS = 0.2

_Step = tuple[str, float, float]


def notebook_listener() -> Callable[[_Step | None], None] | None:
    """None, except in the process of a Jupyter kernel."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if not hasattr(shell, "kernel") or multiprocessing.parent_process():
        return None
    return _bar_of(shell).note


def _entry(frame: FrameType | None) -> FrameType | None:
    """The outermost of zdsub's frames on that stack."""
    found = None
    while frame:
        if str(frame.f_globals.get("__name__")).startswith("zdsub."):
            found = frame
        frame = frame.f_back
    return found


@dataclass
class _Call:
    entry: FrameType | None
    step: _Step = ("Working", 0, 0)
    start: float = field(default_factory=time.monotonic)

    def html(self) -> str:
        """Empty while the work may still prove quick."""
        if (seconds := time.monotonic() - self.start) < DELAY_SECONDS:
            return ""
        label, done, total = self.step
        value = f' value="{min(done / total, 1):.2f}"' if total else ""
        minutes, seconds = divmod(int(seconds), 60)
        return f"<progress{value}></progress> {minutes}:{seconds:02} {escape(label)}"


class _Bar:
    """All the calls of a cell share one output, which is left empty."""

    def __init__(self, shell: Any) -> None:
        self._shell = shell
        self._call: _Call | None = None
        self._ticker: threading.Thread | None = None
        self._cell_ended = threading.Event()
        self._lock = threading.Lock()
        shell.events.register("post_execute", self._end_cell)

    def note(self, step: _Step | None) -> None:
        with self._lock:
            if threading.current_thread() is threading.main_thread():
                entry = _entry(sys._getframe())
                if self._call is None or self._call.entry is not entry:
                    self._call = _Call(entry)
                if self._ticker is None:
                    self._cell_ended.clear()
                    self._ticker = threading.Thread(target=self._tick, daemon=True)
                    self._ticker.start()
            if step and self._call:
                self._call.step = step

    def _html(self) -> str:
        with self._lock:
            running = _entry(sys._current_frames().get(threading.main_thread().ident or 0))
            if self._call and self._call.entry is not running:
                self._call = None  # its frame would keep the arguments alive
            return self._call.html() if self._call else ""

    def _tick(self) -> None:
        output, shown, exists, ended = {"display_id": uuid.uuid4().hex}, "", False, False
        while not ended:
            ended = self._cell_ended.wait(_TICK_SECONDS)
            if (html := "" if ended else self._html()) != shown:
                data = {"text/html": html, "text/plain": ""}
                self._shell.display_pub.publish(data, transient=output, update=exists)
                shown, exists = html, True

    def _end_cell(self) -> None:
        ticker, self._ticker, self._call = self._ticker, None, None
        self._cell_ended.set()
        if ticker and ticker.is_alive():
            ticker.join()


_bar_of = cache(_Bar)
