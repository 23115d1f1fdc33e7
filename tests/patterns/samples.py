"""Simulated patterns, and the summaries computed from all pairs as their definitions read."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist
from scipy.stats import norm


def inside(points, window):
    return points[((points >= window[:2]) & (points <= window[2:])).all(axis=1)]


def sloping(generator, mean, side=100.0, slope=1.5):
    """A Poisson pattern in a square, denser to the east, and its true intensity."""
    points = generator.random((generator.poisson(mean), 2))
    points[:, 0] = np.log1p(points[:, 0] * np.expm1(slope)) / slope
    return points * side, mean / side**2 * slope * np.exp(slope * points[:, 0]) / np.expm1(slope)


def rough(generator, mean):
    """A Poisson pattern in a square of side 100, with a fixed trend of ridges and narrow peaks."""
    trend = gaussian_filter(np.random.default_rng(7).normal(size=(200, 200)), 3)
    chances = np.exp(1.5 * trend / trend.std()).ravel()
    cells = generator.choice(chances.size, generator.poisson(mean), p=chances / chances.sum())
    return (np.column_stack(np.divmod(cells, 200)) + generator.random((cells.size, 2))) / 2


def clustered(generator, size, side, parents, spread):
    """Exactly `size` points of a Thomas process in a square."""
    centres = generator.uniform(0, side, (parents, 2))
    points = generator.normal(generator.choice(centres, 2 * size), spread)
    return inside(points, (0, 0, side, side))[:size]


def edge_distances(places, window):
    return np.minimum(places - window[:2], window[2:] - places).min(axis=1)


def between_others(points):
    return cdist(points, points) + np.diag(np.full(len(points), np.inf))


def plain_k(points, intensity, window, r, correction):
    size, weights = np.subtract(window[2:], window[:2]), 1 / intensity
    pairs = np.outer(weights, weights) * (between_others(points) <= r) * size.prod() / weights.sum()
    if correction == "translation":
        overlap = (size - np.abs(points[:, None] - points)).prod(axis=2)
        return np.sum(pairs[pairs > 0] / overlap[pairs > 0])
    centres = edge_distances(points, window) > r
    return pairs[centres].sum() / weights[centres].sum() if centres.any() else np.nan


def grid_centres(window, rows, columns):
    x = np.linspace(window[0], window[2], 2 * columns + 1)[1::2]
    y = np.linspace(window[1], window[3], 2 * rows + 1)[1::2]
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def plain_j(points, intensity, window, r, minimum):
    def mean_product(places, distances):
        near = distances[edge_distances(places, window) >= r] <= r
        return np.where(near, 1 - minimum / intensity, 1).prod(axis=1).mean()

    grid = grid_centres(window, 128, 128)
    return mean_product(points, between_others(points)) / mean_product(grid, cdist(grid, points))


def plain_j_above(points, window, bandwidth, r, floor):
    """J in the part of the window where the intensity is above `floor`."""
    rates, grid = plain_intensity(points, window, bandwidth), grid_centres(window, 128, 128)
    factors = 1 - floor / np.maximum(rates, floor)

    def mean_product(places, own_rates, distances):
        near = distances[(edge_distances(places, window) >= r) & (own_rates >= floor)] <= r
        return np.where(near, factors, 1).prod(axis=1).mean()

    surface = plain_intensity(points, window, bandwidth, (128, 128)).ravel()
    anywhere = mean_product(grid, surface, cdist(grid, points))
    return mean_product(points, rates, between_others(points)) / anywhere


def plain_intensity(points, window, bandwidth, shape=None):
    places = points if shape is None else grid_centres(window, *shape)
    distances = between_others(points) if shape is None else cdist(places, points)
    sums = np.exp(-0.5 * (distances / bandwidth) ** 2).sum(axis=1) / (2 * np.pi * bandwidth**2)
    mass = norm.cdf(window[2:], places, bandwidth) - norm.cdf(window[:2], places, bandwidth)
    return (sums / mass.prod(axis=1)).reshape(shape or -1)
