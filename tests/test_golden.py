"""What users get from the commands and from Python, against the copies in tests/data/golden.

Only the public interface is used here, so that moving code changes nothing in this file. When a
change of output is meant, write the copies again, and read their diff before committing it:

    ZDSUB_TEST_REWRITE=1 .venv/bin/pytest tests/test_golden.py
"""

import csv
import html
import io
import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import zdsub
from tests.golden import assert_golden, differences
from tests.support import DATA
from tests.toy import Toy, toy_weather

NOON = "--season summer --period 12"
FITS = {
    "all-strata": "--errors --intervals",
    "curves": "--season summer --period 12 --test 2014-06-01..2014-06-05 --curves",
    "clrl": f"{NOON} --method clrl --pi0 50% --bags 3 --seed 2 --errors",
    "wclrl": f"{NOON} --method wclrl --pi0 0.2 --pi1 0.5",
    "brl-logit": f"{NOON} --method brl_logit --pi0 0.5",
    "brl-cloglog": f"{NOON} --method brl_cloglog --engine statsmodels",
    "guided": f"{NOON} --pi0 0.3 --sampling guided --bags 2 --errors",
    "spline": f"{NOON} --spline cape --without warmth --errors",
    "elastic-net": f"{NOON} --penalty 0.01 --l1-ratio 0.5",
    "cross-validated": f"{NOON} --penalty cv",
    "in-sample": f"{NOON} --train all --test none",
    "few-events": "--season summer --train 2013-06-01..2013-06-02 --errors --intervals",
    "additive": "--form additive --errors",
    "additive-idle-options": f"{NOON} --form additive --penalty cv --spline cape",
}
MODELS = {
    "linear": "",
    "wclrl": f"{NOON} --method wclrl --pi0 0.2",
    "additive": "--form additive",
}
# They depend on the machine.
VARYING = {"seconds", "seconds_per_bag", "store_bytes", "store"}


class Commands:
    """Runs command lines on the toy, and hides what differs from one run to the next."""

    def __init__(self, zdsub_command, toy, folder):
        self.zdsub_command, self.toy, self.folder = zdsub_command, toy, folder

    def __call__(self, line, *more, status=0):
        arguments = []
        for word in line.split():
            arguments += self.toy.arguments if word == "toy" else [word]
        result = self.zdsub_command(*arguments, *more, status=status)
        is_json = "--json" in arguments and not status
        stdout = json.loads(result.stdout) if is_json else result.stdout.splitlines()
        return self.masked({"stdout": stdout, "stderr": result.stderr.splitlines()})

    def masked(self, value):
        if isinstance(value, dict):
            return {
                key: "<varies>" if key in VARYING and item else self.masked(item)
                for key, item in value.items()
            }
        if isinstance(value, list):
            return [self.masked(item) for item in value]
        if isinstance(value, str):
            for folder in (self.toy.folder, self.folder, DATA):
                value = value.replace(str(folder), "<folder>")
            value = re.sub(r"^[-\d]+[ T][:\d]+(Z written| UTC,) by ", "<now> by ", value)
            return value.replace(f"zdsub {zdsub.__version__}", "zdsub <version>")
        return value

    def save(self, name):
        path = self.folder / f"{name}.json"
        self(f"fit toy {MODELS[name]} --save", path)
        return path


@pytest.fixture(scope="module")
def flawed(tmp_path_factory):
    """The toy with bunched events, one off the grid, a gap in its weather, and a region."""
    toy = Toy(tmp_path_factory.mktemp("golden") / "toy")
    toy.weather.cape[200:300, 0, 0] = np.nan
    random, events = np.random.default_rng(2), toy.events
    storminess = random.gamma(1, 2, 366)[events["time"].dt.day_of_year]
    events = events.loc[events.index.repeat(random.poisson(storminess))]
    events = events.assign(
        time=events["time"].dt.floor("h")
        + pd.to_timedelta(random.integers(0, 3600, len(events)), "s"),
        lon=(events["lon"] + random.uniform(-0.0009, 0.0009, len(events))).round(4),
    )
    toy.events = pd.concat([events, events[:1].assign(lon=3.5)])
    toy.entry["regions"] = {"West": [2.0, 45.0, 2.2, 45.3]}
    return toy.write()


@pytest.fixture
def run(zdsub_command, flawed, tmp_path):
    return Commands(zdsub_command, flawed, tmp_path)


@pytest.fixture
def forecast(tmp_path):
    """Two days of weather, in part beyond the training range, with another name for `cape`."""
    weather = toy_weather(seed=7).isel(time=slice(8))
    weather["time"] = pd.date_range("2016-07-01", periods=8, freq="6h")
    weather.warmth[2] += 15
    weather.rename(cape="CAPE_INS").to_netcdf(tmp_path / "forecast.nc")
    return tmp_path / "forecast.nc"


