"""The Data page without a browser: adding a dataset, and what it refuses."""

import base64
import gzip
import io

import h5py
import pytest

from app.components.jobs import Job
from app.pages.data import DataPage
from app.state import State
from tests.app.dropping import drop, remove, statuses
from tests.support import press
from tests.test_day_settings import at_midnight
from zdsub.figures.data import data_exhibits
from zdsub.progress import Abandoned, watching
from zdsub.voxels.uploads_folder import uploads_folder
from zdsub.workspace.dataset_registry import DatasetRegistry

pytestmark = pytest.mark.usefixtures("own_home")


@pytest.fixture
def form(toy, monkeypatch):
    monkeypatch.setenv("ZDSUB_UPLOADS", "on")
    monkeypatch.setenv("ZDSUB_UPLOAD_MB", "1")
    page = DataPage(State(DatasetRegistry(toy.write().catalog)))
    page.enter()
    return page.adding


def send(form, kind, name, content):
    """As the browser does, but announcing nothing. Returns the refusal, if any."""
    zone, size = form.uploads.zones[kind], 20_000
    for offset in range(0, len(content), size):
        part = {"kind": "part", "name": name, "offset": offset}
        part["data"] = base64.b64encode(content[offset : offset + size]).decode()
        if refusal := zone.answer(part | {"last": offset + size >= len(content)}):
            return refusal
    return zone.answer({"kind": "done"})


def send_toy(form, toy):
    send(form, "events", "../../mine.csv", (toy.folder / "events.csv").read_bytes())
    send(form, "weather", "data_catalog.yaml", (toy.folder / "weather.nc").read_bytes())


def build(form, name):
    form.dataset_name.value = name
    press(form.build)
    return form.build.message


def stored():
    return sorted(path.name for path in uploads_folder().glob("*/*"))


def test_an_upload_becomes_the_same_dataset_as_its_catalog_entry(form, toy, own_home):
    send_toy(form, toy)
    send_toy(form, toy)  # The same files again count once.
    assert stored() == ["events-000001", "weather-000002"]
    assert "already a dataset called 'TOY'" in build(form, "TOY")
    assert list(form.state.registry.entries()[0]) == ["toy"]

    build(form, "mine")
    assert form.state.dataset == "mine"
    (manifest,) = own_home.glob("stores/mine-*/*/manifest.json")
    built, added = manifest.stat().st_mtime_ns, form.state.registry.open("mine")
    assert (added.folder, manifest.stat().st_mtime_ns) == (manifest.parent, built)
    assert added.voxels().equals(toy.open().voxels())
    assert (added.spec.train.years, added.spec.test.years) == ((2013,), (2014,))
    assert data_exhibits(added)[-1].rows["Source"][0] == "../../mine.csv"
    form.uploads.clear()
    assert "mine" in form.state.registry.entries()[0]


def test_an_abandoned_build_leaves_no_dataset_and_no_store(form, toy, own_home):
    send_toy(form, toy)

    def leave(step):
        if step and step.label == "Filling voxels":
            raise Abandoned

    with watching(leave), pytest.raises(Abandoned):
        form._add()()
    assert list(form.state.registry.entries()[0]) == ["toy"]
    assert list(own_home.glob("stores/*")) == []
    form.uploads.clear()
    assert stored() == []


def test_the_server_enforces_size_and_permission_itself(form, toy, monkeypatch):
    zone = form.uploads.zones["weather"]
    assert "limit is 1 MB" in zone.answer({"kind": "offer", "size": 1_000_001, "count": 1})
    assert "limit is 1 MB" in send(form, "weather", "big.nc", bytes(1_000_001))
    assert "lost on the way" in zone.answer({"kind": "part", "name": "a", "offset": 9, "data": ""})
    assert "not understood" in zone.answer(["part"])
    assert stored() == []
    send_toy(form, toy)
    monkeypatch.setenv("ZDSUB_UPLOADS", "off")
    assert "turned off" in send(form, "events", "more.csv", b"time,lon,lat")
    assert "turned off" in build(form, "mine")
    assert stored() == ["events-000001", "weather-000002"]


