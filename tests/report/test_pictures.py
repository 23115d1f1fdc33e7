"""Files from our own PNG writer and from other processes, against Matplotlib's own."""

import io
import os
import signal
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from PIL import Image

from tests.models import predict
from zdsub.analysis.spec import ModelSpec
from zdsub.errors import ZdsubError
from zdsub.figures.prediction import prediction_maps
from zdsub.figures.view import View
from zdsub.report import workers
from zdsub.report.document import report_files
from zdsub.report.export import draw, export, start_export
from zdsub.report.fonts import house_style
from zdsub.report.sections import Part

SUMMER = ModelSpec("summer", 12)


@pytest.fixture(scope="module")
def maps(workspace, demo):
    return prediction_maps(predict(workspace, demo, SUMMER))


@pytest.fixture(autouse=True)
def two_processes(monkeypatch):
    monkeypatch.setenv("ZDSUB_THREADS", "2")


@pytest.mark.parametrize("crop", [True, False])
def test_a_png_has_the_pixels_that_matplotlib_would_write(maps, crop):
    with house_style():
        draw(maps).savefig(theirs := io.BytesIO(), dpi=90, bbox_inches="tight" if crop else None)
    ours = Image.open(io.BytesIO(start_export(maps, "png", workers.HERE, 90, crop=crop)()))

    np.testing.assert_array_equal(ours, Image.open(theirs).convert("RGB"))
    assert ours.info["dpi"] == pytest.approx((90, 90), abs=0.02)
    assert ours.text["Title"] == f"{maps.title} ({maps.footer})"


def test_a_users_transparent_background_stays(maps):
    with matplotlib.rc_context({"savefig.transparent": True}):
        assert Image.open(io.BytesIO(export(maps, "png", 50))).getpixel((0, 0))[3] == 0


def test_workers_draw_the_same_file_and_a_dead_one_is_named(maps):
    with workers.open_workers() as pool:
        assert pool.start(os.getpid)() != os.getpid()
        assert start_export(maps, "png", pool, 90)() == export(maps, "png", 90)
        with pytest.raises(ZdsubError, match="ZDSUB_THREADS=1"):
            pool.start(os._exit, 1)()


def test_one_process_draws_where_no_other_can_start(monkeypatch):
    def refuse(*_):
        raise OSError("Function not implemented")

    monkeypatch.setattr(workers, "ProcessPoolExecutor", refuse)
    with workers.open_workers() as pool:
        assert pool.start(os.getpid)() == os.getpid()


def test_workers_end_with_a_killed_command():
    script = (
        "import os\nfrom zdsub.report.workers import open_workers\n"
        "with open_workers() as pool:\n"
        "    pool.start(os.getpid)()\n"
        "    os.kill(os.getpid(), 9)\n"
    )
    # A worker that lived on would hold the pipes open.
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert result.returncode == -signal.SIGKILL


def test_a_timed_part_waits_for_the_pictures_before_it(workspace, demo, maps):
    with workers.open_workers() as pool:
        idle = Part(("b",), lambda: str(all(each.done() for each in pool._waiting)), is_timed=True)
        planned = {"Both": [Part(("a",), lambda: maps), idle]}
        files = dict(report_files(View(workspace, demo, SUMMER), planned, workers=pool))
    assert b">True<" in files["report.html"]
