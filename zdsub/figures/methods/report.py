"""The Methods page's part of the report. The study is left to `zdsub study --out`."""

from zdsub.analysis.comparison import Comparison
from zdsub.figures.base import Exhibit, ReportSections
from zdsub.figures.methods.comparison import comparison_tables, cost_figure
from zdsub.figures.methods.published import method_guide, published_tables
from zdsub.figures.subject import ReportSubject


def report_sections(subject: ReportSubject) -> ReportSections:
    workspace, dataset, model_spec = subject.fitted

    def compared() -> tuple[Exhibit | str, ...]:
        comparison = Comparison(
            workspace, dataset, model_spec, guided=model_spec.sampling == "guided"
        )
        runs = list(comparison.runs())
        return *comparison_tables(comparison, runs), cost_figure(comparison, runs)

    return {"Methods": [compared, method_guide, published_tables]}
