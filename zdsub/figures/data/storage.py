"""The datasets of a server, and what they take on disk."""

from collections.abc import Iterable

import pandas as pd

from zdsub.figures.base import Table
from zdsub.text import sentence_case
from zdsub.uploads.storage import Storage


def storage_table(datasets: Iterable[Storage]) -> Table:
    rows = [
        (
            each.name,
            sentence_case(each.source),
            sentence_case(each.state),
            each.store_bytes / 1e6 or None,
            each.upload_bytes / 1e6 or None,
        )
        for each in datasets
    ]
    sizes = ("Store (MB)", "Uploaded files (MB)")
    return Table(
        name="datasets",
        title="Datasets on this server",
        caption="A store can be built again from its files. Uploaded files may be the only copy.",
        footer="zdsub",
        rows=pd.DataFrame(rows, columns=["Dataset", "Source", "State", *sizes]),
        formats=dict.fromkeys(sizes, ",.2f"),
    )
