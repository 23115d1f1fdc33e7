"""For `panel serve --setup`: a fit of 100 bags starts over until it is abandoned.

A job that merely takes long would race the visitors, and could end by itself before the check asks
whether closing its page stopped it.
"""

from zdsub.analysis import fitting
from zdsub.model.fit import fit_blocks


def fit_for_ever(blocks, names, settings, earlier):
    while settings.bags == 100:
        fit_blocks(blocks, names, settings)
    return fit_blocks(blocks, names, settings, earlier)


fitting.fit_blocks = fit_for_ever
