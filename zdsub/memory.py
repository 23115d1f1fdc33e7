"""Keeping threads from holding memory that they have freed."""

import ctypes
import os
import sys

_M_ARENA_MAX = -8  # from malloc.h


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


def share_free_memory() -> None:
    """glibc gives threads up to eight heaps to a core, and none can use what another has freed."""
    if "MALLOC_ARENA_MAX" not in os.environ:
        _call_glibc("mallopt", _M_ARENA_MAX, 2)


def return_free_memory() -> None:
    """glibc keeps what each finished thread freed, unless it is asked to hand it back."""
    _call_glibc("malloc_trim", 0)
