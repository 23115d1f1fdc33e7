"""JSON, workbooks, Parquet, archives and GLM."""

import gzip
import io
import json
import struct
import zipfile

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.readers.events.reading import CLEAN, EXPECTED, FORMS, assert_expected, load, utc
from tests.support import real_data
from zdsub.catalog.loader import load_catalog
from zdsub.errors import InputError
from zdsub.readers import unpacking
from zdsub.readers.events import load_events

PLAIN = EXPECTED.assign(time=EXPECTED["time"].astype(str))
RECORDS = PLAIN.to_dict("records")
NESTED = [{"time": r["time"], "location": {"lat": r["lat"], "lng": r["lon"]}} for r in RECORDS]
STATION = {"time": 1, "lat": 50.0, "lon": 8.0}


def features(**members):
    return json.loads((FORMS / "points.geojson").read_text()) | members


def lines(records):
    return "\n".join(map(json.dumps, records))


JSON_FORMS = {
    "array": json.dumps(RECORDS, indent=2),
    "envelope": json.dumps({**STATION, "errors": [], "response": {"strikes": NESTED}}),
    "days": json.dumps({"days": [{"strikes": RECORDS[:5]}, {"strikes": RECORDS[5:]}]}),
    "pages": lines([{"data": RECORDS[:5]}, {"data": RECORDS[5:]}]),
    "stations": lines(record | {"sig": [STATION]} for record in RECORDS),
    "feature lines": lines(features()["features"]),
    "commented": "// export\n" + lines(RECORDS),
    "commented document": "// export\n" + json.dumps(features()),
    **{orient: PLAIN.to_json(orient=orient) for orient in ("columns", "index", "split", "table")},
}


@pytest.mark.parametrize("form", JSON_FORMS)
def test_json(read, form):
    frame, read_report = read(JSON_FORMS[form])
    assert_expected(frame)
    assert (read_report.left_out, read_report.warnings) == ({}, [])


def test_damaged_json(read):
    frame, read_report = read('"lat": 4}\n'.join(["{", lines(RECORDS)]).replace("}", "", 1))
    assert_expected(frame)
    assert "damaged row (line 1)" in read_report.warnings[0]
    with pytest.raises(InputError, match=r"not valid JSON .*line 1"):
        read(json.dumps(RECORDS)[:-30])
    with pytest.raises(InputError, match="nested too deeply"):
        read("[" * 100_000)


def test_geojson_crs_type_and_other_shapes(read):
    shapes = [("Point", "G"), ("Point", "G"), ("Point", "C"), ("LineString", "G")]
    rows = [
        {
            "properties": {"time": "2015-07-14T12:00Z", "type": flag},
            "geometry": {"type": kind, "coordinates": [700000, 6600000]},
            "type": "Feature",
        }
        for kind, flag in shapes
    ]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::2154"}}
    frame, read_report = read(json.dumps(features(features=rows, crs=crs)))
    assert list(frame["lat"]) == pytest.approx([46.5, 46.5])
    assert read_report.left_out == {"cloud discharge": 1, "unreadable position": 1}


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def test_workbook_with_a_title_typed_cells_and_several_sheets(read):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this export"])
    for half in (EXPECTED[:6], EXPECTED[6:]):
        sheet = book.create_sheet()
        for row in (["Strikes"], [], [None, "Date", "Time", "Lat", "Lon"]):
            sheet.append(row)
        for time, lon, lat in half.itertuples(index=False):
            sheet.append([None, time.date(), time.time(), lat, lon])
    frame, read_report = read(saved(book.save))
    assert_expected(frame)
    assert [file.name for file in read_report.files] == ["upload [Sheet1]", "upload [Sheet2]"]
    assert "skipped: Sheet" in read_report.warnings[0]
    sheet["XFD1048576"] = 1
    with pytest.raises(InputError, match="1,048,576 rows and 16,384 columns"):
        read(saved(book.save))


def parquet(**columns):
    return saved(lambda file: pq.write_table(pa.table(columns), file))


def test_parquet(read):
    time, lon, lat = (EXPECTED[name] for name in ("time", "lon", "lat"))
    narrow = {"lon": lon.astype("float32"), "lat": lat.astype("float32")}
    assert_expected(read(parquet(time=time.dt.tz_convert("Asia/Tokyo"), **narrow))[0])
    local = (time.dt.tz_localize(None) + pd.Timedelta(hours=2)).astype("datetime64[ms]")
    assert_expected(read(parquet(time=local, lon=lon, lat=lat), timezone="+02:00")[0])
    place = [{"lon": x, "lat": y, "tags": [1]} for x, y in zip(lon, lat, strict=True)]
    assert_expected(read(parquet(date=time.dt.date, time=time.dt.time, place=place))[0])
    points = [struct.pack("<BIdd", 1, 1, x, y) for x, y in zip(lon, lat, strict=True)]
    assert_expected(read(gzip.compress(parquet(time=time, geometry=points)))[0])


