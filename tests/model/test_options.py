"""Each model option is declared once, and every interface follows that declaration."""

import inspect

import pytest

import zdsub
from app.state import State
from app.url import read_query, write_query
from tests.support import ROOT
from zdsub.analysis.spec import ModelSpec
from zdsub.cli.fit import fit as fit_command
from zdsub.cli.options import make_model_spec
from zdsub.model.options import MODEL_OPTIONS, FitSettings, conflicts_in, options_of
from zdsub.workspace.dataset_registry import DatasetRegistry

DOCS = ROOT / "docs"
FLAGS = {option.name: option.opts[0] for option in fit_command.params}
OTHER_VALUES = {
    "method": "clrl",
    "pi0": 0.25,
    "pi1": 0.5,
    "bags": 3,
    "seed": 7,
    "engine": "statsmodels",
    "sampling": "guided",
    "splines": ("b",),
    "penalty": 0.02,
    "l1_ratio": 0.5,
    "without": ("a",),
    "form": "additive",
}


def from_command_line(*arguments):
    return make_model_spec(fit_command.make_context("fit", ["demo", *arguments]).params)


def test_the_defaults_are_the_same_everywhere():
    assert from_command_line() == ModelSpec()
    assert ModelSpec().settings() == FitSettings()
    keywords = inspect.signature(zdsub.fit).parameters
    for name in options_of(FitSettings):
        assert keywords[name].default == getattr(FitSettings(), name)
    keywords = inspect.signature(zdsub.fit_dataset).parameters
    for name in MODEL_OPTIONS:
        # The form is left to the dataset.
        assert keywords[name].default == (None if name == "form" else getattr(ModelSpec(), name))
        assert State.param[name].default == getattr(ModelSpec(), name)


@pytest.mark.parametrize("name", MODEL_OPTIONS)
def test_an_option_has_a_flag_and_a_url_parameter_and_is_in_the_manual(name):
    value = OTHER_VALUES[name]
    query = write_query({name: value})
    assert read_query(query) == ({name: value}, [])
    assert from_command_line(FLAGS[name], query[name]) == ModelSpec(**{name: value})
    assert f"`{FLAGS[name]}" in (DOCS / "cli.md").read_text(encoding="utf-8")
    assert f"`{name}`" in (DOCS / "dashboard.md").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")
@pytest.mark.parametrize("name", options_of(FitSettings))
def test_the_library_passes_an_option_on_to_the_fit(name):
    table = {"b": [step / 7 % 3 for step in range(400)]}
    counts = [step % 3 for step in range(400)]
    fit = zdsub.fit(table, counts, **{name: OTHER_VALUES[name]})
    assert getattr(fit.settings, name) == OTHER_VALUES[name]


def test_percentages_are_the_same_floats_as_fractions():
    shares = [MODEL_OPTIONS["pi0"].parse("pi0", text) for text in ("0.7%", "0.1 %", "1e-3")]
    assert shares == [0.007, 0.001, 0.001]


@pytest.mark.parametrize(
    ("first", "second", "refused"),
    [
        ({"form": "additive"}, {"penalty": 0.02}, True),
        ({"form": "additive"}, {"engine": "statsmodels"}, True),
        ({"form": "additive"}, {"penalty": "cv"}, False),
        ({"form": "additive"}, {"splines": ("b",)}, False),
        ({"method": "clrl"}, {"sampling": "guided"}, True),
        ({"engine": "statsmodels"}, {"penalty": 0.02}, True),
        ({"engine": "statsmodels"}, {"penalty": "cv"}, True),
    ],
)
def test_a_conflict_is_refused_or_idle_and_the_newer_choice_wins(first, second, refused, catalog):
    both = ModelSpec(**first, **second)
    if refused:
        with pytest.raises(zdsub.ZdsubError) as refusal:
            both.settings()
        assert set(refusal.value.notice.values["options"]) == {*first, *second}
    else:
        assert [notice.values["option"] for notice in both.notices] == list(second)
        alone = ModelSpec(**first)
        assert (both.settings(), both.describe()) == (alone.settings(), alone.describe())

    state = State(DatasetRegistry(catalog), {"season": "all", "period": "all"})
    for choice in (first, second, first):
        state.choose(**choice)
        assert state.model_spec() == ModelSpec(**choice)
    linked = State(DatasetRegistry(catalog), write_query(first | second))
    assert len(linked.notices) == 1
    assert not conflicts_in(vars(linked.model_spec()))
