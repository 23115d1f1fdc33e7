"""Sites' totals and smoothness, their chances in years left out, peaks, and their intervals."""

import warnings

import numpy as np

import zdsub
from tests.benchmarks.harness import Row
from tests.sites import checks
from tests.sites.checks import CASES, FURTHER_CASES, KNOWN_LIMITS, brier, left_out_years, recovery
from tests.support import REAL
from zdsub.sites.estimates import QUANTITIES
from zdsub.sites.record import site_record
from zdsub.workspace.workspace import Workspace

SITES = 2000
MANY_SITES = 20_000  # since a few towns hold much of the hail
RECORDS = 100
SOUTH = -103, 33, -94, 37.5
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


def total_row(name, record):
    mean, steps = checks.total_and_steps(record, MANY_SITES)
    text = f"{mean:.3f}; 1 km apart, 99th percentile and most: " + ", ".join(
        f"{column} {steps[column].quantile(0.99):.2f} {steps[column].max():.2f}" for column in steps
    )
    return Row(f"Mean density ÷ truth, {name}", text, "within 8%", abs(mean - 1) <= 0.08)


def own_frequency_row(name, record, radius_km, folds):
    chances = checks.against_own_frequency(record, radius_km, 2 * SITES, folds)
    ours, own = brier(chances, "ours"), brier(chances, "own")
    text = (
        f"{ours:.4f} (own frequency {own:.4f}); mean chance {chances['ours'].mean():.1%} where "
        f"{chances['occurred'].mean():.1%} occurred"
    )
    target = ("no worse", ours <= own) * (radius_km == 5)
    return Row(f"Brier score, {name}, {radius_km} km, {folds} folds", text, *target)


def real_rows():
    names = "plains-hail-25y", "japan-lightning", "plains-hail", "kansas-hail"
    records = {name: site_record(Workspace(), checks.real_dataset(name)) for name in names}
    hail, japan = records["plains-hail-25y"], records["japan-lightning"]
    decade = checks.of_years(hail, range(2011, 2021))
    records |= {
        "hail, 2011-2020": decade,
        "hail, 2019-2020": checks.of_years(hail, [2019, 2020]),
        "hail round Wichita": checks.of_region(hail, checks.WICHITA),
    }
    for name, record in records.items():
        yield total_row(name, record)
    for radius_km in (1, 5, 10, 25):
        yield own_frequency_row("25 years of hail", hail, radius_km, 5)
    yield own_frequency_row("25 years of hail", hail, 5, 25)
    yield own_frequency_row("hail, 2011-2020", decade, 5, 10)
    yield own_frequency_row("hail south of 37.5°N", checks.of_region(hail, SOUTH), 5, 5)
    for days in (1, 5):
        peak = checks.five_flashes(japan, 141, 32, days)
        yield Row(f"Five flashes off Japan on {days} days, ÷ 10 km away", f"{peak:.2f}")
    yield from chance_rows(checks.real_dataset("plains-hail"), HAIL_MONTHS, has_targets=False)


def mast_row(days_a_year):
    pairs = [checks.mast(seed, days_a_year) for seed in range(20)]
    peaks = [site["density"] / away["density"] for site, away in pairs]
    days = np.mean([site["thunder_days"] for site, _ in pairs])
    seen = np.mean([site["observed_thunder_days"] for site, _ in pairs]) / checks.USUAL.years
    return Row(
        f"A mast struck on {days_a_year} days a year, ÷ 20 km away (simulated)",
        f"median {np.median(peaks):.1f}, least {min(peaks):.1f}; {days:.1f} days of {seen:.1f}",
    )


def alone_row(dataset):
    sites = np.column_stack(checks.random_sites(dataset.grid.bounds, SITES))
    listed, alone = (zdsub.site_statistics(dataset, each).iloc[0] for each in (sites, sites[:1]))
    gap = max(abs(listed[name] / alone[name] - 1) for name in QUANTITIES)
    return Row("A site alone and in a list differ by", f"{gap:.0e}", "rounding", gap < 1e-12)


def run():
    warnings.simplefilter("ignore", zdsub.ZdsubWarning)
    demo = zdsub.open_dataset("france-demo")
    yield total_row(demo.name, site_record(Workspace(), demo))
    yield alone_row(demo)
    yield from chance_rows(demo, range(1, 13), has_targets=True)
    if REAL.is_dir():
        yield from real_rows()
    yield from map(mast_row, (3, 10, 30))
    for case, (storms, sites) in (CASES | FURTHER_CASES | KNOWN_LIMITS).items():
        found = recovery(storms, sites, range(5000, 5000 + RECORDS))
        text = "; ".join(
            f"{name} {each['coverage']:.0%} (mean ÷ truth {each['bias']:.2f}, "
            f"high ÷ low {each['width']:.1f})"
            for name, each in found.items()
        )
        covered = min(each["coverage"] for each in found.values()) >= 0.9
        yield Row(f"Coverage, {case}", text, *("90%", covered) * (case not in KNOWN_LIMITS))
