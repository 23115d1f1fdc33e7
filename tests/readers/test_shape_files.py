import json
import sqlite3
import struct
import zipfile
from contextlib import closing

import numpy as np
import pytest
import shapefile
import shapely
from pyproj import CRS, Transformer
from shapely.geometry import mapping

from tests.districts import write_geojson
from zdsub.errors import InputError
from zdsub.readers import regions, shapes
from zdsub.readers.regions import read_regions
from zdsub.readers.shapes import read_features

LAKE = shapely.box(2, 45, 4, 47) - shapely.box(2.5, 45.5, 3.5, 46.5)
AREAS = {
    "Côte": LAKE | (shapely.box(2.7, 45.7, 3.3, 46.3) - shapely.box(2.9, 45.9, 3.1, 46.1)),
    "Isère": shapely.box(4, 45, 5, 46),
}


def projected(geometry, crs):
    move = Transformer.from_crs(4326, crs, always_xy=True).transform
    return shapely.transform(geometry.segmentize(0.02), lambda xy: np.column_stack(move(*xy.T)))


def write_shapefile(path, areas, crs=4326, encoding="utf-8", page="UTF-8"):
    with shapefile.Writer(path, encoding=encoding) as file:
        file.field("code", "N")
        file.field("NOM", "C")
        for code, (name, area) in enumerate(areas.items()):
            file.record(code, name)
            file.shape(mapping(projected(area, crs))) if area else file.null()
    path.with_suffix(".prj").write_text(CRS(crs).to_wkt("WKT1_ESRI"))
    if page:
        path.with_suffix(".cpg").write_text(page)
    return path


def write_package(path, layers, crs=4326):
    """`layers` gives each one's type of geometry, and its geometries by name."""
    with closing(sqlite3.connect(path)) as database, database:
        run = database.execute
        run("CREATE TABLE gpkg_spatial_ref_sys (srs_id, definition)")
        run("INSERT INTO gpkg_spatial_ref_sys VALUES (?, ?)", (crs, CRS(crs).to_wkt()))
        run(
            "CREATE TABLE gpkg_geometry_columns "
            "(table_name, column_name, geometry_type_name, srs_id)"
        )
        for layer, (kind, geometries) in layers.items():
            run("INSERT INTO gpkg_geometry_columns VALUES (?, 'geom', ?, ?)", (layer, kind, crs))
            run(f"CREATE TABLE {layer} (fid INTEGER PRIMARY KEY, geom, label)")
            for name, geometry in geometries.items():
                wkb = shapely.force_3d(projected(geometry, crs)).wkb
                blob = b"GP\0\1" + struct.pack("<i", crs) + wkb
                run(f"INSERT INTO {layer} VALUES (NULL, ?, ?)", (blob, name))
    return path


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, f"folder/{file.name}")
    return path


def assert_holds(found, areas=AREAS):
    assert list(found.shapes) == list(areas)
    for shape, area in zip(found.shapes.values(), areas.values(), strict=True):
        assert (shape.geometry ^ area).area < 2e-5


