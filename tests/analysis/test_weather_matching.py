"""Which field of another weather model stands for the one that a model was trained on."""

import re
from functools import cache

import numpy as np
import pytest
from pytest import approx

from tests import forecasts as f
from tests.forecasts import only, trained_on, write_run
from tests.readers.weather.making import read_all
from tests.support import ROOT, real_data
from zdsub.analysis.new_weather import parse_variables
from zdsub.analysis.weather_matching import match_covariates
from zdsub.errors import InputError
from zdsub.readers.weather.equivalents import CENTRES, QUANTITIES
from zdsub.readers.weather.ifs_open_data import ifs_parameter
from zdsub.readers.weather.source import scan_files
from zdsub.readers.weather.theta_w import wet_bulb_potential_temperature
from zdsub.readers.weather.variable_choice import choose_level, full_names, named, split_level

STEPS = (0, 6)
SINGLE = {"cape": "J kg**-1", "cin": "J kg**-1", "tp": "m", "cp": "m", "tcwv": "kg m**-2"}
SINGLE |= {"deg0l": "m", "t2m": "K", "d2m": "K", "u10": "m s**-1", "v10": "m s**-1", "msl": "Pa"}
ALOFT = {"z": "m**2 s**-2", "t": "K", "q": "kg kg**-1", "r": "%", "w": "Pa s**-1"}
ALOFT |= {"u": "m s**-1", "v": "m s**-1"}


@cache
def scanned(*files):
    return scan_files(files, files[0].parent / "scratch")


def read(origin, files, variables=""):
    return match_covariates(origin.covariates, scanned(*files), parse_variables([variables]))


def values(matches, name, column=1):
    return read_all(matches[name].source)[:1, 0, column].tolist()


def said(matches, code):
    return [each for match in matches.values() for each in match.remarks if each.code == code]


@pytest.fixture(scope="module")
def era5(tmp_path_factory):
    folder = tmp_path_factory.mktemp("era5")
    f.era5(folder / "single.nc", **SINGLE)
    f.era5(folder / "aloft.nc", level=500, **ALOFT)
    covariates = {name: {"path": "single.nc", "variable": name} for name in SINGLE}
    covariates |= {
        n: {"path": "aloft.nc", "variable": n, "level": 500} for n in (*ALOFT, "theta_w")
    }
    covariates["cin"]["fill"] = 1000
    covariates["rate"] = covariates["tp"] | {"aggregate": "mean"}
    return trained_on(folder, covariates)


@pytest.fixture(scope="module")
def gfs(tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("run"), f.gfs, STEPS)


def test_gfs_gives_its_most_unstable_parcel_and_other_equivalents(era5, gfs):
    wanted = {"cape": 2550, "cin": 150, "z": 5800 * 9.80665, "tcwv": 30, "rate": 2e-4}
    weather = read(only(era5, *wanted), gfs)
    assert {name: values(weather, name)[0] for name in wanted} == approx(wanted)
    notes = " ".join(said(weather, "equivalent_field"))
    assert re.search("cape@25500.*cin@25500.*made positive.*gh@500.*pwat stands for", notes)
    assert not said(weather, "near_match")


def test_a_sign_that_was_already_turned_stays(era5, tmp_path):
    run = write_run(tmp_path, f.gfs, STEPS, cin=150, layers=[25500])
    assert values(read(only(era5, "cin"), run), "cin") == [150]


def test_icon_is_a_near_match_whose_marker_takes_the_fill(era5, tmp_path):
    weather = read(only(era5, "cape", "cin"), write_run(tmp_path, f.icon, STEPS))
    assert values(weather, "cin", 0) + values(weather, "cin") == approx([1000, 150], abs=0.01)
    assert "CAPE_ML is of a mixed-layer parcel" in said(weather, "near_match")[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("centre", "second", "warned"),
    [(f.ARPEGE, (8, None), False), (f.ARPEGE, (255, None), False), (f.CANADA, (8, None), True)],
)
def test_only_an_unknown_centre_s_cape_is_doubted(era5, tmp_path, centre, second, warned):
    run = write_run(tmp_path, lambda s: [f.message(centre, f.CAPE, 700, s, second=second)], STEPS)
    weather = read(only(era5, "cape"), run)
    assert (values(weather, "cape"), bool(said(weather, "near_match"))) == ([700], warned)


