"""Files laid out as NOAA's tiles and the WGLC are, from a table of events."""

import gzip

import netCDF4
import numpy as np
import pandas as pd

from zdsub.grid import Grid

WGLC_FILE = "wglc_timeseries_30m_daily.nc"


def write_tiles(folder, events, stamp, outage=()):
    """`stamp` is a year or a month. Every day but those of `outage` has a strike in Florida."""
    period = pd.Period(f"{stamp[:4]}-{stamp[4:]}".rstrip("-"))
    days = pd.date_range(period.start_time, period.end_time)
    rows = pd.concat([events, pd.DataFrame({"time": days, "lon": -81.5, "lat": 28.0})])
    rows = rows.assign(time=rows["time"].dt.floor("D")).round({"lon": 1, "lat": 1})
    rows = rows[rows["time"].isin(days.difference(pd.to_datetime(list(outage))))]
    counts = rows.groupby(["time", "lon", "lat"]).size()
    text = "#Stand-in for daily counts of strikes\n#ZDAY,CENTERLON,CENTERLAT,TOTAL_COUNT\n"
    text += counts.to_csv(header=False, date_format="%Y%m%d")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"nldn-tiles-{stamp}.csv.gz"
    path.write_bytes(gzip.compress(text.encode()))
    return path


def write_wglc(folder, events, last_year, units="strokes km-2 d-1", name="density"):
    """Only the chunks that the events' box and years touch are written. The others are missing."""
    world = Grid(-180, -90, 0.5, 0.5, 720, 360)
    days = pd.date_range("2010-01-01", f"{last_year}-12-31")
    folder.mkdir(parents=True, exist_ok=True)
    with netCDF4.Dataset(folder / WGLC_FILE, "w") as file:
        for axis, values, axis_units in (
            ("lon", world.lon, "degrees_east"),
            ("lat", world.lat, "degrees_north"),
            ("time", np.arange(len(days)), "days since 2010-01-01 00:00:00"),
        ):
            file.createDimension(axis, len(values))
            file.createVariable(axis, "f8", axis)[:] = values
            file[axis].units = axis_units
        layout = {"chunksizes": (12, 60, 60), "fill_value": -9999, "zlib": True, "complevel": 1}
        density = file.createVariable(name, "f4", ("time", "lat", "lon"), **layout)
        density.units = units
        rows, columns = np.divmod(world.locate(events["lon"], events["lat"]), 720)
        steps = (events["time"] - days[0]).dt.days.to_numpy()
        span = np.flatnonzero(days.year.isin(events["time"].dt.year))
        for row, column in set(zip(rows // 60 * 60, columns // 60 * 60, strict=True)):
            here = (rows // 60 * 60 == row) & (columns // 60 * 60 == column)
            block = np.zeros((span[-1] + 1 - span[0], 60, 60))
            np.add.at(block, (steps[here] - span[0], rows[here] - row, columns[here] - column), 1)
            block /= world.areas()[row : row + 60, :1]
            density[span[0] : span[-1] + 1, row : row + 60, column : column + 60] = block
    return folder / WGLC_FILE