def summary(values):
    """Of a long array. The weighted sum changes if values trade places."""
    flat = np.asarray(values).ravel()
    if flat.dtype.kind == "M":
        return {"size": flat.size, "ends": np.datetime_as_string(flat[[0, -1]], "s").tolist()}
    flat = flat.astype(float)
    known = flat[~np.isnan(flat)]
    return {
        "shape": list(np.shape(values)),
        "missing": flat.size - known.size,
        "sum": known.sum(),
        "weighted sum": np.nansum(flat * np.linspace(1, 2, flat.size)),
        "sample": known[:: known.size // 6 + 1].tolist(),
    }


def plain(attributes):
    return {key: np.asarray(value).tolist() for key, value in attributes.items()}


def netcdf_content(path):
    with xr.open_dataset(path) as file:
        variables = {
            name: {"dims": list(each.dims), "attrs": plain(each.attrs), **summary(each.values)}
            for name, each in file.variables.items()
        }
        return {"attrs": plain(file.attrs), "variables": variables}


def geotiff_content(path):
    with rasterio.open(path) as file:
        bands = dict(zip(file.descriptions, map(summary, file.read()), strict=True))
        return {"tags": file.tags(), "bounds": list(file.bounds), "bands": bands}


def csv_rows(text):
    return [list(map(number_or_text, row)) for row in csv.reader(io.StringIO(text))]


def number_or_text(cell):
    if re.fullmatch(r"-?\d+", cell):
        return int(cell)
    return float(cell) if re.fullmatch(r"-?[\d.]+(e[-+]\d+)?", cell) else cell


def table_content(path):
    """The last column, which repeats the table's source, is kept once."""
    header, *rows = csv_rows(path.read_text("utf-8-sig"))
    timed = [place for place, name in enumerate(header) if "seconds" in str(name).lower()]
    if path.name == "comparison-seconds.csv":
        timed = range(2, len(header) - 1)  # after π₀ and the number of bags
    for row, place in itertools.product(rows, timed):
        row[place] = row[place] and "<varies>"
    return {
        "header": header,
        "source": sorted({row[-1] for row in rows}),
        "rows": [row[:-1] for row in rows],
    }


def page_text(path):
    """A page's headings, captions and notes. Its tables are those of the CSV files."""
    page = re.sub(r"(?s)<(style|table)\b.*?</\1>", "", path.read_text("utf-8"))
    texts = (" ".join(html.unescape(text).split()) for text in re.split(r"<[^>]*>", page))
    return [text for text in texts if text]


def folder_content(folder):
    readers = {
        ".csv": table_content,
        ".html": page_text,
        ".nc": netcdf_content,
        ".tif": geotiff_content,
    }
    return {
        path.name: readers[path.suffix](path) if path.suffix in readers else "<not compared>"
        for path in sorted(folder.iterdir())
    }


def frame_content(table):
    if "time" in table:
        table = table.assign(time=table["time"].dt.tz_convert(None))
    return {"attrs": plain(table.attrs), **{name: summary(table[name]) for name in table}}


def without_repeats(result):
    """The pooled figures of one stratum are that stratum's, and would double the file."""
    pooled = result["stdout"]
    if len(pooled["strata"]) == 1:
        for key, value in pooled["strata"][0].items():
            if isinstance(value, dict) and not any(differences(value, pooled.get(key), key)):
                pooled[key] = "<as in the stratum>"
    return result


def test_differences_are_found_and_rounding_is_not():
    kept = {"total": 1.0, "rows": 3, "warnings": ["One.", "Two."], "gone": None}
    assert not list(differences(kept, kept | {"total": 1 + 1e-7}, "fit"))
    found = {"total": 1.00001, "rows": 3.0, "warnings": ["Two."]}
    assert list(differences(kept, found, "fit")) == [
        "fit.total\n  - 1.0\n  + 1.00001",
        "fit.rows\n  - 3\n  + 3.0",
        "fit.warnings had 2 items, and has 1\n  - 'One.'",
        "fit.gone\n  - None\n  + '<absent>'",
    ]


def test_list_and_build(run, own_home):
    listing = ("list --json --catalog", run.toy.catalog)
    steps = {"before": run(*listing), "build": run("build toy --json"), "after": run(*listing)}
    assert_golden("list-and-build", steps)


def test_events(run):
    names = ("meteorage.csv", "blitzortung.jsonl", "ualf.txt", "excel-french.csv")
    assert_golden("events", {name: run("events", DATA / "event-forms" / name) for name in names})


@pytest.mark.parametrize("name", FITS)
def test_fit(run, name):
    assert_golden(f"fit-{name}", without_repeats(run(f"fit toy --json {FITS[name]}")))


def test_fit_as_text(run):
    found = {
        name: run(f"fit toy {FITS[name]}")
        for name in ("clrl", "in-sample", "few-events", "additive-idle-options")
    }
    for result in found.values():  # The seconds end the rows of the first table.
        lines = result["stdout"]
        end = lines.index("", 3)
        lines[3:end] = [re.sub(r" +\d+\.\d\d$", " <varies>", line) for line in lines[3:end]]
    assert_golden("fit-text", found)


@pytest.mark.parametrize("name", [*MODELS, "additive-idle-options"])
def test_saved_model(run, tmp_path, name):
    run(f"fit toy {(FITS | MODELS)[name]} --save", tmp_path / "model.json")
    assert_golden(f"saved-{name}", run.masked(json.loads((tmp_path / "model.json").read_bytes())))


@pytest.mark.parametrize("name", MODELS)
def test_predict(run, tmp_path, forecast, name):
    model, out = run.save(name), tmp_path / "out"
    out.mkdir()
    found = {
        "fitted": run(f"predict toy --json {MODELS[name]} --out", out / "fitted.nc"),
        "saved": run("predict toy --json --model", model, "--out", out / "saved.nc"),
        "training days": run(
            "predict toy --json --year 2013 --model", model, "--out", out / "training.tif"
        ),
        "weather": run(
            "predict --json --variable cape=CAPE_INS",
            *("--model", model, "--weather", forecast, "--out", out / "weather.nc"),
        ),
    }
    assert_golden(f"predict-{name}", found | run.masked(folder_content(out)))


@pytest.mark.slow
def test_bulletin(run, tmp_path, forecast):
    result = run(
        "predict --variable cape=CAPE_INS",
        *("--model", run.save("linear"), "--weather", forecast, "--out", tmp_path / "out"),
    )
    assert_golden("bulletin", result | run.masked(folder_content(tmp_path / "out")))


def test_compare(run):
    assert_golden("compare", run("compare toy --guided --json"))


def test_sites(run):
    line = "sites toy --at 2.15,45.15 --at 2.39,45.01 --at 9,50 --radius 4"
    table = run(f"{line} --years 2014")
    table["stdout"] = csv_rows("\n".join(table["stdout"]))
    assert_golden("sites", {"json": run(f"{line} --json"), "csv": table})


@pytest.mark.slow
def test_study(run):
    result = run("study --replications 3 --json")
    rows = result["stdout"]["results"]
    result["stdout"]["results"] = [list(rows[0]), *(list(row.values()) for row in rows)]
    assert_golden("study", result)


def test_refusals(run, tmp_path, forecast):
    lines = [
        "fit toy --season winter",
        "fit toy --period 5",
        "fit toy --without cap",
        "fit toy --train 2013 --test 2013",
        "fit toy --train 2020",
        "fit toy --pi0 0",
        "fit toy --method clrl --sampling guided",
        "fit toy --form additive --penalty 0.1",
        "fit toy --form additive --engine statsmodels",
        "fit toy --curves",
        "compare toy --test none",
        "sites toy --at 9,50",
    ]
    found = {line: run(line, status=2)["stderr"] for line in lines}
    saved = ("--model", run.save("wclrl"), "--out", tmp_path / "out.nc")
    for line in ("predict toy --period 6", "predict toy --pi0 0.5", "predict toy --year 2020"):
        found[line] = run(line, *saved, status=2)["stderr"]
    unknown = tmp_path / "unknown.nc"
    xr.load_dataset(forecast).rename(CAPE_INS="energy").to_netcdf(unknown)
    found["predict --weather"] = run("predict --weather", unknown, *saved, status=2)["stderr"]
    assert_golden("refusals", found)


@pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")
@pytest.mark.parametrize("form", ["linear", "additive"])
def test_python(flawed, tmp_path, forecast, form):
    dataset = zdsub.open_dataset("toy", flawed.catalog)
    fitted = zdsub.fit_dataset(dataset, "summer", form=form, method="wclrl", pi0=0.2)
    fitted.save(tmp_path / "model.json")
    found = {}
    for name, model in (("fitted", fitted), ("loaded", zdsub.load_model(tmp_path / "model.json"))):
        weather = model.open_weather(forecast, {"cape": "CAPE_INS"})
        found[name] = {
            "warnings": list(model.warnings),
            "params": model.fits["summer", 12].params.to_dict(),
            "effect": frame_content(model.fits["summer", 12].effect("cape", [5, 20, 40])),
            "periods": frame_content(model.predict(dataset)),
            "days": frame_content(model.predict(dataset, daily=True)),
            "weather": frame_content(model.predict(weather)),
        }
    assert_golden(f"python-{form}", found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [("linear", "--period all --region West"), ("additive", "--form additive --penalty cv")],
)
def test_report(run, tmp_path, name, options):
    result = run(f"report toy --json --format svg {options} --out", tmp_path / "out")
    assert_golden(f"report-{name}", result | run.masked(folder_content(tmp_path / "out")))
