"""Earthmover's copy of ERA5: an Icechunk repository that needs no account.

Its `temporal` groups have chunks of 364 days, one level and 3° × 3°. A chunk can only be fetched
whole, so each file takes all that is wanted from one run of 364 days, a few tiles at a time.
"""

import asyncio
import math
import os
import re
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial
from importlib import metadata
from itertools import chain, islice, product, repeat
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import zarr
from zarr.storage import MemoryStore, StorePath

from zdsub.errors import FetchError, InputError
from zdsub.fetch import service as service_module
from zdsub.fetch.era5.files import (
    COLUMNS,
    CREDIT,
    HOUR,
    LICENCE,
    STEP,
    Block,
    Extract,
    hour_text,
)
from zdsub.fetch.era5.variables import VARIABLES, Variable
from zdsub.fetch.service import Interrupted, Service, client_module
from zdsub.memory import share_free_memory
from zdsub.progress import checkpoint
from zdsub.readers.weather.cf_time import decode_times
from zdsub.text import shorten

_BUCKET, _PREFIX, _REGION = "earthmover-icechunk-era5", "icechunkV2", "us-east-1"
_ROWS = round(180 / STEP) + 1
_AXES = {"latitude": 90 - STEP * np.arange(_ROWS), "longitude": STEP * np.arange(COLUMNS)}
_AT_ONCE = 8  # chunks, since each may take seconds to come
_SILENCES_PER_REPLY = 10  # so that even a reply that trickles ends
_FEWEST_CHUNK_HOURS, _MOST_CHUNK_VALUES = 24 * 28, 20_000_000
_VALID = 0  # in a variable's `status`, which has other codes for hours yet to be written

# What Icechunk's errors say, and what that means.
_LASTING = {
    "repository doesn't exist": "there is no repository at its address.",
    "ref not found": "it has no branch main.",
    "object not found": "a file of its repository is missing.",
    "access ?denied": "the request was refused.",
    "range request not supported": "it ignores requests for a part of a file.",
    "certificate": "its certificate could not be verified.",
}
_PASSING = {
    "body error|streaming error": "its reply was cut short.",
    "error sending request|dispatch failure": "it cannot be reached from this machine.",
}

Result = TypeVar("Result")


def has_icechunk() -> bool:
    """Whether a version that can open the repository is installed."""
    try:
        return int(metadata.version("icechunk").split(".")[0]) >= 2
    except metadata.PackageNotFoundError:
        return False


