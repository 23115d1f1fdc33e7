"""The advice of a build, a fit and a prediction gets further when it is followed."""

import copy
import errno
import json
import shutil
import tempfile

import numpy as np
import pandas as pd
import pytest

import zdsub
from tests.toy import BOUNDS
from zdsub.analysis.model import fit_model
from zdsub.analysis.origin import ModelOrigin, as_seen_by
from zdsub.analysis.spec import ModelSpec, training_steps
from zdsub.errors import InputError, StoreError, ZdsubError
from zdsub.explore.event_filter import EventFilter
from zdsub.figures.strikes import _silent_notes
from zdsub.notices import Remedy, Setting, as_notice
from zdsub.periods import Stratum
from zdsub.sites.record import record_summary
from zdsub.voxels.arrays import StoreArrays
from zdsub.workspace.workspace import Workspace

pytestmark = pytest.mark.usefixtures("own_home")

JUNE = [["2013-06-01", "2013-06-30"]]
SECTIONS = {"bounds": "grid", "step": "grid"} | dict.fromkeys(
    ("observed", "timezone", "flashes", "columns", "keep", "crs", "units", "variable"), "events"
)


@pytest.fixture
def june(toy):
    toy.weather, toy.events = toy.weather.sel(time="2013-06"), toy.events.query("time < '2013-07'")
    del toy.entry["test"]
    return toy


def set_keys(toy, keys):
    """None removes a key. A covariate's key is written after its name and a dot."""
    for key, value in keys.items():
        name, _, key = key.rpartition(".")
        if name:
            section = toy.entry["covariates"].setdefault(name, {})
        else:
            section = toy.entry[SECTIONS[key]] if key in SECTIONS else toy.entry
        if value is None:
            del section[key]
        else:
            section[key] = copy.deepcopy(value)


def notices(toy, then=lambda dataset: None):
    """By code: the refusal, or else the warnings."""
    try:
        dataset = toy.write().open()
        then(dataset)
    except ZdsubError as error:
        return {error.notice.code: error.notice}, False
    return {each.code: each for each in map(as_notice, dataset.warnings)}, True


def settings_in(notice):
    parts = [
        p for each in notice.parts for p in (each.parts if isinstance(each, Remedy) else [each])
    ]
    return {part.name: part.value for part in parts if isinstance(part, Setting)}


def rows(change):
    def apply(toy):
        toy.events = change(toy.events)

    return apply


def totals(step):
    def change(events):
        return events.assign(time=events["time"].dt.floor(step), count=2)

    return rows(change)


def gaps_in_cape(toy):
    toy.weather["cape"] = toy.weather["cape"].where(toy.weather["cape"] > 150)
    toy.entry["covariates"]["both"] = {"product": ["cape", "warmth"]}


def gaps_in_an_input(toy):
    gaps_in_cape(toy)
    toy.entry["covariates"]["cape"] = {"path": "weather.nc", "input_only": True}


def second_summer(toy):
    toy.events = pd.concat(
        [toy.events, toy.events.assign(time=toy.events["time"] + pd.Timedelta("365D"))]
    )


dates = rows(lambda events: events.assign(time=events["time"].dt.date))
whole_seconds = rows(lambda events: events.assign(time=events["time"].dt.floor("s")))
swapped = rows(lambda events: events.rename(columns={"lon": "lat", "lat": "lon"}))
outage = rows(lambda events: events[~events["time"].between("2013-06-10", "2013-06-20")])
tiles = rows(lambda events: events.round({"lon": 1, "lat": 1}).assign(count=2))
ITS = object()  # the value that the message gives

