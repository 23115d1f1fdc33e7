import numpy as np
import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import expect

import zdsub
from tests.browser.plots import on_screen

MAP = "Probability of hail reports"

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::zdsub.errors.ZdsubWarning")]


def percents(tab):
    """The values behind the map's classes, from south to north."""
    found = tab.plots("plot.renderers[0].data_source.data.value?.[0]?.slice?.()")
    found = [each for each in found if each]  # a map that was drawn anew comes after the charts
    return [*found[0].values()] if isinstance(found[0], dict) else found[0]


def as_shown(table, time):
    return pytest.approx(100 * table[table["time"] == time]["probability"].to_numpy(), rel=1e-4)


def test_dropped_weather_becomes_a_probability_map(visit, toy_hail, shared_home, tmp_path):
    """The forecast is two days of May 2021, moved to a year that the dataset does not have."""
    weather = xr.load_dataset(shared_home / "toy-hail" / "weather.nc")
    weather = weather.sel(time=slice("2021-05-26", "2021-05-27"))
    moved = weather.assign_coords(time=weather.time + pd.Timedelta(days=365))
    for name in moved:
        moved[[name]].drop_encoding().to_netcdf(tmp_path / f"{name}.nc")
    model = zdsub.fit_dataset(toy_hail, "spring")
    periods, days = model.predict(toy_hail), model.predict(toy_hail, daily=True)

    tab = visit(dataset="toy-hail", page="outlook", season="summer", period=18)
    tab.page.get_by_label("New weather").set_input_files(sorted(tmp_path.glob("*.nc")))
    expect(tab.card(MAP)).to_contain_text("Thu 26 May 2022, 18–24 UTC")
    tab.comes_to(lambda: percents(tab), as_shown(periods, "2021-05-26 18:00Z"))

    tab.choose("Period of day", "Whole day")
    expect(tab.card(MAP)).to_contain_text("26 May 2022, 00–24 UTC")
    tab.page.get_by_role("button", name="Later").click()
    tab.comes_to(lambda: percents(tab), as_shown(days, "2021-05-27 00:00Z"))
    tab.settle()
    (tmp_path / "day.nc").write_bytes(tab.download(MAP, "NetCDF")[1])
    written = xr.load_dataset(tmp_path / "day.nc").daily_probability
    assert 100 * written.values.ravel() == as_shown(days, "2021-05-27 00:00Z")


def test_click_play_and_share_the_date(visit, toy_hail):
    table = zdsub.fit_dataset(toy_hail, "spring", 18).predict(toy_hail)
    tab = visit(dataset="toy-hail", page="outlook", period=18, date="2021-05-26", height=1300)
    tab.comes_to(lambda: percents(tab), as_shown(table, "2021-05-26 18:00Z"))

    tab.page.mouse.click(*on_screen(tab, "keeps-shape", -100.2, 39.1))
    expect(tab.card("Why")).to_contain_text("100°W, 39°N")
    here = toy_hail.voxels("spring", 18).query("lon == -100 and lat == 39").set_index("time")
    shown = {row["Covariate"][:10]: row["Here"] for row in tab.table("Why")}
    assert shown["Convective"] == f"{np.square(here['cape']['2021-05-26 18:00Z']):,.0f}"

    tab.card("by day").scroll_into_view_if_needed()
    tab.settle()
    tab.page.mouse.click(*on_screen(tab, "Hail reports", 58, 5))
    expect(tab.card(MAP)).to_contain_text("29 May 2021")
    tab.page.get_by_role("button", name="Play").click()
    tab.comes_to(lambda: tab.query()["season"], "summer")
    tab.page.get_by_role("button", name="Pause").click()
    expect(tab.page.get_by_role("button", name="Play")).to_be_visible()
    day = tab.settle().page.get_by_label("Date", exact=True).input_value()
    tab.comes_to(lambda: tab.query()["date"], day)
    tab.go_to("Weather")
    expect(tab.card("Weather and").locator("h2")).to_contain_text(f": {int(day[-2:])} Jun 2021")
