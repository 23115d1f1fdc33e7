"""Simulated voxels that the model's tests and benchmarks share."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import zdsub
from zdsub.errors import FitError
from zdsub.model.engine.blocks import LEFT_OUT, Block
from zdsub.model.fit import fit_blocks
from zdsub.model.options import FitSettings
from zdsub.parallel import LocalParts

NAMES = ["cape", "wind", "altitude"]
STORM_TRUTH = np.array([-5.0, 1.0, 0.5])


def simulated_table(rows=3000, seed=0):
    """Covariates on very different scales, overdispersed counts, and volumes."""
    rng = np.random.default_rng(seed)
    cape = np.maximum(rng.gamma(1.0, 600, rows) - 300, 0)
    frame = pd.DataFrame(
        {"cape": cape, "temperature": rng.normal(290, 5, rows), "rain": rng.normal(0, 1e-4, rows)}
    )
    volume = rng.uniform(400, 600, rows)
    linear = -9 + 0.04 * np.sqrt(cape) + 0.08 * (frame["temperature"].to_numpy() - 290)
    return frame, rng.poisson(volume * np.exp(linear) * rng.gamma(2, 0.5, rows)), volume


class Stratum:
    """A small stratum as the store gives it: float32, read-only, with gaps."""

    def __init__(self, seed=0, steps=30, cells=300, gaps=0.1):
        rng = np.random.default_rng(seed)
        self.varying = rng.normal(size=(2, steps, cells)).astype(np.float32)
        self.fixed = rng.uniform(0, 2000, (1, cells)).astype(np.float32)
        self.log_volume = np.log(rng.uniform(1, 2, cells))
        linear = -3 + self.varying[0] + self.fixed[0] / 2000 + self.log_volume
        counts = rng.poisson(np.exp(linear) * rng.gamma(2, 0.5, (steps, 1)))
        self.present = rng.random((steps, cells)) >= gaps
        self.present[3] = not gaps
        self.counts = np.where(self.present, counts, LEFT_OUT).astype(np.int32)
        self.varying[:, ~self.present] = np.nan
        self.days = 16000 + np.arange(steps)
        for array in (self.varying, self.fixed, self.counts):
            array.flags.writeable = False

    def blocks(self, steps=7):
        return [
            Block(
                ("cape", "wind"),
                self.varying[:, start : start + steps],
                ("altitude",),
                self.fixed,
                self.counts[start : start + steps],
                self.log_volume,
                self.days[start : start + steps],
                int(self.present[:start].sum()),
            )
            for start in range(0, self.days.size, steps)
        ]

    def fit(self, steps=7, names=NAMES, **options):
        return fit_blocks(LocalParts(self.blocks(steps)), names, FitSettings(**options))

    def table(self):
        """Covariates, counts, volumes and days of the voxels with data."""
        step, cell = np.nonzero(self.present)
        columns = [*self.varying[:, step, cell], self.fixed[0, cell]]
        frame = pd.DataFrame(dict(zip(NAMES, columns, strict=True)))
        return frame, self.counts[step, cell], np.exp(self.log_volume[cell]), self.days[step]


def storm_block(seed, steps=184, side=40):
    """A log-Gaussian Cox process: smooth covariates, times an unseen smooth field of mean 1."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((3, steps, side, side), dtype=np.float32)
    fields = gaussian_filter(noise, (0, 0, 2, 2), mode="wrap").reshape(3, steps, -1)
    fields /= fields.std()
    linear = STORM_TRUTH[0] + np.tensordot(STORM_TRUTH[1:], fields[:2], 1)
    counts = rng.poisson(np.exp(linear + fields[2] - 0.5)).astype(np.int32)
    cells = side * side
    nothing = np.empty((0, cells))
    return Block(("a", "b"), fields[:2], (), nothing, counts, np.zeros(cells), np.arange(steps), 0)


def covers(fit, errors=None):
    """Whether each 95% interval of a fit to a `storm_block` holds the true coefficient."""
    if errors is None:
        return (fit.conf_int()["lower"] < STORM_TRUTH) & (fit.conf_int()["upper"] > STORM_TRUTH)
    return np.abs(fit.params.to_numpy() - STORM_TRUTH) < 1.959964 * errors


def hail_coverage(hail, season, period, year, runs):
    """Real covariates, with counts simulated from their fit times a gamma effect for each day.

    For each run that gets intervals, the share of them that hold the truth.
    """
    voxels, random, shares = hail.voxels(season, period, year), np.random.default_rng(0), []
    frame, volume, days = voxels[list(hail.covariates)], voxels["volume"], voxels["time"]
    numbers = pd.factorize(days)[0]
    with warnings.catch_warnings(action="ignore", category=zdsub.ZdsubWarning):
        truth = zdsub.fit(frame, voxels["count"], volume)
        mean = truth.predict(frame, volume).to_numpy()
        for _ in range(runs):
            counts = random.poisson(mean * random.gamma(0.5, 2, numbers.max() + 1)[numbers])
            with suppress(FitError):
                ends = zdsub.fit(frame, counts, volume, clusters=numbers).conf_int()
                shares.append(truth.params.between(ends["lower"], ends["upper"]).mean())
    return shares


def glm(fit, frame):
    """statsmodels' GLM on the rows of a fit's first bag, and those rows."""
    import statsmodels.api as sm

    from zdsub.model.engine.statsmodels_glm import SubsampledCLogLog

    settings, design = fit.settings, fit.design()
    family = sm.families.Poisson() if settings.method == "pl" else sm.families.Binomial()
    if settings.method == "brl_cloglog":
        link = SubsampledCLogLog(settings.pi1 / settings.pi0)
        family = sm.families.Binomial(link, check_link=False)
    matrix = np.column_stack([np.ones(len(design)), frame.to_numpy(float)[design["voxel"]]])
    response, weight, offset = (design[key].to_numpy() for key in ("response", "weight", "offset"))
    return sm.GLM(response, matrix, family, offset=offset, var_weights=weight), design
