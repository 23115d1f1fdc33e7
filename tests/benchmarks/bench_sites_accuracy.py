"""Sites' probabilities in a year left out, and their intervals on a simulated storm process."""

import warnings

import zdsub
from tests.benchmarks.harness import Row
from tests.sites.checks import CASES, FURTHER_CASES, KNOWN_LIMITS, brier, left_out_years, recovery
from tests.support import REAL
from zdsub.workspace.workspace import Workspace

SITES = 2000
RECORDS = 100
HAIL_MONTHS = range(4, 10)  # the file has no others


def chance_rows(dataset, months, *, has_targets):
    workspace = Workspace()
    for radius_km in (1, 5, 10):
        for span, chances in left_out_years(workspace, dataset, radius_km, SITES, months).items():
            work, mean = f"{dataset.name}, {radius_km} km, by {span}", 100 * chances.mean()
            near = abs(mean["ours"] - mean["occurred"]) <= 4
            text = (
                f"{mean['ours']:.2f}% where {mean['occurred']:.2f}% occurred "
                f"(independent: {mean['independent']:.2f}%)"
            )
            yield Row(f"Mean chance, {work}", text, *("within 4 points", near) * has_targets)
            gain = 1 - brier(chances, "ours") / brier(chances, "independent")
            target = ("15%", gain >= 0.15) * (has_targets and radius_km == 5)
            yield Row(f"Brier score below independent events', {work}", f"{gain:.1%}", *target)


def run():
    warnings.simplefilter("ignore", zdsub.ZdsubWarning)
    yield from chance_rows(zdsub.open_dataset("france-demo"), range(1, 13), has_targets=True)
    if (catalog := REAL / "plains-hail" / "data_catalog.yaml").exists():
        hail = zdsub.open_dataset("plains-hail", catalog)
        yield from chance_rows(hail, HAIL_MONTHS, has_targets=False)
    for case, (storms, sites) in (CASES | FURTHER_CASES | KNOWN_LIMITS).items():
        found = recovery(storms, sites, range(5000, 5000 + RECORDS))
        text = "; ".join(
            f"{name} {each['coverage']:.0%} (mean ÷ truth {each['bias']:.2f}, "
            f"high ÷ low {each['width']:.1f})"
            for name, each in found.items()
        )
        covered = min(each["coverage"] for each in found.values()) >= 0.9
        yield Row(f"Coverage, {case}", text, *("90%", covered) * (case not in KNOWN_LIMITS))
