"""How often the 95% intervals of `zdsub verify` hold the true differences, on simulated storms."""

from tests.benchmarks.harness import Row
from tests.scores.rival_forecasts import paired_coverage

RUNS = 1000  # a coverage is then known to about 0.7 points
RECORDS = {
    "180 days": {"days": 180},
    "60 days, about 9 of them stormy": {"days": 60, "stormy": 0.15},
    "180 days in spells": {"days": 180, "persistence": 0.6},
}


def run():
    for label, record in RECORDS.items():
        shares, given = paired_coverage(RUNS, **record)
        names = ("AUC", "PPV", "deviance skill", "Brier skill")
        measured = ", ".join(
            f"{name} {min(each):.1%} to {max(each):.1%}"
            for name, each in zip(names, shares.T, strict=True)
        )
        work = f"Coverage of differences, {label}"
        yield Row(work, f"{measured}; no interval in {1 - given:.1%} of runs")
