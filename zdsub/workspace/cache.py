"""Results shared between threads, within a memory budget."""

import dataclasses
import threading
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from cachetools import LRUCache

from zdsub.progress import Step, also_watching, checkpoint, report_progress

Value = TypeVar("Value")

_SMALL_OBJECT_BYTES = 256
_UNKNOWN_OBJECT_BYTES = 16_384
_WAIT_SECONDS = 0.1


def footprint(value: object) -> int:
    """Roughly the bytes that `value` holds. A class with large arrays should offer `nbytes`."""
    if isinstance(value, pd.DataFrame):
        return _UNKNOWN_OBJECT_BYTES + 8 * (value.size + len(value))
    if hasattr(value, "nbytes"):
        return _SMALL_OBJECT_BYTES + int(value.nbytes)
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return _SMALL_OBJECT_BYTES + sum(map(footprint, value))
    small = value is None or isinstance(value, str | int | float | np.generic)
    return _SMALL_OBJECT_BYTES if small else _UNKNOWN_OBJECT_BYTES


class _Computation:
    """A value that one thread computes, while others may wait for it."""

    def __init__(self) -> None:
        self.finished = threading.Event()
        self._step: Step | None = None

    def note(self, step: Step) -> None:
        self._step = step

    def wait(self) -> None:
        """Its progress is reported as the waiting thread's own."""
        while not self.finished.wait(_WAIT_SECONDS):
            if self._step:
                report_progress(*self._step)
            else:
                checkpoint()


class Cache:
    """Keeps what was used last. Two threads that want the same value compute it once."""

    def __init__(self, budget_bytes: int) -> None:
        self.budget_bytes = budget_bytes
        self._values: LRUCache = LRUCache(budget_bytes, getsizeof=lambda entry: entry[1])
        self._underway: dict[Hashable, _Computation] = {}
        self._lock = threading.Lock()

    @property
    def used_bytes(self) -> int:
        return int(self._values.currsize)

    def clear(self) -> None:
        with self._lock:
            self._values.clear()

    def discard(self, keys: Iterable[Hashable]) -> None:
        with self._lock:
            for key in keys:
                self._values.pop(key, None)

    def peek(self, key: Hashable) -> Any:
        """The value if it is here, else None."""
        with self._lock:
            return self._values.get(key, (None,))[0]

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """The value of `key`, computed if need be. Failures are not kept."""
        while True:
            with self._lock:
                if key in self._values:
                    return self._values[key][0]
                other = self._underway.get(key)
                if other is None:
                    own = self._underway[key] = _Computation()
                    break
            # If the other thread fails or is abandoned, this one takes over.
            other.wait()
        try:
            with also_watching(own.note):
                value = compute()
            size = footprint(value)
            if size <= self.budget_bytes:
                with self._lock:
                    self._values[key] = (value, size)
            return value
        finally:
            with self._lock:
                del self._underway[key]
            own.finished.set()
