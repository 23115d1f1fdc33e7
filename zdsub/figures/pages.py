"""The pages, in the order of the dashboard's menu and of the report.

Each has a module of its name in `app.pages`. Its part of the report is in `zdsub.report.sections`.
"""

PAGES = (
    "prediction",
    "outlook",
    "sites",
    "strikes",
    "clustering",
    "weather",
    "model",
    "methods",
    "data",
)
