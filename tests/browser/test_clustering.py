import pytest
from playwright.sync_api import expect

from tests.browser.plots import read_plot, wait_for_plot
from zdsub.explore.clustering import ClusteringSettings, centred_l, clustering, poisson_test
from zdsub.explore.event_filter import EventFilter

pytestmark = pytest.mark.slow


def test_hail_curves_and_their_envelope_test(visit, workspace, toy_hail):
    tab = visit(dataset="toy-hail", page="clustering", season="summer", period="all")
    expect(tab.card("Inhomogeneous K")).to_contain_text("July, August")
    tab.choose("Bandwidth", "100 km")
    expect(tab.card("Inhomogeneous K")).to_contain_text("bandwidth of 100 km")
    tab.page.get_by_role("button", name="L(r) − r").click()
    wait_for_plot(tab, "July: L")

    event_filter, settings = (
        EventFilter(workspace, toy_hail, "summer"),
        ClusteringSettings((7, 8), 100),
    )
    result = clustering(event_filter, settings)
    july = result.chosen("July 2020")
    assert read_plot(tab, "July: L", "column('value')[0]") == pytest.approx(
        centred_l(july.k, result.k_distances)
    )
    assert tab.table("The patterns analysed")[0]["Area used by J"] == f"{july.above_floor:.0%}"

    tab.choose("Pattern to map and test", "July 2020")
    expect(tab.card("The pattern of")).to_contain_text("July 2020: all day")
    tab.page.get_by_role("button", name="Run the envelope test").click()
    test = poisson_test(event_filter, settings, "July 2020")
    expect(tab.card(f"July 2020 is {test.verdict} (p")).to_contain_text("random subsets")
