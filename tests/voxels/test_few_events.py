"""Where the additive form is advised, and how `zdsub init` and the Data page offer it."""

import pandas as pd
import pytest

from app.pages.data import DataPage
from app.state import State
from tests.support import press
from tests.uploads.test_managing import upload, write_year
from zdsub.analysis.model import fit_model
from zdsub.analysis.spec import ModelSpec
from zdsub.catalog.loader import load_catalog
from zdsub.figures.data import form_advice
from zdsub.periods import Calendar
from zdsub.voxels.dataset import open_entry
from zdsub.voxels.few_events import few_events_advice
from zdsub.workspace.dataset_registry import DatasetRegistry


@pytest.mark.parametrize(
    ("occupied", "covariates", "expected"),
    [
        ([30, 30, 0], 2, ""),
        ([30, 29, 0], 2, "Here summer, 06–12 UTC has 29."),
        ([5, 0, 99], 2, "Here 2 of the 2 have fewer, and summer, 06–12 UTC has none."),
        ([0, 0, 99], 2, ""),
        ([1, 1, 1], 0, ""),
    ],
)
def test_only_strata_with_weather_count_and_some_must_have_events(occupied, covariates, expected):
    times = pd.to_datetime(["2013-06-01 00:00", "2013-06-01 06:00", "2013-12-01 00:00"])
    steps = pd.DataFrame({"time": times, "non_empty": occupied})
    advice = few_events_advice(steps, Calendar({"summer": (6, 7), "fall": (9,)}), covariates)
    assert expected in advice if expected else not advice
    assert not few_events_advice(steps[:0], Calendar(), covariates)


@pytest.mark.slow
def test_the_advice_counts_the_strata_whose_linear_fits_warn_or_fail(hail, demo, workspace):
    model = fit_model(workspace, hail, ModelSpec())
    warned = sum(any(n.code == "few_events" for n in fit.notices) for fit in model.fits.values())
    failed = sum(bool(hail.chunks(stratum, hail.spec.train)) for stratum in model.failures)
    assert f"Here {warned + failed} of the {len(model.fits) + failed} have" in form_advice(hail)
    assert not form_advice(demo)


@pytest.fixture
def sparse(toy, own_home):
    """Few voxels have events, but each has many."""
    toy.events = pd.concat([toy.events[::12]] * 10)
    return toy.write()


@pytest.mark.slow
def test_init_advises_what_the_built_dataset_shows_and_writes_only_a_given_form(
    sparse, zdsub_command, tmp_path
):
    catalog, files = (
        tmp_path / "new.yaml",
        [sparse.folder / f for f in ("events.csv", "weather.nc")],
    )

    def init(name, *flags):
        return zdsub_command("init", *files, "--catalog", catalog, "--name", name, *flags)

    plain = init("plain")
    advice = form_advice(open_entry("plain", load_catalog(catalog).dataset("plain"), catalog))
    assert f"Warning: {advice} To make it the default, add `form: additive`" in plain.stderr
    assert "additive" not in plain.stdout
    for form in ("linear", "additive"):
        result = init(form, "--form", form)
        assert result.stdout == plain.stdout.replace("plain:", f"{form}:\n  form: {form}")
        assert "additive form" not in result.stderr
        assert load_catalog(catalog).dataset(form).form == form


def data_page(toy, name):
    state = State(DatasetRegistry(toy.catalog), {"dataset": name})
    page = DataPage(state)
    state.show_dataset(state.registry.open(name))
    return page


@pytest.mark.slow
def test_the_data_page_proposes_the_form_until_it_is_taken(sparse):
    page = data_page(sparse, "toy")
    before = page.state.query()
    press(page.proposal, "Use the additive form")
    assert (page.state.query()["form"], page.proposal.buttons) == ("additive", [])
    page.state.follow_link(before)
    assert page.proposal.buttons == ["Use the additive form"]
    sparse.entry["form"] = "additive"
    assert not data_page(sparse.write_catalog(), "toy").proposal.visible


@pytest.mark.slow
def test_an_upload_keeps_the_form_that_it_was_given(sparse, zdsub_command, monkeypatch, tmp_path):
    def edit(*flags, status=0):
        return zdsub_command("edit", "mine", "--catalog", sparse.catalog, *flags, status=status)

    monkeypatch.setenv("ZDSUB_UPLOADS", "on")
    upload(sparse)
    page = data_page(sparse, "mine")
    fields = page.managing.form.fields
    fields["test"].value = "typed"
    press(page.proposal, "Make the additive form its default")
    assert (fields["form"].value, fields["test"].value) == ("additive", "typed")

    write_year(sparse, 2014, tmp_path / "2014.csv", tmp_path / "2014.nc")
    edit("--add-events", tmp_path / "2014.csv", "--add-weather", tmp_path / "2014.nc")
    edit("--test", "2014", "--step", "0.05")
    edit("--remove-file", "2014.csv", "--yes")
    assert "There is no form 'gam'" in edit("--form", "gam", status=2).stderr
    assert data_page(sparse, "mine").state.form == "additive"
    assert edit("--form", "").stdout.split()[-2:] == ["form", "linear"]
    page.state.follow_uploads()
    assert page.state.form == "linear"