def test_unpacked_size_is_limited_over_all_files(form, toy):
    send_toy(form, toy)
    for padding in (6_000_000, 6_000_001):
        weather = (toy.folder / "weather.nc").read_bytes() + bytes(padding)
        assert form.variables.exhibit is not None
        send(form, "weather", f"{padding}.gz", gzip.compress(weather, 1))
    assert "6000001.gz: together the files unpack to more than 10 MB" in form.variables.message
    send(form, "events", "bomb.gz", gzip.compress(b"time,lon,lat\n" + b"2013-06-01,2,45\n" * 10**6))
    assert "bomb.gz: together the files unpack" in form.events.message


def test_nothing_sent_can_name_a_file_of_the_server(form, toy, tmp_path):
    send_toy(form, toy)
    form.keys["crs"].value = f"+init={toy.catalog}:1"
    assert "as an EPSG code" in form.events.message
    form.keys["crs"].value = ""
    linking = io.BytesIO()
    with h5py.File(linking, "w") as file:
        file["cape"] = h5py.ExternalLink(str(toy.folder / "weather.nc"), "cape")
    for kind, card in (("weather", form.variables), ("events", form.events)):
        send(form, kind, "link.nc", linking.getvalue())
        assert card.message.startswith("link.nc: it refers to data elsewhere")


def test_events_alone_become_a_dataset_to_explore(form, toy):
    send(form, "events", "mine.csv", (toy.folder / "events.csv").read_bytes())
    assert "can only be explored" in form.variables.notes[0]
    build(form, "mine")
    assert form.state.registry.open("mine").voxels()["count"].sum() == len(toy.events)
    visitor = State(form.state.registry, {"dataset": "mine"})
    visitor.show_dataset(visitor.registry.open("mine"))
    assert visitor.page == "strikes"


def test_a_grid_is_recognised_or_asked_about(form, toy):
    lightning = (toy.weather.cape > 900).astype("i2").drop_attrs()
    send(form, "events", "grid.nc", bytes(lightning.rename("n").to_netcdf(engine="scipy")))
    assert "“Variable: n”" in form.events.message
    form.keys["variable"].value = "n"
    assert statuses(form.uploads.zones["events"]) == {"grid.nc": "in use"}
    send(form, "weather", "weather.nc", (toy.folder / "weather.nc").read_bytes())
    build(form, "mine")
    added = form.state.registry.open("mine")
    assert (added.voxels()["count"].sum(), list(added.covariates)) == (
        lightning.sum(),
        ["cape", "warmth"],
    )


def test_advice_on_a_grid_names_fields_that_work(form, toy):
    lightning = (toy.weather.cape > 900).drop_attrs().rename("lightning")
    send(form, "events", "a.nc", bytes(lightning.where(lightning).to_netcdf(engine="scipy")))
    assert "“Units: count”" in " ".join(form.events.notes)
    assert "“Missing values are: 0”" in " ".join(form.variables.notes)
    form.keys["units"].value, form.keys["fill"].value = "count", "0"
    build(form, "mine")
    report = form.state.registry.open("mine").manifest.build_report
    assert (report.voxels, report.warnings) == (lightning.size, [])


def test_a_later_page_takes_the_files_over_and_only_it_deletes_them(form, toy):
    send_toy(form, toy)
    later = DataPage(State(form.state.registry)).adding
    later.uploads.zones["events"].receive({"kind": "resume", "id": "0" * 32})
    assert later.events.exhibit is None
    for zone in later.uploads.zones.values():
        zone.receive({"kind": "resume", "id": form.uploads.zones["events"].upload_id})
    form.uploads.clear()
    assert (later.covariates.value, len(stored())) == (["cape", "warmth"], 2)
    later.uploads.clear()
    assert stored() == []