CASES = [
    ("unobserved_days", outage, {}, {"observed": ITS}),
    ("quiet_months", second_summer, {}, {"observed": [*JUNE, ["2014-06-01", "2014-06-30"]]}),
    ("quiet_months", second_summer, {}, {"observed": [["2013-06-01", "2014-06-30"]]}),
    ("none_observed", None, {"observed": [["2012-06-01", "2012-06-30"]]}, {"observed": JUNE}),
    (
        "no_shared_period",
        second_summer,
        {"observed": [["2014-06-01", "2014-06-30"]]},
        {"observed": JUNE},
    ),
    ("no_time_of_day", dates, {}, {"period_hours": ITS}),
    ("day_cuts_dates", dates, {"day_start": 12}, {"day_start": ITS}),
    ("day_cuts_dates", dates, {"day_start": 12}, {"timezone": ITS}),
    ("day_cuts_totals", totals("12h"), {"day_start": 6}, {"day_start": 0}),
    ("long_totals", totals("12h"), {}, {"period_hours": ITS}),
    ("cut_tiles", tiles, {}, {"grid": ITS}),
    ("flashes_without_times", dates, {"flashes": True}, {"flashes": None}),
    ("flashes_of_counts", totals("6h"), {"flashes": True}, {"flashes": None}),
    ("flashes_of_counts", totals("1s"), {"flashes": True}, {"columns": ITS}),
    ("coarse_times", whole_seconds, {"flashes": True}, {"flashes": None}),
    ("swapped_position", swapped, {}, {"columns": {"lon": "lat", "lat": "lon"}}),
    ("off_the_grid", None, {"bounds": [2.5, 45, 2.7, 45.3]}, {"bounds": BOUNDS}),
    ("costly_covariate", gaps_in_cape, {}, {"cape.fill": 0}),
    ("costly_covariate", gaps_in_an_input, {}, {"cape.fill": 0}),
    ("costly_covariate", None, {"bounds": [2, 45, 2.8, 45.3]}, {"bounds": BOUNDS}),
    ("days_without_data", None, {"test": [2019]}, {"test": None}),
    ("months_without_season", None, {"seasons": {"may": [5]}}, {"seasons": {"warm": [5, 6]}}),
    (
        "region_off_grid",
        None,
        {"regions": {"A": [45, 2, 46, 3]}},
        {"regions": {"A": [2, 45, 3, 46]}},
    ),
]


@pytest.mark.parametrize(("code", "spoil", "keys", "advice"), CASES, ids=[c[0] for c in CASES])
def test_a_builds_advice_works(june, code, spoil, keys, advice):
    if spoil:
        spoil(june)
    set_keys(june, keys)
    named = settings_in(notices(june)[0][code])
    assert {key.rpartition(".")[2] for key in advice} <= named.keys()
    set_keys(june, {key: named[key] if value is ITS else value for key, value in advice.items()})
    found, is_built = notices(june)
    assert is_built, found
    assert code not in found


CAPE = {"path": "weather.nc", "variable": "cape"}
AROUND = {"near.neighbourhood_mean": "cape"}
SIMULATED = {"simulate": {}, "events": None, "covariates": None}
# Words of the refusal, the entry's faults, and the changes that it asks for.
ENTRIES = [
    ("at least 2 values", {"v.length": ["cape"]}, {"v.length": ["cape", "cape"]}),
    (
        "as many components",
        {"v.length": ["cape", "cape"], "v.minus": ["cape"] * 3},
        {"v.minus": None},
    ),
    ("goes with", {"cape.size": 5}, {"cape.size": None}),
    ("must be odd", AROUND | {"near.size": 4}, {"near.size": 3}),
    ("give either", {"cape.builtin": "altitude"}, {"cape.builtin": None}),
    ("no meaning", AROUND | {"near.fill": 0}, {"near.fill": None}),
    ("takes no", {"cape.static": True, "cape.aggregate": "max"}, {"cape.static": None}),
    ("own units", AROUND | {"cape.input_only": True}, {"cape.transform": None}),
    ("no covariate is derived", {"warmth.input_only": True}, {"warmth.input_only": None}),
    ("no longer a stroke", {"flashes": True, "event_name": "stroke"}, {"event_name": None}),
    ("in both", {"test": [2013]}, {"test": None}),
    ("needs 'events'", {"events": None}, {"events": {"path": "events.csv"}}),
    ("its own events", {"simulate": {}}, {"simulate": None}),
    ("is for grids", {"units": "count"}, {"units": None}),
    ("is for tables", {"variable": "x", "timezone": "UTC"}, {"variable": None}),
    ("the limit is", {"step": 0.00001}, {"step": 0.1}),
    ("not a whole", {"step": 0.2}, {"step": 0.1}),
    ("not a whole", {"bounds": [2, 45, 2.45, 45.3]}, {"bounds": BOUNDS}),
    ("not a known", {"crs": "EPSG:99999"}, {"crs": "EPSG:4326"}),
    ("not NetCDF", {"cape.path": "[we]*"}, {"cape.path": "*.nc"}),
    ("no event", {"keep": {"lon": ">100"}}, {"keep": None}),
    ("cannot be 3", SIMULATED | {"period_hours": 3}, {"period_hours": None}),
    ("cannot be 3", SIMULATED | {"day_start": 3}, {"day_start": 6}),
    ("no simulated weather", SIMULATED | {"train": [1900]}, {"train": [2013]}),
]


