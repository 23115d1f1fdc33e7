"""Stand-ins for both sources of ERA5. Each is filled from a Dataset of `era5_samples`."""

import json
import warnings
import zipfile
from contextlib import contextmanager
from urllib.parse import urlparse

import numpy as np
import pytest

from tests.fetch.stand_in import Handler, standing_in
from zdsub.fetch.era5.earthmover import has_icechunk
from zdsub.readers.hdf5 import NETCDF_LOCK

needs_icechunk = pytest.mark.skipif(not has_icechunk(), reason="Icechunk 2 needs Python 3.12")

ORIGIN = np.datetime64("1940-01-01T00")
ALL_LEVELS = [1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 50]
CHUNKS = {"valid_time": 8736, "pressure_level": 1, "latitude": 12, "longitude": 12}
VALID, NOT_YET_POPULATED = 0, 100
FETCHED_LEVELS = {"t": [850], "r": [850, 700], "u": [500], "v": [500]}


def runs(places):
    """Slices of `places` and of the axis, for each stretch of them without a gap."""
    breaks = np.flatnonzero(np.diff(places) != 1) + 1
    return [
        (slice(first, end), slice(places[first], places[end - 1] + 1))
        for first, end in zip([0, *breaks], [*breaks, len(places)], strict=True)
    ]


@contextmanager
def changing(folder):
    """The root group of the repository in `folder`, which is committed afterwards."""
    import icechunk
    import zarr

    icechunk.set_logs_filter("error")
    storage = icechunk.local_filesystem_storage(str(folder))
    session = icechunk.Repository.open_or_create(storage).writable_session("main")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numcodecs codecs are not in the Zarr")
        yield zarr.open_group(session.store, mode="a")
    session.commit("Change the stand-in")


def write_earthmover(folder, weather, unwritten_hours=0):
    """The whole globe since 1940, of which only the chunks under `weather` exist.

    It replaces what the repository had. The time axis runs `unwritten_hours` beyond the values.
    """
    from zarr.codecs.numcodecs import PCodec

    hours = (weather.valid_time.values - ORIGIN) // np.timedelta64(1, "h")
    rows = np.round((90 - weather.latitude.values) * 4).astype(int)
    columns = np.round(weather.longitude.values * 4).astype(int) % 1440
    axes = {
        "valid_time": np.arange(int(hours[-1]) + 1 + unwritten_hours),
        "pressure_level": np.array(ALL_LEVELS, float),
        "latitude": 90 - np.arange(721) / 4,
        "longitude": np.arange(1440) / 4,
    }
    status = np.where(axes["valid_time"] <= hours[-1], VALID, NOT_YET_POPULATED).astype("u1")
    clock = {"units": "hours since 1940-01-01", "calendar": "proleptic_gregorian"}
    with changing(folder) as root:
        for kind, aloft in (("single", False), ("pressure", True)):
            group = root.require_group(kind).create_group("temporal", overwrite=True)
            dims = [name for name in axes if aloft or name != "pressure_level"]
            for dim in dims:
                group.create_array(
                    dim,
                    data=axes[dim],
                    chunks=axes[dim].shape,
                    serializer=PCodec(level=1),
                    compressors=None,
                    dimension_names=[dim],
                    attributes=clock if dim == "valid_time" else {},
                )
            for name, field in weather.items():
                if ("pressure_level" in field.dims) != aloft:
                    continue
                group.create_array(f"status/{name}", data=status, chunks=status.shape)
                array = group.create_array(
                    name,
                    shape=[len(axes[dim]) for dim in dims],
                    chunks=[CHUNKS[dim] for dim in dims],
                    dtype="f4",
                    fill_value=np.nan,
                    serializer=PCodec(level=1),  # Earthmover's 8 is slower, and reads the same
                    compressors=None,
                    dimension_names=dims,
                    attributes=field.attrs,
                )
                for level in FETCHED_LEVELS[name] if aloft else [None]:
                    values = (field.sel(pressure_level=level) if aloft else field).values
                    place = [ALL_LEVELS.index(level)] if aloft else []
                    for own_hours, at_hours in runs(hours):
                        for own_columns, at_columns in runs(columns):
                            at = (at_hours, *place, slice(rows[0], rows[-1] + 1), at_columns)
                            array[at] = values[own_hours, :, own_columns]
    return folder


@contextmanager
def earthmover_stand_in(folder):
    """Serves what `write_earthmover` wrote, and points zdsub and its child processes at it."""
    with standing_in(folder) as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZDSUB_ERA5_URL", server.url)
        yield server


KEY = "00000000-1111-2222-3333-444444444444"
FORM = {
    "reanalysis-era5-single-levels": {
        "convective_available_potential_energy": "cape",
        "convective_precipitation": "cp",
        "total_column_water_vapour": "tcwv",
        "2m_temperature": "t2m",
    },
    "reanalysis-era5-pressure-levels": {
        "temperature": "t",
        "relative_humidity": "r",
        "u_component_of_wind": "u",
        "v_component_of_wind": "v",
    },
}
NETCDF_COST = 6  # of a field


