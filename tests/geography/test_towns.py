import numpy as np
import pytest

from zdsub.errors import InputError
from zdsub.geography.basemap import find_town, town_labels

FRANCE = (-5.5, 41.0, 10.0, 51.5)


def test_a_town_is_found_however_its_name_is_typed():
    for name in ("Saint-Étienne", "st etienne", "SAINT ETIENNE"):
        assert find_town(name, FRANCE)[1:] == pytest.approx((4.39, 45.43), abs=0.02)
    assert find_town("Paris", (-100, 30, -90, 40))[1] == pytest.approx(-95.56, abs=0.02)
    assert find_town("Apia", (170, -20, 190, -10))[1] == pytest.approx(-171.77, abs=0.02)
    with pytest.raises(InputError, match="Did you mean Toulouse"):
        find_town("Toulose", FRANCE)


@pytest.mark.parametrize("pixels", [300, 3000])
def test_names_keep_clear_of_each_other_at_any_zoom(pixels):
    towns, scale = town_labels(FRANCE), 10.5 / pixels
    shown = towns[towns["scale"] > scale]
    x = shown["lon"].to_numpy() * np.cos(np.radians(46.25)) / scale
    y = shown["lat"].to_numpy() / scale
    assert ((abs(x[:, None] - x) < 70) & (abs(y[:, None] - y) < 14)).sum() == len(shown)
    assert ("Paris" in set(shown["name"]), "Limoges" in set(shown["name"])) == (True, pixels > 300)
    assert town_labels((-40, 30, -35, 35)).empty


def test_a_town_gives_way_to_another_label_until_a_zoom_parts_them():
    towns = town_labels(FRANCE, labelled=((2.6, 48.9),)).set_index("name")
    assert 10.5 / 6000 < towns["scale"]["Paris"] < 10.5 / 600
    assert towns["scale"]["Toulouse"] == town_labels(FRANCE).set_index("name")["scale"]["Toulouse"]
