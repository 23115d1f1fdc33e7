"""The tables that the fitting benchmarks use."""

import numpy as np
import pandas as pd

import zdsub
from tests.support import REAL


def simulated_voxels(rows):
    """13 correlated float64 covariates, clustered counts with 1.5% non-empty, and volumes."""
    rng = np.random.default_rng(0)
    shared, linear, columns = rng.standard_normal(rows), np.full(rows, -4.9), {}
    for place, slope in enumerate([1, 0.5, -0.4, 0.3, 0.3, -0.2, 0.2, 0.1, -0.1, 0.1, 0, 0, 0]):
        column = 0.5 * shared + rng.standard_normal(rows)
        if place == 0:  # as CAPE is
            np.maximum(column, 0, out=column)
        linear += slope * column
        columns[f"x{place}"] = (column + place) * 10.0 ** (place % 4)
    counts = rng.poisson(np.exp(linear) * rng.gamma(0.1, 10, rows))
    return columns, counts, rng.uniform(480, 560, rows)


def real_tables():
    """Name, then training and test (covariates, counts, volume, days) of each real dataset here."""
    if (REAL / "plains-hail").exists():
        hail = zdsub.open_dataset("plains-hail", REAL / "plains-hail" / "data_catalog.yaml")
        years = (hail.spec.train.years, hail.spec.test.years)
        tables = (hail.voxels(season="summer", period=18, years=each) for each in years)
        yield "Plains hail, summer 18–24", *map(dataset_table, tables)
    if (REAL / "austria-lightning").exists():
        files = (f"ThunderstormAustria{part}.parquet" for part in ("Train", "Eval"))
        tables = (pd.read_parquet(REAL / "austria-lightning" / file) for file in files)
        yield "Austrian lightning", *map(_austrian_table, tables)


def dataset_table(voxels):
    covariates = voxels.drop(columns=["time", "lon", "lat", "count", "volume"])
    return covariates, voxels["count"], voxels["volume"], voxels["time"].dt.floor("D")


def _austrian_table(voxels):
    """These voxels have no dates, so runs of 100 rows stand in for days."""
    counts = voxels["thunderstorm"] == "yes"
    return voxels.drop(columns="thunderstorm"), counts, 1.0, np.arange(len(voxels)) // 100
