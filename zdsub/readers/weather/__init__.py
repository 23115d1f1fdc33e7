"""Weather files as covariates on a dataset's grid and periods.

Each format's scanner turns a file into `Field`s, from metadata alone. `variable_choice` picks those
of a covariate, `timeline` says which of their records make a period, `regrid` moves them onto the
grid, and `source` puts these together. A format's library is imported when a file needs it.
"""

from zdsub.readers.weather.describe import VariableInfo, describe_files
from zdsub.readers.weather.source import CovariateSource, open_covariate

__all__ = ["CovariateSource", "VariableInfo", "describe_files", "open_covariate"]
