"""Messages that name a catalog key keep it as a setting, however they are wrapped."""

import gzip
import json
import pickle

import pytest

from tests.readers.events.reading import load, table
from tests.readers.weather.making import GRID, source, uniform, weather
from zdsub.catalog.covariates import CovariateSpec
from zdsub.catalog.loader import load_catalog
from zdsub.cli.events import as_options, read_report_lines
from zdsub.errors import CatalogError, InputError
from zdsub.notices import Notice, worded
from zdsub.readers.gridded_lightning import GriddedLightning
from zdsub.readers.weather.source import CovariateSource, scan_files
from zdsub.sites.site_list import read_sites

ROW = "2015-07-14 14:05,1.5,47.5"


def offering(*names):
    return lambda setting: f"<{setting.name}>" if setting.name in names else None


def refusal(call, *arguments, kind=InputError, **options):
    with pytest.raises(kind) as caught:
        call(*arguments, **options)
    notice = caught.value.notice
    assert Notice.from_json(json.loads(json.dumps(notice.to_json()))) == str(caught.value)
    return notice


def saved(folder, content, name="a.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


@pytest.mark.parametrize(
    ("text", "options", "code", "flags"),
    [
        (table("local_time,lon,lat", ROW), {}, "local_clock", "set --timezone."),
        (table("time,lon,lat", ROW, ROW), {}, "duplicates_kept", "--duplicates drop leaves"),
        (table("time,x,y", ROW), {}, "assumed_degrees", "with --crs EPSG:4326, or"),
        (
            table("time,lon,lat,type", f"{ROW},3"),
            {},
            "possible_flag",
            "--keep type=…; if not, give --keep all.",
        ),
        (
            table("time,lon,lat,all strokes", f"{ROW},3"),
            {},
            "possible_count",
            "give --columns 'count=all strokes'; if not, --columns count=none.",
        ),
        (
            table("time,lon,lat", "2015-07-14,1.5,47.5"),
            {},
            "no_time_of_day",
            "give --columns time=time,…; if not, use `period_hours: 24`.",
        ),
    ],
)
def test_a_warning_keeps_its_remedy_apart(tmp_path, text, options, code, flags):
    frame, report = load(saved(tmp_path, text), **options)
    (warning,) = pickle.loads(pickle.dumps(report)).warnings
    assert warning.code == code
    assert "`" in warning
    assert "`" not in worded(warning, offering())
    assert any(flags in as_options(line) for line in read_report_lines(report, frame))


def test_tried_options_replace_the_general_advice_inside_an_archive(tmp_path):
    content = gzip.compress(table("time,plon,plat", ROW).encode())
    notice = refusal(load, saved(tmp_path, content))
    cause = "a.csv: no longitude or latitude column was found. Its columns are: time, plon, plat."
    assert notice.code == "no_position"
    assert worded(notice, offering()) == cause
    assert as_options(notice) == (
        f"{cause} This reads it:\n  --columns lon=plon,lat=plat  (the first event is then "
        "2015-07-14 14:05 at longitude 1.5, latitude 47.5)"
    )


def test_a_files_own_words_are_never_taken_for_keys(tmp_path):
    notice = refusal(load, saved(tmp_path, table("time,`crs`,b", "2015-07-14 14:05,500,600")))
    assert "time, `crs`, b. Name them with --columns lon=…,lat=…." in as_options(notice)


def test_a_faulty_option_is_named_as_it_was(tmp_path):
    notice = refusal(load, tmp_path, timezone="Mars")
    assert as_options(notice).startswith("timezone: 'Mars' is not a time zone.")
    assert worded(notice, offering("timezone")).startswith("<timezone>: 'Mars' is not")


def test_sites_are_spoken_of_as_sites_but_the_files_text_is_kept(tmp_path):
    notice = refusal(read_sites, saved(tmp_path, gzip.compress(b"the event was called off")))
    assert notice == (
        "a.csv: no table of sites was found in it; it starts 'the event was called off'. Give a "
        "file with a name, a longitude and a latitude on each line."
    )


def test_a_covariates_error_gives_its_cause_without_its_name(tmp_path):
    levels = weather().expand_dims(level=[500, 850])
    notice = refusal(source, tmp_path, levels)
    cause = notice.values["cause"]
    assert (notice.code, notice) == ("several_levels", f"Covariate 'x': {cause}")
    assert worded(cause, offering("level")).endswith("(level). Choose one with <level>.")
    assert worded(notice, offering()).endswith("500, 850 (level).")


def test_notes_inside_an_error_keep_their_remedies(tmp_path):
    rain = source(tmp_path, uniform([1, 2], [1, 2], "tp", units="mm"))
    notice = refusal(rain.covered, 6)
    assert notice == f"Covariate 'x': {notice.values['cause']}"
    assert "set 'accumulation'. Add the missing time steps, or change 'period_hours'." in notice
    assert worded(notice, offering()).endswith("at its stamp. Add the missing time steps.")


def test_a_conversion_of_units_has_a_code(tmp_path):
    weather(units="degC").to_netcdf(tmp_path / "t.nc")
    fields = scan_files([tmp_path / "t.nc"], tmp_path)
    notes = CovariateSource("t", fields, CovariateSpec(path="t.nc"), "K").notes
    assert [note.code for note in notes if isinstance(note, Notice)] == ["units_converted"]


def test_gridded_lightning_keeps_the_remedy_behind_the_files_name(tmp_path):
    weather(lon=GRID.lon + 90, units="1").to_netcdf(tmp_path / "a.nc")
    notice = refusal(list, GriddedLightning([tmp_path / "a.nc"], "x", tmp_path).periods(GRID, 6))
    assert notice.startswith("a.nc: ")
    assert "Check the grid's <bounds> (" in worded(notice, offering("bounds"))


def test_a_catalogs_faults_are_given_without_their_place_too(tmp_path):
    path = saved(
        tmp_path,
        "datasets:\n"
        "  a.b:\n"
        "    events: {path: x, timezone: 0x}\n"
        "    seasons: {step: [13]}\n"
        "  c: {simulate: {}}\n",
    )
    notice = refusal(load_catalog, path, kind=CatalogError)
    cause = notice.values["cause"]
    places = ["3: datasets.a.b.", "4: datasets.a.b.", "5: datasets.c: "]
    assert notice.split("\n") == [
        f"{path}, line {place}{line}" for place, line in zip(places, cause.split("\n"), strict=True)
    ]
    lines = worded(cause, offering("timezone", "step", "grid")).split("\n")
    assert lines[0].startswith("<timezone>: '0x' is not a time zone.")
    assert lines[1].startswith("seasons.step[0]: should be")
    assert lines[2] == "'simulate' needs a <grid>."
