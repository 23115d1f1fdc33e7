"""Against a real scheduler and two worker processes on loopback."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.browser_support import free_port, once_started
from tests.models import predict
from zdsub.analysis.spec import ModelSpec
from zdsub.dask_cluster import Cluster
from zdsub.errors import ClusterError
from zdsub.progress import watching
from zdsub.voxels.arrays import StoreArrays
from zdsub.workspace.dataset_registry import DatasetRegistry

pytestmark = [pytest.mark.xdist_group("cluster"), pytest.mark.slow]


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """The scheduler's address, and the worker processes."""
    from distributed import Client

    folder = tmp_path_factory.mktemp("dask")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    environment = os.environ | {
        "DASK_TEMPORARY_DIRECTORY": str(folder),
        # The profiler can deadlock Python 3.11: github.com/dask/distributed/issues/8616.
        "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    }
    with ExitStack() as stack:

        def start(*arguments):
            command = [Path(sys.executable).with_name("dask"), *arguments, *local]
            process = stack.enter_context(subprocess.Popen(command, env=environment))
            stack.callback(process.kill)
            return process

        # A worker that took the scheduler's port first would wait for itself for ever.
        card = folder / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", card)
        address = once_started(
            scheduler, lambda: json.loads(card.read_text())["address"], lambda: "See its stderr."
        )
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, workers


def numbers(output):
    flat = pd.json_normalize(json.loads(output.stdout), max_level=None).iloc[0].to_dict()
    strata = pd.json_normalize(flat.pop("strata")).drop(columns="seconds").select_dtypes("number")
    return [*strata.values.ravel(), *(v for v in flat.values() if isinstance(v, float))]


def forbid_local_voxels(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("the client touched a chunk")

    monkeypatch.setattr(StoreArrays, "read", refuse)
    monkeypatch.setattr(StoreArrays, "write", refuse)


def test_commands_give_the_local_answers(dask, toy, zdsub_command, monkeypatch, tmp_path):
    remote = ("--scheduler", dask[0])
    noon = (*toy.write().arguments, "--season", "summer", "--period", 12)
    fits = [
        ("--pi0", 1, "--errors"),
        ("--pi0", "50%", "--bags", 2, "--method", "wclrl", "--errors"),
        ("--pi0", "50%", "--sampling", "guided", "--spline", "cape", "--penalty", "0.01"),
        ("--form", "additive", "--pi0", "50%", "--sampling", "guided"),
    ]
    local = [numbers(zdsub_command("fit", *noon, *options, "--json")) for options in fits]
    table = toy.open().voxels()
    zdsub_command("predict", *noon, "--out", tmp_path / "local.nc")

    with monkeypatch.context() as patch:
        forbid_local_voxels(patch)
        zdsub_command("build", *toy.arguments, "--force", *remote)
        for options, wanted in zip(fits, local, strict=True):
            got = numbers(zdsub_command("fit", *noon, *options, "--json", *remote))
            np.testing.assert_allclose(got, wanted, rtol=1e-9)
        zdsub_command("predict", *noon, "--out", tmp_path / "remote.nc", *remote)
    pd.testing.assert_frame_equal(toy.open().voxels(), table)
    xr.testing.assert_allclose(*(xr.load_dataset(tmp_path / n) for n in ("local.nc", "remote.nc")))


def test_workers_must_see_the_store(dask, tmp_path):
    with Cluster(dask[0]) as cluster, pytest.raises(ClusterError, match="cannot see"):
        cluster.require_shared(tmp_path / "not shared")


def test_losing_a_worker_part_way_changes_nothing(dask, catalog, demo, workspace):
    address, workers = dask
    model_spec = ModelSpec("summer", 12, pi0=0.1, bags=3)
    local = predict(workspace, demo, model_spec)

    def end_a_worker(step):
        if step and step.done > 0 and workers[0].poll() is None:  # it holds drawn bags by now
            workers[0].kill()
            workers[0].wait()

    registry = DatasetRegistry(catalog, address)
    dataset = registry.open("france-demo")
    with registry.workspace.cluster, watching(end_a_worker):
        remote = predict(registry.workspace, dataset, model_spec)
        assert workers[0].poll() is not None
        assert asdict(remote.scores()) == pytest.approx(asdict(local.scores()), rel=1e-9)


def test_an_unreachable_scheduler_is_named(toy, zdsub_command, monkeypatch):
    monkeypatch.setattr("zdsub.dask_cluster.CONNECT_SECONDS", 0.2)
    for address in (f"tcp://127.0.0.1:{free_port()}", "tcp://127.0.0.1:port"):
        output = zdsub_command("fit", *toy.write().arguments, "--scheduler", address, status=2)
        assert f"No Dask scheduler answers at {address}" in output.stderr


def test_a_task_that_times_out_fails_instead_of_being_waited_for(dask):
    def time_out():
        raise TimeoutError("the file server")

    with Cluster(dask[0]) as cluster, pytest.raises(TimeoutError, match="the file server"):
        cluster.result(cluster.client.submit(time_out))


def test_a_scheduler_without_zdsub_gets_one_message(toy, zdsub_command, tmp_path):
    card = tmp_path / "scheduler.json"
    script = "import sys; sys.modules['zdsub'] = None; from dask.cli import run_cli; run_cli()"
    options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-c", script, "scheduler", "--port", "0", "--scheduler-file", card]
    with subprocess.Popen([*command, *options]) as scheduler:
        try:
            address = once_started(scheduler, lambda: json.loads(card.read_text())["address"], str)
            printed = zdsub_command("fit", *toy.write().arguments, "--scheduler", address, status=2)
        finally:
            scheduler.kill()
    (line,) = printed.stderr.splitlines()
    assert "for the Dask scheduler" in line
