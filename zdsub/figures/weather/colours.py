"""A colour scale that suits a covariate's kind of quantity, judged from its name and units."""

import re

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from zdsub.voxels.manifest import Covariate

# The first that matches: words, the scale, and its part. Events must show on all of it.
_KINDS = (
    (r"\bcape\b|convective|instability|inhibition|\bj ?/? ?kg", "YlOrRd", 0, 0.8),
    (r"humid|precip|rain|water|moist|cloud|dew", "YlGnBu", 0, 0.75),
    (r"altitude|orography|elevation|height", "YlOrBr", 0, 0.8),
    (r"temperature|\b(k|°c)$", "RdYlBu", 0.9, 0.1),
    (r"wind|shear|speed", "BuPu", 0, 0.75),
)
_OTHER = ("Greens", 0, 0.75)
_SIGNED = ("PuOr", 0.88, 0.12)


def field_scale(
    covariate: Covariate, limits: tuple[float, float]
) -> tuple[list[str], tuple[float, float]]:
    """Colours and limits. A quantity whose sign is a direction diverges from zero."""
    words = f"{covariate.label} {covariate.unit_text}".lower()
    name, start, end = next((kind[1:] for kind in _KINDS if re.search(kind[0], words)), _OTHER)
    is_component = re.search(r"\b[uv]\b|[uv]-comp|zonal|meridional|eastward|northward", words)
    if is_component or (limits[0] < 0 < limits[1] and name in ("BuPu", "Greens")):
        (name, start, end), reach = _SIGNED, max(map(abs, limits))
        limits = (-reach, reach)
    return [to_hex(colour) for colour in colormaps[name](np.linspace(start, end, 128))], limits
