"""10,000 sites on france-full, and what the dashboard waits for."""

import subprocess
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import zdsub
from tests.benchmarks.bench_store import ZDSUB
from tests.benchmarks.harness import Row, best_time
from zdsub.sites.estimates import site_maps
from zdsub.sites.site_list import as_sites
from zdsub.sites.table import site_table
from zdsub.workspace.workspace import Workspace

SITES = 10_000


def run():
    dataset, workspace = zdsub.open_dataset("france-full"), Workspace()
    west, south, east, north = dataset.grid.bounds
    sites = as_sites(np.random.default_rng(0).uniform((west, south), (east, north), (SITES, 2)))
    site_table(workspace, dataset, sites[:1])  # compiles the kernels, if need be
    with TemporaryDirectory() as folder:
        sites.to_csv(file := Path(folder) / "sites.csv", index=False)
        for output in ("CSV", "JSON"):
            command = [ZDSUB, "sites", dataset.name, "--sites", file]
            command += ["--json"] * (output == "JSON")
            seconds, _ = best_time(
                partial(subprocess.run, command, capture_output=True, check=True), 1
            )
            work = f"`zdsub sites`, {SITES:,} sites on france-full, as {output}"
            yield Row(work, f"{seconds:.1f} s", "10 s", seconds <= 10)
    seconds, _ = best_time(lambda: site_table(workspace, dataset, sites[1:2]))
    yield Row("One more site, in the same process", f"{1000 * seconds:.0f} ms")
    seconds, _ = best_time(lambda: site_maps(workspace, dataset), 1)
    yield Row(f"The maps of its {dataset.grid.n_cells:,} cells", f"{seconds:.1f} s")