@pytest.mark.slow
def test_several_near_matches_are_refused_with_choices_that_work(era5, tmp_path):
    origin, run = only(era5, "cape"), write_run(tmp_path, f.gfs, STEPS, layers=(18000, 9000))
    with pytest.raises(InputError, match="several near matches") as refusal:
        read(origin, run)
    choices = re.search(r"Choose from: (.*?)\. ", str(refusal.value))[1].split("; ")
    chosen = [read(origin, run, choice) for choice in choices]
    assert [values(weather, "cape")[0] for weather in chosen] == [10, 1800, 900]
    assert all(said(weather, "near_match") for weather in chosen)


@pytest.mark.parametrize(
    ("given", "value"),
    [("deg0l=gh@isothermZero", 4000), ("", 4000), ("deg0l=gh@500 (isobaricInhPa)", 5800)],
)
def test_a_level_may_be_named(era5, gfs, given, value):
    assert values(read(only(era5, "deg0l"), gfs, given), "deg0l") == [value]


@pytest.mark.parametrize(
    ("given", "message"),
    [("cape=cape@7", "Choose from: cape=cape@surface; "), ("cape=cape@1.2.3", "neither a level")],
)
def test_a_wrong_level_is_named(era5, gfs, given, message):
    with pytest.raises(InputError, match=message):
        read(only(era5, "cape"), gfs, given)


@pytest.mark.slow
def test_every_field_of_a_real_nam_file_has_a_name_that_picks_it(tmp_path):
    fields = scan_files([real_data("weather/nam.t00z.awp21100.tm00.grib2")], tmp_path)
    for field in fields:
        for text in full_names([field], fields):
            variable, level, level_type = split_level(text)
            [chosen] = choose_level(named(fields, variable), level, level_type, variable)
            assert chosen.load is field.load, text


@pytest.mark.slow
@pytest.mark.parametrize(("cp", "size"), [((0, 1, 195), 1e-4), ((0, 1, 37), 0.1)])
def test_all_of_the_open_data_is_read(era5, tmp_path, cp, size):
    aloft, low, wind = (100, 50000), (103, 2), (103, 10)
    fields = {"t": ((0, 0, 0), 260, aloft), "q": ((0, 1, 0), 0.002, aloft)}
    fields |= {"r": ((0, 1, 1), 60, aloft), "w": ((0, 2, 8), -1, aloft)}
    fields |= {"u": ((0, 2, 2), 20, aloft), "v": ((0, 2, 3), 9, aloft)}
    fields |= {"t2m": ((0, 0, 0), 293, low), "d2m": ((0, 0, 6), 285, low)}
    fields |= {"u10": ((0, 2, 2), 3, wind), "v10": ((0, 2, 3), 4, wind)}
    fields |= {"msl": ((0, 3, 0), 1e5, (101, None))}

    def messages(step):
        yield from f.ifs(step)
        yield from (f.message(f.IFS, code, value, step, at) for code, value, at in fields.values())
        yield f.message(f.IFS, f.HEIGHT, 5800, step, aloft)
        yield f.message(f.IFS, (0, 1, 64), 30, step, (1, None), (8, None))
        yield f.message(f.IFS, cp, size * step, step, (1, None), since=0)

    theta_w = wet_bulb_potential_temperature(np.float64(260), 1 / (0.622 + 0.378 * 0.002), 500)
    wanted = {name: value for name, (_, value, _) in fields.items()} | {"theta_w": theta_w}
    wanted |= {"cape": 1500, "tp": 12e-4, "cp": 6e-4, "tcwv": 30, "z": 5800 * 9.80665}
    weather = read(only(era5, *wanted), write_run(tmp_path, messages, STEPS))
    assert {name: values(weather, name)[0] for name in wanted} == approx(wanted, rel=1e-5)
    assert not said(weather, "near_match")


