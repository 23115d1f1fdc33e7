"""Zarr folders, in formats 2 and 3, as xarray writes them.

They are opened with zarr itself. xarray (2026.9) opens every array of a group in order to read one,
which took at least 3 times as long, and it refuses a whole store if one array names no dimensions.
"""

import base64
import json
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import LocalStore

from zdsub.errors import InputError
from zdsub.readers.weather.arrays import Array
from zdsub.readers.weather.cf import find_fields
from zdsub.readers.weather.fields import Field

# Codecs that only turn bytes into numbers or text. Others, such as pickle, can run code.
_CODECS = frozenset(
    {"blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd", "zfpy", "pcodec"}
    | {"bytes", "transpose", "sharding_indexed", "shuffle", "delta", "packbits", "astype"}
    | {"bitround", "quantize", "fixedscaleoffset", "vlen-utf8", "vlen-bytes"}
    | {"adler32", "crc32", "crc32c", "fletcher32", "jenkins_lookup3"}
)


def _codec_names(metadata: Mapping[str, Any]) -> Iterator[str]:
    for key in ("compressor", "filters", "codecs", "index_codecs"):
        entries = metadata.get(key) or []
        for codec in entries if isinstance(entries, list) else [entries]:
            yield from (codec[word] for word in ("id", "name") if word in codec)
            yield from _codec_names(codec.get("configuration", {}))


def _refuse_other_files_and_code(folder: Path) -> None:
    for path in folder.rglob("*"):
        if path.is_symlink():
            raise InputError(
                f"its member {path.relative_to(folder)} is a link, which zdsub never follows. "
                "Copy the store with its real files."
            )
        if path.name in ("zarr.json", ".zarray"):
            for codec in _codec_names(json.loads(path.read_bytes())):
                if codec.removeprefix("numcodecs.") not in _CODECS:
                    raise InputError(
                        f"it uses the codec '{codec}', which zdsub does not run. "
                        "Save it with a usual compressor, such as zstd."
                    )


def _array(name: str, stored: Any) -> Array:
    attrs = dict(stored.attrs)
    if stored.metadata.zarr_format == 2:
        dims = attrs.get("_ARRAY_DIMENSIONS")
        if stored.fill_value is not None and stored.dtype.kind in "iuf":
            attrs["_FillValue"] = stored.fill_value
    else:
        dims = stored.metadata.dimension_names
        if isinstance(attrs.get("_FillValue"), str) and stored.dtype.kind == "f":
            (attrs["_FillValue"],) = struct.unpack("<d", base64.b64decode(attrs["_FillValue"]))
    dims = dims or [f"{name}_{axis}" for axis in range(stored.ndim)]
    chunks = stored.shards or stored.chunks
    return Array(name, tuple(dims), stored.shape, stored.dtype, attrs, stored, chunks)


def _open(path: Path, group: str) -> zarr.Group:
    # A consolidated copy of the metadata could differ from the files that were checked.
    store = LocalStore(path, read_only=True)
    return zarr.open_group(store, mode="r", path=group, use_consolidated=False)


@contextmanager
def open_array(path: Path, group: str, name: str) -> Iterator[Array]:
    yield _array(name, _open(path, group)[name])


def scan(path: Path, file: str) -> list[Field]:
    _refuse_other_files_and_code(path)
    fields, groups = [], [""]
    while groups:
        group = _open(path, groups.pop())
        members = sorted(group.members(), key=lambda member: member[0])
        arrays = {
            name: _array(name, item) for name, item in members if isinstance(item, zarr.Array)
        }
        groups += [item.path for _, item in members if isinstance(item, zarr.Group)]
        fields += find_fields(arrays, dict(group.attrs), file, (open_array, path, group.path))
    return fields