@pytest.mark.parametrize(("cause", "keys", "advice"), ENTRIES, ids=[e[0] for e in ENTRIES])
def test_a_refused_entry_builds_once_it_is_mended_as_advised(june, cause, keys, advice):
    set_keys(june, keys)
    (refusal,) = notices(june)[0].values()
    assert cause in refusal
    assert all(key.rpartition(".")[2] in refusal for key in advice)
    set_keys(june, advice)
    found, is_built = notices(june)
    assert is_built, found


def test_a_name_that_is_refused_works_as_a_label(june):
    june.entry["covariates"]["CAPE (J/kg)"] = CAPE
    (refusal,) = notices(june)[0].values()
    assert "label" in settings_in(refusal)
    june.entry["covariates"]["cape"]["label"] = june.entry["covariates"].popitem()[0]
    assert notices(june) == ({}, True)


def test_weather_can_be_added_to_events_alone(june):
    def fit(dataset):
        dataset.require_weather()

    set_keys(june, {"covariates": None})
    assert "covariates" in settings_in(notices(june, fit)[0]["no_weather"])
    set_keys(june, {"covariates": {"cape": CAPE}})
    assert notices(june, fit) == ({}, True)


def test_a_broken_link_can_be_left_out(june):
    (june.folder / "gone.nc").symlink_to("nowhere")
    set_keys(june, {"cape.path": "*.nc"})
    assert "path" in settings_in(notices(june)[0]["unreadable_file"])
    set_keys(june, {"cape.path": "w*.nc"})
    assert notices(june) == ({}, True)


def test_a_fill_is_advised_only_where_it_can_be_set(june):
    gaps_in_an_input(june)
    june.entry["covariates"]["warmth"]["fill"] = 0
    assert "give 'cape' a `fill`" in notices(june)[0]["costly_covariate"]


def test_training_days_are_advised(june):
    def fit(dataset):
        training_steps(dataset, Stratum("summer", 12))

    set_keys(june, {"train": None})
    assert "train" in settings_in(notices(june, fit)[0]["no_training_days"])
    set_keys(june, {"train": 2013})
    assert notices(june, fit) == ({}, True)


@pytest.mark.parametrize(
    ("key", "wrong", "right"),
    [
        ("period_hours", 12, 6),
        ("day_start", 6, 0),
        ("step", 0.05, 0.1),
        ("cape.transform", "log1p", "sqrt"),
        ("cape.aggregate", "max", "mean"),
    ],
)
def test_a_dataset_can_be_made_to_match_a_model(june, key, wrong, right):
    set_keys(june, {"volume": "unit", key: right})
    origin = ModelOrigin.of(june.write().open(), ["cape", "warmth"], "")
    set_keys(june, {key: wrong})
    refusal = notices(june, lambda dataset: as_seen_by(origin, dataset))[0]["model_mismatch"]
    assert key.rpartition(".")[2] in settings_in(refusal)
    set_keys(june, {key: right})
    assert notices(june, lambda dataset: as_seen_by(origin, dataset))[1]


@pytest.mark.parametrize("advice", [{"pi0": 0.01}, {"engine": "native"}])
def test_a_fit_beyond_the_servers_budget_can_be_made_smaller(june, advice):
    june.events = june.events[:40]
    dataset, workspace = june.write().open(), Workspace(budget_bytes=15_000, revisits=True)
    keys = {"season": "summer", "period": 12, "engine": "statsmodels"}
    with pytest.raises(ZdsubError, match="Lower π₀, or use the native engine"):
        fit_model(workspace, dataset, ModelSpec(**keys))
    assert fit_model(workspace, dataset, ModelSpec(**keys | advice)).fits


@pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")
def test_a_prediction_without_voxels_works_in_another_year(toy, zdsub_command):
    toy.weather["cape"] = toy.weather["cape"].where(toy.weather["time"].dt.year == 2013)
    predict = ("predict", *toy.write().arguments, "--out", toy.folder / "out.nc")
    assert "other years with --year" in zdsub_command(*predict, status=2).stderr
    zdsub_command(*predict, "--year", 2013)
    assert (toy.folder / "out.nc").exists()


