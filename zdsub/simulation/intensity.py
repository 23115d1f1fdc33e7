"""The true intensity of the simulated France: log-linear in each season and period.

It is the paper's model, with invented coefficients: slopes for each season, of which two shift with
the period of the day, and an intercept for each stratum. A fit of the linear form should find them.
The intensity is constant within a voxel. `daily_profile` only decides when in its period a strike
falls, so that counts by the hour show no steps.
"""

from collections.abc import Mapping

import numpy as np

from zdsub.periods import PAPER_SEASONS, Stratum

PERIOD_HOURS = 6
PERIODS = tuple(range(0, 24, PERIOD_HOURS))
PROFILE_BINS = 12
"""Steps of the daily profile within one period."""
_DEEPEST_LOG = -10  # of a period's mean against the busiest: a deeper dip would make the curve ring
_PROFILE_ROUNDS = 5  # of moving the knots until each period has about its mean

# Set so that each stratum's expected total has the paper's order of magnitude.
_INTERCEPTS = {
    "winter": (-23.09, -23.72, -23.4, -23.11),
    "spring": (-19.54, -20.54, -20.74, -19.01),
    "summer": (-18.94, -20.77, -21.06, -19.05),
    "fall": (-19.74, -20.44, -20.35, -19.78),
}

# Winter, spring, summer and fall. CAPE enters as its square root.
_SLOPES = {
    "cape": (0.18, 0.13, 0.11, 0.14),
    "humidity_1500m": (0.10, 0.08, 0.08, 0.09),
    "temperature_20m": (0.10, 0.04, 0.02, 0.05),
    "temperature_1500m": (-0.16, -0.02, 0.04, -0.04),
    "theta_w_850": (0.08, 0.12, 0.12, 0.12),
    "wind_u": (0.06, -0.02, -0.02, -0.04),
    "wind_v": (0.04, 0.08, 0.10, 0.10),
    "altitude": (1e-4, 1e-4, 2e-4, 1e-4),
    "distance_to_sea": (-2e-3, 1e-3, 1e-3, -2e-3),
    "relief_1": (-2e-5, -3e-5, -3e-5, -2e-5),
    "relief_2": (3e-5, 2e-5, 2e-5, 6e-5),
    "relief_3": (2e-5, 0.0, 0.0, 0.0),
    "relief_4": (0.0, 0.0, 0.0, 0.0),
}

# Added in each period: mountains set off storms by day, and the sea keeps them going at night.
_PERIOD_SHIFTS = {
    "altitude": (-2e-4, 0.0, 2e-4, 0.0),
    "distance_to_sea": (-5e-4, -1e-3, 0.0, 5e-4),
}


def true_coefficients() -> dict[Stratum, dict[str, float]]:
    """The coefficients that made the strikes, for an intensity per km² per hour.

    They apply to the covariates as a build stores them, so that of `cape` is for its square root.
    Strata are the default seasons and periods, whatever seasons a catalog defines.
    """
    return {
        Stratum(season, hour): {
            "intercept": _INTERCEPTS[season][period],
            **{
                name: slopes[column] + _PERIOD_SHIFTS.get(name, (0.0,) * len(PERIODS))[period]
                for name, slopes in _SLOPES.items()
            },
        }
        for column, season in enumerate(PAPER_SEASONS)
        for period, hour in enumerate(PERIODS)
    }


def true_intensity(
    month: int, weather: Mapping[str, np.ndarray], static: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Strikes per km² per hour as float32 (time, lat, lon), for whole days of a month (1 to 12)."""
    season = next(name for name, months in PAPER_SEASONS.items() if month in months)
    covariates = {**weather, "cape": np.sqrt(weather["cape"])}
    truth = true_coefficients()
    logarithm = np.empty_like(weather["cape"])
    for period, hour in enumerate(PERIODS):
        beta = truth[Stratum(season, hour)]
        steps = slice(period, None, len(PERIODS))
        logarithm[steps] = beta["intercept"] + sum(beta[name] * static[name] for name in static)
        for name, values in covariates.items():
            logarithm[steps] += beta[name] * values[steps]
    return np.exp(logarithm, out=logarithm)


def daily_profile(intensity: np.ndarray) -> np.ndarray:
    """How each cell spreads a period's strikes over its hours: (lat, lon, period, bin), mean one.

    The model is constant within a period. This shape leaves every voxel's expected count as it is,
    and joins the four periods of a cell's average day into one smooth curve.
    """
    n_periods = len(PERIODS)
    means = intensity.reshape(-1, n_periods, intensity[0].size).mean(axis=0)
    target = np.log(np.maximum(means, np.finfo(np.float32).tiny))
    target = np.maximum(target - target.max(axis=0), _DEEPEST_LOG)
    # The curve is the exponential of a trigonometric polynomial through one knot per period.
    position = (np.arange(n_periods * PROFILE_BINS) + 0.5) / PROFILE_BINS - 0.5
    angle = 2 * np.pi / n_periods * (position[:, None] - np.arange(n_periods))
    basis = ((1 + 2 * np.cos(angle) + np.cos(2 * angle)) / 4).astype(np.float32)
    knots = target.copy()
    for _ in range(_PROFILE_ROUNDS):
        curve = np.exp(basis @ knots).reshape(n_periods, PROFILE_BINS, -1)
        reached = curve.mean(axis=1)
        knots += target - np.log(reached)
    profile = (curve / reached[:, None]).transpose(2, 0, 1)
    return np.ascontiguousarray(profile).reshape(*intensity.shape[1:], n_periods, PROFILE_BINS)
