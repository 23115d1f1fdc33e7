"""Recognising a weather file by its content, and scanning it once for all covariates."""

import threading
from importlib import import_module
from pathlib import Path

from cachetools import TTLCache

from zdsub.errors import InputError
from zdsub.notices import Notice, Remedy, quoted_key
from zdsub.readers.unpacking import ARCHIVE_KINDS, archive_kind, refuse_archive_on_disk
from zdsub.readers.weather.archives import ZARR_MARKERS, unpack_archive
from zdsub.readers.weather.fields import Field, reading

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", _HDF5),
    "geotiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
}
_HEAD_BYTES = 4096
_HDF5_OFFSETS = (512, 1024, 2048)  # A user block of one of these sizes may come first.
# What other programs leave beside the data, and a pattern such as era5/* then matches.
_LITTER = (".idx", ".aux.xml", ".ovr")

# For each scratch folder, and so for each build: the fields of each version of a file.
_scans: TTLCache[Path, dict[tuple, list[Field]]] = TTLCache(4, ttl=3600)
_scans_lock = threading.Lock()


def weather_format(path: Path) -> str | None:
    """The module that reads it, or its kind of archive, going by its content."""
    if path.is_dir():
        return "zarr_store" if any((path / name).is_file() for name in ZARR_MARKERS) else None
    if not path.is_file():
        path.stat()  # Raises if it is absent; a pipe or a device is never opened.
        return None
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if archive := archive_kind(head):
        return archive
    for name, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return name
    if any(head.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        return "netcdf"
    # A bulletin's header may come before the first message.
    start = head.find(b"GRIB")
    return "grib" if start >= 0 and head[start + 7 : start + 8] in (b"\x01", b"\x02") else None


def is_litter(name: str) -> bool:
    """Whether a file of this name is an index or the like, left beside the data."""
    return name.endswith(_LITTER)


def may_hold_weather(path: Path) -> bool:
    """Whether it is in a format of weather files, or is an archive."""
    with reading(path.name):
        return weather_format(path) is not None


def _scan(path: Path, file: str, kind: str, scratch: Path) -> list[Field]:
    with _scans_lock:
        known = _scans.setdefault(scratch, {})
    with reading(file):
        status = path.stat()
        key = (path, status.st_size, status.st_mtime_ns)
        if key not in known:
            known[key] = import_module(f"{__package__}.{kind}").scan(path, file)
    return known[key]


def scan_file(path: Path, scratch: Path) -> list[Field]:
    """The fields of a file, Zarr folder or archive. Nothing is written outside `scratch`."""
    path = path.absolute()
    if is_litter(path.name):
        return []
    with reading(path.name):
        kind = weather_format(path)
        if kind is None:
            raise InputError(
                Notice(
                    "not_weather",
                    "this is not NetCDF, Zarr, GRIB, GeoTIFF or a ZIP of those. If it is not "
                    "weather,",
                    Remedy("narrow ", quoted_key("path"), " to"),
                    " leave it out; if a download failed, fetch it again.",
                )
            )
        members = unpack_archive(path, kind, scratch) if kind in ARCHIVE_KINDS else None
    if members is None:
        return _scan(path, path.name, kind, scratch)
    fields = []
    for name, member in members:
        file = f"{path.name} ({name})" if name else path.name
        kind = weather_format(member)
        refuse_archive_on_disk(file, kind)
        if kind and not is_litter(name):
            fields += _scan(member, file, kind, scratch)
    if not fields:
        raise InputError(f"{path.name} holds no weather in NetCDF, Zarr, GRIB or GeoTIFF.")
    return fields
