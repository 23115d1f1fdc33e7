"""CSV and its relatives, block by block. Arrow splits the regular lines and Python the rest."""

import csv
import re
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from zdsub.catalog.events import EventColumns
from zdsub.errors import InputError
from zdsub.readers.events.column_names import FEWEST_ROLES, header_score
from zdsub.readers.events.layout import (
    BLITZORTUNG_LOG,
    TextLayout,
    find_layout,
    is_filler,
    split_line,
    without_labels,
)
from zdsub.readers.events.sources import ByteSource
from zdsub.readers.events.table import SAMPLE_ROWS, RawTable, RowBatch, as_mask
from zdsub.text import counted, shorten

BLOCK_CHARACTERS = 1 << 22
MAX_LINE_CHARACTERS = 1_000_000
_MOST_LINES_IN_A_CELL = 100

# A line's position in its block, and its fields: None if it cannot be split.
_Row = tuple[int, list[str] | None]


def open_delimited(source: ByteSource, columns: EventColumns) -> RawTable:
    """A text table, with a header or in a network's fixed layout."""
    lines = source.head_text.split("\n")
    layout = find_layout(lines, columns)
    has_header = header_score(layout.names, columns) >= FEWEST_ROLES
    has_text = bool(layout.titles or layout.names)
    if not layout.rows and (not source.is_all_head or (has_text and not has_header)):
        noun, key_column = source.subject
        raise InputError(
            f"no table of {noun}s was found in it; it starts "
            f"'{shorten(source.head_text.strip())}'. Give a file with a {key_column}, a longitude "
            "and a latitude on each line."
        )
    table = RawTable(
        layout.description,
        {
            name: [row[at] if at < len(row) else "" for row in layout.rows[:SAMPLE_ROWS]]
            for at, name in enumerate(layout.names)
        },
        partial(_chunks, source, layout),
        always_utc=layout.network is not None,
        title="\n".join(lines[: max(layout.skipped - 1, 0)]),
    )
    if layout.titles:
        table.notes.append(f"{counted(layout.titles, 'line')} above the table skipped as a title.")
    return table


def read_blocks(source: ByteSource, skipped: int = 0) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, each with the number of its first line."""
    with source.open_text() as stream:

        def rest_of_line() -> str:
            line = stream.readline(MAX_LINE_CHARACTERS)
            if len(line) == MAX_LINE_CHARACTERS:
                raise InputError(
                    f"a line is longer than {MAX_LINE_CHARACTERS:,} characters. Give a file with "
                    f"one {source.subject.noun} on each line."
                )
            return line

        for _ in range(skipped):
            rest_of_line()
        first = skipped + 1
        while block := stream.read(BLOCK_CHARACTERS):
            block += rest_of_line()
            # Do not stop inside a quoted cell.
            if '"' in block and block.count('"') % 2:
                for _ in range(_MOST_LINES_IN_A_CELL):
                    block += (line := rest_of_line())
                    if line.count('"') % 2:
                        break
            yield first, block.rstrip("\x1a").removesuffix("\n") + "\n"
            first += block.count("\n")


def _chunks(source: ByteSource, layout: TextLayout, names: list[str]) -> Iterator[RowBatch]:
    fewest, width = layout.fewest_fields, len(layout.names)
    positions = [layout.names.index(name) for name in names]
    for first, block in read_blocks(source, layout.skipped):
        if layout.network == BLITZORTUNG_LOG:
            block = without_labels(block)
        if layout.separator == " ":
            block = _single_spaces(block)
        arrays, lines, others = _split_block(block, layout, names)
        mended, broken = [], []
        for line, cells in others:
            if cells is not None and is_filler(cells):
                continue
            if cells is None or len(cells) < fewest or any(cells[width:]):
                broken.append(first + line)
            else:
                mended.append((line, cells + [""] * (width - len(cells))))
        if mended:
            lines = np.concatenate([lines, [line for line, _ in mended]])
            order = np.argsort(lines)
            lines = lines[order]
            arrays = [
                pa.concat_arrays([array, pa.array([cells[at] for _, cells in mended])]).take(order)
                for array, at in zip(arrays, positions, strict=True)
            ]
        yield RowBatch(dict(zip(names, arrays, strict=True)), first + lines, broken)


def _single_spaces(block: str) -> str:
    block = block.replace("\t", " ")
    while "  " in block:
        block = block.replace("  ", " ")
    return block.replace("\n ", "\n").replace(" \n", "\n").lstrip(" ")


def _split_block(
    block: str, layout: TextLayout, names: list[str]
) -> tuple[list[pa.Array], np.ndarray, list[_Row]]:
    """The regular rows' columns and lines, and the other rows."""
    irregular: list[int] = []

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        irregular.append(row.number - 1)
        return "skip"

    content, n_lines = block.encode(), block.count("\n")
    table = arrow_csv.read_csv(
        pa.BufferReader(content),
        arrow_csv.ReadOptions(
            use_threads=False, block_size=len(content) + 1, column_names=layout.names
        ),
        arrow_csv.ParseOptions(
            delimiter=layout.separator, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        arrow_csv.ConvertOptions(
            check_utf8=False, column_types=dict.fromkeys(names, pa.string()), include_columns=names
        ),
    )
    spaced_quotes = '"' in block and f'{layout.separator} "' in block
    if table.num_rows + len(irregular) != n_lines or spaced_quotes:
        nothing = [pa.array([], pa.string())] * len(names)
        return nothing, np.empty(0, np.int64), list(_quoted_rows(block, layout.separator))
    lines = np.delete(np.arange(n_lines), irregular)
    arrays = [column.combine_chunks() for column in table.columns]
    # Empty rows and comments can have the right number of fields too.
    doubtful = as_mask(pc.equal(pc.utf8_trim_whitespace(arrays[0]), ""))
    if "#" in block:
        starts = np.frombuffer(b"\n" + content, np.uint8)
        doubtful = doubtful | (starts[np.flatnonzero(starts == ord("\n"))[lines] + 1] == ord("#"))
    if doubtful.any():
        irregular += lines[doubtful].tolist()
        arrays, lines = [array.filter(~doubtful) for array in arrays], lines[~doubtful]
    texts = block.split("\n") if irregular else []
    return (
        arrays,
        lines,
        [(line, split_line(texts[line], layout.separator)) for line in irregular if texts[line]],
    )


def _quoted_rows(block: str, separator: str) -> Iterator[_Row]:
    """Rows whose cells may span lines. A stray quote costs its own line, not those after it."""
    lines = re.findall(r".*\n", block)
    at = 0
    while at < len(lines):
        if '"' not in lines[at]:
            yield at, [cell.strip() for cell in lines[at].split(separator)]
            at += 1
            continue
        reader = csv.reader(
            lines[at : at + _MOST_LINES_IN_A_CELL],
            delimiter=separator,
            skipinitialspace=True,
            strict=True,
        )
        try:
            yield at, [cell.strip() for cell in next(reader)]
            at += reader.line_num
        except csv.Error:
            yield at, None if lines[at].count('"') % 2 else split_line(lines[at], separator)
            at += 1
