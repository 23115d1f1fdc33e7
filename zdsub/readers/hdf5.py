"""Opening NetCDF and HDF5 files safely: one thread at a time, and following no link out."""

import threading
from typing import IO, Any

from zdsub.errors import InputError

NETCDF_LOCK = threading.RLock()
"""Hold it to open, read, write or close any NetCDF or HDF5 file."""


def refuse_other_files(stream: IO[bytes]) -> None:
    """Call it before NetCDF opens an HDF5 file."""
    import h5py

    def outside(name: bytes, link: Any) -> str | None:
        if link.type != h5py.h5l.TYPE_HARD:
            return "a link"
        item = h5py.h5o.open(root.id, name)
        if isinstance(item, h5py.h5g.GroupID) and h5py.h5o.get_info(item).rc > 1:
            return "a link"  # It may close a loop, which NetCDF would never leave.
        if isinstance(item, h5py.h5d.DatasetID):
            storage = item.get_create_plist()
            if storage.get_layout() == h5py.h5d.VIRTUAL:
                return "a virtual dataset"
            if storage.get_external_count():
                return "external storage"
        return None

    with NETCDF_LOCK, h5py.File(stream, "r") as root:
        try:
            kind = root.id.links.visit(outside, info=True)
        except (KeyError, SystemError) as error:  # How h5py reports a damaged object.
            raise OSError(error) from error
    if kind:
        raise InputError(
            f"it refers to data elsewhere through {kind}, which zdsub never follows. "
            "Save it as one self-contained file."
        )
