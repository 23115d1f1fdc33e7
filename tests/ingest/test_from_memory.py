import copy
import gc
import tempfile

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
import yaml
from click.testing import CliRunner
from pyproj import Transformer

import zdsub
from tests.support import real_data
from tests.toy import Toy, toy_events, toy_weather
from zdsub.cli.init import init
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")

WEATHER = toy_weather()
EVENTS = toy_events(WEATHER)


@pytest.fixture(scope="module")
def made():
    return zdsub.make_dataset(EVENTS, WEATHER, name="invented", simulated=True)


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.voxels(), other.voxels(), check_exact=True)
    assert (one.spec.train, one.spec.test) == (other.spec.train, other.spec.test)


def as_keys(entry):
    """A catalog's entry without its paths."""
    keys = copy.deepcopy(entry)
    for section in (keys["events"], *keys["covariates"].values()):
        section.pop("path", None)
    return keys.pop("events") | keys


def test_without_keys_it_is_what_init_drafts(made, tmp_path):
    folder, catalog = Toy(tmp_path).write().folder, tmp_path / "drafted.yaml"
    arguments = [folder / "events.csv", folder / "weather.nc", "--catalog", catalog]
    assert CliRunner().invoke(init, [*map(str, arguments), "--name", "drafted"]).exit_code == 0
    assert_same(made, zdsub.open_dataset("drafted", catalog))


def test_the_catalogs_keys_give_the_voxels_of_files_and_no_input_changes(tmp_path):
    toy = Toy(tmp_path)
    toy.entry["events"] |= {"timezone": "+02:00", "observed": ["2013-06-10", "2014-07-20"]}
    toy.entry["covariates"] |= {"both": {"product": ["cape", "warmth"]}}
    toy.entry |= {"period_hours": 12, "day_start": 6}
    toy.entry["grid"] = {"bounds": [2.0, 45.0, 2.4, 45.2], "step": 0.2}
    keys = as_keys(toy.entry)
    assert_same(
        zdsub.make_dataset(toy.events, toy.weather.chunk(time=50), **keys), toy.write().open()
    )
    assert keys == as_keys(toy.entry)
    assert toy.events.equals(EVENTS)
    assert toy.weather.identical(WEATHER)


def test_real_hail_from_pandas_and_xarray_equals_its_files(hail):
    folder = real_data("plains-hail")
    entry = yaml.safe_load((folder / "data_catalog.yaml").read_text())["datasets"]["plains-hail"]
    parts = map(xr.load_dataset, sorted(folder.glob("era5/*.nc")))
    weather = xr.combine_by_coords(parts, compat="no_conflicts", combine_attrs="drop_conflicts")
    events = pd.read_csv(folder / "hail_reports.csv")
    assert_same(zdsub.make_dataset(events, weather, **as_keys(entry)), hail)


class Points(pd.arrays.NumpyExtensionArray):
    """What zdsub uses of GeoPandas' array, in Lambert-93."""

    crs = 2154
    _typ = "extension"  # or pandas would unwrap it

    def to_crs(self, crs):
        move = Transformer.from_crs(self.crs, crs, always_xy=True).transform
        return shapely.points(*move(*shapely.get_coordinates(np.asarray(self)).T))


def in_lambert(events):
    move = Transformer.from_crs(4326, 2154, always_xy=True).transform
    points = Points(shapely.points(*move(events["lon"], events["lat"])))
    return events.assign(lon=0.0, geometry=pd.Series(points, copy=False))


LAYOUTS = {
    "zone": lambda e: e.assign(time=e["time"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
    "text": lambda e: e.assign(time=e["time"].dt.strftime("%d/%m/%Y %H:%M:%S")),
    "index": lambda e: e.set_index("time").rename_axis(None),
    "counts": lambda e: pd.concat([e.assign(count=1), e.assign(count=0, lat=e["lat"] + 1e-5)]),
    "clutter": lambda e: e.assign(a=pd.cut(e["lon"], 3), b=[[1], *["x"] * (len(e) - 1)], c=1j),
    "geometry": in_lambert,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_other_tables_of_the_same_events_give_the_same_voxels(made, layout):
    assert_same(zdsub.make_dataset(LAYOUTS[layout](EVENTS), WEATHER), made)


def test_days_that_are_not_given_take_the_rest():
    dataset = zdsub.make_dataset(EVENTS, WEATHER, covariates=["warmth"], test=np.int64(2013))
    assert list(dataset.covariates) == ["warmth"]
    assert (dataset.spec.train.entries(), dataset.spec.test.entries()) == ([2014], [2013])


def test_it_is_fitted_saved_verified_and_marked_as_simulated(made, tmp_path):
    model = zdsub.fit_dataset(made, period=12)
    of_files = zdsub.fit_dataset(Toy(tmp_path).write().open(), period=12)
    assert model.fits["summer", 12].params.equals(of_files.fits["summer", 12].params)
    model.save(path := tmp_path / "model.json")
    assert "zdsub-dataset" not in path.read_text()
    with pytest.warns(zdsub.ZdsubWarning, match="fitted on simulated data"):
        zdsub.load_model(path).predict(zdsub.make_dataset(EVENTS, WEATHER))
    assert zdsub.verify(made, period=12).simulated
    assert zdsub.site_statistics(made, (2.2, 45.15)).attrs["simulated"]


def test_its_store_lasts_as_long_as_anything_made_from_it(temporary, made):
    dataset = zdsub.make_dataset(EVENTS[::2], WEATHER, name="invented", simulated=True)
    assert dataset.key != made.key
    assert dataset.reader.key != made.reader.key
    other = dataset.split(DateRanges.parse(2014), None)
    del dataset
    gc.collect()
    assert other.voxels()["count"].sum() == len(EVENTS[::2])
    del other
    gc.collect()
    assert not list(temporary.iterdir())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"timezon": "UTC"}, "Did you mean 'timezone'.*covariates, grid"),
        ({"events": "events.csv"}, "events must be a DataFrame"),
        ({"events": EVENTS[:0]}, "events has no rows"),
        ({"events": EVENTS.rename(columns={"lon": "a"})}, r"^events: (?s:.*)columns=\{'lon': 'a'"),
        ({"weather": "era5.nc"}, "weather must be an xarray.Dataset"),
        ({"weather": None, "covariates": ["cape"]}, "weather is None"),
        ({"weather": toy_weather(west=50)}, "No event lies under the weather"),
        ({"covariates": ["rain"]}, "rain.*cape, warmth"),
        ({"covariates": {"cape": {"transform": "log"}}}, "^covariates.cape.transform: "),
        ({"simulated": "no"}, "simulated must be True or False"),
        ({"name": "a/b"}, "cannot name a dataset"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(temporary, changes, message):
    with pytest.raises(InputError, match=message) as caught:
        zdsub.make_dataset(**{"events": EVENTS, "weather": WEATHER} | changes)
    assert "zdsub-dataset" not in str(caught.value)
    assert not list(temporary.iterdir())


def test_warnings_name_arguments_and_point_at_the_caller():
    events = pd.concat([EVENTS, EVENTS[:3]])
    with pytest.warns(zdsub.ZdsubWarning, match="duplicates='drop'") as caught:
        zdsub.make_dataset(events)
    assert {each.filename for each in caught if each.category is zdsub.ZdsubWarning} == {__file__}