def test_the_three_formats_give_the_same_regions_in_any_crs(tmp_path):
    shp = write_shapefile(tmp_path / "a.shp", AREAS, 2154)
    layers = {"towns": ("POINT", {"x": shapely.Point(3, 45)}), "areas": ("MULTIPOLYGON", AREAS)}
    lambert = write_geojson(tmp_path / "b", {n: projected(a, 2154) for n, a in AREAS.items()})
    with pytest.raises(InputError, match=r"^b: its positions are not degrees.*'crs'"):
        read_regions(lambert)
    assert_holds(read_regions(lambert, crs="2154"))
    member = {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::2154"}}}
    lambert.write_text(json.dumps(json.loads(lambert.read_text()) | member), "utf-8-sig")
    for path in (
        shp,
        zipped(tmp_path / "z.zip", list(tmp_path.glob("a.*"))),
        write_package(tmp_path / "c.gpkg", layers, 3857),
        write_geojson(tmp_path / "d.geojson", AREAS),
        lambert,
    ):
        assert_holds(read_regions(path))


@pytest.mark.parametrize(
    ("name", "encoding", "page"),
    [
        ("Isère", "cp1252", ""),
        ("Isère", "utf-8", ""),
        ("Łódź", "iso8859-2", "88592"),
        ("Тверь", "cp1251", "ANSI 1251"),
        ("東京都", "cp932", "SJIS"),
        ("Isère", "utf-8", "hex"),
    ],
)
def test_a_shapefiles_names_are_decoded(tmp_path, name, encoding, page):
    areas = {name: LAKE, "Nowhere": None}
    found = read_regions(write_shapefile(tmp_path / "a.shp", areas, 4326, encoding, page))
    assert (list(found.shapes), found.warnings) == (
        [name],
        ("Left out, with no polygon: 1 feature.",),
    )


def test_a_long_edge_stays_straight_on_its_own_map(tmp_path):
    square = shapely.box(300_000, 6_300_000, 1_000_000, 7_000_000)
    (found,) = read_features(write_geojson(tmp_path / "a", {"a": square}), crs="2154").geometries
    assert projected(found, 2154).hausdorff_distance(square) < 0.5  # metres


def test_points_lines_collections_and_open_rings(tmp_path):
    line = shapely.LineString([(179, 0, 9), (-179, 1, 9)])
    mixed = shapely.GeometryCollection([shapely.Point(0, 0), LAKE])
    path = write_geojson(tmp_path / "a", {"line": line, "none": None, "mixed": mixed})
    found = read_features(path)
    assert (found.attributes["name"].to_dict(), found.left_out) == ({1: "line", 3: "mixed"}, 1)
    assert found.geometries[0].wkt == "LINESTRING (179 0, 181 1)"
    assert_holds(read_regions(path), {"mixed": LAKE})
    path.write_text('{"type": "Polygon", "coordinates": [[[0, 0], [1, 0, 5], [0, 1]]]}')
    found = read_regions(path)
    assert found.shapes["Region 1"].geometry.area == 0.5
    assert found.warnings[0].code == "regions_unnamed"


def test_one_of_several_layers_is_chosen(tmp_path):
    layers = {"new": ("POLYGON", {"Lake": LAKE}), "old": ("GEOMETRY", AREAS)}
    path = write_package(tmp_path / "a.gpkg", layers)
    with pytest.raises(InputError, match=r"several layers: new, old\. Choose one with 'layer'"):
        read_regions(path)
    with pytest.raises(InputError, match="Did you mean 'old'"):
        read_regions(path, layer="olde")
    assert_holds(read_regions(path, layer="old"))


def test_namesakes_in_other_states_stay_apart_and_parts_are_joined(tmp_path):
    names = ["Clay", "Polk", "Ford", "Rice", "Clay", "Polk", "Rice"]
    states = ["KS", "KS", "KS", "KS", "NE", "NE", "NE"]
    rows = [
        ({"ID": at, "AREA": at + 0.5, "NAME": name, "STATE": state}, shapely.box(at, 0, at + 1, 1))
        for at, (name, state) in enumerate(zip(names, states, strict=True))
    ]
    path = write_geojson(tmp_path / "a", rows)
    found = read_regions(path)
    assert (found.named_by, found.warnings) == (("NAME", "STATE"), ())
    assert found.shapes["Clay (NE)"].bounds == (4, 0, 5, 1)
    joined = read_regions(path, ["name"])
    assert joined.shapes["Clay"].geometry.area == 2
    assert "differ in 'STATE': Clay, Polk, Rice" in joined.warnings[0]
    assert "differ in 'STATE': Polk." in joined.warnings_about({"Polk", "Ford"})[0]
    assert joined.warnings_about({"Ford"}) == []
    by_state = read_regions(path, ["STATE"])
    assert_holds(by_state, {"KS": shapely.box(0, 0, 4, 1), "NE": shapely.box(4, 0, 7, 1)})
    assert not by_state.warnings
    with pytest.raises(InputError, match=r"^a: it has no column 'NAM'.* AREA, NAME"):
        read_regions(path, ["NAM"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,lon,lat\na,1,2", "not GeoJSON, a shapefile or a GeoPackage"),
        ('{"type": "FeatureCollection", "features": []}', "no polygons"),
        ('{"type": "Point", "coordinates": [1, 2]}', "no polygons"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [NaN, 1]]]}', "feature 1 cannot"),
        ('{"type": "Polygon", "coordinates": [[0, 0], [1, 0], [0, 1]]}', "feature 1 cannot"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [1, 1], [2, 2]]]}', "enclose no area"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [1, 0]', "not valid JSON"),
        ('{"type": "Topology", "objects": {"a": {"geometries": []}}}', "TopoJSON"),
        ('{"coordinates": ' + "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_what_holds_no_regions_is_refused_with_its_cause(tmp_path, text, cause):
    (path := tmp_path / "a.geojson").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_regions(path)


def test_a_projection_may_not_name_a_file(tmp_path):
    path = write_shapefile(tmp_path / "a.shp", AREAS)
    path.with_suffix(".prj").write_text(f"+proj=longlat +nadgrids={tmp_path / 'shift.gsb'}")
    with pytest.raises(InputError, match="refers to another file"):
        read_regions(path)


@pytest.mark.parametrize(
    ("module", "limit", "value", "cause"),
    [
        (shapes, "MAX_BYTES", 100, "MB, which is the limit"),
        (shapes, "MAX_FEATURES", 1, "more than 1 features"),
        (shapes, "MAX_ATTRIBUTES", 1, "1 values in them"),
        (shapes, "MAX_VERTICES", 20, "more than 20 vertices"),
        (shapes, "MAX_LENGTH_KM", 1000, "more than 1,000 km"),
        (regions, "MAX_REGIONS", 1, "names 2 regions, and the limit is 1"),
    ],
)
def test_each_limit_holds_for_each_format(tmp_path, monkeypatch, module, limit, value, cause):
    monkeypatch.setattr(module, limit, value)
    for path in (
        write_geojson(tmp_path / "a.geojson", AREAS),
        write_shapefile(tmp_path / "b.shp", AREAS),
        write_package(tmp_path / "c.gpkg", {"areas": ("POLYGON", AREAS)}),
    ):
        with pytest.raises(InputError, match=cause):
            read_regions(path)


def test_tangles_are_refused_before_any_repair(tmp_path, monkeypatch):
    monkeypatch.delattr(shapes, "each_in_one_piece")
    scribble = np.random.default_rng(0).random((2_000, 2)) / 100
    angles = np.linspace(0, 2 * np.pi, 20_000)
    star = np.c_[np.cos(angles), np.sin(angles)] * np.tile([1e-2, 1e-5], 10_000)[:, None]
    for ring in (scribble, star):
        with pytest.raises(InputError, match="tangled"):
            read_regions(write_geojson(tmp_path / "a", {"a": shapely.Polygon(ring)}))
