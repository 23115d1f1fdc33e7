import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import zdsub
from tests.toy import Toy
from zdsub.errors import InputError
from zdsub.voxels import arrays
from zdsub.voxels.chunk_writer import fit_for_transform
from zdsub.voxels.manifest import Covariate


def counted_by_pandas(events):
    keys = {
        "time": events["time"].dt.floor("6h").dt.tz_localize("UTC"),
        "lon": (np.floor(events["lon"] * 10 + 1e-9) / 10 + 0.05).round(2),
        "lat": (np.floor(events["lat"] * 10 + 1e-9) / 10 + 0.05).round(2),
    }
    return pd.DataFrame(keys).value_counts().to_dict()


def counted_by_store(voxels):
    return voxels[voxels["count"] > 0].set_index(["time", "lon", "lat"])["count"].to_dict()


@pytest.mark.parametrize("voxels_per_chunk", [1_000_000, 100])
def test_voxels_hold_the_files_values(toy, monkeypatch, voxels_per_chunk):
    monkeypatch.setattr(arrays, "_VOXELS_PER_CHUNK", voxels_per_chunk)
    dataset = toy.write().open()
    assert counted_by_store(dataset.voxels()) == counted_by_pandas(toy.events)

    voxels = dataset.voxels(season="summer", period=12, years=[2014])
    noon = toy.weather.sel(time="2014").isel(time=slice(2, None, 4))
    assert list(voxels) == ["time", "lon", "lat", "count", "volume", "cape", "warmth"]
    np.testing.assert_array_equal(voxels["cape"], np.sqrt(noon.cape).values.ravel())
    np.testing.assert_array_equal(voxels["warmth"], noon.warmth.values.ravel())
    assert voxels["volume"][0] == pytest.approx(6 * 11.1195**2 * np.cos(np.radians(45.05)), 1e-4)

    series = dataset.series(5, dataset.calendar.strata())
    np.testing.assert_array_equal(series["cape"], toy.weather.cape[:, 1, 1])
    when = np.datetime64("2014-07-20T18")
    np.testing.assert_array_equal(dataset.field("cape", when), toy.weather.cape.sel(time=when))


@pytest.mark.filterwarnings("error")
def test_xarray_opens_the_store(toy):
    stored = xr.open_zarr(toy.write().open().path)
    assert stored.cape.dtype == np.float32
    assert stored.cape.attrs["units"] == "J kg-1"
    assert stored["count"].sum() == len(toy.events)
    one = stored.sel(month="2013-07-01", day=14, period=12)
    assert one.time == np.datetime64("2013-07-14T12")
    np.testing.assert_array_equal(one.cape, toy.weather.cape.sel(time="2013-07-14T12"))
    assert stored["count"].sel(month="2013-06-01", day=31).isnull().all()


@settings(max_examples=6)
@given(seed=st.integers(0, 1000), hole=st.floats(0, 0.3), drop=st.booleans())
def test_every_event_is_in_a_voxel_or_reported(tmp_path_factory, seed, hole, drop):
    toy, random = Toy(tmp_path_factory.mktemp("toy")), np.random.default_rng(seed)
    toy.weather["cape"] = toy.weather.cape.where(random.random(toy.weather.cape.shape) >= hole)
    toy.weather = toy.weather.drop_isel(time=random.integers(1, 100, 5))
    strays = toy.events.sample(30, random_state=seed)
    later = strays.assign(time=strays["time"] + pd.Timedelta(days=90))
    toy.events = pd.concat([toy.events, strays.assign(lon=9.0), later, strays[:3]])
    toy.entry["events"] |= {
        "duplicates": "drop" if drop else "keep",
        "observed": [["2013-06-10", "2014-12-31"]],
    }
    dataset = toy.write().open()
    build_report, voxels = dataset.manifest.build_report, dataset.voxels()

    assert build_report.events_read == len(toy.events)
    assert build_report.events_read == voxels["count"].sum() + sum(
        build_report.events_left_out.values()
    )
    assert build_report.events_left_out["outside the grid"] == 30
    usable = toy.weather.cape.sel(time=slice("2013-06-10", None)).notnull()
    assert len(voxels) == build_report.voxels == usable.sum()
    assert not voxels.isna().any(axis=None)
    everything = counted_by_pandas(toy.events.drop_duplicates() if drop else toy.events)
    assert counted_by_store(voxels).items() <= everything.items()


