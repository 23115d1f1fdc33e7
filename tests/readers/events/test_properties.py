"""Whatever the events and however they are saved, they come back, or are accounted for."""

import gzip
from contextlib import suppress
from datetime import UTC, datetime
from unittest import mock
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.readers.events.reading import FORMS, load
from zdsub.errors import InputError
from zdsub.readers.events import delimited

TIMES = st.datetimes(datetime(1980, 1, 1), datetime(2029, 1, 1), timezones=st.just(UTC))
EVENTS = st.lists(
    st.tuples(TIMES, st.floats(-180, 180), st.floats(-90, 90)), min_size=1, max_size=12
)
SPELLINGS = [
    (lambda time: time.isoformat(), None),
    (lambda time: time.astimezone(ZoneInfo("America/St_Johns")).isoformat(" "), None),
    (lambda time: f"{time:%d %b %Y %I:%M:%S.%f %p}", None),
    (lambda time: f"{time:%m/%d/%Y %H:%M:%S.%f}", "%m/%d/%Y"),
    (lambda time: f"{time:%Y%m%d%H%M%S.%f}", None),
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "upload"


@given(
    events=EVENTS,
    spelling=st.sampled_from(SPELLINGS),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "|."]),
    order=st.permutations(range(3)),
    quote=st.sampled_from(["", '"']),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    pack=st.sampled_from([bytes, gzip.compress]),
    block=st.sampled_from([100, 10_000]),
)
def test_events_survive_any_saving(
    path, events, spelling, marks, order, quote, encoding, line_end, pack, block
):
    spell, date_format = spelling
    rows = [("Time", "Longitude (°)", "Latitude (°)")]
    rows += [(spell(t), *(repr(v).replace(".", marks[1]) for v in place)) for t, *place in events]
    lines = [marks[0].join(quote + row[at] + quote for at in order) for row in rows]
    path.write_bytes(pack(line_end.join(lines).encode(encoding)))
    with mock.patch.object(delimited, "BLOCK_CHARACTERS", block):
        frame, _ = load(path, date_format=date_format)
    assert list(frame.itertuples(index=False, name=None)) == events


@given(TIMES, st.sampled_from(["Europe/Paris", "Europe/Dublin", "Australia/Lord_Howe"]))
def test_local_times_agree_with_the_standard_library(path, time, zone):
    local = time.astimezone(ZoneInfo(zone))
    path.write_text(f"time,lon,lat\n{local.replace(tzinfo=None)},2,45")
    assert load(path, timezone=zone)[0]["time"][0] == local.replace(fold=0).astimezone(UTC)


@given(st.lists(st.tuples(st.integers(1, 3), st.integers(1, 3), st.booleans()), min_size=1))
def test_every_row_is_kept_or_counted(path, rows):
    lines = [f"2015-07-14T0{hour}:00Z,{lon},45,{cloud}" for hour, lon, cloud in rows]
    path.write_text("\n".join(["time,lon,lat,icloud", *lines]))
    frame, read_report = load(path, duplicates="drop")
    ground = [row[:2] for row in rows if not row[2]]
    assert list(zip(frame["time"].dt.hour, frame["lon"], strict=True)) == [*dict.fromkeys(ground)]
    assert read_report.read == len(rows)
    assert read_report.left_out.get("cloud discharge", 0) == len(rows) - len(ground)


@settings(max_examples=50)
@given(
    form=st.sampled_from(sorted(FORMS.iterdir())),
    start=st.integers(0, 600),
    length=st.integers(0, 40),
    insert=st.binary(max_size=4) | st.text('",;\n\t #{}[]:-.9', max_size=6).map(str.encode),
)
def test_damage_gives_a_balanced_account_or_a_message(path, form, start, length, insert):
    content = form.read_bytes()
    path.write_bytes(content[:start] + insert + content[start + length :])
    with suppress(InputError):
        frame, _ = load(path)
        assert frame["time"].notna().all()
        assert frame["lon"].between(-180, 180).all()
        assert frame["lat"].between(-90, 90).all()
