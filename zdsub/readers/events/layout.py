"""Find a text table's separator, header and first row from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction

from zdsub.catalog.events import EventColumns
from zdsub.readers.events.column_names import FEWEST_ROLES, header_score
from zdsub.readers.events.table import SAMPLE_ROWS, unique_names

BLITZORTUNG_LOG = "Blitzortung log"

# A comma comes late since it may be a decimal mark. " " stands for any run of blanks.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MOST_TITLE_LINES = 100
_USUALLY = Fraction(2, 3)  # A field that holds a number in more of the rows is not optional.
_VALUE = re.compile(r"\s*([-+−]?[.,]?\d|(MULTI)?POINT ?[(Z])", re.IGNORECASE)

_CLOCK = "year month day hour minute second nanosecond"
_QUALITY = (
    "sensors degrees_of_freedom ellipse_angle semi_major_axis semi_minor_axis chi_square "
    "rise_time peak_to_zero_time rate_of_rise cloud angle_indicator signal_indicator "
    "timing_indicator"
)
_UALF = f"version {_CLOCK} lat lon peak_current multiplicity {_QUALITY}"
_UALF2 = (
    f"record_type network {_CLOCK} lat lon altitude altitude_uncertainty peak_current vhf_range "
    f"multiplicity cloud_pulses {_QUALITY}"
)
# Blitzortung's logs label their fields. Only the first three are of use.
_LABELLED = re.compile(r"^([\d-]+ [\d:.]+) pos;([^;\s]*);([^;\s]*).*", re.MULTILINE)
_WWLLN = "date time lat lon residual stations"
_WWLLN_ROW = r"\d{4}/\d\d?/\d\d? \d\d?:\d\d?:[\d.]+ \S+ \S+ [\d.]+ \d+( |$)"

# Files without a header: the name, how a row starts, and the fields.
_NETWORKS = (
    ("UALF", r"[01] \d{4}( \d\d?){5} \d{1,9} ", _UALF.split()),
    ("UALF2", r"\d+ \d+ \d{4}( \d\d?){5} \d{1,9} ", _UALF2.split()),
    ("WWLLN", _WWLLN_ROW, _WWLLN.split()),
    ("WWLLN AE", _WWLLN_ROW, f"{_WWLLN} energy energy_uncertainty energy_stations".split()),
)


@dataclass
class TextLayout:
    """Where the rows of a text table are, and how they split."""

    separator: str
    names: list[str]
    skipped: int
    """Lines before the first row, the header included."""
    network: str | None = None
    titles: int = 0
    rows: list[list[str]] = field(default_factory=list)

    @property
    def description(self) -> str:
        return self.network or f"text separated by {_SEPARATORS[self.separator]}"

    @property
    def fewest_fields(self) -> int:
        """Some writers omit empty last fields. A row that lacks any other is damaged."""
        fewest = len(self.names)
        while fewest > 1 and not self.network:
            numbers = sum(
                bool(_VALUE.match(row[fewest - 1])) for row in self.rows if row[fewest - 1 :]
            )
            if numbers > _USUALLY * len(self.rows):
                break
            fewest -= 1
        return fewest


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed fields of one line."""
    if not line:
        return []
    if separator == " ":
        line = " ".join(line.split())
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        fields = line.split(separator)
    return [cell.strip() for cell in fields]


def is_filler(cells: list[str]) -> bool:
    """Whether a row is empty or a comment. #12, #### and #N/A are cells, not comments."""
    return not any(cells) or (
        cells[0].startswith("#") and not re.match(r"#(\d+|#{2,}|[A-Z/0]+[!?A])$", cells[0])
    )


def without_labels(text: str) -> str:
    return _LABELLED.sub(r"\1 \2 \3", text)


def find_layout(lines: list[str], columns: EventColumns) -> TextLayout:
    """The layout that explains `lines` best."""
    if any(map(_LABELLED.match, lines[:_MOST_TITLE_LINES])):
        rows = [without_labels(line).split() for line in lines[:SAMPLE_ROWS]]
        rows = [row for row in rows if not is_filler(row)]
        return TextLayout(" ", _WWLLN.split()[:4], 0, BLITZORTUNG_LOG, rows=rows)
    filled = [at for at, line in enumerate(lines) if line.strip(" \t;,") and line[0] != "#"]
    if len(filled) > _MOST_TITLE_LINES + SAMPLE_ROWS:
        lines = lines[: filled[_MOST_TITLE_LINES + SAMPLE_ROWS]]
    splits = {
        separator: [split_line(line, separator) for line in lines]
        for separator in _SEPARATORS
        if separator == " " or any(separator in line for line in lines)
    }
    layout = _by_header(splits, columns) or _by_shape(splits)
    rows = splits[layout.separator]
    layout.rows = [row for row in rows[layout.skipped :] if not is_filler(row)]
    return layout


def _values(row: list[str]) -> int:
    return sum(bool(_VALUE.match(cell)) for cell in row)


def _width(row: list[str]) -> int:
    return max((position for position, cell in enumerate(row, 1) if cell), default=0)


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(_width(row) for row in rows if not is_filler(row) and _values(row))
    return widths.most_common(1)[0][0] if widths else 0


def _with_header(separator: str, rows: list[list[str]], at: int) -> TextLayout:
    header = list(rows[at])
    if header[0] == "#" and separator == " ":
        header = header[1:]
    elif re.match(r"#\s*[^\W\d]", header[0]):
        header[0] = header[0][1:]
    titles = sum(not is_filler(row) for row in rows[:at])
    return TextLayout(separator, unique_names(header), at + 1, titles=titles)


def _by_header(splits: dict[str, list[list[str]]], columns: EventColumns) -> TextLayout | None:
    """The line that names the most of time, lon and lat, and is as wide as the rows below."""
    found = []
    for rank, (separator, rows) in enumerate(splits.items()):
        for at, row in enumerate(rows):
            # A row of data names nothing, whatever words it holds.
            if len(row) < 2 or _values(row[:3]) > 1 or "{" in row[0]:
                continue
            if (score := header_score(row, columns)) >= FEWEST_ROLES:
                layout = _with_header(separator, rows, at)
                below = _usual_width(rows[at + 1 : at + SAMPLE_ROWS])
                fits = 2 <= below <= len(layout.names)
                # A title or a comment may mention the words too; only a header fits the rows.
                if separator != " " or below == len(layout.names) or not any(rows[at + 1 :]):
                    found.append(((fits, score, not is_filler(row), -rank, -at), layout))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _by_shape(splits: dict[str, list[list[str]]]) -> TextLayout:
    """A table with unfamiliar names, or with none."""
    separator = next((mark for mark, rows in splits.items() if _usual_width(rows) >= 2), " ")
    rows = splits[separator]
    width = _usual_width(rows)
    filled = [at for at, row in enumerate(rows) if not is_filler(row)]
    first = next((at for at in filled if _values(rows[at]) >= 2), len(rows))
    above = [at for at in filled if at < first]
    for network, start, names in _NETWORKS:
        matches = sum(bool(re.match(start, " ".join(rows[at]))) for at in filled)
        if len(names) == width and 2 * matches >= len(filled) - len(above):
            return TextLayout(separator, names, first, network, len(above))
    # With no other, a comment just above the rows is their header if it is exactly as wide.
    is_as_wide = 0 < first < len(rows) and _width(rows[first - 1]) == width
    comment = [first - 1] if is_as_wide and separator != " " else []
    if headers := [at for at in above if _width(rows[at]) >= width] or comment:
        return _with_header(separator, rows, headers[-1] if width else headers[0])
    return TextLayout(separator, unique_names([""] * width), first, titles=len(above))
