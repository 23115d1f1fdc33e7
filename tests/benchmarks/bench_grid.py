"""`predict_grid` on 2 and on 20 years of lazy, simulated weather: its memory should not grow."""

import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import dask.array as da
import pandas as pd
import xarray as xr

import zdsub
from tests.benchmarks.harness import Row, peak_megabytes

_MOST_GROWTH = 1.5


def weather(model, years):
    """Random values within each covariate's training range, made a month at a time."""
    times = pd.date_range("2031-01-01", f"{2030 + years}-12-31 18:00", freq="6h")
    grid, random, fields = model.origin.grid, da.random.default_rng(0), {}
    summary = next(iter(model.fits.values())).covariate_summary
    for name, covariate in model.origin.weather_covariates().items():
        low, high = covariate.from_term(summary.loc[name, ["min", "mean"]].to_numpy(float))
        values = random.uniform(low, high, (len(times), *grid.shape), chunks=(124, -1, -1))
        about = {"units": covariate.units}
        fields[covariate.variable or name] = ("time", "lat", "lon"), values.astype("f4"), about
    return xr.Dataset(fields, {"time": times, "lat": grid.lat, "lon": grid.lon})


def measure(path, years):
    warnings.simplefilter("ignore", zdsub.ZdsubWarning)
    model = zdsub.load_model(path)
    given, start = weather(model, years), time.perf_counter()
    grid = model.predict_grid(given)
    assert grid["expected"].groupby("time.year").sum(...).compute().size == years
    grid.to_netcdf(path.with_name("predicted.nc"))
    return given.nbytes / 1e6, grid.nbytes / 1e6, time.perf_counter() - start, peak_megabytes()


def run():
    peaks = []
    with TemporaryDirectory() as name:
        path = Path(name) / "model.json"
        zdsub.fit_dataset(zdsub.open_dataset("france-demo")).save(path)
        for years in (2, 20):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                given, result, seconds, peak = pool.submit(measure, path, years).result()
            peaks.append(peak)
            yield Row(
                f"{years} years, {given:,.0f} MB of weather, to {result:,.0f} MB of predictions, "
                "yearly totals and a file",
                f"{seconds:.0f} s, {peak:,.0f} MB",
            )
    growth = peaks[1] / peaks[0]
    yield Row("Memory, 20 years over 2", f"{growth:.2f}", f"{_MOST_GROWTH}", growth <= _MOST_GROWTH)
