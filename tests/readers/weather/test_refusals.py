"""Damaged files, oversized files, and files that point at other files."""

import gzip
import json
import stat
import zipfile

import h5py
import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.readers.weather.making import GRID, expected, grib, source, weather
from tests.readers.weather.test_formats import write_tiff
from zdsub.errors import InputError


def refused(folder, path, message):
    with pytest.raises(InputError, match=message):
        source(folder, path=path)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4", "GRIB"])
def test_an_interrupted_download(tmp_path, kind):
    path = tmp_path / "file"
    if kind == "GRIB":
        path.write_bytes(grib(1) + grib(2, step=1))
    else:
        weather().to_netcdf(path, format=kind)
    source(tmp_path, path="file")
    path.write_bytes(path.read_bytes()[:-8])
    refused(tmp_path, "file", r"file.*[fF]etch it again")


@pytest.mark.parametrize("content", [b"", b"<html>Your request is queued</html>"])
def test_something_else_under_a_weather_name(tmp_path, content):
    (tmp_path / "era5.nc").write_bytes(content)
    refused(tmp_path, "era5.nc", "era5.nc: this is not NetCDF")


@pytest.mark.parametrize("kind", ["a link", "external storage", "a virtual dataset", "loop"])
def test_hdf5_cannot_reach_into_another_file(tmp_path, kind):
    other = str(tmp_path / "other")
    weather().to_netcdf(other)
    with h5py.File(tmp_path / "upload", "w") as root:
        group = root.create_group("deep")
        if kind == "a link":
            group["x"] = h5py.ExternalLink(other, "/x")
        elif kind == "external storage":
            group.create_dataset("x", (4,), "u1", external=[(other, 0, 4)])
        elif kind == "loop":
            group["again"] = group
        else:
            layout = h5py.VirtualLayout((12, 3, 4), "f8")
            layout[:] = h5py.VirtualSource(other, "x", (12, 3, 4))
            group.create_virtual_dataset("x", layout)
    refused(tmp_path, "upload", "elsewhere through " + kind.replace("loop", "a link"))


def test_gdal_reads_neither_vrt_nor_sidecars(tmp_path):
    write_tiff(tmp_path / "a.tif", expected(0)[0, ::-1], "EPSG:4326", -2, 47, 1)
    (tmp_path / "a.tif.aux.xml").write_text(
        "<PAMDataset><GeoTransform>50,1,0,10,0,-1</GeoTransform>"
        '<PAMRasterBand band="1"><Scale>2</Scale></PAMRasterBand></PAMDataset>'
    )
    assert_allclose(source(tmp_path, path="a.tif*").read_static(GRID), expected(0)[0])
    (tmp_path / "b.tif").write_text(
        '<VRTDataset rasterXSize="4" rasterYSize="3"><VRTRasterBand band="1"><SimpleSource>'
        f"<SourceFilename>{tmp_path / 'a.tif'}</SourceFilename>"
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )
    refused(tmp_path, "b.tif", "this is not NetCDF")


def test_a_projection_cannot_name_a_file(tmp_path):
    data = weather(name="v", grid_mapping="crs").rename(lon="x", lat="y")
    projection = f"+proj=merc +nadgrids={tmp_path / 'other'}"
    data.assign(crs=((), 0, {"crs_wkt": projection})).to_netcdf(tmp_path / "upload")
    refused(tmp_path, "upload", "projection refers to another file")


@pytest.mark.parametrize("name", ["../../out", "..\\out", "{folder}/out", "link"])
def test_zip_members_stay_inside(tmp_path, name):
    member = zipfile.ZipInfo(name.format(folder=tmp_path))
    if name == "link":
        member.external_attr = (stat.S_IFLNK | 0o777) << 16
    with zipfile.ZipFile(tmp_path / "upload", "w") as archive:
        archive.writestr(member, str(tmp_path / "other"))
    refused(tmp_path, "upload", "a link, or a path that leaves")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["scratch", "upload"]


def test_zarr_follows_no_link_and_unpickles_nothing(tmp_path):
    weather().to_zarr(tmp_path / "store", zarr_format=2, consolidated=False)
    metadata = tmp_path / "store/x/.zarray"
    metadata.write_text(
        json.dumps(json.loads(metadata.read_text()) | {"filters": [{"id": "pickle"}]})
    )
    refused(tmp_path, "store", "codec 'pickle'")
    metadata.rename(tmp_path / "other")
    metadata.symlink_to(tmp_path / "other")
    refused(tmp_path, "store", "is a link")


def test_unpacked_size_is_limited_and_nothing_is_left_behind(tmp_path, monkeypatch):
    monkeypatch.setenv("ZDSUB_MAX_UNPACKED_GB", "0.001")
    with zipfile.ZipFile(tmp_path / "zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in "ab":
            archive.writestr(name, bytes(600_000))
    (tmp_path / "gzip").write_bytes(gzip.compress(bytes(1_200_000)))
    for path in ("zip", "gzip"):
        refused(tmp_path, path, "limit of 0.001 GB.*ZDSUB_MAX_UNPACKED_GB")
    assert not list((tmp_path / "scratch").iterdir())


@pytest.mark.parametrize("sizes", [(10**9, 2, 2), (1, 2, 10**10)])
def test_a_small_file_that_declares_a_huge_field(tmp_path, sizes):
    with netCDF4.Dataset(tmp_path / "upload", "w") as root:
        for name, size in zip(("time", "lat", "lon"), sizes, strict=True):
            root.createDimension(name, size)
            root.createVariable(name, "f4", (name,), chunksizes=(1,))
        root.createVariable("x", "f4", ("time", "lat", "lon"), chunksizes=(1, 1, 1))
    refused(tmp_path, "upload", "and the limit is")


def test_a_small_grib_that_declares_a_huge_field(tmp_path):
    message = bytearray(grib(np.ones(GRID.shape)))
    section = 16
    while message[section + 4] != 3:
        section += int.from_bytes(message[section : section + 4])
    message[section + 6 : section + 10] = (2 * 10**9).to_bytes(4)
    (tmp_path / "upload").write_bytes(message)
    refused(tmp_path, "upload", "2,000,000,000 points in a field, and the limit is")
