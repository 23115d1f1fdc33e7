"""What a read passes over is said, thresholds keep the right rows, and advice works."""

import io
import json
import shlex
import sqlite3
import zipfile
from contextlib import closing

import pandas as pd
import pytest
import shapefile
import shapely
import xarray as xr
import yaml

from tests.readers.events.reading import load, table
from tests.support import real_data
from zdsub.cli.events import _as_option, event_keys
from zdsub.errors import InputError
from zdsub.notices import Remedy, Setting
from zdsub.pairs import parse_keep
from zdsub.readers.events import preview_events

NOON = "2022-07-14 12:00"


def strokes(name, values, clock="12:00:07"):
    rows = (f"2022-07-14 {clock},{i / 100},45,{value}" for i, value in enumerate(values))
    return table(f"time,lon,lat,{name}", *rows)


def codes(report):
    return [getattr(warning, "code", "") for warning in report.warnings]


def total(frame):
    return frame["count"].sum() if "count" in frame else len(frame)


@pytest.mark.parametrize(
    ("name", "values", "events"),
    [
        ("flash_count", [40, 7], 47),
        ("STRIKECOUNT", [40, 7], 47),
        ("cloudIndicator", [0, 1], 1),
        ("is_intracloud", [1, 0], 1),
    ],
)
def test_names_cut_to_ten_characters(tmp_path, name, values, events):
    with shapefile.Writer(tmp_path / "a") as file:
        file.field("time", "C", 24)
        file.field(name[:10], "N", 9)
        for at, value in enumerate(values):
            file.point(at, 45)
            file.record(NOON, value)
    frame, report = load(tmp_path / "a.shp")
    assert (total(frame), report.warnings) == (events, [])
    assert len(load(tmp_path / "a.shp", keep={name: values[0]})[0]) == 1


@pytest.mark.parametrize(
    "values",
    [["true", "false"], [0] * 250 + [1] * 20, ["云闪", "地闪"] * 2, [1, 2, 2, 1], ["sí", "no"] * 2],
    ids=range(5),
)
def test_a_flag_is_known_by_its_values(read, values):
    frame, report = read(strokes("zzz", values))
    assert (len(frame), codes(report)) == (len(values), ["possible_flag"])
    assert "upload: columns not used: zzz." in report.notes
    assert codes(read(strokes("zzz", values), keep={"lat": ">0"})[1]) == ["possible_flag"]


@pytest.mark.parametrize(
    ("name", "values", "clock"),
    [
        ("injuries", [0] * 199 + [1], "12:00:07"),
        ("injuries", [0, 1] * 110 + [2], "12:00:07"),
        ("polarity", [0, 1], "12:00:07"),
        ("zzz", ["+", "-"] * 2, "12:00:07"),
        ("zzz", [40, 7], "12:00:07"),
        ("zzz", [-40, 7], "12:00"),
        ("zzz", [101, 102, 103], "12:00"),
        ("zzz", [75, 100, 175] * 10, "12:00"),
    ],
    ids=range(8),
)
def test_other_columns_raise_no_doubt(read, name, values, clock):
    assert read(strokes(name, values, clock))[1].warnings == []


def test_counts_on_a_lattice_are_known_by_their_values(read):
    rows = (f"2022-07-14 12:0{i // 9},{i % 3},{i // 3 % 3},{5 + i * 7 % 11}" for i in range(36))
    assert codes(read(table("time,lon,lat,落雷数", *rows))[1]) == ["possible_count"]


@pytest.mark.parametrize(
    "path", ["plains-hail/*.csv", "kansas-storms/*hail*.csv", "kansas-storms/*wind.csv"]
)
def test_real_reports_have_no_flag_and_no_count(path):
    folder, pattern = path.split("/")
    for file in real_data(folder).glob(pattern):
        assert not {"possible_flag", "possible_count"} & set(codes(load(file)[1]))


CURRENTS = ["-150", "−20.5", "0", "2", '"2,5"', "+100", "", "n/a", ">500"]


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("kA=>=100", [5]),
        ("kA>=2", [3, 4, 5]),
        ("kA > 2", [4, 5]),
        ("kA≤0", [0, 1, 2]),
        ("kA=<0", [0, 1]),
        ("kA=-20.5..2", [1, 2, 3]),
        ("kA=<=-100,>=100", [0, 5]),
        ("kA>=0,kA<2.5", [2, 3]),
        ("kA=<0,>0", [0, 1, 3, 4, 5]),
        ("kA=0,>50", [2, 5]),
        ("kA>0,lon<0.05", [3, 4]),
        ("kA=>500", [8]),
    ],
)
def test_thresholds(read, text, kept):
    frame, _ = read(strokes("kA", CURRENTS), keep=parse_keep([text]))
    assert list((100 * frame["lon"]).round()) == kept


def test_a_faulty_threshold_is_explained(read):
    assert "like >=100" in read(strokes("kA", [150]), keep={"kA": ">100 kA"})[1].warnings[0]
    for text in (">=100", "kA!=0"):
        with pytest.raises(InputError, match="Write it like"):
            parse_keep([text])


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


