"""A new installation compiles its kernels in a second process, while the server starts and builds.

A thread would not do: numba holds the GIL, and compiles one kernel at a time.
"""

import os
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
    return subprocess.Popen(
        command,
        stdin=subprocess.PIPE,  # it ends when this closes
        stdout=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        process_group=0,  # so that Ctrl-C leaves no traceback
    )
