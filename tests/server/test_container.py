import os
import subprocess
import sys

import pytest

import zdsub
from zdsub.catalog.loader import load_catalog
from zdsub.server.container import portable_target
from zdsub.voxels.dataset import open_entry

HASWELL = dict.fromkeys(
    ["avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"], True
)


def test_processors_share_kernels_only_if_they_can_run_them():
    assert portable_target(HASWELL)["NUMBA_CPU_NAME"] == "x86-64-v3"
    assert portable_target(HASWELL | {"avx512f": True}) == portable_target(HASWELL)
    assert portable_target(HASWELL | {"avx2": False}) == {}


def test_the_entry_point_makes_the_caches_writable_and_runs_the_command(tmp_path):
    kernel = tmp_path / "prebuilt" / "cache" / "numba" / "kernel.nbi"
    kernel.parent.mkdir(parents=True)
    kernel.write_text("compiled")
    kernel.chmod(0o444)
    copy = tmp_path / "cache" / "numba" / "kernel.nbi"
    folders = {"ZDSUB_PREBUILT": tmp_path / "prebuilt", "XDG_CACHE_HOME": tmp_path / "cache"}
    command = [sys.executable, "-m", "zdsub.server.container", "cat", copy]
    assert subprocess.check_output(command, env=os.environ | folders) == b"compiled"
    assert copy.stat().st_mode & 0o200


@pytest.mark.slow
def test_a_prebuilt_store_serves_an_empty_home_until_it_is_rebuilt(
    small_catalog, shared_home, tmp_path, monkeypatch
):
    prebuilt = zdsub.open_dataset("small", small_catalog).folder
    monkeypatch.setenv("ZDSUB_PREBUILT", str(shared_home))
    monkeypatch.setenv("ZDSUB_HOME", str(tmp_path))
    assert zdsub.open_dataset("small", small_catalog).folder == prebuilt
    assert list(tmp_path.iterdir()) == []

    open_entry("small", load_catalog(small_catalog).dataset("small"), small_catalog, rebuild=True)
    assert tmp_path in zdsub.open_dataset("small", small_catalog).folder.parents
    assert prebuilt.exists()
