"""The pages, in the order of the dashboard's menu and of the report.

Each has a module of its name in `app.pages`, and a folder of its name here, whose module `report`
defines `report_sections`.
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
