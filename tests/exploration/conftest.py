import pandas as pd
import pytest

from tests.toy import Toy, toy_events, toy_weather
from zdsub.explore.event_filter import EventFilter


@pytest.fixture(scope="package")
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


@pytest.fixture(scope="package")
def event_filter(pacific, workspace):
    return EventFilter(workspace, pacific.open())
