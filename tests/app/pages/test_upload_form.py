"""“Change this dataset” and “Remove”, without a browser."""

import pytest

from app.pages.data import DataPage
from app.runtime.dispatch import Dispatcher
from app.state import State
from tests.app.pages.test_add_dataset import send
from tests.support import press
from tests.uploads.test_managing import CATALOG, EVENTS_ALONE, snapshot, upload
from zdsub.workspace.dataset_registry import DatasetRegistry

pytestmark = pytest.mark.usefixtures("own_home")

ONE_MORE = b"time,lon,lat\n2013-06-05 12:30,2.21,45.11\n"


@pytest.fixture
def page(toy, monkeypatch):
    """The Data page on the upload `mine`, beside the upload `other`."""
    monkeypatch.setenv("ZDSUB_UPLOADS", "on")
    upload(toy.write())
    upload(toy, CATALOG.replace("mine", "other"), "b")
    return DataPage(State(DatasetRegistry(toy.catalog), {"dataset": "mine", "page": "data"}))


@pytest.fixture
def finish(page, monkeypatch):
    """Work waits until this is called."""
    waiting = []
    monkeypatch.setattr(Dispatcher, "in_background", lambda _, work: waiting.append(work))

    def run():
        while waiting:
            waiting.pop(0)()

    return run


def events_of(page, name):
    return page.state.registry.open(name).manifest.build_report.events_read


def dropped(form):
    return [file["name"] for file in form.uploads.zones["events"].dropped]


def test_files_stay_with_the_dataset_that_they_were_dropped_for(page):
    before, first = events_of(page, "other"), page.managing.form
    send(first, "events", "one.csv", ONE_MORE)
    page.state.choose(dataset="other")
    form = page.managing.form
    assert dropped(form) == []
    send(first, "events", "late.csv", ONE_MORE)
    form.fields["name"].value = "renamed"
    press(form.change)
    assert events_of(page, "renamed") == before


def test_the_zones_empty_even_if_the_poll_sees_the_change_first(page, finish, monkeypatch):
    form, waiting = page.managing.form, []
    send(form, "events", "one.csv", ONE_MORE)
    press(form.change)
    with monkeypatch.context() as patch:
        patch.setattr(Dispatcher, "on_page", lambda _, action: waiting.append(action))
        finish()
    page.state.follow_uploads()
    for action in waiting:
        action()
    assert dropped(form) == []
    assert "Added: one.csv" in form.change.message


def test_a_removal_waits_for_a_confirmation_that_holds_for_one_dataset(page):
    before, card = snapshot(), page.managing.form.removal
    press(card)
    confirmation = {"kind": "action", "label": card.buttons[-1]}
    page.state.choose(dataset="other")
    press(page.managing.form.removal)
    for each in (card, page.managing.form.removal):
        each.receive(confirmation)
    assert snapshot() == before
    card = page.managing.form.removal
    press(card, "Cancel")
    card.receive({"kind": "action", "label": "Yes, delete other"})
    assert snapshot() == before
    press(card)
    press(card, "Yes, delete other")
    assert (list(page.state.entries), page.state.dataset) == (["toy", "mine"], "toy")


@pytest.mark.parametrize("away", [{"dataset": "other"}, {"page": "strikes"}])
def test_a_change_finishes_or_says_why_not_wherever_the_visitor_goes(page, finish, away):
    for key, text, notice in (
        ("step", "x", "mine is left as it was. Cannot read the step"),
        ("name", "renamed", "renamed was changed."),
    ):
        page.state.choose(dataset="mine", page="data")
        form = page.managing.form
        form.fields["step"].value = "0.1"
        form.fields[key].value = text
        press(form.change)
        page.state.choose(**away)
        finish()
        assert notice in "".join(page.state.notices)
    assert "renamed" in page.state.entries


