"""Whole commands that people wait for, each in a process of its own.

With ZDSUB_BENCH_BASELINE, that checkout runs each command in turns with this one. Each first runs
it once untimed, which builds the store and compiles the kernels.
"""

import json
import os
import statistics
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr
import yaml

import zdsub
from tests.benchmarks.bench_additive import HAIL, hail_variants
from tests.benchmarks.bench_store import run_command
from tests.benchmarks.harness import Row
from tests.support import ROOT

EVENTS = 10_000_000
FRANCE = [-5.5, 41, 10, 51.5]


class Checkouts:
    """This one and the baseline, if any, each with a folder for its stores and its outputs."""

    def __init__(self, folder):
        self.folder = Path(folder)
        sources = filter(None, [ROOT, os.environ.get("ZDSUB_BENCH_BASELINE")])
        self.places = {
            Path(each).absolute(): self.folder / str(n) for n, each in enumerate(sources)
        }
        for place in self.places.values():
            place.mkdir(exist_ok=True)

    def runs(self, *arguments, repeats=3):
        """By checkout: the seconds, peak megabytes and output of each timed run."""
        found = {source: [] for source in self.places}
        for _ in range(1 + repeats):
            for source, place in self.places.items():
                environment = {"PYTHONPATH": str(source), "ZDSUB_HOME": str(place / "home")}
                found[source].append(run_command(*arguments, cwd=place, **environment))
        return [runs[1:] for runs in found.values()]

    def row(self, work, *arguments, gain, megabytes=None, repeats=3):
        (seconds, peak), *baseline = (
            (statistics.median(run[0] for run in runs), max(run[1] for run in runs))
            for runs in self.runs(*arguments, repeats=repeats)
        )
        measured, target = f"{seconds:.2f} s, {peak:,.0f} MB", f"{gain} ×"
        verdicts = [peak < megabytes] if megabytes else []
        for before, peak_before in baseline:
            measured += f"; {before / seconds:.2f} × the baseline "
            measured += f"({before:.2f} s, {peak_before:,.0f} MB)"
            verdicts.append(before / seconds >= gain)
        target += f"; {megabytes:,} MB" if megabytes else ""
        return Row(work, measured, target, all(verdicts) if verdicts else None)

    def catalog(self, name, entry):
        path = self.folder / f"{name}.yaml"
        path.write_text(yaml.safe_dump({"version": 1, "datasets": {name: entry}}, sort_keys=False))
        return name, "--catalog", path


def short_commands(checkouts):
    catalog = "--catalog", HAIL / "data_catalog.yaml"
    fit = "fit", "plains-hail", *catalog, "--season", "summer", "--period", 18
    yield checkouts.row("`zdsub fit`, one stratum of hail", *fit, gain=1.5, repeats=9)
    yield checkouts.row("`zdsub list`", "list", *catalog, gain=1.5, repeats=9)


def hail_report(checkouts):
    report = "report", "plains-hail", "--catalog", HAIL / "data_catalog.yaml", "--out", "hail"
    yield checkouts.row("`zdsub report` on hail", *report, gain=2)


def bulletin(checkouts):
    for kind in ("single", "winds"):
        with xr.open_dataset(HAIL / "era5" / f"era5_{kind}_2021_06.nc") as month:
            days = month.sel(valid_time=slice("2021-06-10", "2021-06-12"))
            days.to_netcdf(checkouts.folder / f"run_{kind}.nc")
    fit = "fit", "plains-hail", "--catalog", HAIL / "data_catalog.yaml", "--save", "hail.json"
    checkouts.runs(*fit, repeats=0)
    predict = "predict", "--model", "hail.json", "--weather", checkouts.folder / "run_*.nc"
    yield checkouts.row("A bulletin of three days on hail", *predict, "--out", "days", gain=2)
    for place in checkouts.places.values():
        assert len(list(place.glob("days/outlook-*.png"))) >= 12


def many_covariates(checkouts):
    """The hail data's own five, and 35 more that are made of them."""
    _, entry = next(hail_variants())
    own = entry["covariates"]
    more = {f"{a}_by_{b}": {"product": [a, b]} for a, b in combinations(own, 2)}
    more |= {f"{name}_change": {"change": name} for name in own}
    for kind in ("mean", "max"):
        for size in (3, 5):
            more |= {f"{n}_{kind}{size}": {f"neighbourhood_{kind}": n, "size": size} for n in own}
    seconds = []
    for covariates in (own, own | more):
        dataset = checkouts.catalog(f"hail-{len(covariates)}", entry | {"covariates": covariates})
        found = checkouts.runs("fit", *dataset, "--form", "additive", "--json", repeats=2)
        seconds.append([min(map(_seconds_of_fit, runs)) for runs in found])
    (few, many), *baseline = zip(*seconds, strict=True)
    measured = f"{many:.1f} s and {few:.1f} s: {many / few:.1f} times as long"
    measured += "".join(f"; the baseline {b:.1f} s and {a:.1f} s: {b / a:.1f}" for a, b in baseline)
    work = f"The additive fit on hail, with {len(covariates)} covariates and with {len(own)}"
    yield Row(work, measured, "10 times", many <= 10 * few)


def _seconds_of_fit(run):
    return json.loads(run[2])["strata"][0]["seconds"]


def demo_report(checkouts):
    report = "report", "france-demo", "--out", "demo"
    yield checkouts.row("`zdsub report france-demo`", *report, gain=2, repeats=2)


def saved_model(checkouts):
    fit = "fit", "france-full", "--save", "full.json"
    yield checkouts.row("`zdsub fit france-full --save`", *fit, gain=1, megabytes=1000)


def simulated_strikes(random):
    """The demo's storms, with each strike split into several that fall about a km apart."""
    events = zdsub.open_dataset("france-demo").events().sample(EVENTS, replace=True, random_state=0)
    return events.assign(**{x: events[x] + random.normal(0, 0.01, EVENTS) for x in ("lon", "lat")})


def scattered_strikes(random):
    """The hard case: hardly any two share a day and a bin."""
    seconds = random.integers(0, 6 * 365 * 86_400, EVENTS).astype("m8[s]")
    lon, lat = random.uniform(FRANCE[:2], FRANCE[2:], (EVENTS, 2)).T
    return pd.DataFrame({"time": np.datetime64("2010-01-01") + seconds, "lon": lon, "lat": lat})


def one_site(checkouts):
    for name, make in (("storms", simulated_strikes), ("scattered", scattered_strikes)):
        if not (path := checkouts.folder / f"{name}.parquet").exists():
            make(np.random.default_rng(0)).to_parquet(path, index=False)
        entry = {"events": {"path": str(path)}, "grid": {"bounds": FRANCE, "step": 0.1}}
        sites = "sites", *checkouts.catalog(name, entry), "--at", "2.35,48.85"
        yield checkouts.row(f"One site among {EVENTS:,} events, {name}", *sites, gain=3)


def run():
    on_hail = [short_commands, hail_report, bulletin, many_covariates] if HAIL.exists() else []
    with TemporaryDirectory() as folder:
        for rows in (*on_hail, demo_report, saved_model, one_site):
            yield from rows(Checkouts(folder))