class Earthmover:
    """One snapshot of the repository."""

    service = Service(
        "Earthmover's copy of ERA5",
        "ZDSUB_ERA5_URL",
        f"s3://{_BUCKET}/{_PREFIX}",
        f"{CREDIT}, from Earthmover",
        LICENCE,
    )

    def __init__(self) -> None:
        if not has_icechunk():
            python = "" if sys.version_info >= (3, 12) else "Python 3.12 or later, and "
            raise FetchError(
                f"{self.service.name} needs {python}Icechunk 2, which comes with "
                'pip install ".[fetch]". Or take ERA5 from the Climate Data Store.'
            )
        client_module("pcodec")
        share_free_memory()
        self._arrays: dict[Variable, zarr.Array] = {}
        self._levels: dict[Variable, tuple[int, ...]] = {}
        self._origins: dict[Variable, np.datetime64] = {}
        self._ends: list[np.datetime64] = []
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Numcodecs codecs are not in the Zarr")
            root = self._ask(self._open)
            found = [
                *self._ask(partial(self._survey, root, "single/temporal", aloft=False)),
                *self._ask(partial(self._survey, root, "pressure/temporal", aloft=True)),
            ]
        if found:
            raise self.service.unexpected(f"{'; '.join(dict.fromkeys(found))}.")
        self.last_hour = min(self._ends)

    def finding(self) -> str:
        return f"it has all {len(VARIABLES)} fields, up to {hour_text(self.last_hour)}."

    def _open(self) -> zarr.Group:
        """Icechunk tries once, since `Service.trying` tries again."""
        icechunk, seconds = client_module("icechunk"), service_module.SILENCE_SECONDS
        milliseconds = round(1000 * seconds)
        if "ICECHUNK_LOG" not in os.environ:
            icechunk.set_logs_filter("off")
        if self.service.url == self.service.usual_url:
            storage = icechunk.s3_storage(
                bucket=_BUCKET,
                prefix=_PREFIX,
                region=_REGION,
                # Otherwise a user's AWS profile may send the requests to another provider.
                endpoint_url=f"https://s3.{_REGION}.amazonaws.com",
                anonymous=True,
                network_stream_timeout_seconds=math.ceil(seconds),
            )
        else:
            limits = dict.fromkeys(("connect_timeout", "read_timeout"), f"{milliseconds}ms")
            limits["timeout"] = f"{_SILENCES_PER_REPLY * milliseconds}ms"
            storage = icechunk.http_storage(self.service.url, limits)
        config = icechunk.RepositoryConfig(
            caching=icechunk.CachingConfig(num_bytes_chunks=0),
            manifest=icechunk.ManifestConfig(icechunk.ManifestPreloadConfig(max_total_refs=0)),
            storage=icechunk.StorageSettings(
                retries=icechunk.StorageRetriesSettings(max_tries=1),
                timeouts=icechunk.StorageTimeoutSettings(
                    connect_timeout_ms=milliseconds,
                    read_timeout_ms=milliseconds,
                    operation_timeout_ms=_SILENCES_PER_REPLY * milliseconds,
                ),
            ),
        )
        session = icechunk.Repository.open(storage, config).readonly_session("main")
        return zarr.open_group(session.store, mode="r", zarr_format=3, use_consolidated=False)

    def _survey(self, root: zarr.Group, path: str, *, aloft: bool) -> list[str]:
        """Notes where a group's variables are. Returns all that differs from what is expected."""
        group: Any = root.get(path)
        if not isinstance(group, zarr.Group):
            return [f"it has no group {path}"]
        variables = [variable for variable in VARIABLES if bool(variable.level) == aloft]
        axes: dict[str, Any] = {name: group.get(name) for name in variables[0].dimensions}
        if absent := [name for name, axis in axes.items() if axis is None]:
            return [f"{path} has no {name}" for name in absent]
        found = [
            f"{name} in {path} does not run from {values[0]:g} to {values[-1]:g} by {STEP}°"
            for name, values in _AXES.items()
            if not np.array_equal(axes[name][:], values)
        ]
        origin = _first_hour(axes["valid_time"])
        if origin is None:
            return [*found, f"valid_time in {path} is not hourly"]
        levels = axes["pressure_level"][:].tolist() if aloft else []
        for variable in variables:
            array: Any = group.get(variable.name)
            if array is None:
                found.append(f"{path} has no {variable.name}")
                continue
            dimensions = tuple(map(str, array.metadata.dimension_names or ()))
            found += variable.differences(dimensions, array.attrs.get("units"))
            if array.shape != tuple(axis.shape[0] for axis in axes.values()):
                found.append(f"{variable.name} has the shape {array.shape}, unlike its axes")
            if array.dtype.kind != "f" or {"scale_factor", "add_offset"} & set(array.attrs):
                found.append(f"{variable.name} is packed")
            if (
                array.chunks[0] < _FEWEST_CHUNK_HOURS
                or math.prod(array.chunks) > _MOST_CHUNK_VALUES
            ):
                found.append(f"{variable.name} has chunks of {array.chunks}, which suit no box")
            if aloft and variable.level not in levels:
                found.append(f"{path} has no level {variable.level}")
                continue
            self._arrays[variable], self._origins[variable] = array, origin
            self._levels[variable] = (levels.index(variable.level),) if aloft else ()
            self._ends.append(origin + _last_written(group, variable, array.shape[0]) * HOUR)
        return found

    def _places(self, extract: Extract) -> np.ndarray:
        """Of its hours, on the time axis."""
        places = (extract.hours - self._origins[extract.variable]) // HOUR
        if places[0] < 0:
            first = hour_text(self._origins[extract.variable])
            raise self.service.unexpected(f"it starts only at {first}.")
        return places

    def divide(self, extract: Extract) -> list[Extract]:
        runs = self._places(extract) // self._arrays[extract.variable].chunks[0]
        parts = np.split(extract.hours, np.flatnonzero(np.diff(runs)) + 1)
        return [replace(extract, hours=hours) for hours in parts]

    def _tiles(self, extract: Extract) -> list[tuple[tuple[int, slice], tuple[int, slice]]]:
        *_, height, width = self._arrays[extract.variable].chunks
        rows, columns = _ROWS // 2 - np.array(extract.box.rows), np.array(extract.box.columns)
        return list(product(_by_chunk(rows, height), _by_chunk(columns % COLUMNS, width)))

    def download_bytes(self, extract: Extract) -> int:
        length, *others = self._arrays[extract.variable].chunks
        written = (self.last_hour - self._origins[extract.variable]) // HOUR + 1
        hours = min(length, written - self._places(extract)[0] // length * length)
        values = len(self._tiles(extract)) * hours * math.prod(others)
        return round(values * extract.variable.packed_bytes)

    def blocks(self, extract: Extract, draft: Path) -> Generator[Block, None, None]:
        array, level = self._arrays[extract.variable], self._levels[extract.variable]
        places = self._places(extract)
        hours = slice(int(places[0]), int(places[-1]) + 1)

        def fetch(rows: tuple[int, slice], columns: tuple[int, slice]) -> Callable[[], Block]:
            fetched = _with_chunk(array, (hours.start, *level, rows[1].start, columns[1].start))
            tile: Any = (hours, *level, rows[1], columns[1])
            return lambda: Block((0, rows[0], columns[0]), fetched[tile][places - hours.start])

        yield from self._answers(partial(fetch, *tile) for tile in self._tiles(extract))

    def _ask(self, action: Callable[[], Result]) -> Result:
        def fetch() -> Callable[[], Result]:
            result = action()
            return lambda: result

        return next(self._answers([fetch]))

    def _answers(self, fetches: Iterable[Callable[[], Callable[[], Result]]]) -> Iterator[Result]:
        """In order, with a few under way at once. One that fails is tried again by itself.

        Each gives the function that decodes what came, so that only one is decoded at a time.
        """
        tries = (chain([_start(fetch)], map(_start, repeat(fetch))) for fetch in fetches)
        under_way = deque(islice(tries, _AT_ONCE))
        while under_way:
            yield self.service.trying(partial(self._await, under_way.popleft()))
            under_way.extend(islice(tries, 1))

    def _await(self, tries: Iterator[Future[Callable[[], Result]]]) -> Result:
        future = next(tries)
        while not wait([future], 0.2).done:
            checkpoint()
        try:
            return future.result()()
        except FetchError:
            raise
        except Exception as error:  # Icechunk, Zarr and the codecs share no class of error
            raise self._explained(error) from None

    def _explained(self, error: Exception) -> FetchError:
        """Icechunk's own text runs to pages, and shows the address."""
        text = str(error).partition("\ncontext:")[0]
        words = re.sub(r"\S+://\S+", "", text).lower()
        if status := re.search(r"status(?: code)?\W+([45]\d\d)\b", words):
            answer = f"it answered {status[1]}."
            if status[1] in ("408", "429") or status[1] >= "500":
                return Interrupted(answer)
            return self.service.unexpected(f"the request was refused: {answer}")
        for pattern, cause in _LASTING.items():
            if re.search(pattern, words):
                return self.service.unexpected(cause)
        if re.search("timed out|timeout occurred|throughput", words):
            return Interrupted(f"it was silent for {service_module.SILENCE_SECONDS:g} s.")
        for pattern, cause in _PASSING.items():
            if re.search(pattern, words):
                return Interrupted(cause)
        return Interrupted(f"its reply could not be read ({shorten(words.strip(), 100)}).")


def _start(action: Callable[[], Result]) -> Future[Result]:
    """On a daemon thread, so that neither Ctrl-C nor the dashboard waits for a silent service."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(action())
        except BaseException as error:  # a panic in Rust is no Exception
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _with_chunk(array: zarr.Array, point: tuple[int, ...]) -> Any:
    """The same array in memory, with only the chunk that holds the point, still compressed."""
    if array.shards:
        return array
    chunk = tuple(place // size for place, size in zip(point, array.chunks, strict=True))
    key = array.metadata.encode_chunk_key(chunk)
    content = asyncio.run((array.store_path / key).get())
    store = MemoryStore({} if content is None else {key: content})
    return zarr.Array(zarr.AsyncArray(array.metadata, StorePath(store)))


def _first_hour(axis: zarr.Array) -> np.datetime64 | None:
    """None unless the two ends are as far apart as an hourly axis of that length has them."""
    units, calendar = (str(axis.attrs.get(key, "")) for key in ("units", "calendar"))
    try:
        ends = decode_times(np.array([axis[0], axis[-1]]), units, calendar).astype("M8[s]")
    except InputError:
        return None
    first = ends[0].astype("M8[h]")
    return first if (ends == [first, first + (axis.shape[0] - 1) * HOUR]).all() else None


def _last_written(group: zarr.Group, variable: Variable, length: int) -> int:
    """The place of the last hour with values, since the time axis may run ahead of them."""
    status = group.get(f"status/{variable.name}")
    if isinstance(status, zarr.Array) and status.shape[:1] == (length,):
        valid = (np.asarray(status[:]) == _VALID).reshape(length, -1).any(axis=1)
        return length - 1 - int(valid[::-1].argmax())
    return length - 1


def _by_chunk(places: np.ndarray, size: int) -> list[tuple[int, slice]]:
    """Each run of places within one chunk: where it starts among them, and its slice."""
    starts = np.flatnonzero(np.diff(places // size, prepend=-1) != 0)
    runs = np.split(places, starts[1:])
    return [
        (int(start), slice(int(run[0]), int(run[-1]) + 1))
        for start, run in zip(starts, runs, strict=True)
    ]
