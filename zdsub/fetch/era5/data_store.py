"""The Climate Data Store, which cuts ERA5 to the box itself, but needs a key and has a queue.

A request is for one variable on one level, over up to about a year. That is within the Store's
limit for NetCDF, and takes fewer turns in the queue than all the variables month by month would.
"""

import os
import re
import shutil
import time
import warnings
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import netCDF4
import numpy as np

from zdsub.errors import FetchError, InputError
from zdsub.fetch.era5.files import (
    CHUNK_HOURS,
    CREDIT,
    HOUR,
    LICENCE,
    Block,
    Extract,
    hour_text,
)
from zdsub.fetch.era5.variables import VARIABLES, Variable
from zdsub.fetch.service import Absent, Interrupted, Service, client_module, pause
from zdsub.progress import report_progress
from zdsub.readers.hdf5 import NETCDF_LOCK, refuse_other_files
from zdsub.readers.weather.cf_time import decode_times
from zdsub.text import shorten

QUEUE_SECONDS: float = 3 * 3600  # for one request
POLL_SECONDS: float = 20  # at most, between two looks at the queue

_SITE = "https://cds.climate.copernicus.eu"
# The key, the address, the variable that names their file, and that file: the client's own
# settings, and then those of cdsapi.
_SETTINGS = (
    (
        "ECMWF_DATASTORES_KEY",
        "ECMWF_DATASTORES_URL",
        "ECMWF_DATASTORES_RC_FILE",
        ".ecmwfdatastoresrc",
    ),
    ("CDSAPI_KEY", "CDSAPI_URL", "CDSAPI_RC", ".cdsapirc"),
)
_MOST_DAYS, _MOST_VALUES = 400, 250_000_000  # in a request
_MOST_BYTES_PER_VALUE, _HEADER_BYTES = 16, 10_000_000  # A reply beyond these is not what was asked.

Result = TypeVar("Result")


class _TooLarge(FetchError):
    """The request is over the Store's limit."""


