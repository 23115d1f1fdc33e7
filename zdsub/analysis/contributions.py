"""Why a voxel's rate is what it is: the factor that each covariate contributes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zdsub.analysis.days import Period
from zdsub.analysis.outlook import Outlook
from zdsub.errors import InputError
from zdsub.model.engine.terms import CONTRAST
from zdsub.periods import Stratum


@dataclass(frozen=True)
class Contributions:
    """`baseline` times all the factors is `expected`."""

    stratum: Stratum
    expected: float
    baseline: float  # with every covariate at its training mean
    table: pd.DataFrame  # by covariate: `value` and `usual` in its own units, and `factor`


def contributions(outlook: Outlook, day: np.datetime64, period: Period, cell: int) -> Contributions:
    """For a whole day, those of the period with the highest expected count in the cell.

    A local contrast counts towards its covariate.
    """
    fits = outlook.model.fits
    blocks = {stratum: outlook.block(day, stratum) for stratum in outlook.strata_on(day, period)}
    if any(block.counts[0, cell] < 0 for block in blocks.values()):
        raise InputError("The weather has a gap in this cell. Choose another.")
    expected = {s: float(fits[s].predictor.expected(b)[0, cell]) for s, b in blocks.items()}
    stratum = max(expected, key=expected.__getitem__)
    fit, block = fits[stratum], blocks[stratum]
    rows: dict[str, list[float]] = {}
    for name, mean in zip(fit.names, fit.stats.mean, strict=True):
        value = block.column(name).ravel()[[cell]].astype(float)
        own, terms = fit.predictor.terms.against(name, value, mean)
        factor = float(np.exp(np.clip(terms[0] @ fit.predictor.coefficients[own], -69, 69)))
        if name.endswith(CONTRAST):
            rows[name.removesuffix(CONTRAST)][2] *= factor
        else:
            in_units = outlook.model.origin.covariates[name].from_term(np.append(value, mean))
            rows[name] = [*in_units, factor]
    table = pd.DataFrame.from_dict(rows, "index", columns=["value", "usual", "factor"], dtype=float)
    table = table.sort_values("factor", ascending=False, key=lambda each: np.abs(np.log(each)))
    baseline = expected[stratum] / float(np.prod(table["factor"]))
    return Contributions(stratum, expected[stratum], baseline, table)
