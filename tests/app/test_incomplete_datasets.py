"""Datasets that lack events or years, and datasets that change under a visitor."""

import numpy as np
import pandas as pd
import pytest

from app.components.cards import Card
from app.pages.prediction import PredictionPage
from app.shell import Shell
from app.state import State
from tests.toy import toy_events
from zdsub.figures.view import PAGES
from zdsub.workspace.dataset_registry import DatasetRegistry


@pytest.fixture(params=[("train", "test"), ("events", "train", "test")], ids=" ".join)
def incomplete(toy, request):
    for key in request.param:
        del toy.entry[key]
    return toy.write()


@pytest.mark.parametrize("command", ["fit", "compare"])
def test_commands_say_what_is_missing(incomplete, zdsub_command, command):
    (line,) = zdsub_command(command, *incomplete.arguments, status=2).stderr.splitlines()
    assert "'train'" in line or "'test'" in line


@pytest.mark.slow
def test_every_page_says_what_is_missing(incomplete, monkeypatch, caplog):
    cards, make = [], Card.__init__

    def record(card, *arguments, **options):
        make(card, *arguments, **options)
        cards.append(card)

    monkeypatch.setattr(Card, "__init__", record)
    state = State(DatasetRegistry(incomplete.catalog))
    Shell(state)
    for page in PAGES:
        state.choose(page=page)
    messages = [card.message for card in cards]
    assert any("no training days" in message for message in messages)
    assert not any("failed unexpectedly" in message for message in messages), caplog.text


def test_a_fit_without_test_years_says_so(toy, zdsub_command):
    del toy.entry["test"]
    printed = zdsub_command("fit", *toy.write().arguments, "--intervals").stdout
    assert "Trained on 2013. There are no test days, so these results are in-sample" in printed
    assert "scored on" not in printed


@pytest.mark.parametrize("train", [[2013], []])
def test_the_first_period_shown_is_the_busiest_of_the_season(toy, train):
    times = toy.events["time"]
    june = toy.events[(times.dt.month == 6) & (times.dt.hour // 6 == 1)]
    july = toy.events[(times.dt.month == 7) & (times.dt.hour // 6 == 3)]
    toy.events = pd.concat([toy.events, june, *[july] * 4])
    toy.entry |= {"seasons": {"june": [6], "july": [7]}, "train": train}
    dataset = toy.write().open()
    for query, wanted in (({}, ("july", 18)), ({"season": "june"}, ("june", 6))):
        state = State(DatasetRegistry(toy.catalog), query)
        state.show_dataset(dataset)
        assert (state.season, state.period) == wanted


@pytest.mark.slow
def test_scores_point_to_warnings_and_start_anew_when_the_dataset_changes(toy):
    state = State(DatasetRegistry(toy.write().catalog))
    page = PredictionPage(state)
    page.enter()
    state.show_dataset(toy.open())
    state.choose(method="clrl")
    assert len(page._scores.exhibit.rows) == 2
    assert page._scores.caption.endswith("The Data page has 1 warning about the files.")

    toy.entry |= {"train": [2014], "test": [2013]}
    state.show_dataset(toy.write_catalog().open())
    assert len(page._scores.exhibit.rows) == 1


@pytest.mark.parametrize("has_events", [True, False])
def test_september_alone_opens_on_a_stratum_that_has_data(toy, has_events):
    toy.weather = toy.weather.sel(time="2014-06")
    toy.weather["time"] = toy.weather.time + np.timedelta64(92, "D")
    toy.events = toy_events(toy.weather)
    if not has_events:
        del toy.entry["events"], toy.entry["train"]
    state = State(DatasetRegistry(toy.write().catalog))
    state.show_dataset(toy.open())
    assert state.season == "fall"


def test_a_region_off_the_grid_gets_a_warning(toy):
    toy.entry["regions"] = {"Swapped": [45, 2, 45.2, 2.2], "Corner": [1, 44, 2.1, 45.1]}
    (warning,) = (text for text in toy.write().open().warnings if "region" in text)
    assert "'Swapped' lies outside the grid" in warning
