"""Building stores, and the command line on them."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from tests.benchmarks.harness import Row, best_time
from tests.support import ROOT

ZDSUB = str(Path(sys.executable).with_name("zdsub"))
TENFOLD_STEP = 0.25 / 10**0.5
_MEASURED = """
import sys
from tests.benchmarks.harness import peak_megabytes
from zdsub.cli import main
main(sys.argv[1:], standalone_mode=False)
print(peak_megabytes(), file=sys.stderr)
"""


def run_command(*arguments, cwd=None, **environment):
    """Seconds, peak megabytes and output of a command in a process of its own."""
    start = time.perf_counter()
    result = subprocess.run(
        [sys.executable, "-c", _MEASURED, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    seconds = time.perf_counter() - start
    assert result.returncode == 0, result.stderr
    return seconds, float(result.stderr.splitlines()[-1]), result.stdout


def measure(*arguments, **environment):
    """The same, with its output as JSON."""
    seconds, peak, output = run_command(*arguments, "--json", **environment)
    return seconds, peak, json.loads(output)


def catalog_with_tenfold_demo(folder):
    content = yaml.safe_load((ROOT / "data_catalog.yaml").read_text(encoding="utf-8"))
    step = round(TENFOLD_STEP, 4)
    grid = {"bounds": [-5.5, 41, -5.5 + 196 * step, 41 + 133 * step], "step": step}
    content["datasets"]["tenfold"] = content["datasets"]["france-demo"] | {"grid": grid}
    path = Path(folder) / "data_catalog.yaml"
    path.write_text(yaml.safe_dump(content), encoding="utf-8")
    return path


def run():
    seconds, _ = best_time(
        lambda: subprocess.run([ZDSUB, "--help"], check=True, capture_output=True)
    )
    yield Row("`zdsub --help`", f"{seconds:.2f} s", "0.5 s", seconds <= 0.5)

    with TemporaryDirectory() as home:
        os.environ |= {"ZDSUB_HOME": home, "ZDSUB_CATALOG": str(catalog_with_tenfold_demo(home))}
        builds = {
            name: measure("build", name) for name in ("france-demo", "tenfold", "france-full")
        }
        seconds, peak, _ = builds.pop("france-full")
        met = seconds <= 120 and peak <= 2000
        measured = f"{seconds:.0f} s, {peak:,.0f} MB"
        yield Row("Simulating and building `france-full`", measured, "120 s, 2,000 MB", met)
        for seconds, peak, build_report in builds.values():
            work = f"Simulating and building {build_report['voxels'] / 1e6:.0f} million voxels"
            yield Row(work, f"{seconds:.0f} s, {peak:,.0f} MB")

        seconds, _, written = measure("report", "france-demo", "--out", f"{home}/report")
        work = f"`zdsub report france-demo`: {len(written['files'])} files"
        yield Row(work, f"{seconds:.0f} s", "60 s", seconds <= 60)

        afternoon = ("fit", "france-full", "--season", "summer", "--period", 12)
        measure(*afternoon)  # compiles the kernels, if need be
        fits = {
            "π₀ = 0.1%": measure(*afternoon, "--pi0", "0.1%"),
            "in full, from memory": measure(*afternoon, "--pi0", 1),
            "in full, streaming with `ZDSUB_CACHE_MB=10`": measure(
                *afternoon, "--pi0", 1, ZDSUB_CACHE_MB="10"
            ),
        }
        _, in_memory, streamed = (result["scores"] for *_, result in fits.values())
        assert in_memory == streamed
        for label, (seconds, peak, result) in fits.items():
            fitting = result["strata"][0]["seconds"]
            measured = f"{seconds:.1f} s with start-up, {fitting:.2f} s fitting, {peak:,.0f} MB"
            yield Row(f"`zdsub fit france-full`, summer 12–18, {label}", measured)
