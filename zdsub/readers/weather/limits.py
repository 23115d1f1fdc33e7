"""Sizes past which a weather file is refused, before anything of that size is allocated."""

from zdsub.errors import InputError

MAX_FIELD_POINTS = 50_000_000
"""Points of a field that can only be decoded whole: a GRIB message, or 2-D coordinates."""

MAX_WINDOW_POINTS = 4_000_000_000
"""Points of one field that lie under the grid. They are read in strips."""

MAX_AXIS_POINTS = 5_000_000
MAX_RECORDS = 20_000_000
"""Times × levels, over all the variables of a file."""

MAX_CHUNK_BYTES = 2_000_000_000
MAX_MESSAGE_FIELDS = 100

BATCH_VALUES = 8_000_000
"""Not a limit: about how many values are read at once."""


def check_size(what: str, size: int, limit: int) -> None:
    """Refuse `size` things, described by `what` in the plural, if they pass `limit`."""
    if size > limit:
        raise InputError(
            f"it has {size:,} {what}, and the limit is {limit:,}. "
            "Cut it to your region and years, or save it in smaller pieces."
        )
