"""What a spline for CAPE and the lasso do to test scores on real data."""

import warnings

import pandas as pd

import zdsub
from tests.benchmarks.fit_voxels import real_tables
from tests.benchmarks.harness import Row
from zdsub.model.dataframes import table_blocks
from zdsub.model.extensions.elastic_net import select_penalty
from zdsub.model.options import FitSettings
from zdsub.parallel import LocalParts


def run():
    warnings.simplefilter("ignore", zdsub.ZdsubWarning)
    for name, (covariates, counts, volume, days), test in real_tables():
        names = list(covariates.columns)
        blocks = LocalParts(table_blocks(covariates, counts, volume, pd.Series(days)))
        best = select_penalty(blocks, names, FitSettings()).best
        models = {
            "straight lines": {},
            "spline for CAPE": {"splines": [name for name in names if "cape" in name]},
            "splines for all": {"splines": names},
            f"lasso, penalty {best:g}": {"penalty": best},
        }
        for model, options in models.items():
            fit = zdsub.fit(covariates, counts, volume, **options)
            scores = zdsub.score(test[1], fit.predict(test[0], test[2]))
            yield Row(
                f"{name}: {model}",
                f"AUC {100 * scores.auc:.1f}, PPV {100 * scores.ppv:.1f}, "
                f"WW {100 * scores.ww:.1f}, "
                f"{scores.predicted:,.0f} predicted of {scores.observed:,.0f}, "
                f"{(fit.params[1:] != 0).sum()} terms",
            )