def test_a_change_outlives_its_tab_and_the_next_page_says_if_it_failed(page, finish, monkeypatch):
    form, before = page.managing.form, events_of(page, "mine")
    monkeypatch.setattr(Dispatcher, "is_closed", True)
    send(form, "events", "one.csv", ONE_MORE)
    press(form.change)
    finish()
    assert events_of(page, "mine") == before + 1
    form.fields["step"].value = "x"
    press(form.change)
    finish()
    card = DataPage(State(page.state.registry, {"dataset": "mine"})).managing.form.change
    assert card.message.startswith("The last change did not finish. mine is left as it was. Cannot")


def test_the_first_weather_offers_its_cells(page, toy):
    upload(toy, EVENTS_ALONE.replace("mine", "fine").replace("step: 0.1", "step: 0.02"), "c")
    page.state.refresh_entries()
    page.state.choose(dataset="fine")
    form = page.managing.form
    send(form, "weather", "weather.nc", (toy.folder / "weather.nc").read_bytes())
    press(form.change)
    press(form.change, "Take the weather's cells")
    assert form.fields["step"].value == "0.1"


def test_stop_leaves_it_as_it_was_and_says_so(page, finish):
    form = page.managing.form
    form.fields["name"].value = "renamed"
    press(form.change)
    form.change.receive({"kind": "stop"})
    finish()
    assert form.change.message == "Stopped. mine is left as it was."
    assert "mine" in page.state.registry.entries()[0]


def test_an_overlap_is_asked_about_and_its_file_can_be_taken_out(page, toy):
    form, before = page.managing.form, events_of(page, "mine")
    send(form, "events", "again.csv", toy.events[:30].to_csv(index=False).encode())
    press(form.change)
    assert events_of(page, "mine") == before
    assert form.change.buttons == ["Cancel", "Count them once", "Add all the rows"]
    press(form.change, "Add all the rows")
    assert events_of(page, "mine") == before + 30

    zone = form.uploads.zones["events"]
    assert [file["name"] for file in zone.stored] == ["2013.csv", "again.csv"]
    zone.answer({"kind": "remove", "keys": [zone.stored[1]["key"]]})
    press(form.change, "Yes, take out again.csv")
    assert (events_of(page, "mine"), len(zone.stored)) == (before, 1)


def test_the_data_page_follows_the_rule_on_uploads_and_others_get_a_notice(toy, monkeypatch):
    monkeypatch.setenv("ZDSUB_UPLOADS", "on")
    monkeypatch.setenv("ZDSUB_UPLOAD_MB", "1")
    upload(toy.write())
    registry = DatasetRegistry(toy.catalog)
    state, other = (State(registry, {"dataset": "mine", "page": "data"}) for _ in range(2))
    other.show_dataset(registry.open("mine"))
    managing, others_page = DataPage(state).managing, DataPage(other)
    form = managing.form
    assert list(managing.listing.exhibit.rows["Source"]) == ["Catalog", "Upload"]

    def apply(**texts):
        for key, text in texts.items():
            form.fields[key].value = text
        press(form.change)
        return form.change.message

    assert "limit for an upload is 10 MB" in apply(step="0.001")
    monkeypatch.setenv("ZDSUB_UPLOADS", "off")
    assert "turned off" in apply(step="0.05")
    press(form.removal)
    press(form.removal, "Yes, delete mine")
    assert "turned off" in form.removal.message
    assert DataPage(State(registry, {"dataset": "mine"})).managing.form is None

    monkeypatch.setenv("ZDSUB_UPLOADS", "on")
    send(form, "events", "one.csv", b"time,lon,lat\n2013-06-05 12:30,2.21,45.11\n")
    before = other.data.manifest.build_report.events_read
    assert apply().startswith("mine was changed. Added: one.csv.")
    dataset = registry.open("mine")
    assert (dataset.grid.n_lon, dataset.manifest.build_report.events_read) == (8, before + 1)
    others_page.job(lambda: other.data.voxels, [card := others_page.cards[0]]).start()
    assert (other.notices, card.message) == (state.notices, "")
    assert "mine was changed" in other.notices[0]
