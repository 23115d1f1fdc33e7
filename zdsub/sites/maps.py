"""A site's yearly figures at the centre of every cell."""

from dataclasses import dataclass

import numpy as np

from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.sites.discs import DEFAULT_RADIUS_KM, check_radius
from zdsub.sites.estimates import estimate, event_index
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace


@dataclass(frozen=True)
class SiteMaps:
    """Each is shaped (lat, lon) like the dataset's grid, with NaN where nothing was observed."""

    density: np.ndarray  # events per km² and year
    thunder_days: np.ndarray  # within the radius or, with counts, in the cell
    months_covered: np.ndarray  # fewer than 12 make less than a year


def site_maps(
    workspace: Workspace,
    dataset: Dataset,
    radius_km: float = DEFAULT_RADIUS_KM,
    dates: DateRanges = ALL_DAYS,
) -> SiteMaps:
    """The same numbers as `site_table` gives for the cells' centres."""

    def compute() -> SiteMaps:
        index, grid = event_index(workspace, dataset, radius_km, dates), dataset.grid
        lon, lat = np.meshgrid(grid.lon, grid.lat)
        table = estimate(index, lon.ravel(), lat.ravel(), months=False)
        names = "density", "thunder_days", "months_covered"
        return SiteMaps(*(table[name].to_numpy(float).reshape(grid.shape) for name in names))

    return workspace.remember(dataset, ("site maps", check_radius(radius_km), dates), compute)
