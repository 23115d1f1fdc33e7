"""A model's expected counts near a site, beside what fell there."""

from functools import partial

import numpy as np
import pandas as pd

from zdsub.analysis.prediction import Prediction
from zdsub.analysis.totals import PredictedBlock
from zdsub.date_ranges import ALL_DAYS
from zdsub.grid import Grid
from zdsub.progress import report_progress
from zdsub.sites.discs import DEFAULT_RADIUS_KM, sunflower
from zdsub.sites.history import SPHERE_KM, disc_events

_POINTS = 4000


def expected_counts(
    prediction: Prediction, lon: float, lat: float, radius_km: float = DEFAULT_RADIUS_KM
) -> pd.DataFrame:
    """`day`, `expected` and `observed` in the disc, over the voxels that the model predicts.

    The model's rate is even within a cell. With counts, the site's own cell stands for the disc.
    """
    prediction = prediction.tested()
    workspace, dataset = prediction.workspace, prediction.dataset
    events, grid = disc_events(workspace, dataset, lon, lat, radius_km, ALL_DAYS), dataset.grid

    def compute() -> pd.DataFrame:
        if events.counts is None:
            shares = _covered_shares(grid, lon, lat, radius_km)
        else:
            shares = np.bincount(grid.locate([lon], [lat]), minlength=grid.n_cells)
        event_cells = grid.locate(events.lon, events.lat)
        cells = np.union1d(np.flatnonzero(shares), event_cells)
        columns = np.searchsorted(cells, event_cells)
        event_days = events.time.astype("datetime64[D]").astype(np.int64)
        periods = dataset.calendar.period_starts(events.time)
        sizes = np.ones(len(events)) if events.counts is None else events.counts
        tables = []
        for done, stratum in enumerate(prediction.fits):
            report_progress("Predicting at the site", done, len(prediction.fits))
            for days, present, expected in prediction.parts(stratum).map(partial(_at, cells)):
                own = np.flatnonzero((periods == stratum.period) & np.isin(event_days, days))
                steps = np.searchsorted(days, event_days[own])
                observed = np.bincount(steps, sizes[own] * present[steps, columns[own]], len(days))
                sums = {"expected": expected @ shares[cells], "observed": observed.astype(np.int64)}
                tables.append(pd.DataFrame({"day": days.astype("M8[D]"), **sums})[present.any(1)])
        return pd.concat(tables).groupby("day", as_index=False).sum()

    key = ("site expected", prediction.key(), lon, lat, radius_km)
    return workspace.remember(dataset, key, compute)


def _at(cells: np.ndarray, block: PredictedBlock) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    present = block.counts[:, cells] >= 0
    return block.days, present, np.where(present, block.expected[:, cells], 0)


def _covered_shares(grid: Grid, lon: float, lat: float, radius_km: float) -> np.ndarray:
    """The share of each cell's area that lies in the disc."""
    east, north = radius_km * sunflower(_POINTS).T
    site = np.full(_POINTS, lon, float), np.full(_POINTS, lat, float)
    x, y, _ = SPHERE_KM.fwd(*site, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    cells = grid.locate(x, y)
    points = np.bincount(cells[cells >= 0], minlength=grid.n_cells)
    return points * (np.pi * radius_km**2 / _POINTS) / grid.areas().ravel()
