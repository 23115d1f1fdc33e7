"""An invented twin of plains-hail, for tests that need its size and sparseness, not its numbers.

The toy of `tests/toy.py` is too small for bandwidths and subsamples, and the demo is slow to fit.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

LON, LAT = np.arange(-102.0, -94), np.arange(34.0, 42)
LABELS = {
    "cape": ("Convective available potential energy", "J kg-1"),
    "water_vapour": ("Total column vertically-integrated water vapour", "kg m-2"),
    "freezing_level": ("Zero degree level", "m"),
    "u500": ("U component of wind", "m s-1"),
    "v500": ("V component of wind", "m s-1"),
}


def _weather(random):
    """Six-hourly, from April to September of 2020 and 2021."""
    times = np.concatenate(
        [pd.date_range(f"{y}-04-01", f"{y}-09-30 18:00", freq="6h") for y in (2020, 2021)]
    )
    shape = (len(times), len(LAT), len(LON))
    values = {
        "cape": random.gamma(1, 600, shape),
        "water_vapour": random.normal(30, 6, shape),
        "freezing_level": random.normal(4000, 400, shape),
        "u500": random.normal(10, 5, shape),
        "v500": random.normal(0, 5, shape),
    }
    weather = xr.Dataset(coords={"time": times, "lat": LAT, "lon": LON})
    for name, (label, units) in LABELS.items():
        attributes = {"long_name": label, "units": units}
        weather[name] = (("time", "lat", "lon"), values[name].astype("f4"), attributes)
    return weather


def _reports(weather, random):
    log_rate = -11 + 0.16 * np.sqrt(weather.cape) + 0.1 * (weather.water_vapour - 30)
    cells = np.exp(log_rate + 0.1 * weather.u500).clip(max=5).to_dataframe("rate").reset_index()
    # Fall has one stratum that cannot be fitted, and one that cannot be scored.
    time = cells["time"].dt
    quiet = (time.month == 9) & (time.hour == np.where(time.year == 2020, 6, 0))
    reports = cells.loc[cells.index.repeat(random.poisson(cells["rate"].mask(quiet, 0)))]
    size = len(reports)
    return pd.DataFrame(
        {
            "time": reports["time"] + pd.to_timedelta(random.integers(0, 21600, size), "s"),
            "lon": (reports["lon"] + random.uniform(-0.49, 0.49, size)).round(3),
            "lat": (reports["lat"] + random.uniform(-0.49, 0.49, size)).round(3),
        }
    )


def _write(folder):
    """Test processes share the folder, so the first to finish keeps its files and their times."""
    draft = Path(tempfile.mkdtemp(dir=folder.parent))
    random = np.random.default_rng(0)
    weather = _weather(random)
    weather.to_netcdf(draft / "weather.nc")
    _reports(weather, random).to_csv(draft / "reports.csv", index=False)
    try:
        draft.rename(folder)
    except OSError:
        shutil.rmtree(draft)


def toy_hail_entry(folder):
    """The catalog entry, with its files in `folder`."""
    if not folder.exists():
        _write(folder)
    covariates = {name: {"path": str(folder / "weather.nc"), "variable": name} for name in LABELS}
    covariates["cape"]["transform"] = "sqrt"
    observed = [[f"{year}-04-01", f"{year}-09-30"] for year in (2020, 2021)]
    return {
        "title": "Invented hail reports",
        "event_name": "hail report",
        "events": {"path": str(folder / "reports.csv"), "observed": observed},
        "covariates": covariates,
        "grid": {"bounds": [-102.5, 33.5, -94.5, 41.5], "step": 1.0},
        "train": [2020],
        "test": [2021],
    }