class DataStoreHandler(Handler):
    """The Store's API under /api, and its finished files under /cache."""

    def do_GET(self):
        path = urlparse(self.path).path.lstrip("/")
        if not path.startswith("api/"):
            return super().do_GET()
        server, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server.requests.append((path, None))
        fault = server.fault_for(path)
        if fault == "hang":
            server.closing.wait()
            self.close_connection = True
        elif isinstance(fault, int):
            self.reply(fault, b"")
        else:
            status, answer = self.answer(path.split("/")[1:], json.loads(body or "{}"))
            text = json.dumps(answer).encode()
            self.reply(status, text[::-1] if fault == "garble" else text, cut=fault == "cut")

    do_POST = do_GET

    def answer(self, path, body):
        server, key = self.server, self.headers.get("PRIVATE-TOKEN")
        match path:
            case ["catalogue", "v1", "messages"]:
                return 200, {"messages": [{"content": "News of the Store", "severity": "warning"}]}
            case ["catalogue", "v1", "collections", dataset] if dataset in FORM:
                last = server.weather.valid_time.values[-1].astype("M8[D]")
                interval = [["1940-01-01T00:00:00Z", f"{last}T00:00:00Z"]]
                return 200, {"id": dataset, "extent": {"temporal": {"interval": interval}}}
            case _ if key != KEY:
                return 401, {"title": "Authentication failed", "detail": f"{key} is not valid"}
            case ["profiles", "v1", "account", "verification", "pat"]:
                return 200, {"id": 1, "role": "user"}
            case ["retrieve", "v1", "processes", dataset]:
                return 200, {"id": dataset}
            case ["retrieve", "v1", "processes", dataset, "constraints"]:
                return 200, {
                    "product_type": ["reanalysis", "ensemble_mean"],
                    "variable": [long for long, n in FORM[dataset].items() if n in server.weather],
                    "pressure_level": [f"{p:g}" for p in server.weather.pressure_level.values],
                }
            case ["retrieve", "v1", "processes", dataset, "execution"]:
                return self.submit(dataset, body["inputs"])
            case ["retrieve", "v1", "jobs", job]:
                server.looks[job] += 1
                done = "failed" if server.failure else "successful"
                return 200, {"status": done if server.looks[job] > server.queue else "accepted"}
            case ["retrieve", "v1", "jobs", job, "results"] if server.failure:
                return 400, {"title": "The job has failed", "traceback": server.failure}
            case ["retrieve", "v1", "jobs", job, "results"]:
                size = (server.folder / "cache" / job).stat().st_size
                asset = {"href": f"{server.url}/cache/{job}", "file:size": size}
                return 200, {"asset": {"value": asset}}
        return 404, {"title": "Not found"}

    def submit(self, dataset, request):
        server = self.server
        fields = len(request["variable"]) * len(request["date"]) * len(request["time"])
        if not server.licensed:
            return 403, {"title": "required licences not accepted"}
        if fields * NETCDF_COST > server.cost_limit:
            return 403, {"title": "cost limits exceeded", "detail": "Your request is too large"}
        job = str(len(server.orders))
        server.orders.append(request)
        server.looks[job] = 0
        self.write_result(server.folder / "cache" / job, dataset, request)
        link = {"rel": "monitor", "href": f"{server.url}/api/retrieve/v1/jobs/{job}"}
        return 201, {"jobID": job, "status": "accepted", "links": [link]}

    def write_result(self, path, dataset, request):
        weather, (north, west, south, east) = self.server.weather, request["area"]
        assert request["data_format"] == "netcdf" and -360 <= west < east <= 360
        times = np.array([f"{d}T{t}" for d in request["date"] for t in request["time"]], "M8[ns]")
        result = weather[[FORM[dataset][name] for name in request["variable"]]]
        if "pressure_level" in request:
            [level] = map(float, request["pressure_level"])
            result = result.sel(pressure_level=slice(level, level))
        result = result.assign_coords(longitude=(result.longitude - west) % 360 + west).sel(
            valid_time=np.intersect1d(times, weather.valid_time),
            latitude=slice(north, south),
            longitude=np.arange(west, east + 0.1, 0.25),
        )
        expver = ("valid_time", ["0001"] * result.sizes["valid_time"])
        result = self.server.alter(result.assign_coords(number=0, expver=expver))
        encoding = {name: {"zlib": True, "complevel": 1} for name in result}
        encoding["valid_time"] = {"units": "seconds since 1970-01-01", "dtype": "i8"}
        path.parent.mkdir(exist_ok=True)
        with NETCDF_LOCK:
            result.to_netcdf(path, engine="netcdf4", encoding=encoding)
        if self.server.zipped:
            content = path.read_bytes()
            with NETCDF_LOCK:
                result.drop_vars(list(result)).to_netcdf(path, engine="netcdf4")
            other = path.read_bytes()
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("data_stream-oper_stepType-instant.nc", other)
                archive.writestr("data_stream-oper_stepType-accum.nc", content)


def forget_keys(patch, home):
    """So that no test reads the settings of whoever runs it."""
    for name in ("ECMWF_DATASTORES_KEY", "CDSAPI_KEY"):
        patch.delenv(name, raising=False)
    patch.setenv("ECMWF_DATASTORES_RC_FILE", str(home / ".ecmwfdatastoresrc"))
    patch.setenv("CDSAPI_RC", str(home / ".cdsapirc"))


@contextmanager
def data_store_stand_in(folder, weather):
    """Serves `weather`, and gives zdsub and its child processes the address and a key.

    The server's `orders` are the requests that it took. A test may set the others below.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with standing_in(folder, DataStoreHandler) as server, pytest.MonkeyPatch.context() as patch:
        server.weather, server.orders, server.looks = weather, [], {}
        server.licensed, server.zipped, server.cost_limit = True, False, 60_000
        server.queue = 0  # how often a job is found waiting
        server.failure = ""  # why every job fails
        server.alter = lambda result: result
        forget_keys(patch, folder)
        patch.setenv("ECMWF_DATASTORES_URL", f"{server.url}/api")
        patch.setenv("ECMWF_DATASTORES_KEY", KEY)
        yield server
