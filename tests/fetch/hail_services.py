"""Every provider's stand-in, filled with the real hail reports and ERA5."""

from contextlib import contextmanager
from types import SimpleNamespace

import pandas as pd
import pytest

from tests.fetch.era5_samples import HAIL_BOUNDS, hail_era5
from tests.fetch.era5_stand_ins import data_store_stand_in, earthmover_stand_in, write_earthmover
from tests.fetch.lightning_stand_ins import WGLC_FILE, write_tiles, write_wglc
from tests.fetch.small_project import ecmwf_stand_in
from tests.fetch.stand_in import standing_in
from tests.support import real_data
from zdsub.fetch.era5 import usual_source

DAYS = "2020-05-10..2020-05-30,2021-05-10..2021-05-30"
BOX = "-101.3,36.7,-99.7,38.3"
OUTAGE = "2020-05-12"


def hail_reports():
    rows = pd.read_csv(real_data("plains-hail/hail_reports.csv"))
    time = pd.to_datetime(rows["date"] + " " + rows["time"]) + pd.Timedelta(hours=6)
    return pd.DataFrame({"time": time, "lon": rows["slon"], "lat": rows["slat"]})


@contextmanager
def hail_services(folder, days=DAYS, bounds=HAIL_BOUNDS):
    """ERA5 comes from the source that this Python uses. `ecmwf` has no run yet."""
    weather, reports = hail_era5(days, bounds), hail_reports()
    for year in ("2020", "2021"):
        write_tiles(folder / "noaa", reports, year, outage=[OUTAGE])
    write_wglc(folder / "noaa", reports, 2021)
    if usual_source() == "earthmover":
        write_earthmover(folder / "era5", weather)
        source = earthmover_stand_in(folder / "era5")
    else:
        source = data_store_stand_in(folder / "era5", weather)
    with (
        source as era5,
        standing_in(folder / "noaa") as lightning,
        ecmwf_stand_in(folder / "ecmwf") as ecmwf,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("ZDSUB_NLDN_URL", lightning.url)
        patch.setenv("ZDSUB_WGLC_URL", f"{lightning.url}/{WGLC_FILE}")
        yield SimpleNamespace(weather=weather, era5=era5, lightning=lightning, ecmwf=ecmwf)
