"""Lists of sites, however they were saved."""

import gzip
import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from zdsub import site_statistics
from zdsub.errors import InputError
from zdsub.sites.site_list import as_sites, list_keys, parse_site, position_text, read_sites

SITES = pd.DataFrame({"name": ["Sète", "007"], "lon": [3.7, -1.55], "lat": [43.4, 47.25]})
PLAIN = "name,lon,lat\nSète,3.7,43.4\n007,-1.55,47.25\n"
FEATURES = [
    {
        "type": "Feature",
        "properties": {"name": name},
        "geometry": {"type": "Point", "coordinates": xy},
    }
    for name, *xy in SITES.itertuples(index=False)
]
FORMS = {
    "plain": PLAIN.encode(),
    "gzip": gzip.compress(PLAIN.encode()),
    "unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "french excel": "Parcs\r\n\r\nId;Latitude;Longitude;Nom du site\r\n1;43,4;3,7;Sète\r\n"
    "2;47,25;-1,55;007\r\n;;;\r\n".encode("cp1252"),
    "degrees": "farm,lat,long\nSète,43°24'N,3.7°E\n007,47°15'N,1.55°W\n".encode(),
    "geojson": json.dumps({"type": "FeatureCollection", "features": FEATURES}).encode(),
    "parquet": SITES.to_parquet(),
}


def read(tmp_path, content):
    (tmp_path / "sites.csv").write_bytes(content)
    return read_sites(tmp_path / "sites.csv")


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_sites(tmp_path, form):
    assert read(tmp_path, FORMS[form]).to_dict("list") == SITES.to_dict("list")


def test_a_bad_row_keeps_its_place_and_a_nameless_one_gets_its_line(tmp_path):
    sites = read(tmp_path, b"name,lon,lat\nA,1,44\nB,east,45\nC, the farm,2,46\n,3,47\n")
    assert sites["name"].tolist() == ["A", "B", "line 4", "line 5"]
    np.testing.assert_array_equal(sites["lon"], [1, np.nan, np.nan, 3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "lists no site"),
        (b"name,lon,lat\n", "lists no site"),
        (b"name,lon\nA,2\n", "its columns are name, lon"),
        (b"A,2.3,48.8\nB,3.1,45.2\n", "header has name, lon and lat"),
        (b"%PDF-1.7", "Export the sites as CSV"),
    ],
)
def test_a_file_without_sites_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=f"sites.csv: .*{message}"):
        read(tmp_path, content)


def test_pairs_and_frames_are_sites():
    assert as_sites((-1.55, 47.25)).to_numpy().tolist() == [["1.55°W, 47.25°N", -1.55, 47.25]]
    frame = SITES.rename(columns={"lon": "Longitude"}).set_index("name")
    assert as_sites(frame).to_dict("list") == SITES.to_dict("list")
    for bad in ([], [1, 2, 3], {"a": 1}, None, SITES[:0], SITES[["name", "lat"]]):
        with pytest.raises(InputError):
            as_sites(bad)


@pytest.mark.parametrize(
    "text",
    [
        "-1.55,47.25",
        "-1,55; 47,25",
        "-1,55 47,25",
        "(−1.55, 47.25)",
        position_text(-1.55, 47.25),
        "47.25°N, 1.55°W",
        "47.25° N 1.55° W",
        "47.25n,1.55w",
        "47,25 N, 1,55 W",
        "47.25N1.55W",
        "N 47.25 W 1.55",
        "W1.55 N47.25",
        "47.25°N,\xa0–1.55°",
        "47.25, 1.55W",
        "47°15'00.0\"N 1°33'00.0\"W",
        "47° 15′ 0″ N, 1° 33′ 0″ W",
        "N47° 15.000' W001° 33.000'",
        "47 15 00 N 1 33 00 W",
        "47:15N / 1:33W",
    ],
)
def test_typed_coordinates(text):
    assert parse_site(text) == pytest.approx((-1.55, 47.25))


