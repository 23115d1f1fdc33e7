"""What all visitors share. Only main.py runs again for each of them."""

import ctypes
import os
import sys
from functools import cache

from zdsub.workspace.dataset_registry import DatasetRegistry


@cache
def registry() -> DatasetRegistry:
    return DatasetRegistry(scheduler=os.environ.get("ZDSUB_SCHEDULER", "").strip() or None)


def return_free_memory() -> None:
    """glibc keeps what each finished thread freed, unless it is asked to hand it back."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
