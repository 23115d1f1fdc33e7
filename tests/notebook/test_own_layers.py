"""A user's layers, in any projection, land in their place on a map."""

import cartopy.crs as ccrs
import geoviews as gv
import holoviews as hv
import numpy as np
import pytest
from bokeh.models import Plot
from matplotlib.backends.backend_agg import FigureCanvasAgg

import zdsub
from tests.toy import BOUNDS, Toy, toy_events, toy_weather

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")

# Each projection's origin, as its definition gives it, in metres and in degrees.
LAMBERT_93 = 2154, (700_000, 6_600_000), (3.0, 46.5)
UTM_1_NORTH = 32601, (500_000, 0), (183.0, 0.0)


@pytest.fixture(scope="module", params=[LAMBERT_93, UTM_1_NORTH], ids=["Lambert-93", "past 180°"])
def case(request, tmp_path_factory):
    """The toy's maps, moved to where the point is."""
    code, point, (lon, lat) = request.param
    east, north = lon - 2.1, lat - 45.2
    toy = Toy(tmp_path_factory.mktemp("layers"))
    weather = toy_weather(west=east)
    toy.weather = weather.assign_coords(lat=weather.lat + north)
    toy.events = toy_events(toy.weather)
    toy.entry["grid"]["bounds"] = np.add(BOUNDS, [east, north] * 2).round(6).tolist()
    if lon > 180:  # one that straddles the date line
        toy.entry["grid"]["bounds"][0] -= 3.6
    west, south, east, north = toy.entry["grid"]["bounds"]
    shares = (lon - west) / (east - west), (lat - south) / (north - south)
    return (
        zdsub.plot("prediction-maps", toy.write().open()),
        ccrs.epsg(code),
        point,
        (lon, lat),
        shares,
    )


def test_with_matplotlib(case):
    plot, crs, point, _, shares = case
    page = plot.matplotlib()
    axes = page.axes[1]
    axes.scatter(*point, transform=crs, color="#00ff00", s=30, zorder=9)
    canvas = FigureCanvasAgg(page)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    rows, columns = np.nonzero((pixels == [0, 255, 0, 255]).all(axis=2))
    found = columns.mean() + 0.5, rows.mean() + 0.5
    np.testing.assert_allclose(found, axes.transAxes.transform(shares), atol=1.5)


def test_with_geoviews(case):
    plot, crs, point, degrees, _ = case
    own = gv.Points([point], ["easting", "northing"], crs=crs)
    panels = list(hv.render(plot.holoviews() * own, backend="bokeh").select({"type": Plot}))
    assert sorted(panel.title.text for panel in panels) == ["Observed", "Predicted"]
    for panel in panels:
        (data,) = (r.data_source.data for r in panel.renderers if "easting" in r.data_source.data)
        assert (*data["easting"], *data["northing"]) == pytest.approx(degrees, abs=1e-6)
        assert 0 < degrees[0] - panel.x_range.start < panel.x_range.end - panel.x_range.start < 5
        assert panel.frame_width > 100