XML = '<?xml version="1.0"?><product/>'


def test_metadata_is_passed_over_but_lost_data_is_not(read, tmp_path):
    def netcdf(*names):
        data = xr.Dataset({name: ("chunks", [2]) for name in names})
        data.to_netcdf(tmp_path / "x.nc", engine="scipy")  # a classic file of a hundred bytes
        return (tmp_path / "x.nc").read_bytes()

    extras = {
        "EOPMetadata.xml": XML,
        "a.nc": netcdf("size"),
        "CHK-TRAIL_1.nc": netcdf("size", "first", "last"),
        "manifest.json": '{"files": 2}',
        "look.png": b"\x89PNG" + bytes(20),
    }
    body = {"body.csv": strokes("kA", [5.5, 6])}
    frame, report = read(zipped(extras | body))
    assert (len(frame), report.warnings) == (2, [])
    assert "and 2 more: skipped as metadata." in report.notes[0]
    assert preview_events(tmp_path / "upload").lon == "lon"
    assert len(read(zipped({"metadata.csv": body["body.csv"]}))[0]) == 2
    with pytest.raises(InputError, match="it is XML, which"):
        read(zipped({"strikes.xml": XML}))
    with pytest.raises(InputError, match=r"day2.csv: .*failed download"):
        read(zipped(body | {"day2.csv": '<?xml version="1.0"?><Error/>'}))


def test_kml_is_named(read):
    with pytest.raises(InputError, match="it is KML, which zdsub does not read"):
        read('<?xml version="1.0"?>\n<kml><Document/></kml>')


@pytest.mark.parametrize(
    "definition", ['LOCAL_CS["Undefined SRS",UNIT["unknown",0]]', 'ENGCRS["Unknown"]', "undefined"]
)
def test_a_geopackage_of_lone_multipoints_in_no_system(tmp_path, definition):
    with closing(sqlite3.connect(tmp_path / "a")) as database, database:
        run = database.execute
        run("CREATE TABLE gpkg_spatial_ref_sys AS SELECT 99999 srs_id, ? definition", [definition])
        run(
            "CREATE TABLE gpkg_geometry_columns AS SELECT 'a' table_name, 'geom' column_name, "
            "'MULTIPOINT' geometry_type_name, 99999 srs_id"
        )
        blob = b"GP\0\1\0\0\0\0" + shapely.MultiPoint([(2.5, 45)]).wkb
        run("CREATE TABLE a AS SELECT ? geom, ? time", [blob, NOON])
    assert load(tmp_path / "a")[0][["lon", "lat"]].to_numpy().tolist() == [[2.5, 45]]


LONE = {"type": "MultiPoint", "coordinates": [[2.5, 45]]}


@pytest.mark.parametrize(
    "content",
    [
        table("time,wkt", f"{NOON},MULTIPOINT (2.5 45)"),
        table("time;wkt", *(f"{NOON};MULTIPOINT ({xy})" for xy in ("(2.5 45)", "1 2,3 4"))),
        json.dumps({"type": "Feature", "properties": {"time": NOON}, "geometry": LONE}),
        table("time,slat,slon,elat,elon", f"{NOON},45,2.5,46,3"),
        table("time,lat,lon,slat,slon", f"{NOON},45,2.5,46,3"),
        table("time,lon,lat", "２０２２-０７-１４ １２：００,２．５,４５"),
        table(*[f'{{"time": "{NOON}", "note": ",}}", "lon": 2.5, "lat": 45,}}'] * 2),
    ],
    ids=range(7),
)
def test_more_ways_to_write_one_event(read, content):
    frame, _ = read(content, duplicates="drop")
    assert frame.to_numpy().tolist() == [[pd.Timestamp(NOON, tz="UTC"), 2.5, 45]]


def said(path, keys):
    try:
        frame, report = load(path, **keys)
    except InputError as error:
        return [error.notice], None
    return report.warnings, total(frame)


def row(header, cells):
    return table(header, f"{NOON}:07,{cells}")


def dated(*times, name="time"):
    return table(f"{name},lon,lat", *(f"{time},2,45" for time in times))


