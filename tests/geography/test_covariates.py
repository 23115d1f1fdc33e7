import json

import numpy as np
import pytest
import xarray as xr
from pyproj import Geod
from sklearn.decomposition import PCA

from tests.support import real_data
from zdsub.errors import InputError
from zdsub.geography.basemap import outlines
from zdsub.geography.covariates import BUILTIN_ATTRIBUTES, ReliefBasis, builtin_fields, landscapes
from zdsub.geography.relief import RELIEF_FILE, relief_window
from zdsub.grid import EARTH_RADIUS_KM, Grid

ALPS = Grid.from_bounds((4, 43, 9, 47), 0.25)
COMPONENTS = ["relief_1", "relief_2", "relief_3", "relief_4"]


def field(grid, name):
    return builtin_fields(grid, [name])[0][name]


def value_at(lon, lat, name):
    return field(Grid(lon - 0.05, lat - 0.05, 0.1, 0.1, 1, 1), name).item()


def test_the_data_files_are_under_five_megabytes():
    assert sum(path.stat().st_size for path in RELIEF_FILE.parent.iterdir()) < 5e6


def test_altitude_agrees_with_meteo_france():
    path = real_data("meteonet/SE_masks.grib")
    with xr.open_dataset(path, engine="cfgrib", indexpath="") as masks:
        theirs = (
            masks.h.sortby("latitude").coarsen(latitude=10, longitude=10, boundary="trim").mean()
        )
    west, south = float(theirs.longitude[0]) - 0.125, float(theirs.latitude[0]) - 0.125
    ours = field(Grid(west, south, 0.25, 0.25, *theirs.shape[::-1]), "altitude")
    errors = (ours - theirs.values)[theirs.values > 20]
    assert abs(errors.mean()) < 14  # half a height step
    assert errors.std() < 56


@pytest.mark.parametrize("bounds", [(4, 42, 9, 47), (176, -40, -178, -36)])
def test_altitude_is_the_mean_of_the_pixels_with_sea_as_zero(bounds):
    grid = Grid.from_bounds(bounds, 0.5)
    pixels = np.nan_to_num(relief_window(bounds)[2]).reshape(grid.n_lat, 6, grid.n_lon, 6)
    assert pixels.max() > 500
    np.testing.assert_allclose(field(grid, "altitude"), pixels.mean(axis=(1, 3)), atol=0.01)


@pytest.mark.parametrize(
    ("lon", "lat"), [(2.35, 48.85), (-98, 39), (86.7, 46.3), (-179.5, 67.5), (179.5, 67.5)]
)
def test_distance_is_the_great_circle_to_the_nearest_coast(lon, lat):
    coast = outlines((-180, -90, 180, 90)).coasts
    sphere = Geod(a=EARTH_RADIUS_KM, b=EARTH_RADIUS_KM)
    distances = sphere.inv(np.full(len(coast), lon), np.full(len(coast), lat), *coast.T)[2]
    assert value_at(lon, lat, "distance_to_sea") == pytest.approx(np.nanmin(distances), abs=2)


def test_lakes_and_depressions_are_not_sea():
    assert value_at(-87.0, 43.5, "distance_to_sea") > 700  # Lake Michigan
    assert value_at(33.0, -1.0, "distance_to_sea") > 600  # Lake Victoria
    assert value_at(35.5, 31.5, "distance_to_sea") > 70  # the Dead Sea
    assert value_at(35.5, 31.5, "altitude") < -200
    assert value_at(-4.0, 45.5, "distance_to_sea") == 0  # the Bay of Biscay


def test_components_match_scikit_learn():
    fields, basis = builtin_fields(ALPS, COMPONENTS)
    expected = PCA(4).fit_transform(np.vstack(list(landscapes(ALPS, basis.window, basis.block_km))))
    for name, scores in zip(COMPONENTS, expected.T, strict=True):
        ours = fields[name].ravel()
        np.testing.assert_allclose(ours, np.sign(ours @ scores) * scores, atol=0.01)


def test_components_keep_their_meaning_at_another_step():
    coarse, fine = (
        builtin_fields(Grid.from_bounds((-5.5, 41, 10, 51.5), step), COMPONENTS)[1]
        for step in (0.25, 0.1)
    )
    assert ((coarse.loadings * fine.loadings).sum(axis=1) > 0.9).all()


def test_a_saved_basis_gives_the_same_values_on_another_grid():
    fields, basis = builtin_fields(ALPS, COMPONENTS)
    saved = ReliefBasis.from_dict(json.loads(json.dumps(basis.to_dict())))
    corner, used = builtin_fields(Grid.from_bounds((7, 45, 9, 47), 0.25), COMPONENTS, saved)
    assert used == basis
    for name in COMPONENTS:
        np.testing.assert_allclose(corner[name], fields[name][8:, 12:], atol=0.01)


@pytest.mark.parametrize("damage", [{"window": 9}, {"means": None}, {"block_km": 0}])
def test_a_damaged_basis_is_refused(damage):
    entries = builtin_fields(ALPS, ["relief_1"])[1].to_dict()
    with pytest.raises(InputError, match="damaged"):
        ReliefBasis.from_dict(entries | damage)


@pytest.mark.parametrize("bounds", [(-180, -90, 180, 90), (170, 60, -170, 90), (0, 40, 10, 50)])
def test_every_field_is_finite_anywhere(bounds):
    grid = Grid.from_bounds(bounds, 10)
    fields, _ = builtin_fields(grid, BUILTIN_ATTRIBUTES)
    assert list(fields) == list(BUILTIN_ATTRIBUTES)
    for values in fields.values():
        assert (values.shape, values.dtype) == (grid.shape, np.float32)
        assert np.isfinite(values).all()


def test_open_ocean_is_all_zeros():
    fields, _ = builtin_fields(Grid.from_bounds((-45, 30, -40, 35), 1), BUILTIN_ATTRIBUTES)
    assert not any(values.any() for values in fields.values())


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'altitude'"):
        builtin_fields(ALPS, ["altitud"])