def test_a_draft_of_whole_days_does_not_advise_them(june, zdsub_command):
    dates(june)
    new = ("--catalog", june.write().folder / "new.yaml")
    drafted = zdsub_command("init", june.folder / "events.csv", *new)
    assert "period_hours: 24" in drafted.stdout
    assert "period_hours" not in drafted.stderr


def test_a_draft_takes_the_zone_that_it_asks_about(june, zdsub_command):
    init = ("init", june.write().folder / "events.csv", "--catalog", june.folder / "new.yaml")
    assert "`timezone: -06:00`" in zdsub_command(*init, "--name", "a").stderr
    assert "no offset" not in zdsub_command(*init, "--name", "b", "--timezone", "-06:00").stderr


@pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")
def test_days_that_a_draft_leaves_out_can_be_observed_after_all(june):
    outage(june)
    made = {"events": june.events, "weather": june.weather}
    with pytest.warns(zdsub.ZdsubWarning, match="list them in `observed`"):
        drafted = zdsub.make_dataset(**made)
    whole = zdsub.make_dataset(**made, observed=JUNE)
    assert len(whole.voxels()) == 120 * 12 > len(drafted.voxels())


@pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")
def test_months_that_were_not_recorded_stop_lowering_a_sites_figures(june):
    def notes():
        dataset = june.write().open()
        found = [
            *record_summary(Workspace(), dataset).notes,
            *_silent_notes(EventFilter(Workspace(), dataset)),
        ]
        return [each for each in map(as_notice, found) if each.code == "silent_months"]

    second_summer(june)
    assert [settings_in(each).keys() for each in notes()] == [{"observed"}] * 2
    set_keys(june, {"observed": [*JUNE, ["2014-06-01", "2014-06-30"]]})
    assert not notes()


def test_a_file_that_is_no_catalog_takes_the_keys_that_it_lacks(june):
    june.write().catalog.write_text("- toy")
    with pytest.raises(ZdsubError, match="'version' and 'datasets'"):
        zdsub.open_dataset("toy", june.catalog)
    assert notices(june) == ({}, True)


def test_strokes_that_share_a_rounded_time_are_refused(june):
    june.events = june.events.iloc[np.zeros(20_000, int)]
    set_keys(june, {"flashes": True})
    assert "so rounded" in notices(june)[0]["flashes_without_times"]


@pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")
class TestASavedModel:
    @pytest.fixture
    def model(self, june):
        return zdsub.fit_dataset(june.write().open())

    def test_a_season_without_data_is_named_only_if_asked_for(self, june, model):
        assert not [each for each in model.warnings if "Cannot fit" in each]
        with pytest.raises(ZdsubError, match="Cannot fit fall: No data"):
            zdsub.fit_dataset(june.open(), "fall")

    def test_a_field_under_another_name_can_be_named(self, june, model):
        weather = june.weather.rename(warmth="w2")
        with pytest.raises(InputError) as refusal:
            model.open_weather(weather)
        assert "variables" in settings_in(refusal.value.notice)
        assert model.open_weather(weather, {"warmth": "w2"}).covariates.keys() == {"cape", "warmth"}

    def test_other_years_can_be_chosen(self, june, model):
        with pytest.raises(InputError, match="from 2013-06-01 to 2013-06-30") as refusal:
            model.predict_grid(june.weather, years=2020)
        assert "years" in settings_in(refusal.value.notice)
        assert model.predict_grid(june.weather, years=2013).sizes["time"] == 120

    def test_the_full_disk_is_named(self, june, model, monkeypatch, tmp_path):
        def fill_disk(*_):
            raise OSError(errno.ENOSPC, "No space left on device")

        (full := tmp_path / "full").mkdir()
        monkeypatch.setattr(tempfile, "tempdir", str(full))
        usage = shutil.disk_usage(full)._replace(free=10)
        for fault in ((shutil, "disk_usage", lambda _: usage), (StoreArrays, "write", fill_disk)):
            with monkeypatch.context() as patch:
                patch.setattr(*fault)
                with pytest.raises(StoreError, match=f"disk of {full} .*set TMPDIR"):
                    model.open_weather(june.folder / "weather.nc")

    def test_calibrations_must_match_its_strata(self, model, tmp_path):
        model.save(path := tmp_path / "model.json")
        content = json.loads(path.read_bytes())
        *periods, days = content["calibrations"]
        for kept in ([days], periods[1:], [*periods, days | {"season": "fall"}]):
            path.write_text(json.dumps(content | {"calibrations": kept}))
            with pytest.raises(InputError, match="damaged"):
                zdsub.load_model(path)
