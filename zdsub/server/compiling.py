"""A new installation compiles its kernels in a second process, while the server starts and builds.

A thread would not do: numba holds the GIL, and compiles one kernel at a time.
"""

import subprocess
import sys
from pathlib import Path

from zdsub.model.engine import likelihood


def start_compiling() -> subprocess.Popen[bytes] | None:
    """A process that prints a line after each stage of `warm_up`, or None if none is needed."""
    cache = Path(likelihood.accumulate.stats.cache_path)
    installed = Path(likelihood.__file__).stat().st_mtime
    if any(index.stat().st_mtime >= installed for index in cache.glob("*.accumulate-*.nbi")):
        return None
    command = [sys.executable, "-P", "-m", "zdsub.cli.warm_up", "--beside-server"]
    # In its own group, so that Ctrl-C leaves no traceback. It ends when its input closes.
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0)
