"""K and J of a large clustered pattern beside spatstat, their memory, and the envelope's level."""

import shutil
import subprocess
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

import zdsub
from tests.benchmarks.harness import Row, best_time
from tests.patterns.samples import clustered, rough, sloping

SIZE, SIDE, BANDWIDTH = 150_000, 1000, 40
K_DISTANCES, J_DISTANCES = np.linspace(0, 50, 101), np.linspace(0, 20, 101)

# Reads x, y and intensity; writes K's seconds and values, then J's.
SPATSTAT = """
suppressMessages(library(spatstat.explore))
data <- matrix(readBin("pattern.bin", "double", file.size("pattern.bin") / 8), ncol = 3)
X <- ppp(data[, 1], data[, 2], c(0, 1000), c(0, 1000), check = FALSE)
lambda <- data[, 3]
k_time <- system.time(
  K <- Kinhom(X, lambda, r = seq(0, 50, length.out = 101), correction = "border"))
j_time <- system.time(
  J <- Jinhom(X, lambda, lmin = 0.95 * min(lambda), r = seq(0, 20, length.out = 101),
              warn.bias = FALSE))
writeBin(c(k_time[["elapsed"]], K$border, j_time[["elapsed"]], J$bord), "answers.bin")
"""


def spatstat(points, intensity):
    """A row for K and one for J, each the seconds and then the curve; None without spatstat."""
    probe = ["Rscript", "-e", "library(spatstat.explore)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.vstack([points.T, intensity]).tofile(folder / "pattern.bin")
        (folder / "peer.R").write_text(SPATSTAT)
        subprocess.run(["Rscript", "peer.R"], cwd=folder, check=True)
        return np.fromfile(folder / "answers.bin").reshape(2, -1)


def storms(size, side):
    points = clustered(np.random.default_rng(0), size, side, size // 50, 5)
    window = (0, 0, side, side)
    return points, zdsub.kernel_intensity(points, window, BANDWIDTH), window


def traced_megabytes(pattern):
    tracemalloc.start()
    zdsub.k_inhom(*pattern, K_DISTANCES)
    zdsub.j_inhom(*pattern, J_DISTANCES)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def rejections(draw, with_background):
    """How many of 200 patterns in a square of side 100 the envelope test rejects at 5%."""
    generator, rejected = np.random.default_rng(1), 0
    for seed in range(200):
        points, *others = (draw(generator) for _ in range(4))
        background = np.vstack(others) if with_background else None
        options = {"background": background, "simulations": 19, "seed": seed}
        rejected += zdsub.envelope_test(points, (0, 0, 100, 100), **options).p_value <= 0.05
    return rejected


def run():
    pattern = points, intensity, window = storms(SIZE, SIDE)
    summaries = {
        "K to 50 km": lambda: zdsub.k_inhom(*pattern, K_DISTANCES),
        "J to 20 km": lambda: zdsub.j_inhom(*pattern, J_DISTANCES, 0.95 * intensity.min()),
    }
    answers = spatstat(points, intensity)
    for row, (name, summary) in enumerate(summaries.items()):
        work = f"{name}, 150,000 clustered points"
        seconds, curve = best_time(summary)
        if answers is None:
            yield Row(work, f"{seconds:.2f} s; not compared, as R's spatstat is absent", "5 ×")
            continue
        # spatstat subtracts nearly equal numbers for K at r = 0, and wherever J is near zero.
        np.testing.assert_allclose(curve[1:], answers[row, 2:], rtol=1e-6, atol=1e-11)
        ratio = answers[row, 0] / seconds
        yield Row(work, f"{seconds:.2f} s, {ratio:.1f} × spatstat", "5 ×", bool(ratio >= 5))

    seconds, _ = best_time(lambda: zdsub.kernel_intensity(points, window, BANDWIDTH))
    yield Row("Kernel intensity at those points", f"{seconds:.2f} s")

    # In one window, twice the points make four times the pairs.
    half, whole = traced_megabytes(storms(SIZE // 2, SIDE)), traced_megabytes(pattern)
    measured = f"{half:.0f} MB, {whole:.0f} MB"
    yield Row(
        "Memory of K and J, 75,000 and 150,000 points", measured, "linear", whole < 2.2 * half
    )

    processes = {
        "Poisson, smooth trend": lambda generator: sloping(generator, 500)[0],
        "Poisson, rough trend": lambda generator: rough(generator, 500),
        "clustered": lambda generator: clustered(generator, 500, 100, 50, 1),
    }
    for name, draw in processes.items():
        labelled, alone = rejections(draw, True), rejections(draw, False)
        yield Row(
            f"Envelope test at 5%: {name}",
            f"{labelled} of 200 rejected with a background, {alone} without",
            *(("at most 20", labelled <= 20) if name != "clustered" else ()),
        )
