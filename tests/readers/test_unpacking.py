"""Events and weather go by the same rules for archives."""

import bz2
import gzip
import io
import zipfile

import pytest

from tests.readers.events.reading import CLEAN, load
from tests.readers.weather.making import source, weather
from zdsub.errors import InputError
from zdsub.readers import unpacking


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def with_password(content):
    packed = bytearray(zipped({"a": content}))
    packed[packed.rindex(b"PK\x01\x02") + 8] |= 1
    return packed


@pytest.fixture(params=["events", "weather"])
def read(request, tmp_path):
    """Pack twelve events, or twelve hours of weather, and count what is read."""

    def read(pack):
        path = tmp_path / "upload"
        if request.param == "events":
            path.write_bytes(pack(CLEAN.encode()))
            return len(load(path)[0])
        weather().to_netcdf(path)
        path.write_bytes(pack(path.read_bytes()))
        return len(source(tmp_path, path="upload").covered(1))

    return read


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lambda data: zipped({"a": data})])
def test_each_kind_is_read_and_its_damage_is_named(read, pack):
    assert read(pack) == 12
    with pytest.raises(InputError, match=r"upload: it is damaged or incomplete"):
        read(lambda data: pack(data)[:-20])
    with pytest.raises(InputError, match=r"upload(/a)?: it is damaged or incomplete"):
        read(lambda data: pack(data)[:40] + bytes(20) + pack(data)[60:])


def test_what_an_operating_system_adds_is_passed_over(read):
    litter = dict.fromkeys(["__MACOSX/a", "b/._a", "b\\Thumbs.db", ".DS_Store"], b"\x1f\x8b")
    assert read(lambda data: zipped({"a": data, **litter})) == 12


@pytest.mark.parametrize(
    ("pack", "cause"),
    [
        (with_password, "protected by a password"),
        (lambda data: zipped({"a": data}, zipfile.ZIP_BZIP2), "zip's usual method"),
        (lambda data: zipped(dict.fromkeys("abc", data)), "more than 2 files"),
    ],
)
def test_refusals(read, monkeypatch, pack, cause):
    monkeypatch.setattr(unpacking, "MAX_MEMBERS", 2)
    with pytest.raises(InputError, match=cause):
        read(pack)