# The code, the file, the keys that are set, what stands for … or a bare key, and the events then.
ADVICE = [
    ("possible_flag", strokes("núvol terra", ["true", "false"]), {}, {}, 1),
    ("possible_flag", strokes("type", [0, 1, 4]), {}, {"type": "4"}, 1),
    ("possible_flag", strokes("zzz", [0, 1]), {"keep": {"lat": ">0"}}, {}, 1),
    ("possible_count", strokes("llamps: #", [40, 7], "12:00"), {}, {}, 47),
    ("possible_multiplicity", strokes("count", [3, 2], "12:00:00.5"), {}, {}, 2),
    ("several_counts", row("time,lon,lat,count,strikes", "2,45,3,4"), {}, {"count": "count"}, 3),
    ("no_position", row("time,gps lon,gps lat", "2,45"), {}, {}, 1),
    ("several_positions", row("time,lon,lat,lng", "2.5,45.5,3"), {}, {}, 1),
    ("one_column_twice", row("time,lon,lat", "2,45"), {"columns": {"lon": "lon", "lat": "lon"}},
     {"columns": {"lat": "lat"}}, 1),
    ("several_times", row("t_a,t_b,lon,lat", f"{NOON},2,45"), {}, {}, 1),
    ("no_time", table("a,lon,lat", "1657800007,2,45"), {}, {}, 1),
    ("no_time_of_day", table("day,lon,lat,z", "2022-07-14,2,45,1201"), {}, {"time": "z"}, 1),
    ("day_or_month_first", dated("03/04/2022 12:01"), {}, {}, 1),
    ("mixed_dates", dated("13/04/2022 12:01", "14/04/2022 12:01", "04/13/2022 12:01"), {}, {}, 2),
    ("other_epoch", dated(1341835207, name="gps_time"), {}, {}, 1),
    ("early_times", dated(711115207), {}, {}, 1),
    ("local_clock", dated(NOON, name="local_time"), {}, {"timezone": "+02:00"}, 1),
    ("skipped_local_times", dated("2022-03-27 02:30", NOON), {"timezone": "Europe/Paris"},
     {"timezone": "+01:00"}, 2),
    ("timezone_against_name", dated(NOON, name="time_utc"), {"timezone": "+02:00"},
     {"timezone": "UTC"}, 1),
    ("faulty_keys", dated(NOON), {"date_format": "%Q"},
     {"date_format": "%Y-%m-%d %H:%M"}, 1),
    ("too_many_time_columns", row("time,lon,lat,a,b,c,d,e", "2,45,1,1,1,1,1"),
     {"columns": {"time": ["time", *"abcde"]}}, {"columns": {"time": "time"}}, 1),
    ("duplicates_kept", dated(NOON, NOON), {}, {}, 1),
    ("assumed_degrees", row("time,x,y", "2,45"), {}, {}, 1),
    ("unusable_rows", dated("14.07.22 12:01"), {}, {}, 1),
    ("unusable_rows", row("time,x,y", "700000,6600000"), {}, {"crs": "EPSG:2154"}, 1),
    ("unusable_rows", strokes("count", [0.5, 1.5]), {}, {}, 2),
    ("unusable_rows", strokes("icloud", [0] * 5 + [7] * 4), {}, {}, 9),
    ("degrees_with_crs", json.dumps({"type": "FeatureCollection", "crs": "EPSG:2154", "features": [
        {"properties": {"time": NOON}, "geometry": LONE}]}), {}, {}, 1),
]  # fmt: skip


def as_written(setting):
    """The keys that its words give, which must be the same in a catalog and as an option."""
    keys = yaml.safe_load(str(setting).strip("`"))
    flag, text = shlex.split(_as_option(setting))
    name = flag.removeprefix("--").replace("-", "_")
    options = {"columns": (), "keep": ()}
    typed = event_keys(**options | {name: (text,) if name in options else text})
    assert json.dumps(typed).translate(dict.fromkeys(b"[]")) == json.dumps(keys).translate(
        dict.fromkeys(b"[]")
    )
    return keys


@pytest.mark.parametrize(("code", "content", "keys", "own", "events"), ADVICE, ids=lambda _: "")
def test_advice_works(tmp_path, code, content, keys, own, events):
    (path := tmp_path / "a").write_text(content, encoding="utf-8")
    (notice,) = (each for each in said(path, keys)[0] if getattr(each, "code", "") == code)
    remedies = [part for part in notice.parts if isinstance(part, Remedy)] or [notice]
    settings = [part for each in remedies for part in each.parts if isinstance(part, Setting)]
    found = []
    for setting in settings:
        if setting.name == "period_hours" or (setting.value is None and setting.name not in own):
            continue
        if setting.value is None:
            change = {setting.name: own[setting.name]}
        else:
            change = as_written(setting)
            if "…" in str(setting):
                blank = json.dumps(next(iter(own.values())))
                change = json.loads(json.dumps(change).replace(json.dumps("…"), blank))
        for key, value in change.items():
            change[key] = keys.get(key, {}) | value if isinstance(value, dict) else value
        notices, kept = said(path, keys | change)
        assert kept and notice not in notices, change
        found.append(kept)
    assert events in found


def test_naming_the_positions_chooses_among_a_files_dimensions(tmp_path):
    lists = {
        f"{name}_{role}": (name, [value] * length)
        for name, length in (("a", 2), ("b", 3))
        for role, value in (("lon", 2.5), ("lat", 45.5), ("time", pd.Timestamp(NOON)))
    }
    xr.Dataset(lists).to_netcdf(path := tmp_path / "a.nc")
    (refusal,), _ = said(path, {})
    assert "`columns" in refusal
    assert said(path, {"columns": {"lon": "b_lon", "lat": "b_lat"}})[1] == 3


def test_a_key_that_is_set_is_not_asked_for(read):
    with pytest.raises(InputError, match="Check that `crs` is theirs"):
        read(row("time,x,y", "700000,6600000"), crs=4326)
    with pytest.raises(InputError, match="Check that `date_format` fits"):
        read(dated("14.07.22 12:01"), date_format="%Y%j")
