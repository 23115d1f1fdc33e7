"""A cluster that fails in mid-work. Its scheduler and worker run on a thread of this process."""

import socket
import threading
from concurrent.futures import Future

import dask
import pytest

from tests.browser_support import PATIENCE_MS
from zdsub.dask_cluster import Cluster, spread
from zdsub.errors import ClusterError
from zdsub.progress import Abandoned, watching

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr("zdsub.dask_cluster.WORKER_WAIT_SECONDS", 0)


@pytest.fixture
def local(tmp_path):
    from distributed import LocalCluster

    settings = {"temporary-directory": str(tmp_path), "distributed.worker.profile.enabled": False}
    where = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    settings["distributed.comm.timeouts.connect"] = "3s"  # how long closing seeks a lost scheduler
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **where) as local,
    ):
        yield local


def outcome(work):
    """What it returns or raises. A wait for ever fails the test and does not hang it."""
    ended = Future()

    def run():
        try:
            ended.set_result(work())
        except BaseException as error:
            ended.set_result(error)

    threading.Thread(target=run, daemon=True).start()
    return ended.result(PATIENCE_MS / 1000)


def before(request, local, mishap):
    """Let it happen when the scheduler gets that request."""
    answer = local.scheduler.handlers[request]

    async def answer_late(**message):
        await mishap()
        return await answer(**message)

    local.scheduler.handlers[request] = answer_late


def test_the_last_worker_ends_while_a_result_is_fetched(local):
    with Cluster(local.scheduler_address) as cluster:
        before("gather", local, local.workers[0].close)
        error = outcome(lambda: list(spread([-1], cluster).map(abs)))
    assert isinstance(error, ClusterError)
    assert "has no workers" in str(error)


def test_the_scheduler_ends_while_a_result_is_fetched(local):
    async def stop():
        await local.workers[0].close()
        await local.scheduler.close()

    with Cluster(local.scheduler_address) as cluster:
        before("gather", local, stop)
        errors = [outcome(lambda: list(spread([-1], cluster).map(abs))) for _ in range(2)]
    assert [type(error) for error in errors] == [ClusterError] * 2
    assert all("has gone" in str(error) for error in errors)


def test_the_scheduler_falls_silent(local, monkeypatch):
    with Cluster(local.scheduler_address) as cluster:
        monkeypatch.setattr("zdsub.dask_cluster.SILENCE_SECONDS", 0.1)
        before("ncores", local, local.scheduler.finished)
        error = outcome(cluster.worker_threads)
    assert isinstance(error, ClusterError)
    assert "has stopped answering" in str(error)


def test_a_wait_for_a_silent_worker_can_be_abandoned(local, tmp_path):
    asked = threading.Event()

    async def silence():
        asked.set()
        await local.scheduler.finished()

    def leave(_step):
        if asked.is_set():
            raise Abandoned

    def check():
        with watching(leave):
            cluster.require_shared(tmp_path)

    with Cluster(local.scheduler_address) as cluster:
        before("broadcast", local, silence)
        assert isinstance(outcome(check), Abandoned)


def test_a_port_that_takes_the_call_and_says_nothing(monkeypatch):
    monkeypatch.setattr("zdsub.dask_cluster.CONNECT_SECONDS", 0.1)
    monkeypatch.setattr("zdsub.dask_cluster.SILENCE_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        error = outcome(lambda: Cluster(f"tcp://127.0.0.1:{silent.getsockname()[1]}"))
    assert isinstance(error, ClusterError)
    assert "No Dask scheduler answers" in str(error)
