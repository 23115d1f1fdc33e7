"""What the C library does with memory that has been freed."""

import ctypes
import os
import sys

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8  # from malloc.h
_LARGEST_REUSED = 32 * 2**20  # bytes: the most that glibc allows


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


def share_free_memory() -> None:
    """glibc gives threads up to eight heaps to a core, and none can use what another has freed."""
    if "MALLOC_ARENA_MAX" not in os.environ:
        _call_glibc("mallopt", _M_ARENA_MAX, 2)


def reuse_free_memory() -> None:
    """glibc hands large arrays back to the system, which must then clear each page for the next."""
    _call_glibc("mallopt", _M_MMAP_THRESHOLD, _LARGEST_REUSED)
    _call_glibc("mallopt", _M_TRIM_THRESHOLD, 4 * _LARGEST_REUSED)
    _call_glibc("mallopt", _M_TOP_PAD, 2 * _LARGEST_REUSED)  # the same, for threads' heaps


def return_free_memory() -> None:
    """glibc keeps what each finished thread freed, unless it is asked to hand it back."""
    _call_glibc("malloc_trim", 0)
