"""The upload panel without a browser: what it lists, and what a Remove removes."""

import pytest

from app.components.uploads import UploadPanel
from tests.app.dropping import drop, remove
from zdsub.voxels.uploads_folder import uploads_folder


@pytest.fixture
def panel(own_home, monkeypatch):
    monkeypatch.setenv("ZDSUB_UPLOADS", "on")
    made = UploadPanel("test", {"events": ("Events", ""), "sites": ("Sites", "")}, bool)
    made.start()
    return made


@pytest.fixture
def zone(panel):
    return panel.zones["events"]


def names(zone):
    return [row["name"] for row in zone.dropped]


def on_disk():
    return sorted(path.read_bytes() for path in uploads_folder().glob("*/*"))


def test_files_are_listed_with_their_status_and_the_rest_are_named(panel, zone):
    drop(zone, {"a.csv": b"1", "copy.csv": b"1", "._a.csv": b"2", "a.idx": b"3", "b.csv": b"4"})
    a, b = panel.upload.paths("events")
    panel.mark({a: "in use", b: "not used: no rows"})
    assert [(row["name"], row["detail"]) for row in zone.dropped] == [
        ("a.csv", "1 byte · in use"),
        ("b.csv", "1 byte · not used: no rows"),
    ]
    assert zone.summary == "2 files, 2 bytes, 1 not used"
    assert dict(zone.passed_over) == {
        "copy.csv": "the same content as a.csv, and listed once",
        "._a.csv": "a hidden file",
        "a.idx": "an index or the like, not data",
    }
    assert on_disk() == [b"1", b"4"]


def test_only_a_list_of_sites_is_replaced_by_its_namesake(panel):
    for zone in panel.zones.values():
        drop(zone, {"a.csv": b"old"})
        drop(zone, {"a.csv": b"new"})
    assert [path.read_bytes() for path in panel.upload.paths("events")] == [b"old", b"new"]
    assert [path.read_bytes() for path in panel.upload.paths("sites")] == [b"new"]
    assert "earlier copy" in dict(panel.zones["sites"].passed_over)["a.csv"]


def test_a_late_or_doubled_remove_takes_no_other_file(panel, zone):
    drop(zone, {"a": b"1", "b": b"2"})
    first, both = ({"kind": "remove", "keys": [r["key"] for r in zone.dropped[:n]]} for n in (1, 2))
    assert [zone.answer(first), zone.answer(first)] == ["", ""]
    assert (names(zone), on_disk()) == (["b"], [b"2"])
    drop(zone, {"c": b"3"})
    zone.answer(both)
    assert names(zone) == ["c"]
    panel.clear()
    drop(zone, {"a": b"1", "b": b"2"})
    zone.answer(both)
    assert names(zone) == ["a", "b"]


def test_a_stored_files_remove_names_it_whatever_has_moved(panel, zone):
    stored = ["a", "twin", "twin", "b", "c"]

    def take_out(index):
        del stored[index]
        panel.list_stored("events", stored, take_out)

    panel.list_stored("events", stored, take_out)
    clicks = [{"kind": "remove", "keys": [row["key"]]} for row in zone.stored]
    for index in (1, 1, 0, 0, 3):
        zone.answer(clicks[index])
    assert stored == ["twin", "c"]
    panel.clear()  # as for another dataset, which may have a file of that name
    zone.answer(clicks[4])
    assert stored == ["twin", "c"]
    remove(zone, "c")
    assert stored == ["twin"]


def test_a_transfer_does_not_outlive_the_use_in_which_it_began(panel, zone):
    use = {"use": zone.use}
    part = use | {"kind": "part", "offset": 0, "data": "MQ==", "last": True}
    zone.answer(use | {"kind": "offer", "size": 2, "count": 2})
    zone.answer(part | {"name": "first"})
    assert panel.is_receiving
    panel.clear()
    for late in (part | {"name": "second"}, use | {"kind": "done"}):
        assert "none was kept" in zone.answer(late)
    assert (panel.is_receiving, panel.upload, names(zone), on_disk()) == (False, None, [], [])
