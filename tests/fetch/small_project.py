"""A small simulated dataset under ERA5's names, and runs of IFS made from the same weather."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import yaml

from tests.fetch.era5_samples import simulated_era5
from tests.fetch.ifs_stand_in import write_run
from tests.fetch.stand_in import standing_in

BOUNDS = (-100.125, 36.875, -99.125, 37.875)
DAYS = "2020-06-01..2020-06-20"
COVARIATES = {
    "cape": {"path": "era5.nc", "variable": "cape", "transform": "sqrt"},
    "rain": {"path": "era5.nc", "variable": "cp", "accumulation": "step"},
    "humidity": {"path": "era5.nc", "variable": "r", "level": 700},
}


def simulated_strikes(weather, bounds=BOUNDS):
    random, (west, south, east, north) = np.random.default_rng(0), bounds
    cape = weather["cape"].sel(latitude=slice(north, south), longitude=slice(west, east))
    rows = cape.to_dataframe().reset_index()
    rows = rows.loc[rows.index.repeat(random.poisson(np.exp(-6 + 0.08 * np.sqrt(rows["cape"]))))]
    lon, lat = (rows[n] + random.uniform(-0.12, 0.12, len(rows)) for n in ("longitude", "latitude"))
    time = rows["valid_time"] + pd.to_timedelta(random.integers(0, 3600, len(rows)), "s")
    return pd.DataFrame({"time": time, "lon": lon, "lat": lat}).reset_index(drop=True)


class SmallProject:
    """Its catalog has `plain`, and that with each of the `variants`' keys changed."""

    def __init__(self, folder, **variants):
        self.folder, self.catalog = folder, folder / "data_catalog.yaml"
        self.weather = simulated_era5(DAYS, BOUNDS)
        self.weather.to_netcdf(folder / "era5.nc")
        simulated_strikes(self.weather).to_csv(folder / "strikes.csv", index=False)
        plain = {
            "title": "Simulated strikes",
            "events": {"path": "strikes.csv", "observed": [DAYS.split("..")]},
            "covariates": COVARIATES,
            "grid": {"bounds": list(BOUNDS), "step": 0.25},
            "train": ["2020-06-01..2020-06-15"],
            "test": ["2020-06-16..2020-06-20"],
        }
        datasets = {name: plain | keys for name, keys in ({"plain": {}} | variants).items()}
        self.catalog.write_text(yaml.safe_dump({"version": 1, "datasets": datasets}))

    def publish(self, folder, dated, last_step, **options):
        start = pd.Timestamp(2020, 6, 10, pd.Timestamp(dated).hour)
        return write_run(folder, self.weather, start, last_step, dated, **options)


@contextmanager
def ecmwf_stand_in(folder):
    with standing_in(folder) as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZDSUB_IFS_URL", server.url)
        yield server
