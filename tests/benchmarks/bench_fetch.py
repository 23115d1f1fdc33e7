"""The memory that fetching takes, from stand-ins on loopback that hold simulated noise."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import as_strided

from tests.benchmarks.harness import Row, peak_megabytes
from tests.fetch.era5_samples import LEVELS, axes
from tests.fetch.era5_stand_ins import data_store_stand_in, earthmover_stand_in, write_earthmover
from tests.fetch.lightning_stand_ins import write_tiles
from tests.fetch.stand_in import standing_in
from zdsub.cli import main
from zdsub.date_ranges import DateRanges
from zdsub.fetch import service
from zdsub.fetch.era5 import VARIABLES, plan_era5
from zdsub.fetch.era5.earthmover import has_icechunk
from zdsub.fetch.pieces import fetch_pieces
from zdsub.uploads.storage import folder_bytes

SMALL, LARGE = (-102, 33.25, -96.25, 39), (-10, 30, 30, 60)
NAMES = {"earthmover": "Earthmover's copy", "cds": "the Data Store"}
SAME = 1.1  # Peaks differ from run to run, with the order in which chunks arrive.


def noise(days, bounds, only=None):
    """Every field is a view of one short series, so that ten years take no memory here.

    If `only` names a variable, the others are missing everywhere.
    """
    coords, fields = axes(days, bounds) | {"pressure_level": LEVELS}, {}
    steps = {"valid_time": 37, "pressure_level": 11, "latitude": 1009, "longitude": 1}
    for variable in VARIABLES:
        shape = [len(coords[dim]) for dim in variable.dimensions]
        strides = [steps[dim] for dim in variable.dimensions]
        low, high = variable.limits
        series = np.random.default_rng(list(variable.name.encode())).integers(
            0, 4096, np.dot(shape, strides)
        )
        series = (low + (high - low) * (series + 1) / 8192).astype("f4")
        if only not in (None, variable.name):
            series[:] = np.nan  # Chunks of nothing are not stored.
        values = as_strided(series, shape, [4 * step for step in strides], writeable=False)
        fields[variable.name] = (variable.dimensions, values, {"units": variable.units})
    return xr.Dataset(fields, coords)


def fetch_command(source, days):
    """All of it: the tiles, ERA5 and the draft."""
    with TemporaryDirectory() as folder, redirect_stdout(sys.stderr):
        box = "-101.6,33.6,-96.6,38.6"  # with the weather's margin, it lies within SMALL
        asked = ["fetch", "box", "--bounds", box, "--years", days, "--era5", source]
        main([*asked, "--catalog", folder], standalone_mode=False)
        assert (Path(folder) / "data_catalog.yaml").exists()
        return folder_bytes(Path(folder))


def fetch_one_field(source, days):
    with TemporaryDirectory() as folder:
        plan = plan_era5(source, LARGE, DateRanges.parse(days), Path(folder))
        fetch_pieces([piece for piece in plan.pieces if piece.path.match("t2m_*")], "ERA5")
        return folder_bytes(Path(folder))


def measure(work, source, days):
    """Peak megabytes in a process of its own, and the row's text."""
    start = time.perf_counter()
    command = [sys.executable, "-m", __name__, work.__name__, source, days]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    peak, written = map(float, done.stdout.split())
    return peak, f"{peak:,.0f} MB; {time.perf_counter() - start:.0f} s, {written:,.0f} MB written"


@contextmanager
def national_tiles(years):
    """Two million rows a year, as NOAA's have, of which one in forty lies in the box."""
    random, size = np.random.default_rng(0), 2_000_000
    with TemporaryDirectory() as folder, standing_in(Path(folder)) as server:
        for year in years:
            days = pd.to_timedelta(random.integers(0, 365, size), "D")
            places = {"lon": random.uniform(-125, -67, size), "lat": random.uniform(25, 49, size)}
            strikes = pd.DataFrame({"time": pd.Timestamp(year, 1, 1) + days, **places})
            write_tiles(Path(folder), strikes, str(year))
        with mock.patch.dict(os.environ, ZDSUB_NLDN_URL=server.url, ZDSUB_HOME=folder):
            yield


def stand_in(source, folder, weather):
    if source == "cds":
        return data_store_stand_in(Path(folder), weather)
    return earthmover_stand_in(write_earthmover(Path(folder), weather))


def run():
    with national_tiles(range(2011, 2021)):
        for source in NAMES if has_icechunk() else ["cds"]:
            yield from rows_for(source)


def rows_for(source):
    work = f"zdsub fetch with {NAMES[source]}, 5° × 5°"
    with TemporaryDirectory() as folder, stand_in(source, folder, noise("2011-2020", SMALL)):
        one, text = measure(fetch_command, source, "2020")
        yield Row(f"{work}, one year", text)
        ten, text = measure(fetch_command, source, "2011-2020")
        yield Row(f"{work}, ten years", text, "as one year", ten <= SAME * one)
    days = "2020-09-23..2021-09-17"  # one of Earthmover's chunks
    with TemporaryDirectory() as folder, stand_in(source, folder, noise(days, LARGE, "t2m")):
        peak, text = measure(fetch_one_field, source, days)
        work = f"ERA5 from {NAMES[source]}, 40° × 30°, one field for 360 days"
        yield Row(work, text, "500 MB", peak <= 500)


if __name__ == "__main__":
    service.SILENCE_SECONDS = 600  # The Data Store's stand-in makes its file before it answers.
    written = globals()[sys.argv[1]](*sys.argv[2:])
    print(peak_megabytes(), written / 1e6)
