"""The Outlook page's part of the report."""

from zdsub.analysis.notable_days import choose_day
from zdsub.analysis.outlook import Outlook
from zdsub.analysis.prediction import predict
from zdsub.analysis.saved_model import StratifiedModel
from zdsub.figures.base import Exhibit, ReportSections
from zdsub.figures.outlook.daily_totals import totals_around, totals_figure
from zdsub.figures.outlook.outlook_map import outlook_map
from zdsub.figures.outlook.selection import OutlookSelection
from zdsub.figures.outlook.verification import verification_exhibits
from zdsub.figures.subject import ReportSubject


def report_sections(subject: ReportSubject) -> ReportSections:
    workspace, dataset, model_spec = subject.fitted

    def stormiest_day() -> tuple[Exhibit, ...]:
        model = StratifiedModel.of(predict(workspace, dataset, model_spec))
        outlook, period = Outlook.of(workspace, model, dataset), model_spec.period
        selection = OutlookSelection(outlook, period, subject.region)
        day = choose_day(outlook, period, None)
        totals = totals_figure(selection, totals_around(selection, day), day)
        return outlook_map(selection, outlook.fields(day, period)), totals

    return {
        "Outlook": [stormiest_day, lambda: verification_exhibits(workspace, dataset, model_spec)]
    }