def zipped(files):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return saved(write)


def test_zip_members_are_read_in_place(read, tmp_path):
    files = {"../a": lines(RECORDS[:6]), "b": gzip.compress(PLAIN[6:].to_csv().encode())}
    frame, read_report = read(zipped(files | {"README.txt": "Hello", "__MACOSX/._b": b"\0\5"}))
    assert_expected(frame)
    assert read_report.notes == [
        "upload/README.txt: skipped as documentation.",
        "upload/b: columns not used: 1.",
    ]
    assert not (tmp_path.parent / "a").exists()


def test_limits_on_unpacking(read, monkeypatch):
    monkeypatch.setattr(unpacking, "ALWAYS_ALLOWED_BYTES", 100_000)
    packed = gzip.compress(CLEAN.encode() + b" " * 60_000)
    assert len(read(zipped({"a": packed}))[0]) == 12
    for content in (
        gzip.compress(CLEAN.encode() + b" " * 900_000),
        zipped({"a": b"\n" * 2_000_000}),
        gzip.compress(zipped(dict.fromkeys("abcdef", packed))),
    ):
        with pytest.raises(InputError, match="unpacks to more than"):
            read(content)
    with pytest.raises(InputError, match="nested more than 3"):
        read(gzip.compress(gzip.compress(gzip.compress(packed))))


def test_a_download_cut_short(read):
    for content in (gzip.compress(CLEAN.encode()), zipped({"a": CLEAN}), parquet(a=[1])):
        with pytest.raises(InputError, match=r"^upload: it is damaged or incomplete"):
            read(content[:-20])


def test_real_glm_files_against_netcdf4():
    paths = sorted(real_data("goes-glm").glob("*.nc"))
    frame, read_report = load(paths)
    assert (len(frame), read_report.left_out) == (292 + 269, {"flash of degraded quality": 18})
    assert read_report.warnings == []
    frame, _ = load(paths[0], keep={})
    with netCDF4.Dataset(paths[0]) as file:
        offsets = file["flash_time_offset_of_first_event"]
        times = netCDF4.num2date(offsets[:], offsets.units, only_use_cftime_datetimes=False)
        assert list(frame["time"]) == utc(*times)
        assert np.array_equal(frame["lon"].astype("float32"), file["flash_lon"][:])
        assert np.array_equal(frame["lat"].astype("float32"), file["flash_lat"][:])


def test_glm_offsets_that_are_unsigned_without_saying_so(tmp_path):
    with netCDF4.Dataset(tmp_path / "glm", "w") as file:
        file.createDimension("flashes", 2)
        for name in ("flash_lon", "flash_lat"):
            file.createVariable(name, "f4", "flashes")[:] = [1, 2]
        offsets = file.createVariable("flash_time_offset_of_first_event", "i2", "flashes")
        offsets[:] = np.array([0, 50_000], np.uint16).view(np.int16)
        offsets.setncatts(
            {
                "scale_factor": 0.0004,
                "add_offset": -5.0,
                "units": "seconds since 2018-10-20 12:00:00",
            }
        )
    times = load(tmp_path / "glm")[0]["time"]
    assert list(times) == utc("2018-10-20 11:59:55", "2018-10-20 12:00:15")


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_hdf5_cannot_lead_to_another_file(tmp_path, kind):
    other = str(tmp_path / "other")
    with h5py.File(tmp_path / "upload", "w") as file:
        if kind == "link":
            file["flash_lat"] = h5py.ExternalLink(other, "/")
        elif kind == "storage":
            file.create_dataset("flash_lat", (2,), "f4", external=[(other, 0, 8)])
        else:
            layout = h5py.VirtualLayout((2,), "f4")
            layout[:] = h5py.VirtualSource(other, "lat", (2,))
            file.create_virtual_dataset("flash_lat", layout)
    with pytest.raises(InputError, match="refers to data elsewhere"):
        load(tmp_path / "upload")


def test_real_hail_reports_against_pandas():
    spec = load_catalog(real_data("plains-hail")).dataset("plains-hail").events
    frame, _ = load_events(spec)
    raw = pd.read_csv(spec.path[0])
    times = pd.to_datetime(raw["date"] + " " + raw["time"], utc=True) + pd.Timedelta(hours=6)
    assert list(frame["time"]) == list(times)
    assert np.array_equal(frame[["lon", "lat"]], raw[["slon", "slat"]])
    assert load(spec.path)[0][["lon", "lat"]].equals(frame[["lon", "lat"]])
    assert "`timezone`" in load(spec.path, columns=spec.columns)[1].warnings[0]
