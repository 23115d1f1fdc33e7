"""A write that fails gives one message and exit status 2, and keeps the earlier files."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import files_of_at_most, require
from zdsub.errors import InputError, StoreError
from zdsub.files import replacing, write_together
from zdsub.voxels.home import require_space

NOON = ("--season", "summer", "--period", 12)
COMMAND = [sys.executable, "-c", "from zdsub.cli import main; main()"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_one_message(stderr):
    (line,) = stderr.splitlines()
    assert line.startswith("Error: ")
    assert "room" in line


@pytest.mark.parametrize(
    ("arguments", "earlier", "size"),
    [
        (("predict", *NOON, "--out", "a.tif"), "a.tif", 512),
        (("predict", *NOON, "--out", "a.nc"), "a.nc", 512),
        (("predict", *NOON, "--out", "a.nc"), "a.nc", 15_000),
        (("fit", *NOON, "--save", "a.json"), "a.json", 512),
        # In these, the first files fit and a later one does not.
        (("report", "--out", "."), "scores.csv", 20_000),
        (("predict", "--test", "2014-06-02", "--out", "."), "outlook.nc", 45_000),
    ],
)
def test_a_failed_write_keeps_the_earlier_files(
    toy, zdsub_command, tmp_path, monkeypatch, arguments, earlier, size
):
    toy.write().open()
    (out := tmp_path / "out").mkdir()
    (out / earlier).write_text("earlier")
    monkeypatch.chdir(out)
    with files_of_at_most(size):
        printed = zdsub_command(arguments[0], *toy.arguments, *arguments[1:], status=2)
    assert_one_message(printed.stderr)
    assert contents(out) == {out / earlier: b"earlier"}


@pytest.mark.slow
def test_a_failed_study_keeps_the_earlier_files(zdsub_command, tmp_path):
    (tmp_path / "study-poisson.csv").write_text("earlier")
    before = contents(tmp_path)
    with files_of_at_most(40_000):
        printed = zdsub_command("study", "--replications", 2, "--out", tmp_path, status=2)
    assert_one_message(printed.stderr)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("size", [100, 2_000, 10_000])
def test_a_failed_build_keeps_the_earlier_store(toy, zdsub_command, size):
    root = toy.write().open().folder.parent
    before = contents(root)
    with files_of_at_most(size):
        printed = zdsub_command("build", *toy.arguments, "--force", status=2)
    assert_one_message(printed.stderr)
    assert contents(root) == before


def test_a_failed_draft_keeps_the_catalog(toy, zdsub_command):
    before = contents(toy.write().folder)
    with files_of_at_most(400):
        arguments = (toy.folder / "events.csv", "--catalog", toy.catalog)
        printed = zdsub_command("init", *arguments, status=2)
    assert_one_message(printed.stderr)
    assert contents(toy.folder) == before


def test_a_full_disk_under_standard_output_gets_one_message(toy):
    require(Path("/dev/full").exists(), "needs /dev/full")
    with Path("/dev/full").open("w") as full:
        arguments = ["events", toy.write().folder / "events.csv"]
        ended = subprocess.run(
            [*COMMAND, *arguments], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (ended.returncode, "Traceback" in ended.stderr) == (2, False)
    assert_one_message(ended.stderr.splitlines()[-1])


def test_a_new_file_keeps_the_permissions_and_a_folder_in_its_way_stops_all(tmp_path):
    (tmp_path / "a").touch(0o600)
    write_together(tmp_path, [("a", b"new")])
    (tmp_path / "b").mkdir()
    with pytest.raises(InputError, match="Is a directory"):
        write_together(tmp_path, [("a", b"newer"), ("b", b"")])
    assert contents(tmp_path) == {tmp_path / "a": b"new"}
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600


def test_a_small_store_is_not_said_to_need_no_gigabytes(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 4_000}))
    with pytest.raises(StoreError, match=r"needs 2\.5 MB, .* has 4 kB free"):
        require_space(tmp_path, 2_500_000)


SLOW_SAVE = """
import os, time
os.fsync = lambda _: (print("writing", flush=True), time.sleep(600))
"""


@pytest.mark.slow
def test_being_told_to_stop_ends_a_command_and_leaves_no_draft(toy, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "a.json").write_text("earlier")
    arguments = ["fit", *toy.write().arguments, *map(str, NOON), "--save", out / "a.json"]
    command = [*COMMAND[:2], SLOW_SAVE + COMMAND[2], *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"writing\n"
        process.send_signal(signal.SIGTERM)
        assert (process.wait(90), process.stderr.read()) == (143, b"")
    assert contents(out) == {out / "a.json": b"earlier"}


WRITER = """
import pathlib, sys
from zdsub.files import replacing_together
with replacing_together() as draft_for:
    for name in sys.argv[2:]:
        draft_for(pathlib.Path(sys.argv[1], name)).write_text(name)
    print("writing", flush=True)
    input()
"""


def test_the_next_run_clears_the_drafts_of_a_killed_run_and_no_others(tmp_path):
    def start(*names):
        command = [sys.executable, "-c", WRITER, tmp_path, *names]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert process.stdout.readline() == b"writing\n"
        return process

    with start("slow.nc", "slow.png") as going, start("lost.nc", "lost") as killed:
        killed.kill()
        killed.wait()
        own = [".zdsub-notes.txt", f".zdsub-{'0' * 32}.png.bak"]
        for name in [*own, f".zdsub-{'1' * 32}.nc"]:  # the last as earlier releases left it
            (tmp_path / name).touch()
        for file in tmp_path.iterdir():
            os.utime(file, (0, 0))
        (recent := tmp_path / f".zdsub-{'2' * 32}.nc").touch()  # such a release may be running
        with replacing(tmp_path / "outer"):
            write_together(tmp_path, [("inner", b"")])
        going.communicate(b"\n")
    names = {file.name for file in tmp_path.iterdir()}
    assert names == {"slow.nc", "slow.png", "outer", "inner", recent.name, *own}


def test_a_folder_without_locks_is_written_and_not_cleared(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    with replacing(tmp_path / "outer"):
        write_together(tmp_path, [("inner", b"")])
    assert {file.name for file in tmp_path.iterdir()} == {"outer", "inner"}
