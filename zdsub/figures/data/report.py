"""The Data page's part of the report."""

from functools import partial

from zdsub.figures.base import ReportSections
from zdsub.figures.data.description import data_exhibits
from zdsub.figures.subject import ReportSubject


def report_sections(subject: ReportSubject) -> ReportSections:
    return {"Data": [partial(data_exhibits, subject.dataset)]}
