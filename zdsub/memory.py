"""Keeping threads from holding memory that they have freed."""

import ctypes
import os
import sys

_M_ARENA_MAX = -8  # from malloc.h


def share_free_memory() -> None:
    """glibc gives threads up to eight heaps to a core, and none can use what another has freed."""
    is_ours_to_set = sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ
    if is_ours_to_set and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 2)
