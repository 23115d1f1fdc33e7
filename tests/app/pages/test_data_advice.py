"""The Data page advises its own fields, `zdsub edit` its flags, and other commands the keys."""

import json
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from app.pages.data import DataPage
from app.state import State
from tests.app.pages.test_add_dataset import build, send_toy
from tests.support import press
from tests.uploads.test_managing import upload
from zdsub.catalog.covariates import CovariateSpec
from zdsub.catalog.dataset import DatasetSpec, GridSpec
from zdsub.catalog.events import EventsSpec
from zdsub.figures.data import data_exhibits
from zdsub.notices import Notice
from zdsub.workspace.dataset_registry import DatasetRegistry

pytestmark = pytest.mark.slow

KEYS = [
    key for each in (DatasetSpec, EventsSpec, CovariateSpec, GridSpec) for key in each.model_fields
]
CATALOG_TERMS = re.compile(rf"[`']({'|'.join(KEYS)})[`':.]|that key|(the|its) catalog")


@pytest.fixture(autouse=True)
def _uploads_on(own_home, monkeypatch):
    monkeypatch.setenv("ZDSUB_UPLOADS", "on")


def open_page(toy, name="toy"):
    state = State(DatasetRegistry(toy.catalog), {"dataset": name})
    page = DataPage(state)
    state.show_dataset(state.registry.open(name))
    page.enter()
    return page


def text_of(*cards):
    """All that the browser is sent to show."""
    texts = []
    for card in cards:
        cells = [cell for row in card.table.get("rows", []) for cell in row]
        texts += [card.title, card.caption, card.message, *card.notes, *cells]
    return "\n".join(texts)


def renaming(**names):
    def change(toy):
        toy.events = toy.events.rename(columns=names)

    return change


def assigning(**columns):
    def change(toy):
        toy.events = toy.events.assign(**columns)

    return change


def keeping(wanted):
    def change(toy):
        toy.events = toy.events[wanted(toy.events["time"])]

    return change


def ambiguous_dates(toy):
    keeping(lambda time: time.dt.day <= 12)(toy)
    toy.events = toy.events.assign(time=toy.events["time"].dt.strftime("%d/%m/%Y %H:%M"))


def duplicates(toy):
    toy.events = pd.concat([toy.events, toy.events[:3]])


def gaps_in_weather(toy):
    toy.weather["cape"][:, 0] = np.nan


def rain(toy):
    toy.weather["tp"] = (toy.weather.warmth % 1).assign_attrs(units="mm")
    toy.entry["covariates"]["tp"] = {"path": "weather.nc", "variable": "tp"}


def daily_rain(toy):
    rain(toy)
    toy.weather = toy.weather.isel(time=slice(None, None, 4))
    toy.entry["period_hours"] = 24


def negative_cape(toy):
    toy.weather["cape"] -= 500


class Fault(NamedTuple):
    make: Callable
    on_page: str
    in_build: str
    in_events: str = ""


FAULTS = {
    "zone": Fault(renaming(time="time_local"), "set “Time zone”.", "`timezone`", "--timezone"),
    "date format": Fault(
        ambiguous_dates, "“Date format: %d/%m/%Y", "`date_format", "--date-format"
    ),
    "degrees": Fault(renaming(lon="x", lat="y"), "“EPSG code: EPSG:4326”", "`crs: ", "--crs EPSG"),
    "metres": Fault(assigning(lon=650_000, lat=6_860_000), "their “EPSG code”", "`crs`", "--crs"),
    "names": Fault(
        renaming(lon="plon", lat="plat"),
        "“Longitude: plon” and “Latitude: plat”",
        "`columns: {lon: plon, lat: plat}`",
        "--columns lon=plon,lat=plat",
    ),
    "swapped": Fault(renaming(lon="lat", lat="lon"), "check the column menus.", "'columns'"),
    "count": Fault(assigning(all_strokes=3), "“Count: all_strokes”", "`columns: ", "--columns"),
    "no clock": Fault(
        assigning(time=lambda events: events["time"].dt.date),
        "no time of day",
        "`period_hours: 24`",
    ),
    "cloud flag": Fault(assigning(type=3), "“Rows to keep: all”", "`keep: {}`", "--keep"),
    "duplicates": Fault(duplicates, "Duplicates were kept", "`duplicates: drop`", "--duplicates"),
    "gaps": Fault(gaps_in_weather, "short of the grid, narrow “Grid”.", "give it a `fill`"),
    "accumulation": Fault(rain, "Each value is taken to cover", "set 'accumulation'"),
    "daily rain": Fault(daily_rain, "No: tp comes every 24 h", "'accumulation: none'"),
    "transform": Fault(negative_cape, "where sqrt is not defined.", "Remove its 'transform'"),
    "silent month": Fault(lambda toy: None, "dates under “Observed days”.", "under 'observed'"),
    "late start": Fault(
        keeping(lambda time: time > "2013-06-20"), "remove “Observed days”.", "`observed: [[2013"
    ),
}
REFUSED = {"date format", "metres", "names", "swapped", "daily rain", "transform"}