def test_months_without_weather_are_gaps(toy):
    dataset = toy.write().open()
    assert len(dataset.voxels()) == toy.weather.cape.size
    with pytest.raises(InputError, match=r"no voxels for winter.*Jun, Jul"):
        dataset.voxels("winter")
    assert "2013-08" in dataset.manifest.build_report.warnings[0]
    assert "'observed'" in dataset.manifest.build_report.warnings[0]


def test_the_grid_defaults_to_the_weather_cells_and_volume_may_be_one(toy):
    del toy.entry["grid"]
    toy.entry["volume"] = "unit"
    dataset = toy.write().open()
    assert dataset.grid.bounds == pytest.approx((2.0, 45.0, 2.4, 45.3))
    assert (dataset.voxels()["volume"] == 1).all()


def swap(toy):
    toy.events = toy.events.rename(columns={"lon": "lat", "lat": "lon"})


def move_events(toy):
    toy.events["lon"] += 50


def move_weather(toy):
    toy.weather["lon"] = toy.weather.lon + 50


def delay_events(toy):
    toy.events["time"] += pd.Timedelta(days=2000)


def negate(toy):
    toy.weather["cape"] = -toy.weather.cape


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (swap, "look swapped"),
        (move_events, "No event lies inside the grid"),
        (move_weather, "'cape' is missing most"),
        (delay_events, "overlap in time"),
        (negate, "sqrt is not defined"),
    ],
)
def test_bad_input_is_named_and_leaves_the_store_as_it_was(toy, spoil, cause):
    before = toy.write().open()
    spoil(toy)
    with pytest.raises(zdsub.ZdsubError, match=cause):
        toy.write().open()
    assert list(before.folder.parent.iterdir()) == [before.folder]
    assert before.voxels()["count"].sum() == len(toy.events)


def test_sqrt_takes_packing_noise_for_zero_and_refuses_a_small_signed_field():
    term = Covariate(label="", units="", transform="sqrt", static=False)
    vorticity = np.random.default_rng(0).normal(0, 1e-4, (4, 5, 6)).astype("f4")
    for signed in (vorticity, -abs(vorticity), np.full_like(vorticity, -5)):
        with pytest.raises(InputError, match="sqrt is not defined"):
            fit_for_transform("vorticity", term, signed)

    calm = np.zeros_like(vorticity) - np.float32([0.03, 0.03, 0.01, 0])[:, None, None]
    showery, stormy = calm.copy(), vorticity.copy()
    showery[0, 0, :3], stormy[0, 0, 0] = (20, -0.004, np.nan), 3000
    for cape in (calm, showery, stormy):
        np.testing.assert_array_equal(fit_for_transform("cape", term, cape), cape.clip(0))


def test_years_without_data_and_months_in_no_season_are_warned_about(toy, zdsub_command):
    folder = toy.write().open().folder
    toy.entry |= {"train": [2012, 2013], "test": [2014, 2015], "seasons": {"early": [6]}}
    with pytest.warns(zdsub.ZdsubWarning) as caught:
        assert zdsub.open_dataset("toy", toy.write_catalog().catalog).folder == folder
    quiet, train, test, season = sentences = [str(each.message) for each in caught]
    assert "No event in 2013-08" in quiet
    assert train.startswith("'train' lists 2012,")
    assert test.startswith("'test' lists 2015,")
    assert f"July, so the events there ({(toy.events['time'].dt.month == 7).sum():,})" in season
    printed = zdsub_command("build", *toy.arguments).stderr.splitlines()
    assert printed == [f"Warning: {sentence}" for sentence in sentences]
