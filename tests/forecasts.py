"""Invented weather in the layouts of real providers, and what a model would know of it."""

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from tests.readers.weather.making import GRID, START, grib, uniform
from zdsub.analysis.new_weather import open_weather, parse_variables
from zdsub.analysis.origin import ModelOrigin
from zdsub.voxels.dataset import open_dataset

IFS, GFS, ICON, ARPEGE, CANADA = 98, 7, 78, 85, 54
CAPE, CIN, HEIGHT = (0, 7, 6), (0, 7, 7), (0, 3, 5)
GROUND = (1, 0)
RAIN = 0.2  # mm an hour


def message(centre, code, value, step, first=GROUND, second=(255, None), since=None, **more):
    """A level is its GRIB code and its number. A total has the step `since` which it runs."""
    keys = {"centre": centre, "tablesVersion": {IFS: 32, ICON: 19, GFS: 2}.get(centre, 15)}
    keys |= {"localTablesVersion": 1, "typeOfGeneratingProcess": 2}
    if since is not None:
        keys |= {"productDefinitionTemplateNumber": 8, "typeOfStatisticalProcessing": 1}
    keys |= zip(("discipline", "parameterCategory", "parameterNumber"), code, strict=True)
    for which, (kind, level) in {"First": first, "Second": second}.items():
        keys[f"typeOf{which}FixedSurface"] = kind
        if level is not None:
            keys[f"scaleFactorOf{which}FixedSurface"] = 0
            keys[f"scaledValueOf{which}FixedSurface"] = level
    steps = str(step) if since is None else f"{since}-{step}"
    return grib(value, **keys, stepRange=steps, **more)


def gfs(step, cin=-150, layers=(25500, 18000, 9000), **more):
    """Elevated instability: CAPE is 10 at the surface, and a tenth of its top in each layer."""
    yield message(GFS, CAPE, 10, step, **more)
    yield message(GFS, CIN, cin * 2, step, **more)
    for top in layers:
        yield message(GFS, CAPE, top / 10, step, (108, top), (108, 0), **more)
        yield message(GFS, CIN, cin, step, (108, top), (108, 0), **more)
    yield message(GFS, HEIGHT, 5800, step, (100, 50000), **more)
    yield message(GFS, HEIGHT, 4000, step, (4, 0), **more)
    yield message(GFS, (0, 1, 3), 30, step, (200, 0), **more)
    if step:
        yield message(GFS, (0, 1, 8), RAIN * step, step, since=0, **more)


def ifs(step, cape=1500, **more):
    yield message(IFS, CAPE, cape, step, (17, None), **more)
    yield message(IFS, (0, 1, 193), RAIN * step / 1000, step, (1, None), since=0, **more)


def icon(step):
    """There is no free convection in the westernmost cells."""
    yield message(ICON, CAPE, 900, step, (192, 0))
    yield message(ICON, CIN, [-999.9, 150, 150, 150], step, (192, 0))


def write_run(folder, messages, steps, name="run", **more):
    """A file for each step."""
    paths = [folder / f"{name}-{step:03}.grib2" for step in steps]
    for path, step in zip(paths, steps, strict=True):
        path.write_bytes(b"".join(messages(step, **more)))
    return paths


def era5(path, hours=range(25), level=None, **units):
    """Each variable is 1 throughout, unless θ′w needs it to be likely."""
    sizes = dict.fromkeys(units, 1.0) | {"t": 270.0, "q": 0.001}
    data = xr.merge(uniform(hours, [sizes[n]] * len(hours), n, units=units[n]) for n in units)
    if level:
        data = data.expand_dims(level=[level], axis=1)
        data["level"].attrs["units"] = "hPa"
    data.drop_attrs(deep=False).assign_attrs(GRIB_centre="ecmf").to_netcdf(path)
    return path


def trained_on(folder, covariates, **entry):
    """All that a saved model would say of these covariates. It needs no fit."""
    events = {"time": [START + np.timedelta64(97, "m")], "lon": GRID.lon[:1], "lat": GRID.lat[:1]}
    pd.DataFrame(events).to_csv(folder / "events.csv", index=False)
    entry |= {"events": {"path": "events.csv", "observed": [["2020-05-31", "2020-06-02"]]}}
    entry |= {"covariates": covariates, "train": [2020]}
    catalog = folder / "data_catalog.yaml"
    catalog.write_text(yaml.safe_dump({"version": 1, "datasets": {"past": entry}}, sort_keys=False))
    return ModelOrigin.of(open_dataset("past", catalog), covariates, "")


def only(origin, *names):
    return origin.model_copy(update={"covariates": {n: origin.covariates[n] for n in names}})


def read(origin, files, variables=""):
    return open_weather(origin, files, parse_variables([variables]))


def values(weather, name, column=1):
    """For each period, in one cell."""
    stored = xr.open_zarr(weather.path)[name].values[..., 0, column].ravel()
    return stored[~np.isnan(stored)].tolist()


def said(weather, code):
    return [warning for warning in weather.warnings if warning.code == code]
