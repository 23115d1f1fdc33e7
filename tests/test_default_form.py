"""The catalog's `form` is a dataset's default in every interface."""

import json
from typing import get_args

import pytest
import yaml

import zdsub
from app.state import State
from zdsub.catalog.dataset import DatasetSpec
from zdsub.catalog.loader import load_catalog
from zdsub.model.options import FORMS
from zdsub.voxels.home import fingerprint
from zdsub.workspace.dataset_registry import DatasetRegistry

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")
STRATUM = ("--season", "summer", "--period", 18)


@pytest.fixture(scope="module")
def forms(catalog, tmp_path_factory):
    """A catalog of the same small dataset, with the key and without."""
    entry = yaml.safe_load(catalog.read_text())["datasets"]["toy-hail"]
    datasets = {"curved": entry | {"form": "additive"}, "plain": entry, "plain-too": entry}
    path = tmp_path_factory.mktemp("forms") / "data_catalog.yaml"
    path.write_text(json.dumps({"version": 1, "datasets": datasets}))
    return path


@pytest.fixture
def on_curved(zdsub_command, forms):
    def run(command, *arguments, status=0):
        arguments = (command, "curved", "--catalog", forms, *STRATUM, *arguments)
        return zdsub_command(*arguments, status=status)

    return run


def test_the_key_takes_every_form_and_needs_no_rebuild(forms):
    assert get_args(DatasetSpec.model_fields["form"].annotation) == tuple(FORMS)
    datasets = load_catalog(forms).datasets
    assert fingerprint(datasets["curved"]) == fingerprint(datasets["plain"])


def test_a_wrong_form_is_refused_with_the_right_ones(forms, tmp_path):
    wrong = tmp_path / "wrong.yaml"
    wrong.write_text(forms.read_text().replace("additive", "gam"))
    with pytest.raises(zdsub.ZdsubError, match="form: should be 'linear' or 'additive', not 'gam'"):
        load_catalog(wrong)


@pytest.mark.parametrize(("given", "used"), [(None, "additive"), ("linear", "linear")])
def test_python_fits_and_saves_the_datasets_form_unless_told(forms, tmp_path, given, used):
    dataset, file = zdsub.open_dataset("curved", forms), tmp_path / "model.json"
    zdsub.fit_dataset(dataset, "summer", 18, form=given).save(file)
    saved = zdsub.load_model(file)
    assert saved.fits["summer", 18].form == used
    assert f"{used} form" in saved.origin.settings


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "used"), [((), "additive"), (("--form", "linear"), "linear")])
def test_commands_use_the_datasets_form_unless_told(on_curved, tmp_path, flags, used):
    import xarray as xr

    assert json.loads(on_curved("fit", "--json", *flags).stdout)["form"] == used
    on_curved("predict", "--out", tmp_path / "out.nc", *flags)
    with xr.open_dataset(tmp_path / "out.nc") as written:
        assert f"{used} form" in written.attrs["settings"]
    on_curved("report", "--out", tmp_path, "--page", "data", *flags)
    (page,) = tmp_path.glob("*.html")
    assert f"seed 0; {used} form" in page.read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_methods_are_still_compared_in_the_linear_form(on_curved, zdsub_command, forms):
    def scores(result):
        return [(row["method"], row["auc"]) for row in json.loads(result.stdout)]

    plain = zdsub_command("compare", "plain", "--catalog", forms, *STRATUM, "--json")
    assert scores(on_curved("compare", "--json")) == scores(plain)


@pytest.mark.parametrize("option", [("--penalty", 0.01), ("--engine", "statsmodels")])
def test_an_option_of_the_linear_form_says_how_to_get_that(on_curved, option):
    refusal = on_curved("fit", *option, status=2).stderr
    assert "the default of curved, so set --form to linear" in refusal


def visit(forms, **query):
    return State(DatasetRegistry(forms), {"season": "all", "period": "all", **query})


def test_a_link_gives_the_datasets_form_unless_it_names_one(forms):
    assert visit(forms).form == "additive"
    assert visit(forms, dataset="plain").form == "linear"
    assert "form" not in visit(forms, dataset="plain").query()
    assert visit(forms, form="gam").form == "additive"
    for dataset in ("curved", "plain"):
        for form in FORMS:
            state = visit(forms, dataset=dataset)
            state.choose(form=form)
            restored = visit(forms, **state.query())
            restored.show_dataset(restored.registry.open(dataset))
            assert (restored.form, restored.notices) == (form, [])


def test_another_default_replaces_the_visitors_form_and_back_restores_it(forms):
    state = visit(forms, dataset="plain", penalty="0.01")
    first = state.query()
    state.choose(dataset="curved")
    assert (state.form, state.penalty) == ("additive", 0)
    assert state.notices == ["The penalty was reset, since the additive form chooses its own."]
    state.choose(form="linear")
    second = state.query()
    state.follow_link(first)
    assert (state.form, state.penalty, state.notices) == ("linear", 0.01, [])
    state.follow_link(second)
    assert (state.dataset, state.form) == ("curved", "linear")
    state.follow_link({})
    state.choose(dataset="plain")
    assert state.form == "linear"
    state.choose(form="additive")
    state.choose(dataset="plain-too")
    assert state.form == "additive"
