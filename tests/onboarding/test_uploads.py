"""The Data page without a browser: its account, adding a dataset, and what it refuses."""

import base64
import gzip
import io
import os
from types import SimpleNamespace

import h5py
import pytest
from tornado.httputil import HTTPHeaders

from app.access import require_uploads_allowed
from app.pages.data import DataPage
from app.state import State
from zdsub.errors import InputError
from zdsub.figures.data.description import data_exhibits
from zdsub.ingest import uploads
from zdsub.progress import Abandoned, watching
from zdsub.workspace.dataset_registry import DatasetRegistry, uploads_folder


@pytest.fixture
def form(toy, monkeypatch):
    monkeypatch.setenv("ZDSUB_UPLOADS", "on")
    monkeypatch.setenv("ZDSUB_UPLOAD_MB", "1")
    page = DataPage(State(DatasetRegistry(toy.write().catalog)))
    page.enter()
    return page.adding


def send(form, kind, name, content):
    """As the browser does, but announcing nothing. Returns the refusal, if any."""
    zone, size = form.zones[kind], 20_000
    for offset in range(0, len(content), size):
        piece = {"kind": "piece", "name": name, "offset": offset}
        piece["data"] = base64.b64encode(content[offset : offset + size]).decode()
        if refusal := zone.answer(piece | {"last": offset + size >= len(content)}):
            return refusal
    return zone.answer({"kind": "done"})


def send_toy(form, toy):
    send(form, "events", "../../mine.csv", (toy.folder / "events.csv").read_bytes())
    send(form, "weather", "data_catalog.yaml", (toy.folder / "weather.nc").read_bytes())


def build(form, name):
    form.dataset_name.value = name
    form.build._handle_msg({"kind": "action"})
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
    assert (added.spec.train, added.spec.test) == ((2013,), (2014,))
    assert data_exhibits(added)[-1].rows["Source"][0] == "../../mine.csv"
    form.close()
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
    form.close()
    assert stored() == []


def test_only_old_unfinished_uploads_are_swept():
    old, recent, added = folders = [uploads_folder() / (digit * 32) for digit in "abc"]
    for folder in folders:
        folder.mkdir(parents=True)
    (added / "data_catalog.yaml").touch()
    for folder in (old, added):
        os.utime(folder, (0, 0))
    uploads.remove_abandoned()
    assert sorted(uploads_folder().iterdir()) == [recent, added]


def test_the_server_enforces_size_and_permission_itself(form, toy, monkeypatch):
    zone = form.zones["weather"]
    assert "limit is 1 MB" in zone.answer({"kind": "offer", "size": 1_000_001, "count": 1})
    assert "limit is 1 MB" in send(form, "weather", "big.nc", bytes(1_000_001))
    assert "lost on the way" in zone.answer({"kind": "piece", "name": "a", "offset": 9, "data": ""})
    assert "not understood" in zone.answer(["piece"])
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


def test_messages_lose_folders_but_keep_units_and_dates():
    kept = "J/kg, m / s, Europe/Paris, '%d/%m/%Y', a.zip/b/c.csv, 14/07/2015"
    text = f"{kept}: '/srv/data/weather-000001' in {uploads_folder()}/x"
    assert uploads.hide_server_paths(text, {"weather-000001": "a.nc"}) == f"{kept}: 'a.nc' in x"


def test_gaps_and_losses_are_shown(toy):
    toy.weather = toy.weather.drop_sel(time=toy.weather.time.sel(time="2013-06-10"))
    toy.weather["cape"][0, 0, 0] = float("nan")
    toy.entry["events"]["observed"] = [["2013-06-01", "2013-08-02"], ["2014-06-01", "2014-07-30"]]
    _, build_report, days, gaps, _ = data_exhibits(toy.write().open())
    assert len(days.plots[0]) == 4  # a layer for each state but "Neither"
    assert gaps.texts() == [
        ["2013-06-01", "2013-06-01", "1", "Some voxels missing"],
        ["2013-06-10", "2013-06-10", "1", "Observed, no weather"],
        ["2013-08-01", "2013-08-02", "2", "Observed, no weather"],
        ["2013-08-03", "2014-05-31", "302", "Neither"],
        ["2014-07-31", "2014-07-31", "1", "Weather, not observed"],
    ]
    read, *fates = build_report.rows.query("What == 'Strikes'")["Number"]
    assert read == sum(fates) == len(toy.events)
    assert ["Voxels", "Left out: missing cape", "1", "0.0%"] in build_report.texts()


def session(peer="127.0.0.1", origins=("localhost:5006",), prefix="", **headers):
    """A page that was fetched locally, and then connected as described."""
    local = {"Host": "localhost:5006", "Origin": "http://localhost:5006"}
    sent = local | {name.replace("_", "-"): value for name, value in headers.items()}
    socket = SimpleNamespace(
        request=SimpleNamespace(remote_ip=peer, headers=HTTPHeaders(sent)),
        application=SimpleNamespace(websocket_origins=set(origins), prefix=prefix),
    )
    first = SimpleNamespace(remote_ip="::1", headers=HTTPHeaders(local))
    return SimpleNamespace(
        request=SimpleNamespace(_request=first),
        session=SimpleNamespace(_subscribed_connections=[SimpleNamespace(_socket=socket)]),
    )


@pytest.mark.parametrize(
    "sign",
    [
        {"peer": "192.0.2.7"},
        {"peer": "0.0.0.0"},
        {"Host": "localhost.example.org", "Origin": "http://localhost.example.org"},
        {"Origin": "https://weather.example.org"},
        {"Origin": "http://localhost:8080"},
        {"Forwarded": "for=127.0.0.1"},
        {"X_Forwarded_Proto": "https"},
        {"X_Real_IP": "127.0.0.1"},
        {"Via": "1.1 proxy"},
        {"origins": ["localhost:5006", "weather.example.org:80"]},
        {"origins": ["*"]},
        {"prefix": "/zdsub"},
    ],
    ids=str,
)
def test_any_sign_of_a_proxy_or_another_host_stops_uploads(sign, monkeypatch):
    require_uploads_allowed(session())
    with pytest.raises(InputError, match="only from its own machine"):
        require_uploads_allowed(session(**sign))
    monkeypatch.setenv("ZDSUB_UPLOADS", "on")
    require_uploads_allowed(session(**sign))


def test_doubt_means_no_uploads(monkeypatch):
    with pytest.raises(InputError, match="only from its own machine"):
        require_uploads_allowed(None)
    monkeypatch.setattr("sys.orig_argv", ["panel", "serve", "--use-xheaders"])
    with pytest.raises(InputError, match="only from its own machine"):
        require_uploads_allowed(session())
    monkeypatch.setenv("ZDSUB_UPLOADS", "yes")
    with pytest.raises(InputError, match="none of local, on and off"):
        require_uploads_allowed(session())
