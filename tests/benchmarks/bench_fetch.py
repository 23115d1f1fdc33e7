"""The memory that fetching ERA5 takes, from stand-ins on loopback that hold simulated noise."""

import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import as_strided

from tests.benchmarks.harness import Row, peak_megabytes
from tests.fetch.era5_samples import LEVELS, axes
from tests.fetch.era5_stand_ins import data_store_stand_in, earthmover_stand_in, write_earthmover
from zdsub.date_ranges import DateRanges
from zdsub.fetch import service
from zdsub.fetch.era5 import VARIABLES, plan_era5
from zdsub.fetch.era5.earthmover import has_icechunk
from zdsub.fetch.pieces import fetch_pieces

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
        series = np.random.default_rng(0).integers(0, 4096, np.dot(shape, strides))
        series = (low + (high - low) * (series + 1) / 8192).astype("f4")
        if only not in (None, variable.name):
            series[:] = np.nan  # Chunks of nothing are not stored.
        values = as_strided(series, shape, [4 * step for step in strides], writeable=False)
        fields[variable.name] = (variable.dimensions, values, {"units": variable.units})
    return xr.Dataset(fields, coords)


def fetch(source, bounds, days, pattern):
    service.SILENCE_SECONDS = 600  # The Data Store's stand-in makes its file before it answers.
    with TemporaryDirectory() as folder:
        plan = plan_era5(source, json.loads(bounds), DateRanges.parse(days), Path(folder))
        pieces = [piece for piece in plan.pieces if piece.path.match(pattern)]
        fetch_pieces(pieces, "ERA5")
        print(peak_megabytes(), sum(piece.path.stat().st_size for piece in pieces) / 1e6)


def measure(source, bounds, days, pattern="*"):
    """Peak megabytes in a process of its own, and the row's text."""
    start = time.perf_counter()
    command = [sys.executable, "-m", __name__, source, str(list(bounds)), days, pattern]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    peak, written = map(float, output.split())
    return peak, f"{peak:,.0f} MB; {time.perf_counter() - start:.0f} s, {written:,.0f} MB written"


def stand_in(source, folder, weather):
    if source == "cds":
        return data_store_stand_in(Path(folder), weather)
    return earthmover_stand_in(write_earthmover(Path(folder), weather))


def run():
    for source in NAMES if has_icechunk() else ["cds"]:
        work = f"ERA5 from {NAMES[source]}"
        with TemporaryDirectory() as folder, stand_in(source, folder, noise("2011-2020", SMALL)):
            one, text = measure(source, SMALL, "2020")
            yield Row(f"{work}, 6° × 6°, one year", text)
            ten, text = measure(source, SMALL, "2011-2020")
            yield Row(f"{work}, 6° × 6°, ten years", text, "as one year", ten <= SAME * one)
        days = "2020-09-23..2021-09-17"  # one of Earthmover's chunks
        with TemporaryDirectory() as folder, stand_in(source, folder, noise(days, LARGE, "t2m")):
            peak, text = measure(source, LARGE, days, "t2m_*")
            yield Row(f"{work}, 40° × 30°, one field for 360 days", text, "500 MB", peak <= 500)


if __name__ == "__main__":
    fetch(*sys.argv[1:])