@pytest.mark.parametrize("name", FAULTS)
def test_the_page_advises_its_fields_and_commands_name_the_key(toy, zdsub_command, name):
    fault, status = FAULTS[name], 2 if name in REFUSED else 0
    page = open_page(toy.write())
    form = page.adding
    fault.make(toy)
    send_toy(form, toy.write())
    shown = text_of(form.columns, form.events, form.variables)
    if form.variables.exhibit:
        if name == "accumulation":  # which is not proposed, since its last period is missing
            form.covariates.value = ["cape", "tp"]
        assert build(form, "mine") == ""
        page.state.show_dataset(page.state.registry.open("mine"))
        shown += text_of(*page.cards)
    assert fault.on_page in shown
    assert CATALOG_TERMS.findall(shown) == []

    printed = zdsub_command("build", *toy.arguments, status=status).output
    assert fault.in_build in printed
    assert CATALOG_TERMS.search(printed)
    if fault.in_events:
        events = zdsub_command("events", toy.folder / "events.csv", status=status)
        assert fault.in_events in events.stderr


def test_warnings_name_fields_only_for_an_upload_that_the_visitor_may_change(toy, monkeypatch):
    folder = upload(toy.write())
    toy.events.to_csv(folder / "events-000001", index=False)

    def warning(name):
        return text_of(open_page(toy, name).cards[1])

    assert "under “Observed days”. Until then" in warning("mine")
    assert "under “Change this dataset”" in warning("mine")
    not_an_upload = warning("toy")
    monkeypatch.setenv("ZDSUB_UPLOADS", "off")
    for text in (not_an_upload, warning("mine")):
        assert "If nothing was recorded then, these months count as calm" in text
        assert "“" not in text
        assert CATALOG_TERMS.findall(text) == []


def test_a_change_is_advised_in_fields_on_the_page_and_in_flags_by_edit(toy, zdsub_command):
    folder = upload(toy.write())
    form = open_page(toy, "mine").managing.form
    form.fields["bounds"].value = "20, 45, 21, 46"
    press(form.change)
    assert form.change.message.endswith("Check the grid's “Grid” (west, south, east, north).")

    def edit(*words, status=0):
        return zdsub_command("edit", "mine", *words, "--catalog", toy.catalog, status=status).stderr

    assert "Check the grid's --bounds (" in edit("--bounds", "20,45,21,46", status=2)
    late = toy.events[toy.events["time"].between("2013-06-20", "2013-12-31")]
    pd.concat([late, late[:1]]).to_csv(folder / "events-000001", index=False)
    printed = edit("--seasons", "june: 6", "--test", "2012")
    for advice in (
        "such as --observed 2013-06-20..2013-07-31.",
        "add those months under --seasons.",
        "or change --test.",
        "as an earlier one. `zdsub edit` has no option for this.",
    ):
        assert advice in printed
    assert CATALOG_TERMS.findall(printed) == []


def test_a_grid_that_is_advised_can_be_typed_in(toy, zdsub_command):
    folder = upload(toy.write())
    tiles = toy.events.round({"lon": 1, "lat": 1}).assign(time=toy.events["time"].dt.floor("6h"))
    tiles.value_counts().to_csv(folder / "events-000001")
    (note,) = (each for each in open_page(toy, "mine").cards[1].notes if "cut through" in each)
    bounds, step = re.search(r"Set “Grid: (.*)” and “Cell size \(°\): (.*)”\.$", note).groups()
    edit = ("edit", "mine", "--catalog", toy.catalog)
    assert (
        f"Set --bounds '{bounds}' --step {step}." in zdsub_command(*edit, "--test", "2014").stderr
    )
    assert "cut through" not in zdsub_command(*edit, "--bounds", bounds, "--step", step).stderr


def test_a_store_keeps_its_notices_and_an_older_one_opens_with_plain_sentences(toy):
    rain(toy)
    new = toy.write().open()
    assert [warning.code for warning in new.warnings] == ["quiet_months"]
    path = new.folder / "manifest.json"
    content = json.loads(path.read_bytes())
    assert content["account"]["warnings"] == new.warnings
    del content["notices"]
    path.write_text(json.dumps(content))

    old = toy.open()
    assert old.warnings == new.warnings
    assert not isinstance(old.warnings[0], Notice)
    sources = data_exhibits(old)[-1].texts()
    assert sources == data_exhibits(new)[-1].texts()
    assert sources[-1][-1].endswith("If that is wrong, set 'accumulation'.")


def test_the_rows_to_keep_can_be_typed_in(toy):
    page = open_page(toy.write())
    form, number = page.adding, np.arange(len(toy.events))
    toy.events = toy.events.assign(terra=number % 2, kA=number - 0.5)
    send_toy(form, toy.write())
    assert "“Rows to keep: terra=1”" in text_of(form.events)
    form.keys["keep"].value = "terra=1, kA<100"
    assert "may tell cloud" not in text_of(form.events)
    assert build(form, "mine") == ""
    assert len(page.state.registry.open("mine").events()) == 50