def test_the_build_button_stays_in_place_whatever_is_typed(form, toy):
    send_toy(form, toy)
    changes = []
    form.build.param.watch(changes.append, ["buttons", "message", "visible"])
    for line in form._rows:
        line.param.watch(changes.append, "visible")
    for field, text in (
        (form.dataset_name, "mine"),
        (form.event_name, "flash"),
        (form.keys["timezone"], "+01:00"),
    ):
        field.value = text
    assert changes == []


@pytest.mark.parametrize("zone", ["+01:00", "Mars/Olympus"])
def test_a_build_that_comes_during_the_checks_waits_for_them(form, toy, monkeypatch, zone):
    send(form, "events", "mine.csv", (toy.folder / "events.csv").read_bytes())
    assert "already a dataset" in build(form, "toy")
    form.dataset_name.value, (button,), held = "mine", form.build.buttons, []
    with monkeypatch.context() as patch:
        patch.setattr(Job, "_work", lambda *given: held.append(given))
        form.keys["timezone"].value = zone
    press(form.build, button)
    Job._work(*held.pop())
    if zone == "+01:00":
        assert form.state.registry.open("mine").spec.events.timezone == zone
    else:
        assert form.build.message.startswith("Not built.")
        assert zone in form.build.message
        assert "mine" not in form.state.registry.entries()[0]


def test_no_dataset_is_built_of_half_a_drop(form, toy):
    send(form, "events", "mine.csv", (toy.folder / "events.csv").read_bytes())
    form.uploads.zones["weather"].answer({"kind": "offer", "size": 9, "count": 1})
    assert "still arriving" in build(form, "mine")


def test_more_files_keep_what_was_chosen(form, toy):
    events = toy.events.rename(columns={"lon": "a", "lat": "b"})
    first, second = (part.to_csv(index=False).encode() for part in (events[::2], events[1::2]))
    send(form, "events", "first.csv", first)
    form.lon.value, form.lat.value = "a", "b"
    send(form, "weather", "weather.nc", (toy.folder / "weather.nc").read_bytes())
    chosen = {
        form.covariates: ["warmth"],
        form.train: ["2014"],
        form.test: [],
        form.dataset_name: "mine",
    }
    for widget, value in chosen.items():
        widget.value = value
    send(form, "events", "second.csv", second)
    send(form, "weather", "more.nc", bytes(toy.weather.cape.rename("x").to_netcdf(engine="scipy")))
    assert (form.lon.value, form.lat.value) == ("a", "b")
    assert [widget.value for widget in chosen] == list(chosen.values())
    assert statuses(form.uploads.zones["weather"]) == {
        "weather.nc": "in use",
        "more.nc": "not used: it holds no chosen covariate",
    }


def test_the_file_at_fault_is_marked_and_can_be_removed_alone(form, toy):
    zone, good = form.uploads.zones["events"], (toy.folder / "events.csv").read_bytes()
    drop(zone, {"notes.csv": b"Read me first.", "mine.csv": good, "calm.csv": b"time,lon,lat\n"})
    assert statuses(zone)["notes.csv"] == "not used: it cannot be read"
    remove(zone, "notes.csv")
    assert statuses(zone) == {"mine.csv": "in use", "calm.csv": "in use, with no rows"}
    assert (form.dataset_name.value, form.build.buttons) == ("mine", ["Build the dataset"])


def test_the_page_proposes_a_day_and_a_zone_and_keeps_other_choices(form, toy):
    send_toy(form, at_midnight(toy))
    assert (form.day_start.value, form.local_time.value) == ("12 UTC", "America/Chicago")
    form.local_time.value = "Chicago"
    assert "Did you mean 'America/Chicago'?" in build(form, "mine")
    form.local_time.value, form.day_start.value = "", "06 UTC"
    assert form.local_time.value == ""
    build(form, "mine")
    spec = form.state.registry.entry("mine").spec
    assert (spec.day_start, spec.local_time) == (6, None)
