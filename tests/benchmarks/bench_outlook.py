"""The Outlook on `france-full`: a step in Chromium, and a three-day outlook by command."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import xarray as xr

import zdsub
from tests.benchmarks.bench_dashboard import seconds_to_maps, summary
from tests.benchmarks.harness import Row, best_time
from tests.browser_support import Visit, chromium, serving

_MAP = 'view.model.tags?.includes("keeps-shape")'


def steps(browser, server, period):
    """Ten days on, across the end of a month."""
    query = {"dataset": "france-full", "page": "outlook", "period": period, "date": "2015-06-25"}
    tab = Visit(browser, server.url, **query).settle().settle()
    later = tab.page.get_by_role("button", name="Later")
    seconds = [seconds_to_maps(tab, later.click, _MAP) for _ in range(10)]
    assert tab.query()["date"] == "2015-07-05"
    tab.close()
    return seconds


def command(*arguments):
    line = [Path(sys.executable).with_name("zdsub"), *arguments]
    return best_time(lambda: subprocess.run(line, check=True, capture_output=True), 2)[0]


def forecast(dataset):
    """Three days of the dataset's own weather."""
    times, grid = pd.date_range("2015-06-08", periods=12, freq="6h").to_numpy(), dataset.grid
    fields = {
        name: (("time", "lat", "lon"), [dataset.field(name, t) for t in times], {"units": c.units})
        for name, c in dataset.covariates.items()
        if not c.static
    }
    return xr.Dataset(fields, {"time": times, "lat": grid.lat, "lon": grid.lon})


def run():
    dataset = zdsub.open_dataset("france-full")
    with chromium() as browser, serving() as server:
        yield summary("A step of the map, 12–18 UTC", steps(browser, server, 12), 0.3)
        yield summary("A step of the map, whole day", steps(browser, server, "all"), 0.3)
    with TemporaryDirectory() as name:
        model, weather, site = (Path(name) / each for each in ("model.json", "run.nc", "site"))
        seconds = command("fit", "france-full", "--save", model)
        yield Row("`zdsub fit --save`, all 16 strata", f"{seconds:.1f} s")
        forecast(dataset).to_netcdf(weather)
        seconds = command("predict", "--model", model, "--weather", weather, "--out", site)
        assert len(list(site.glob("outlook-*.png"))) == 15  # each period, and each whole day
        yield Row("Three days of weather to a folder", f"{seconds:.1f} s", "15 s", seconds <= 15)