class DataStore:
    """The Store, with the user's key."""

    service = Service(
        "The Climate Data Store", "ECMWF_DATASTORES_URL", f"{_SITE}/api", CREDIT, LICENCE
    )

    def __init__(self) -> None:
        datastores = client_module("ecmwf.datastores")
        url, self._key, self._key_place = _account(self.service)
        with warnings.catch_warnings(action="ignore"):  # if it cannot get the Store's news
            self._client = datastores.Client(
                url=url,
                key=self._key,
                session=self.service.session,
                maximum_tries=1,  # `Service.trying` tries again
                log_callback=lambda *_, **__: None,
            )
        self._ask(self._client.check_authentication)
        self.last_hour = min(map(self._last_hour_of, {_dataset(each) for each in VARIABLES}))

    def _last_hour_of(self, dataset: str) -> np.datetime64:
        """The day that its catalogue gives as the last is still being filled."""
        day = self._ask(lambda: self._client.get_collection(dataset).end_datetime.date())
        return np.datetime64(day) - HOUR

    def finding(self) -> str:
        """The Store shows no array without a turn in its queue, so its form is checked instead."""
        found = []
        for dataset in dict.fromkeys(map(_dataset, VARIABLES)):
            offered = self._ask(partial(self._client.apply_constraints, dataset, {}))
            for variable in (each for each in VARIABLES if _dataset(each) == dataset):
                found += [
                    f"{dataset} has no {key} {value}"
                    for key, [value] in _choices(variable).items()
                    if value not in offered.get(key, ())
                ]
        if found:
            raise self.service.unexpected(f"{'; '.join(dict.fromkeys(found))}.")
        return (
            f"it accepts the key, and offers all {len(VARIABLES)} fields up to "
            f"{hour_text(self.last_hour)}."
        )

    def divide(self, extract: Extract) -> list[Extract]:
        dates = _dates(extract)
        most = max(min(_MOST_DAYS, _MOST_VALUES // (24 * extract.box.points)), 1)
        starts = [part[0] for part in np.array_split(dates, -(-len(dates) // most))]
        return _split(extract, starts[1:])

    def download_bytes(self, extract: Extract) -> int:
        return extract.disk_bytes * 24 * len(_dates(extract)) // len(extract.hours)

    def blocks(self, extract: Extract, draft: Path) -> Generator[Block, None, None]:
        """Replies lie beside the draft, under names that are cleared if the run is killed."""
        reply, member = draft.with_suffix(".reply"), draft.with_suffix(".member")
        parts, done = [extract], 0
        try:
            while parts:
                part = parts.pop(0)
                try:
                    results = self._order(part, done / len(extract.hours))
                except _TooLarge:
                    if len(dates := _dates(part)) == 1:
                        raise
                    parts[:0] = _split(part, [dates[len(dates) // 2]])
                    continue
                self._ask(partial(self._download, results, reply, part))
                yield from self._read(reply, member, part, done)
                done += len(part.hours)
        finally:
            reply.unlink(missing_ok=True)
            member.unlink(missing_ok=True)

    def _order(self, extract: Extract, share_done: float) -> Any:
        """Joins the queue, and waits for the results."""
        north, south = extract.box.latitudes[[0, -1]].tolist()
        west, east = extract.box.longitudes[[0, -1]].tolist()
        request = _choices(extract.variable) | {
            "date": _dates(extract).astype(str).tolist(),
            "time": [f"{hour:02d}:00" for hour in range(24)],
            "area": [north, west, south, east],
            "data_format": "netcdf",
            "download_format": "unarchived",
        }
        job = self._ask(partial(self._client.submit, _dataset(extract.variable), request))
        began = time.monotonic()
        while not self._ask(lambda: job.results_ready):
            waited = time.monotonic() - began
            if waited >= QUEUE_SECONDS:
                raise FetchError(
                    f"{self.service.name} has kept a request in its queue for "
                    f"{QUEUE_SECONDS / 3600:g} h. What has arrived is kept, so try again later."
                )
            report_progress("Waiting in the Climate Data Store's queue", share_done, 1)
            pause(min(1 + waited / 4, POLL_SECONDS))
        return self._ask(job.get_results)

    def _download(self, results: Any, reply: Path, extract: Extract) -> None:
        """Not by the client, whose download cannot be abandoned."""
        most = _most_bytes(extract)
        with reply.open("wb") as file:
            for chunk in self.service.chunks(results.location):
                file.write(chunk)
                self._refuse_oversize(file.tell(), most)
            if file.tell() != results.content_length:
                raise Interrupted("its reply was cut short.")

    def _refuse_oversize(self, size: int, most: int) -> None:
        if size > most:
            raise self.service.unexpected("its reply is far larger than what was asked for.")

    def _read(self, reply: Path, member: Path, extract: Extract, done: int) -> Iterator[Block]:
        name = extract.variable.name
        for path in self._unpacked(reply, member, extract):
            file = self._reading(partial(_open, path))
            try:
                if name not in file.variables:
                    continue
                places = self._reading(partial(self._places, file, extract))
                for first in range(0, len(places), CHUNK_HOURS):
                    read = partial(_values, file[name], places[first : first + CHUNK_HOURS])
                    yield Block((done + first, 0, 0), self._reading(read))
                return
            finally:
                with NETCDF_LOCK:
                    file.close()
        raise self.service.unexpected(f"its reply has no {name}.")

    def _unpacked(self, reply: Path, member: Path, extract: Extract) -> Iterator[Path]:
        """The Store sends a ZIP whenever it has made several files, whatever was asked."""
        if not zipfile.is_zipfile(reply):
            yield reply
            return
        try:
            with zipfile.ZipFile(reply) as archive:
                for entry in (each for each in archive.infolist() if each.filename.endswith(".nc")):
                    self._refuse_oversize(entry.file_size, _most_bytes(extract))
                    with archive.open(entry) as packed, member.open("wb") as file:
                        shutil.copyfileobj(packed, file)
                    yield member
        except (zipfile.BadZipFile, zlib.error):
            raise self.service.unexpected("its ZIP file is damaged.") from None

    def _reading(self, action: Callable[[], Result]) -> Result:
        try:
            with NETCDF_LOCK:
                return action()
        except (OSError, RuntimeError, IndexError, InputError):
            raise self.service.unexpected("its reply is not a NetCDF file of ERA5.") from None

    def _places(self, file: netCDF4.Dataset, extract: Extract) -> np.ndarray:
        """Where the wanted hours are in a reply. Raises unless it is what was asked for."""
        variable, box, array = extract.variable, extract.box, file[extract.variable.name]
        if found := variable.differences(array.dimensions, getattr(array, "units", None)):
            raise self.service.unexpected(f"{'; '.join(found)}.")
        axes = {"latitude": box.latitudes, "longitude": box.longitudes}
        for name, wanted in (axes | {"pressure_level": np.array([variable.level])}).items():
            if name in array.dimensions:
                given = np.asarray(file[name][:])
                if name == "longitude":
                    given, wanted = given % 360, wanted % 360
                if given.shape != wanted.shape or not np.allclose(given, wanted, 0, 1e-4):
                    found.append(f"{name} is not what was asked for")
        clock = file["valid_time"]
        units, calendar = getattr(clock, "units", ""), getattr(clock, "calendar", "")
        times = decode_times(np.asarray(clock[:]), units, calendar).astype("M8[s]")
        if (times[1:] <= times[:-1]).any():
            found.append("its times are out of order")
        if len(absent := extract.hours[~np.isin(extract.hours.astype("M8[s]"), times)]):
            found.append(f"{variable.label} lacks {hour_text(absent[0])}")
        if found:
            raise self.service.unexpected(f"{'; '.join(found)}.")
        return np.searchsorted(times, extract.hours.astype("M8[s]"))

    def _ask(self, action: Callable[[], Result]) -> Result:
        requests, processing = map(client_module, ("requests", "ecmwf.datastores.processing"))

        def once() -> Result:
            try:
                return action()
            except requests.HTTPError as error:
                if error.response.status_code in (400, 401, 403, 422):
                    raise self._refusal(error.response.status_code, str(error)) from None
                raise
            except processing.ProcessingFailedError as error:
                raise self._refusal(400, f"\n{error}") from None
            except (processing.LinkError, AssertionError, AttributeError, LookupError, ValueError):
                raise self.service.unexpected("its reply is not as documented.") from None

        try:
            return self.service.trying(once)
        except Absent:
            raise self.service.unexpected("it answered 404 (Not Found).") from None

    def _refusal(self, status: int, text: str) -> FetchError:
        """The first line of the client's text has the address, and the others the Store's words."""
        reason = shorten(" ".join(text.partition("\n")[2].replace(self._key, "…").split()), 300)
        if re.search("licen[cs]e|terms|policies", reason, re.IGNORECASE):
            return FetchError(
                f"{self.service.name} needs you to accept ERA5's licence. Log in at {_SITE}, and "
                "accept it at the foot of the download forms of ERA5's hourly single levels and "
                "pressure levels."
            )
        if re.search("cost limit|too large", reason, re.IGNORECASE):
            return _TooLarge(f"{self.service.name} finds even one day too large. Shrink the box.")
        if status == 401:
            return FetchError(
                f"{self.service.name} rejected the key in {self._key_place}. Copy it again from "
                f"{_SITE}/profile."
            )
        return FetchError(f"{self.service.name} did not fill a request: {reason or status}")


def _account(service: Service) -> tuple[str, str, str]:
    """The address, the key, and where the key is. A key goes to the address that is set with it."""
    for key_variable, url_variable, file_variable, file_name in _SETTINGS:
        path = Path(os.environ.get(file_variable) or f"~/{file_name}").expanduser()
        try:
            text = path.read_text("utf-8-sig", errors="replace") if path.exists() else ""
        except OSError as error:
            raise FetchError(f"Cannot read '{path}': {error.strerror}.") from None
        in_file = dict(re.findall(r"^\s*(url|key)[ \t]*:[ \t]*(\S+)", text, re.MULTILINE))
        in_variable = os.environ.get(key_variable, "").strip()
        if key := in_variable or in_file.get("key"):
            place = key_variable if in_variable else f"'{path}'"
            if not re.fullmatch(r"[!-9;-~]+", key):  # Keys from before 2024 had a colon.
                raise FetchError(
                    f"The key in {place} is not one that the Climate Data Store takes today. "
                    f"Copy yours from {_SITE}/profile."
                )
            url = os.environ.get(url_variable, "").strip() or in_file.get("url") or service.url
            return url.rstrip("/"), key, place
    raise FetchError(
        f"{service.name} needs a key, which is free. Make an account at {_SITE}, and copy the two "
        f"lines that {_SITE}/how-to-api shows into ~/.cdsapirc. With Python 3.12, Earthmover's "
        "copy of ERA5 needs no account."
    )


def _dataset(variable: Variable) -> str:
    return f"reanalysis-era5-{'pressure' if variable.level else 'single'}-levels"


def _choices(variable: Variable) -> dict[str, Any]:
    level = {"pressure_level": [str(variable.level)]} if variable.level else {}
    return {"product_type": ["reanalysis"], "variable": [variable.request], **level}


def _dates(extract: Extract) -> np.ndarray:
    return np.unique(extract.hours.astype("M8[D]"))


def _most_bytes(extract: Extract) -> int:
    return _MOST_BYTES_PER_VALUE * 24 * len(_dates(extract)) * extract.box.points + _HEADER_BYTES


def _split(extract: Extract, dates: list[np.datetime64]) -> list[Extract]:
    """At the start of each of the dates."""
    places = np.searchsorted(extract.hours, np.array(dates, "M8[h]"))
    return [replace(extract, hours=hours) for hours in np.split(extract.hours, places)]


def _open(path: Path) -> netCDF4.Dataset:
    with path.open("rb") as stream:
        refuse_other_files(stream)
    return netCDF4.Dataset(path)


def _values(array: netCDF4.Variable, places: np.ndarray) -> np.ndarray:
    values = array[places[0] : places[-1] + 1][places - places[0]]
    return np.ma.filled(values.astype("f4"), np.nan).reshape(len(places), *array.shape[-2:])
