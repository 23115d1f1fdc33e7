"""Fixtures that tests in several folders share: variants of the toy dataset, and settings."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from tests.toy import Toy, toy_events, toy_weather
from zdsub.explore.event_filter import EventFilter


@pytest.fixture(scope="session")
def collinear(tmp_path_factory):
    """The toy with a gap, and with `heat`, which nearly repeats `warmth`."""
    toy = Toy(tmp_path_factory.mktemp("model") / "toy")
    noise = np.random.default_rng(5).normal(0, 1, toy.weather.warmth.shape)
    toy.weather["heat"] = (toy.weather.warmth + noise).assign_attrs(long_name="Heat index")
    toy.weather.cape[:50, 0, 0] = np.nan
    toy.entry["covariates"]["heat"] = {"path": "weather.nc", "variable": "heat"}
    return toy.write()


@pytest.fixture(scope="session")
def gappy(tmp_path_factory):
    """One cell lacks weather for part of each year, and the test year's nights have no event."""
    toy = Toy(tmp_path_factory.mktemp("skill") / "toy")
    toy.weather.cape[100:400, 0, 0] = np.nan
    times = toy.events["time"].dt
    toy.events = toy.events[(times.year == 2013) | (times.hour >= 6)]
    return toy.write()


@pytest.fixture(scope="session")
def pacific(tmp_path_factory):
    """A toy across the date line, unobserved in winter, with a first year that has no weather."""
    toy = Toy(tmp_path_factory.mktemp("exploration") / "toy")
    toy.weather = toy_weather(west=177.8)
    events = toy_events(toy.weather)
    early = events[events["time"] < "2014"].assign(
        time=lambda e: e["time"] - pd.DateOffset(years=1)
    )
    toy.events = pd.concat([early, events], ignore_index=True)
    toy.entry["grid"] = {"bounds": [179.8, 45.0, 180.2, 45.3], "step": 0.1}
    toy.entry["regions"] = {"East": [-180.0, 45.0, -179.8, 45.2]}
    toy.entry["events"]["observed"] = [[f"{y}-06-01", f"{y}-07-31"] for y in (2012, 2013, 2014)]
    return toy.write()


@pytest.fixture(scope="session")
def event_filter(pacific, workspace):
    return EventFilter(workspace, pacific.open())


@pytest.fixture
def few_rows(monkeypatch):
    """Compare two subsamples in place of ten, where their number does not matter."""
    import_module("zdsub.figures.methods")  # which reads all ten as it loads
    monkeypatch.setattr("zdsub.analysis.comparison.SUBSAMPLES", ((1.0, 1), (0.01, 1)))


@pytest.fixture
def own_home(tmp_path, monkeypatch):
    """Uploads and drafts must not show up in other tests."""
    monkeypatch.setenv("ZDSUB_HOME", str(tmp_path / "home"))
    for name in ("ZDSUB_UPLOADS", "ZDSUB_UPLOAD_MB"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path / "home"


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path / "toy")
