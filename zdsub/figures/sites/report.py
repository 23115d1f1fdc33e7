"""The Sites page's part of the report. Each site has a report of its own."""

from zdsub.figures.base import ReportSections
from zdsub.figures.sites.maps import climate_map
from zdsub.figures.sites.selection import SiteSelection
from zdsub.figures.subject import ReportSubject


def report_sections(subject: ReportSubject) -> ReportSections:
    return {
        "Sites": [
            lambda: climate_map(SiteSelection(subject.workspace, subject.dataset), marked=False)
        ]
    }
