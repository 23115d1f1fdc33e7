from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.sidebar import Sidebar
from app.state import State
from app.url import NAMES, read_query
from zdsub.date_ranges import DateRanges
from zdsub.regions import Region
from zdsub.workspace.dataset_registry import DatasetRegistry


@pytest.fixture(scope="module")
def opened(catalog, demo):
    registry = DatasetRegistry(catalog)

    def open_link(query):
        state = State(registry, query)
        state.show_dataset(demo)
        return state

    return open_link


def test_a_link_restores_every_choice(opened):
    state = opened({})
    state.choose(
        page="strikes",
        season="all",
        period=6,
        pi0=0.0007,
        pi1=0.5,
        bags=4,
        seed=9,
        sampling="guided",
        without=("wind_u", "wind_v"),
        splines=("cape",),
        penalty="cv",
        l1_ratio=0.5,
        region=Region(box=(1.5, 44.0, 3.25, 46.0)),
        start=date(2011, 3, 1),
        end=date(2012, 1, 1),
    )
    restored = opened(state.query())
    assert restored.notices == []
    assert [getattr(restored, name) for name in NAMES] == [getattr(state, name) for name in NAMES]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("bags", "1000000"),
        ("bags", "2.5"),
        ("pi0", "abc"),
        ("pi0", "nan"),
        ("pi1", "0"),
        ("seed", "-1"),
        ("dataset", "../../etc"),
        ("page", "admin"),
        ("method", "ols"),
        ("season", "monsoon"),
        ("period", "13"),
        ("without", "cape,nothing"),
        ("penalty", "inf"),
        ("l1_ratio", "2"),
        ("region", "Atlantis"),
        ("region", "box:1,2,3"),
        ("start", "0001-01-01"),
        ("form", "cubic"),
        ("train", "june"),
    ],
)
def test_a_bad_value_falls_back_with_a_notice(opened, name, value):
    state = opened({name: value})
    (notice,) = state.notices
    assert name in notice
    assert value in notice
    assert state.query() == opened({}).query()


def test_a_period_that_is_no_hour_is_refused_before_any_dataset_is_open():
    values, (notice,) = read_query({"period": "24"})
    assert values == {}
    assert "from 0 to 23" in notice


@pytest.mark.parametrize("change", [{"l1_ratio": 2}, {"pi0": "1%"}, {"pi1": None}, {"seed": -1}])
def test_the_state_refuses_a_number_that_its_option_does_not_take(opened, change):
    with pytest.raises(ValueError, match=next(iter(change))):
        opened({}).choose(**change)


@given(st.dictionaries(st.sampled_from(NAMES), st.text(max_size=30) | st.floats().map(str)))
def test_any_link_gives_settings_that_can_be_fitted(opened, query):
    state = opened(query)
    assert state.data.calendar.strata(state.season, state.period)
    assert 0 < state.model_spec().settings().pi0 <= 1


def test_conflicting_settings_give_way_to_the_newest(opened):
    state = opened({"sampling": "guided", "method": "clrl"})
    assert (state.method, state.sampling, len(state.notices)) == ("clrl", None, 1)
    state.choose(sampling="guided")
    assert state.method == "pl"
    state.choose(penalty="cv")
    state.choose(engine="statsmodels")
    assert state.penalty == 0
    state.choose(form="additive")
    assert state.engine == "native"
    state.choose(penalty=0.1)
    assert state.form == "linear"


def test_training_and_test_days_give_way_to_each_other_and_are_in_the_link(opened):
    def split(state):
        return str(state.data.spec.train), str(state.data.spec.test)

    state = opened({})
    state.choose_days("test", DateRanges.parse(2014))
    assert split(state) == ("2013", "2014")
    state.choose_days("train", DateRanges.parse("2014-01-01..2014-06-30"))
    assert split(state) == ("2014-01-01 to 2014-06-30", "2014-07-01 to 2014-12-31")
    assert split(opened(state.query())) == split(state)
    state.choose_days("train", DateRanges.parse("all"))
    assert split(opened(state.query())) == split(state) == ("2013–2015", "none")
    overlapping = opened({"train": "2013", "test": "2013"})
    assert "overlap" in overlapping.notices[0]
    assert split(overlapping) == ("2013–2014", "2015")


def test_another_dataset_opens_on_its_own_busiest_stratum(opened, toy_hail):
    state = opened({"season": "summer", "period": "12", "method": "clrl"})
    state.choose(dataset="toy-hail")
    state.show_dataset(toy_hail)
    assert (state.season, state.period, state.method) == ("summer", 18, "clrl")


def test_a_renamed_upload_keeps_the_other_visitors_choices(opened, demo, monkeypatch):
    link = {"region": "box:1,44,3,46", "start": "2013-06-01", "period": "6", "site": "Lyon"}
    state = opened(link)
    before, entry = state.query(), state.entries["france-demo"]
    monkeypatch.setattr(type(entry), "is_upload", True)
    state.entries = {entry.name: entry}
    renamed = {"renamed": entry._replace(name="renamed")}
    monkeypatch.setattr(state.registry, "entries", lambda: (renamed, []))
    assert state.follow_uploads()
    state.show_dataset(demo)
    assert state.query() == before | {"dataset": "renamed"}


def test_a_seed_that_cannot_be_used_stays_in_its_field_with_the_reason(opened):
    state = opened({"seed": "3"})
    field = Sidebar(state, None)._seed()
    field.value = "-1"
    assert (field.value, field.error_state, state.seed) == ("-1", True, 3)
    assert "from 0" in field.helper_text
