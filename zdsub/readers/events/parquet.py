"""Parquet, GeoParquet and Feather, in batches."""

import json
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from zdsub.readers.events.column_names import meaning
from zdsub.readers.events.sources import ByteSource
from zdsub.readers.events.table import CHUNK_ROWS, SAMPLE_ROWS, RawTable, RowBatch, text_sample


def open_parquet(source: ByteSource) -> RawTable:
    """Fields of structs become columns with dotted names."""
    with source.open_seekable() as stream:
        file = pq.ParquetFile(stream)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        # Run-length coding packs without bound, so each row counts for at least a byte.
        size = sum(max(group.total_byte_size, group.num_rows) for group in groups)
        source.unpack_limit.claim(object(), size)
        first = next(file.iter_batches(SAMPLE_ROWS), None)
        sample = {} if first is None else text_sample(_columns(first))
        crs = _declared_crs(file.schema_arrow)
    return RawTable("Parquet", sample, partial(_chunks, source), "row", crs=crs)


def _chunks(source: ByteSource, names: list[str]) -> Iterator[RowBatch]:
    with source.open_seekable() as stream:
        file = pq.ParquetFile(stream)
        tops = [
            top
            for top in file.schema_arrow.names
            if any(name == top or name.startswith(f"{top}.") for name in names)
        ]
        yield from _numbered(file.iter_batches(CHUNK_ROWS, columns=tops), names)


def open_feather(source: ByteSource) -> RawTable:
    """Also called the Arrow file format."""
    with closing(_feather_batches(source)) as batches:
        first = next((batch for batch in batches if len(batch)), None)
    if first is None:
        return RawTable("Feather")

    def chunks(names: list[str]) -> Iterator[RowBatch]:
        return _numbered(_feather_batches(source), names)

    sample = text_sample(_columns(first[:SAMPLE_ROWS]))
    return RawTable("Feather", sample, chunks, "row", crs=_declared_crs(first.schema))


def _feather_batches(source: ByteSource) -> Generator[pa.RecordBatch, None, None]:
    with source.open_seekable() as stream:
        file, size = pa.ipc.open_file(stream), 0
        for number in range(file.num_record_batches):
            batch = file.get_batch(number)
            size += max(batch.nbytes, len(batch))
            source.unpack_limit.claim(source.name, size)
            batch.validate(full=True)  # Arrow would trust its offsets, and crash.
            yield batch


def _numbered(batches: Iterable[pa.RecordBatch], names: list[str]) -> Iterator[RowBatch]:
    first = 1
    for batch in batches:
        columns = _columns(batch)
        yield RowBatch({name: columns[name] for name in names}, first + np.arange(len(batch)))
        first += len(batch)


def _columns(batch: pa.RecordBatch) -> dict[str, pa.Array]:
    table = pa.Table.from_batches([batch])
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    columns = {}
    for name, chunks in zip(table.column_names, table.columns, strict=True):
        column = chunks.combine_chunks()
        if isinstance(column, pa.ExtensionArray):
            column = column.storage
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if "binary" in str(column.type):
            if meaning(name) == "point" and not pa.types.is_nested(column.type):
                columns[name] = _as_wkt(column)
        elif pa.types.is_duration(column.type):
            columns[name] = column.cast(pa.duration("ns")).cast(pa.int64()).cast(pa.time64("ns"))
        elif not pa.types.is_nested(column.type):
            columns[name] = column
    return columns


def _as_wkt(column: pa.Array) -> pa.Array:
    import shapely  # Slow to import, and only GeoParquet needs it.

    points = shapely.from_wkb(column.to_numpy(zero_copy_only=False), on_invalid="ignore")
    return pa.array(shapely.to_wkt(points, rounding_precision=-1), pa.string())


def _declared_crs(schema: pa.Schema) -> str | None:
    """GeoParquet's EPSG code. Nothing else is taken, since a full definition can name files."""
    try:
        geo = json.loads(schema.metadata[b"geo"])
        identifier = geo["columns"][geo["primary_column"]]["crs"]["id"]
        return f"EPSG:{int(identifier['code'])}" if identifier["authority"] == "EPSG" else None
    except (KeyError, TypeError, ValueError):
        return None
