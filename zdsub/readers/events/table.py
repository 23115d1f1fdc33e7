"""What every format is turned into: named columns, a sample, and chunks of rows."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zdsub.catalog.events import EventColumns
from zdsub.catalog.yaml_document import flow_yaml
from zdsub.notices import Remedy, Setting

SAMPLE_ROWS = 200
CHUNK_ROWS = 250_000
# Numbers and times as East Asian keyboards type them.
_FULL_WIDTH = "^[ -~\\x{ff0b}-\\x{ff1a}\\x{3000}]+$"
GRIDDED = Remedy(
    "Gridded lightning goes in the catalog as ",
    Setting("events", {"path": "…", "variable": "NAME"}, "`events: {path: …, variable: NAME}`"),
    ", which `zdsub init` drafts, and weather goes under ",
    Setting("covariates"),
    ".",
)


def columns_setting(**roles: str | list[str]) -> Setting:
    """Such as `columns: {lon: …, lat: …}`, for messages."""
    return mapping_setting("columns", roles)


def mapping_setting(key: str, value: Mapping[str, Any]) -> Setting:
    """Written as the catalog reads it, with … for what the user must fill in."""
    written = flow_yaml(value).replace('"…"', "…")
    return Setting(key, dict(value), f"`{key}: {written}`")


def date_format_setting(date_format: str) -> Setting:
    return Setting("date_format", date_format, f"`date_format: '{date_format}'`")


@dataclass
class RowBatch:
    """Some rows. `places` numbers them as the user sees them, from 1."""

    columns: dict[str, pa.Array]
    places: np.ndarray
    broken: Sequence[int] = ()
    """Places of further rows, which could not be split into the columns."""


@dataclass
class RawTable:
    """An opened file. `chunks(names)` reads those columns from the start, each time anew."""

    layout: str
    sample: dict[str, list[str]] = field(default_factory=dict)
    chunks: Callable[[list[str]], Iterator[RowBatch]] = lambda names: iter(())
    place_word: str = "line"
    known: EventColumns = field(default_factory=EventColumns)
    """The columns that the layout itself fixes."""
    always_utc: bool = False
    crs: str | None = None
    sheet: str | None = None
    title: str = ""
    """Any text above the header."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def unique_names(header: Iterable[str]) -> list[str]:
    """Trimmed names; a blank one becomes its position, and a second "lat" becomes "lat (2)"."""
    uses: Counter[str] = Counter()
    names: dict[str, None] = {}
    for position, cell in enumerate(header, 1):
        name = stem = " ".join(cell.replace("\ufeff", "").split()) or str(position)
        while name in names:
            uses[stem] += 1
            name = f"{stem} ({uses[stem] + 1})"
        names[name] = None
    return list(names)


def as_text(column: pa.Array) -> pa.Array:
    """Any column as trimmed text, with "" for what is missing."""
    texts = pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")
    if pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
        return texts
    is_wide = pc.match_substring_regex(texts, _FULL_WIDTH)
    return pc.if_else(is_wide, pc.utf8_normalize(texts, "NFKC"), texts)


def as_mask(flags: pa.Array) -> np.ndarray:
    """Arrow's booleans as NumPy's."""
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def text_sample(columns: dict[str, pa.Array]) -> dict[str, list[str]]:
    """The first rows of typed columns."""
    return {name: as_text(column[:SAMPLE_ROWS]).to_pylist() for name, column in columns.items()}
