"""The real cases with weather, each year in turn, and their probabilities' scores from tables."""

import numpy as np
import pandas as pd

import zdsub
from tests.support import real_data

FOLDERS = {"plains-hail": "plains-hail", "kansas-hail": "kansas-storms"}


def open_real(name):
    return zdsub.open_dataset(name, real_data(FOLDERS[name]) / "data_catalog.yaml")


def both_ways(dataset):
    return [dataset, dataset.split(dataset.spec.test, dataset.spec.train)]


def predict_both_ways(dataset, form, *, daily=False):
    tables = [
        zdsub.fit_dataset(way, form=form).predict(way, daily=daily) for way in both_ways(dataset)
    ]
    return pd.concat(tables, ignore_index=True)


def skill_against_one_constant(table):
    stormy = table["count"] > 0
    return 1 - np.mean((table["probability"] - stormy) ** 2) / stormy.var(ddof=0)


def above_ten_percent(table):
    """How many voxels lie there, and their stormy ones, predicted over observed."""
    high = table[table["probability"] > 0.1]
    return len(high), high["probability"].sum() / max((high["count"] > 0).sum(), 1)
