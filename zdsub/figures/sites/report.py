"""The Sites page's part of the report. Each site has a report of its own."""

from zdsub.analysis.model_spec import ModelSpec
from zdsub.figures.base import ReportSections
from zdsub.figures.sites.maps import climate_map
from zdsub.figures.sites.selection import SiteSelection
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace


def report_sections(
    workspace: Workspace, dataset: Dataset, _model_spec: ModelSpec
) -> ReportSections:
    return {"Sites": [lambda: climate_map(SiteSelection(workspace, dataset), marked=False)]}
