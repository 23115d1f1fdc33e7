import os
import subprocess
import sys

import pytest

NEW_INSTALLATION = """
from zdsub.server.compiling import start_compiling
compiler = start_compiling()
from zdsub.cli.warm_up import load_kernels
from zdsub.model.engine.likelihood import accumulate
from zdsub.simulation.storms import _grow_storms
load_kernels(compiler)
assert compiler.returncode == 0
for kernel in (accumulate, _grow_storms):
    assert kernel.stats.cache_hits and not kernel.stats.cache_misses
assert start_compiling() is None
"""


@pytest.mark.slow
def test_a_new_installation_loads_what_the_second_process_compiled(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", NEW_INSTALLATION], env=environment, check=True)
