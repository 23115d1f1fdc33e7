"""The Data page's part of the report."""

from functools import partial

from zdsub.analysis.model_spec import ModelSpec
from zdsub.figures.base import ReportSections
from zdsub.figures.data.description import data_exhibits
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace


def report_sections(
    workspace: Workspace, dataset: Dataset, model_spec: ModelSpec
) -> ReportSections:
    return {"Data": [partial(data_exhibits, dataset)]}
