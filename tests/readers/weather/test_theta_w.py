"""θ′w against MetPy 1.7.1's wet_bulb_potential_temperature at 850 hPa."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.readers.weather.making import read_all, series, source, uniform
from zdsub.errors import InputError

HOURS = [0, 6, 12, 18]
TEMPERATURE = np.array([20.0, 15, 0, -10])
DEW_POINT = np.array([18.0, 5, -5, -20])
METPY = [297.401, 289.096, 279.108, 270.092]

# Saturation pressures over water from the WMO's Magnus formula, which the product does not use.
SATURATED, VAPOUR = (6.112 * np.exp(17.62 * c / (243.12 + c)) for c in (TEMPERATURE, DEW_POINT))


def aloft(name, values, units, hours=HOURS):
    data = uniform(hours, values, name=name, units=units).expand_dims(level=[850], axis=1)
    data.level.attrs["units"] = "millibars"
    return data


@pytest.mark.parametrize(
    "humidity",
    [
        ("dpt", DEW_POINT, "degC"),
        ("r", 100 * VAPOUR / SATURATED, "%"),
        ("q", 622 * VAPOUR / (850 - 0.378 * VAPOUR), "g/kg"),
    ],
    ids=lambda humidity: humidity[0],
)
def test_matches_metpy_from_each_kind_of_humidity(tmp_path, humidity):
    files = aloft("t", TEMPERATURE + 273.15, "K"), aloft(*humidity)
    covariate = source(tmp_path, *files, variable="theta_w")
    assert_allclose(read_all(covariate)[:, 0, 0], METPY, atol=0.05)
    assert (covariate.units, covariate.long_name) == (
        "K",
        "Wet-bulb potential temperature at 850 hPa",
    )


def test_needs_both_at_each_time_and_survives_dry_air(tmp_path):
    files = aloft("t", 273.15, "K"), aloft("r", -1, "%", hours=[6, 12])
    values = series(source(tmp_path, *files, variable="theta_w"))
    assert list(values) == [6, 12]
    assert 270 < values[6] < METPY[2]


def test_the_humiditys_file_counts_as_read(tmp_path):
    files = aloft("t", 280, "K"), aloft("r", 50, "%"), aloft("u", 5, "m s-1")
    covariate = source(tmp_path, *files, variable="theta_w")
    assert len(covariate.files_for(covariate.covered(6), 6)) == 2


def test_says_what_is_lacking(tmp_path):
    with pytest.raises(InputError, match=r"humidity .* at 700 hPa.*hold t, .*levels: 850"):
        source(tmp_path, aloft("t", 280, "K"), variable="theta_w", level=700)
