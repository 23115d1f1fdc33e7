"""Local contrasts: how far each cell's weather lies above the mean of its neighbourhood.

They bring the neighbourhood means into the additive form. A mean itself would nearly repeat its
covariate, and the two effects could not be read apart.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from zdsub.grid import EARTH_RADIUS_KM, Grid
from zdsub.model.blocks import Block
from zdsub.neighbourhoods import neighbourhood_mean

NEIGHBOURHOOD_KM = 50.0
"""From a cell to the edge of its neighbourhood: about as far as a storm moves in its life."""
CONTRAST = ":contrast"
"""Ends a contrast's name. A catalog's names cannot hold a colon."""


def neighbourhood_size(grid: Grid, km: float) -> int:
    """Cells along each side of the square."""
    cell_km = np.radians(grid.lat_step) * EARTH_RADIUS_KM
    return 1 + 2 * min(max(1, round(km / cell_km)), max(grid.shape))


def with_contrasts(names: Iterable[str], km: float, block: Block) -> Block:
    """The block, with those contrasts among `names` that it does not have yet."""
    lacking = [n for n in names if n.endswith(CONTRAST) and n not in block.varying_names]
    if not lacking or block.grid is None:
        return block
    grid, known = block.grid, len(block.varying)
    varying = np.empty((known + len(lacking), *block.counts.shape), np.float32)
    varying[:known] = block.varying
    for name, contrast in zip(lacking, varying[known:], strict=True):
        values = block.column(name.removesuffix(CONTRAST))
        means = neighbourhood_mean(
            values.reshape(-1, *grid.shape), grid, neighbourhood_size(grid, km)
        )
        np.subtract(values, means.reshape(values.shape), out=contrast)
    return replace(block, varying_names=(*block.varying_names, *lacking), varying=varying)
