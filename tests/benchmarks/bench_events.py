"""Ten million rows of CSV, read by a fresh process so that time and memory are the reader's."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.harness import Row, peak_megabytes

ROWS = 10_000_000
BATCHES = 20


def write_strikes(path, rows):
    """Invented strikes in no order, a tenth of them in cloud. Returns the ground strikes' sums."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv

    random = np.random.default_rng(0)
    size, sums = rows // BATCHES, np.zeros(4, np.int64)
    with path.open("wb") as file:
        for batch in range(BATCHES):
            milliseconds = random.integers(1_262_304_000_000, 1_451_606_400_000, size)
            lon, lat = (
                random.integers(-55_000, 100_000, size),
                random.integers(410_000, 515_000, size),
            )
            cloud = random.random(size) < 0.1
            table = pa.table(
                {
                    "date": pa.array(milliseconds, pa.timestamp("ms", "UTC")),
                    "lon": lon / 1e4,
                    "lat": lat / 1e4,
                    "amplitude": random.normal(-15, 10, size).round(1),
                    "icloud": cloud,
                }
            )
            csv.write_csv(table, file, csv.WriteOptions(include_header=batch == 0))
            sums += checksums(milliseconds[~cloud], lon[~cloud] / 1e4, lat[~cloud] / 1e4)
    return sums.tolist()


def checksums(milliseconds, lon, lat):
    whole = [int((degrees * 1e4).round().sum()) for degrees in (lon, lat)]
    return [len(lon), int((milliseconds % 1_000_000_007).sum()), *whole]


def measure(path):
    start = time.perf_counter()
    from zdsub.catalog.events import EventsSpec
    from zdsub.readers.events import load_events

    frame, _ = load_events(EventsSpec(path=path))
    seconds, megabytes = time.perf_counter() - start, peak_megabytes()
    busy = time.process_time()
    milliseconds = frame["time"].astype("int64").to_numpy() // 10**6
    return seconds, busy, megabytes, checksums(milliseconds, frame["lon"], frame["lat"])


def run():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "strikes.csv"
        expected = write_strikes(path, ROWS)
        command = [sys.executable, "-m", "tests.benchmarks.bench_events", str(path)]
        seconds, busy, megabytes, found = json.loads(subprocess.check_output(command))
    assert found == expected, "the events read are not those written"
    work = f"Read {ROWS:,} CSV events"
    yield Row(
        f"{work}, imports included", f"{seconds:.1f} s ({busy:.1f} s of CPU)", "15 s", seconds <= 15
    )
    yield Row(f"{work}: peak memory", f"{megabytes:,.0f} MB", "1,500 MB", megabytes <= 1500)


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
