"""Event files of any layout as one table of UTC times, longitudes and latitudes.

A file is unpacked (`sources`) and opened by its content as a `Table` (`formats`). Its `columns`
are given roles, and `rows` turns each chunk into events. `load` joins the files.
"""

from zdsub.readers.events.load import Preview, load_events, preview_events, read_events
from zdsub.readers.events.read_report import FileReport, ReadReport

__all__ = ["FileReport", "Preview", "ReadReport", "load_events", "preview_events", "read_events"]
