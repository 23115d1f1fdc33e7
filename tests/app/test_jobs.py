import queue
import threading

import pandas as pd
import pytest

from app.components.cards import Card
from app.components.jobs import Job
from app.runtime.dispatch import Dispatcher
from app.shell import Shell
from app.state import State
from tests.support import press
from zdsub.errors import InputError
from zdsub.figures.base import Table
from zdsub.progress import Abandoned, checkpoint
from zdsub.workspace.dataset_registry import DatasetRegistry


def table(title):
    return Table(name="t", title=title, caption="", footer="", rows=pd.DataFrame({"n": [1]}))


@pytest.fixture
def page_thread(monkeypatch):
    """Real worker threads. Calling the fixture plays the page's thread until a condition holds."""
    actions = queue.Queue()
    for name in ("on_page", "soon"):
        monkeypatch.setattr(Dispatcher, name, lambda _, action: actions.put(action))
    monkeypatch.setattr(
        Dispatcher,
        "in_background",
        lambda _, work: threading.Thread(target=work, daemon=True).start(),
    )

    def run_until(condition):
        while not condition():
            actions.get(timeout=30)()

    return run_until


def test_the_newest_choice_wins_and_the_older_work_stops(page_thread):
    release, abandoned, launched = threading.Event(), threading.Event(), []

    def slow():
        release.wait(30)
        try:
            checkpoint()
        except Abandoned:
            abandoned.set()
        return table("old")

    works, card = [slow, lambda: table("new")], Card()
    job = Job(lambda: launched.append(1) or works.pop(0), [card])
    job.start()
    page_thread(lambda: launched)
    assert card.stale
    job.start()
    release.set()
    assert abandoned.wait(30)
    page_thread(lambda: job.is_current)
    assert (card.title, card.stale, card.progress) == ("new", False, {})


def test_a_failure_replaces_the_old_numbers_with_a_sentence(caplog):
    def fail(error):
        raise error

    works = [
        lambda: table("fine"),
        lambda: fail(InputError("Too few points.")),
        lambda: fail(KeyError("/a/server/path")),
    ]
    card = Card("Plain")
    job = Job(lambda: works.pop(0), [card])
    job.start()
    assert card.table["rows"] == [["1"]]
    job.start()
    assert (card.title, card.message, card.table) == ("Plain", "Too few points.", {})
    job.start()
    assert "KeyError" in card.message
    assert "/a/server/path" not in card.message
    assert "/a/server/path" in caplog.text


def test_only_the_visible_page_computes(toy):
    state = State(DatasetRegistry(toy.write().catalog))
    Shell(state)
    state.choose(page="data")
    used = state.workspace._results.used_bytes
    state.choose(method="wclrl")
    assert state.workspace._results.used_bytes == used
    state.choose(page="prediction")
    assert state.workspace._results.used_bytes > used


@pytest.mark.parametrize("part", ["manifest.json", "voxels.zarr/cape/c"])
def test_a_damaged_store_offers_to_rebuild_itself(toy, part):
    path = toy.write().open().folder / part
    path.rename(path.with_name("lost"))
    shell = Shell(State(DatasetRegistry(toy.catalog)))
    card = shell._opening if shell.state.data is None else shell._visible._scores
    assert "damaged" in card.message
    assert card.buttons == ["Rebuild the store"]
    press(card)
    assert shell._visible._scores.title.startswith("Scores on 2014")


def test_a_button_works_whatever_the_browser_last_said_of_the_progress():
    card, clicks = Card(), []
    card.say("Damaged.", {"Rebuild": lambda: clicks.append("rebuild")})
    card.progress = {"label": "Working"}
    press(card)
    assert clicks == ["rebuild"]


def test_a_download_that_is_no_longer_offered_is_answered(monkeypatch):
    replies = []
    monkeypatch.setattr(Card, "send", lambda _, reply: replies.append(reply))
    Card().receive({"kind": "download", "format": "PNG"})
    assert "has changed" in replies[0]["error"]


def test_stop_also_stops_the_jobs_that_wait_and_run_again_resumes_them(monkeypatch):
    launches, cards = [], [Card(), Card(), Card()]
    monkeypatch.setattr(Dispatcher, "soon", lambda _, launch: launches.append(launch))
    job = None
    for card in cards:
        job = Job(lambda: lambda: "Done.", [card], after=job)
        job.start()
    cards[0].receive({"kind": "stop"})
    while launches:
        launches.pop(0)()
    assert [card.message for card in cards] == ["Stopped."] * 3
    press(cards[0], "Run again")
    while launches:
        launches.pop(0)()
    assert [card.message for card in cards] == ["Done."] * 3


def test_a_late_click_does_not_hit_the_row_or_button_that_took_its_place():
    clicks = []
    card = Card(on_row=lambda row, _: clicks.append(row))
    card.display(table("Now"))
    for cells in (["7"], ["1"]):
        card.receive({"kind": "row", "row": 0, "column": 0, "cells": cells})
    card.propose({"Yes, delete it": lambda: clicks.append("deleted")})
    card.receive({"kind": "action", "label": "Remove"})
    assert clicks == [0]
