"""A model fitted and applied in one step, as most tests want it."""

from zdsub.analysis.model import fit_model


def predict(workspace, dataset, model_spec):
    return fit_model(workspace, dataset, model_spec).on_test_days()