def test_the_south_and_the_zero_meridian_are_read():
    assert parse_site("33.9°S, 18.4°E") == (18.4, -33.9)
    assert parse_site("51.5°N, 0°") == (0, 51.5)
    assert parse_site(".5,1e-05") == (0.5, 1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "Paris",
        "2,35,48,85",
        "2,35,48",
        "48N,2N",
        "2E 48W",
        "-48S,2E",
        "nan,4",
        "",
        "47°61'N 1°E",
        "48N",
    ],
)
def test_doubtful_coordinates_are_refused(text):
    with pytest.raises(InputError, match="not a longitude and a latitude"):
        parse_site(text)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("case_id,t_state,p_name,t_hh,xlong,ylat\n1,XX,Alder,80,7.25,48.5", "Alder"),
        ("Name;Laengengrad;Breitengrad\nMast;7,25;48,5", "Mast"),
        ("lon,lat,hub_height\n7.25,48.5,80.5", "line 2"),
        ("site_elevation,lon,lat,power\n310,7.25,48.5,2000", "line 2"),
        ("nr,lon,lat\n12,7.25,48.5", "12"),
    ],
)
def test_other_headers(tmp_path, content, name):
    assert read(tmp_path, content.encode()).to_numpy().tolist() == [[name, 7.25, 48.5]]


# Lambert-93 has its false origin at 3° E, 46.5° N.
ORIGIN = {"type": "Point", "coordinates": [700000, 6600000]}
LINE = {"type": "LineString", "coordinates": [[699999, 6600000], [700001, 6600000]]}


@pytest.mark.parametrize(
    "content",
    [
        "KREIS;OSTWERT;NORDWERT\nNord;700000;6600000",
        "name,wkt\nNord,POINT (700000 6600000)",
        'name,wkt\nNord,"LINESTRING (699999 6600000, 700001 6600000)"',
        *(
            json.dumps({"type": "FeatureCollection", "features": [FEATURES[0] | {"geometry": g}]})
            for g in (ORIGIN, LINE)
        ),
    ],
    ids=range(5),
)
def test_projected_lists_ask_for_their_crs(tmp_path, content):
    with pytest.raises(InputError, match="give their `crs`"):
        read(tmp_path, content.encode())
    sites = read_sites(tmp_path / "sites.csv", keys=list_keys(None, 2154))
    assert sites[["lon", "lat"]].to_numpy() == pytest.approx(np.array([[3, 46.5]]), abs=1e-4)
    with pytest.raises(InputError, match="Check that `crs` is theirs"):
        read_sites(tmp_path / "sites.csv", keys=list_keys(None, 4326))


def test_keys_for_one_list_do_not_spoil_another():
    sites = as_sites(SITES, list_keys({"lon": "ost", "lat": "nord"}, 2154))
    assert sites.to_dict("list") == SITES.to_dict("list")
    assert len(sites.attrs["warnings"]) == 3
    assert as_sites((700000, 6600000), list_keys(None, 2154))["lon"][0] == pytest.approx(3)
    with pytest.raises(InputError, match="Did you mean 'height'"):
        list_keys({"hight": "h"}, None)


@pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")
def test_the_advice_works_in_the_command_and_in_python(toy, zdsub_command, tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "farm,gps_lon,gps_lat,Nabenhöhe\nA,2.1,45.1,80", "utf-8"
    )
    command = ["sites", *toy.write().arguments, "--sites", path]
    for status in (2, 0):
        advice = zdsub_command(*command, status=status).stderr
        command += shlex.split(re.search(r"(--columns .*)\.$", advice, re.MULTILINE)[1])
    (printed,) = json.loads(zdsub_command(*command, "--json").stdout)["sites"]
    columns = {"lon": "gps_lon", "lat": 3, "height": "Nabenhöhe"}
    for site in (printed, site_statistics(toy.open(), path, columns=columns).iloc[0]):
        assert [site[key] for key in ("name", "lon", "lat", "height_m")] == ["A", 2.1, 45.1, 80]
