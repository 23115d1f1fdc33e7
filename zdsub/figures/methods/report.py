"""The Methods page's part of the report. The study is left to `zdsub study --out`."""

from zdsub.analysis.comparison import Comparison
from zdsub.analysis.model_spec import ModelSpec
from zdsub.figures.base import Exhibit, ReportSections
from zdsub.figures.methods.comparison import comparison_tables, cost_figure
from zdsub.figures.methods.published import method_guide, published_tables
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace


def report_sections(
    workspace: Workspace, dataset: Dataset, model_spec: ModelSpec
) -> ReportSections:
    def compared() -> tuple[Exhibit | str, ...]:
        comparison = Comparison(
            workspace, dataset, model_spec, guided=model_spec.sampling == "guided"
        )
        runs = list(comparison.runs())
        return *comparison_tables(comparison, runs), cost_figure(comparison, runs)

    return {"Methods": [compared, method_guide, published_tables]}
