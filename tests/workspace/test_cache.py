import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from zdsub.progress import Step, report_progress, watching
from zdsub.workspace.cache import Cache
from zdsub.workspace.workspace import Workspace


def test_the_cache_keeps_its_budget_and_computes_once():
    cache, calls, gate = Cache(3_000_000), [], threading.Barrier(4)

    def ask(_):
        gate.wait()
        return cache.get("shared", lambda: calls.append(threading.Event().wait(0.05)) or [1])

    with ThreadPoolExecutor(4) as pool:
        assert len({id(value) for value in pool.map(ask, range(4))}) == len(calls) == 1
    for key in range(10):
        cache.get(key, lambda: np.zeros(100_000))
    assert [key for key in range(10) if cache.peek(key) is not None] == [7, 8, 9]
    assert cache.used_bytes <= 3_000_000
    with pytest.raises(ZeroDivisionError):
        cache.get("failing", lambda: 1 / 0)
    assert cache.get("failing", lambda: 2) == 2


def test_a_thread_that_waits_for_a_value_hears_of_its_progress():
    cache, began, heard = Cache(1000), threading.Event(), threading.Event()
    steps = []

    def compute():
        report_progress("Fitting", 1, 4)
        began.set()
        heard.wait(5)
        return 7

    def listen(step):
        steps.append(step)
        if step:
            heard.set()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(cache.get, "model", compute)
        began.wait()
        with watching(listen):
            assert cache.get("model", lambda: 8) == 7
    assert Step("Fitting", 1, 4) in steps


@pytest.mark.parametrize(("revisits", "strata_kept"), [(False, 1), (True, 3)])
def test_a_commands_strata_make_way_for_each_other(demo, revisits, strata_kept):
    strata, train = demo.calendar.strata("summer")[:3], demo.spec.train
    size = len(demo.chunks(strata[0], train)) * demo.reader.block_bytes
    workspace = Workspace(budget_bytes=5 * size, revisits=revisits)
    for stratum in strata:
        blocks = workspace.blocks(demo, stratum, train)
        first, second = (list(blocks.map(lambda block: block)) for _ in range(2))
        assert all(a is b for a, b in zip(first, second, strict=True))
    assert workspace._voxels.used_bytes == pytest.approx(strata_kept * size, rel=0.01)
