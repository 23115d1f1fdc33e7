"""The static covariates that zdsub supplies for any region."""

from collections.abc import Iterable

import numpy as np

from zdsub.errors import InputError, suggest
from zdsub.geography.relief import altitude
from zdsub.geography.relief_components import N_COMPONENTS, ReliefBasis, component_scores, fit_basis
from zdsub.geography.sea import distance_to_sea
from zdsub.grid import Grid

__all__ = ["BUILTIN_ATTRIBUTES", "ReliefBasis", "builtin_fields"]

_COMPONENTS = {f"relief_{index + 1}": index for index in range(N_COMPONENTS)}

BUILTIN_ATTRIBUTES: dict[str, dict[str, str]] = {
    "altitude": {"units": "m", "long_name": "Altitude", "standard_name": "surface_altitude"},
    "distance_to_sea": {"units": "km", "long_name": "Distance to the sea"},
    **{
        name: {"units": "m", "long_name": f"Relief component {index + 1} (AURELHY-style)"}
        for name, index in _COMPONENTS.items()
    },
}


def builtin_fields(
    grid: Grid, names: Iterable[str], relief_basis: ReliefBasis | None = None
) -> tuple[dict[str, np.ndarray], ReliefBasis | None]:
    """The named fields as float32 (n_lat, n_lon), and the basis of any relief component among them.

    The basis is found on `grid`, unless that of a saved model is given.
    """
    names = list(names)
    for name in names:
        if name not in BUILTIN_ATTRIBUTES:
            raise InputError(
                f"There is no builtin covariate {name!r}. {suggest(name, BUILTIN_ATTRIBUTES)}"
            )
    fields = {}
    if "altitude" in names:
        fields["altitude"] = altitude(grid)
    if "distance_to_sea" in names:
        fields["distance_to_sea"] = distance_to_sea(grid)
    basis = None
    if any(name in _COMPONENTS for name in names):
        basis = relief_basis or fit_basis(grid)
        fields.update(zip(_COMPONENTS, component_scores(grid, basis), strict=True))
    return {name: fields[name] for name in names}, basis