@pytest.mark.slow
def test_of_two_models_runs_that_start_together_the_first_is_used(era5, gfs, tmp_path):
    run = write_run(tmp_path, f.ifs, (0, 6), "ifs")
    weather = f.read(only(era5, "cape", "tp"), run + gfs)
    assert (f.values(weather, "cape"), weather.files) == ([1500], run)
    assert "two weather models" in f.said(weather, "rival_runs")[0]


@pytest.fixture(scope="module")
def on_gfs(gfs):
    keys = {"cape": {}, "cin": {}, "gh": {"level": 500}, "pwat": {}}
    covariates = {name: {"path": "*.grib2", "variable": name} | keys[name] for name in keys}
    covariates |= {f"top_{n}": covariates[n] | {"level": 25500} for n in ("cape", "cin")}
    return trained_on(gfs[0].parent, covariates)


def test_a_model_trained_on_gfs_keeps_its_own_fields(on_gfs, gfs):
    weather = read(on_gfs, gfs)
    wanted = {"cape": 10, "cin": -300, "gh": 5800, "pwat": 30, "top_cape": 2550, "top_cin": -150}
    assert {name: values(weather, name)[0] for name in wanted} == wanted
    assert not any(match.remarks for match in weather.values())


def test_a_model_trained_on_gfs_takes_era5_in_its_own_terms(on_gfs, tmp_path):
    files = [
        f.era5(tmp_path / "1.nc", **SINGLE),
        f.era5(tmp_path / "2.nc", level=500, **ALOFT),
    ]
    wanted = {"gh": 1 / 9.80665, "pwat": 1, "top_cape": 1, "top_cin": -1}
    weather = read(only(on_gfs, *wanted), files)
    assert {name: values(weather, name)[0] for name in wanted} == approx(wanted)
    on_icon = read(only(on_gfs, "top_cin"), write_run(tmp_path, f.icon, STEPS))
    assert values(on_icon, "top_cin", 0) == [0]


@pytest.mark.parametrize(
    ("saved", "cape", "is_doubted"),
    [
        ({}, 2550, False),
        ({"source": "cape in gfs.t00z.*"}, 10, False),
        ({"level_type": "surface"}, 10, False),
        ({"from_runs": True}, 10, True),
        ({"centre": "kwbc"}, 10, False),
        ({"centre": "kwbc", "file_level": 25500}, 2550, False),
        ({"centre": "ecmf", "from_runs": True, "level_type": "surface"}, 2550, False),
    ],
)
def test_a_plain_cape_is_told_by_what_the_model_kept(era5, gfs, saved, cape, is_doubted):
    covariate = era5.covariates["cape"].model_copy(update={"centre": ""} | saved)
    weather = read(era5.model_copy(update={"covariates": {"cape": covariate}}), gfs)
    assert values(weather, "cape") == [cape]
    assert bool(said(weather, "training_source_unknown")) == is_doubted


def test_the_open_data_s_names():
    wanted = {"cape": "mucape", "t2m": "2t", "z": "gh", "pwat": "tcwv", "t": "t", "acpcp": "cp"}
    wanted |= {"cin": None, "deg0l": None, "anything": None}
    assert {name: ifs_parameter(name) for name in wanted} == wanted


def table_rows():
    def cell(form):
        place = f"@{form.level:g}" if form.level else ""
        place = place or (f"@{form.level_type}" if form.level_type and form.kind else "")
        marks = ["negative"] * (form.sign < 0)
        if form.undefined == form.undefined:
            marks.append(f"{form.undefined:g} if undefined".replace("-", "−"))
        names = " or ".join(f"`{name}{place}`" for name in form.names)
        return f"{names} ({', '.join(marks)})" if marks else names

    for quantity in QUANTITIES:
        for kind in dict.fromkeys(form.kind for form in quantity.forms):
            forms = [form for form in quantity.forms if form.kind == kind]
            cells = (" or ".join(cell(x) for x in forms if x.model == model) for model in CENTRES)
            yield f"| {f'{quantity.title} {kind}'.strip()} | {' | '.join(cells)} |"


def test_the_manual_shows_the_table():
    text = (ROOT / "docs" / "forecasts.md").read_text(encoding="utf-8")
    table = text.partition(f"| quantity | {' | '.join(CENTRES)} |\n")[2].partition("\n\n")[0]
    assert table.splitlines()[1:] == list(table_rows())
