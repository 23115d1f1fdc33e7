import json
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn import metrics

import zdsub
from tests.toy import Toy, toy_events, toy_weather
from zdsub.analysis.cross_validation.conclusion import Rival, conclude
from zdsub.analysis.cross_validation.folds import make_folds
from zdsub.analysis.cross_validation.run import cross_validate
from zdsub.analysis.model import fit_model
from zdsub.analysis.spec import ModelSpec
from zdsub.analysis.verification import usual_frequency
from zdsub.date_ranges import DateRanges
from zdsub.errors import FitError, InputError
from zdsub.parallel import LocalParts
from zdsub.periods import Calendar
from zdsub.report.prediction_files import write_prediction
from zdsub.workspace.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")
RANKS = ["auc", "ppv"]


@pytest.fixture(scope="module")
def dataset(collinear):
    return collinear.open()


@pytest.fixture(scope="module")
def result(workspace, dataset):
    return cross_validate(workspace, dataset, ModelSpec(), ("cape", "heat"))


@pytest.fixture(scope="module")
def written(workspace, dataset, tmp_path_factory):
    """The linear form's predictions of both years, trained on 2013."""
    path = tmp_path_factory.mktemp("against") / "ours.nc"
    model = fit_model(workspace, dataset, ModelSpec())
    write_prediction(model.apply(workspace, dataset, DateRanges.parse([2013, 2014])), path)
    return xr.load_dataset(path)


@pytest.fixture
def against(workspace, dataset, tmp_path):
    def run(content, name="theirs.nc", **choices):
        content.to_netcdf(tmp_path / name)
        return cross_validate(workspace, dataset, ModelSpec(**choices), (), tmp_path / name)

    return run


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def assert_agrees_with_fit(fold, fit):
    wanted = {name: fit["scores"][name] for name in (*RANKS, "observed", "predicted")}
    wanted |= {"skill": fit["skill"], "brier_skill": fit["probability"]["brier_skill"]}
    wanted["daily_brier_skill"] = fit["daily_probability"]["brier_skill"]
    assert {name: fold[name] for name in wanted} == pytest.approx(wanted, rel=1e-5)


def test_pooled_scores_match_scikit_learn_on_the_tables_of_separate_fits(dataset, result):
    assert list(result.scores.index) == ["linear", "additive", "only cape + heat", "climatology"]
    errors = {}
    for name, without in (("linear", ()), ("only cape + heat", ["warmth"])):
        models = {
            test: zdsub.fit_dataset(dataset, train=train, without=without)
            for train, test in ((2013, 2014), (2014, 2013))
        }
        table, days = (
            pd.concat(m.predict(dataset, years=year, daily=daily) for year, m in models.items())
            for daily in (False, True)
        )
        table, days, found = table.dropna(), days.dropna(), result.scores.loc[name]
        stormy, expected = table["count"] > 0, table["expected"]
        assert found["auc"] == pytest.approx(metrics.roc_auc_score(stormy, expected))
        assert found["ppv"] == pytest.approx(metrics.average_precision_score(stormy, expected))
        assert found["observed"] == table["count"].sum()
        assert found["predicted"] == pytest.approx(expected.sum())
        own = [
            metrics.mean_poisson_deviance(table["count"], expected),
            metrics.brier_score_loss(stormy, table["probability"]),
            metrics.brier_score_loss(days["count"] > 0, days["probability"]),
        ]
        errors[name] = own / (1 - found[["skill", "brier_skill", "daily_brier_skill"]].to_numpy())
    # Each row's skills imply the errors of one and the same climatology.
    assert errors["linear"] == pytest.approx(errors["only cape + heat"], rel=1e-5)


def test_the_command_agrees_with_fit_on_the_other_year(collinear, zdsub_command):
    found = strict(zdsub_command("verify", *collinear.arguments, "--seed", 3, "--json").stdout)
    assert (found["dataset"], found["simulated"]) == ("toy", False)
    assert [(fold["test"], fold["days"]) for fold in found["folds"]] == [([2013], 61), ([2014], 61)]
    linear, _, usual = found["models"]
    fit = strict(zdsub_command("fit", *collinear.arguments, "--seed", 3, "--json").stdout)
    assert_agrees_with_fit(linear["by_fold"][1], fit)
    assert usual["by_fold"][1]["auc"] == pytest.approx(fit["climatology"]["scores"]["auc"])
    assert (usual["name"], usual["skill"], linear["differences"]) == ("climatology", 0, None)
    gap = usual["differences"]["brier_skill"]
    assert gap["low"] < gap["difference"] == pytest.approx(-linear["brier_skill"])
    assert "the linear form beats the climatology" in found["conclusion"]


@pytest.mark.slow
def test_each_fold_of_real_hail_agrees_with_fit(hail, zdsub_command):
    chosen = "plains-hail", "--form", "additive", "--json"
    found = strict(zdsub_command("verify", *chosen).stdout)
    for fold, train in zip(found["models"][0]["by_fold"], (2021, 2020), strict=True):
        fit = zdsub_command("fit", *chosen, "--train", train, "--test", fold["fold"])
        assert_agrees_with_fit(fold, strict(fit.stdout))
    assert "the additive form beats the climatology and the linear form" in found["conclusion"]


@pytest.mark.slow
def test_the_climatology_stands_in_for_a_fold_without_a_fit(gappy, zdsub_command):
    """The nights of 2014 have no event to learn from."""
    ran = zdsub_command("verify", *gappy.arguments, "--period", 0)
    lines = [line.split() for line in ran.stdout.splitlines() if line.startswith("2013")]
    assert lines[0][2:] == lines[2][2:] != lines[1][2:]
    assert "the linear form has no fit, the climatology stands in: 2013" in ran.stderr


@pytest.mark.slow
def test_a_day_keeps_the_period_for_which_the_climatology_stands_in(gappy, workspace):
    dataset = gappy.open()
    found = cross_validate(workspace, dataset, ModelSpec())
    assert "2013 (summer, 00–06 UTC)" in found.warnings[0]
    others = dataset.split(DateRanges.parse(2014), None)
    strata = tuple(dataset.calendar.strata("summer"))
    days = zdsub.fit_dataset(others).predict(others, years=2013, daily=True)
    counts = dataset.voxels(years=2013).groupby([pd.Grouper(key="time", freq="D"), "lon", "lat"])
    days = days.drop(columns="count").merge(counts["count"].agg(["sum", "size"]).reset_index())
    days = days[days["size"] == len(strata)]
    cells = dataset.grid.locate(days["lon"], days["lat"])
    night, usual = (usual_frequency(workspace, others, s)[cells] for s in (strata[:1], strata))
    own, reference = (
        metrics.brier_score_loss(days["sum"] > 0, chance)
        for chance in (1 - (1 - days["probability"]) * (1 - night), usual)
    )
    skill = found.by_fold.loc[("2013", "linear"), "daily_brier_skill"]
    assert skill == pytest.approx(1 - own / reference, rel=1e-5)


@pytest.mark.slow
def test_nothing_of_a_fold_reaches_its_own_forecasts(tmp_path):
    """Three times the events in one group of weeks change what the other groups predict."""
    found = []
    for times in (1, 3):
        toy = Toy(tmp_path / str(times))
        toy.weather = toy_weather().sel(time="2013")
        events = toy_events(toy.weather)
        first = (events["time"] - pd.Timestamp("2013-06-01")).dt.days // 7 % 5 == 0
        toy.events = events.loc[events.index.repeat(np.where(first, times, 1))]
        found.append(zdsub.verify(toy.write().open(), period=12))
    before, after = (each.by_fold for each in found)
    assert found[0].folds["test"].iloc[0] == ["2013-06-01..2013-06-07", "2013-07-06..2013-07-12"]
    blind = [*RANKS, "brier_skill", "predicted"]  # to how many events a stormy voxel has
    pd.testing.assert_frame_equal(
        before.loc["week group 1", blind], after.loc["week group 1", blind]
    )
    assert (
        after.loc["week group 2", "predicted"] > 1.2 * before.loc["week group 2", "predicted"]
    ).all()
    assert found[0].conclusion.startswith("On held-out weeks")


@pytest.mark.parametrize(
    ("record", "names"),
    [
        ("2019..2021", ["2019", "2020", "2021"]),
        ("2019-11-01..2020-02-28, 2020-11-01..2021-02-28", ["2019", "2020", "2021"]),
        ("2019-01-01..2021-01-04", ["2019", "2020–2021"]),
        ("2019-11-01..2020-02-28", None),
        ("2019-07-01..2020-06-30", None),
        ("2019-06-01..2019-06-30, 2020-06-01..2020-06-03", None),
        ("2019-01-01..2020-04-30", None),
    ],
)
def test_years_are_folds_only_where_they_can_teach_each_other(record, names):
    days = DateRanges.parse(record).days()
    steps = pd.DataFrame({"time": days, "voxels": 1, "events": 1})
    dataset = SimpleNamespace(
        calendar=Calendar({"year": tuple(range(1, 13))}, 24),
        steps=steps,
        stratum_steps=lambda _: steps,
        split=lambda train, test: (train.holds(days), test.holds(days)),
    )
    folds, _ = make_folds(dataset, "all", "all")
    assert [fold.name for fold in folds] == (names or [f"week group {n}" for n in range(1, 6)])
    train, test = np.swapaxes([fold.dataset for fold in folds], 0, 1)
    assert (train != test).all()
    assert (test.sum(axis=0) == 1).all()


@pytest.mark.slow
def test_streaming_through_pickles_gives_the_same(dataset, written, against, tmp_path, monkeypatch):
    wanted, streamed = against(written, period=12), Workspace(budget_bytes=100_000)
    monkeypatch.setattr(streamed, "reader", lambda read, keep: read)
    monkeypatch.setattr(streamed, "fits_in_memory", lambda _: False)  # both as on a cluster
    monkeypatch.setattr(
        LocalParts, "map", lambda self, work: map(pickle.loads(pickle.dumps(work)), self.parts)
    )
    monkeypatch.setattr("zdsub.analysis.cross_validation.run.FORMS", ())
    found = cross_validate(streamed, dataset, ModelSpec(period=12), (), tmp_path / "theirs.nc")
    pd.testing.assert_frame_equal(found.scores, wanted.scores.drop("additive"))


def test_our_own_file_scores_as_its_model_and_is_known_for_in_sample(against, written, result):
    found = against(written, "<b>.nc")
    own = result.by_fold.loc["2014", "linear"].to_numpy()
    assert found.by_fold.loc["2014", "<b>.nc"].to_numpy() == pytest.approx(own, rel=1e-5)
    assert "trained on 2013, which holds 61 of the 122 scored days" in found.warnings[0]
    assert "<b>.nc (in-sample)" in found.conclusion
    assert "<b>" not in found._repr_html_()


def test_all_rows_keep_to_the_voxels_of_a_partial_file(against, written, dataset):
    part = written.sel(time="2014-07", day="2014-07").isel(lat=[2, 1], lon=[0, 1, 3]).copy(True)
    for name in ("expected", "probability"):
        part[name][5:20, 0] = np.nan
    found = against(part.transpose("lon", ...))
    voxels = dataset.voxels().assign(time=lambda table: table["time"].dt.tz_localize(None))
    shared = voxels.merge(part["expected"].to_dataframe().dropna().reset_index())
    assert found.folds["voxels"].to_dict() == {"2014": len(shared)}
    assert set(found.scores["observed"]) == {shared["count"].sum()}
    assert found.scores.loc["linear", "predicted"] == pytest.approx(shared["expected"].sum())
    theirs, ours = found.scores.loc[["theirs.nc", "linear"]].to_numpy()
    assert theirs == pytest.approx(ours, rel=1e-5)
    assert found.warnings == [
        f"theirs.nc has values for {len(shared):,} of the {len(voxels):,} voxels, and every row is "
        "scored on those alone."
    ]


@pytest.mark.parametrize(
    ("kept", "lacking"),
    [("expected", ["brier_skill"]), ("probability", ["skill", "predicted"])],
)
def test_a_file_with_one_variable_gets_the_scores_that_it_can(against, written, kept, lacking):
    scores = against(written[[kept]].sel(time="2014")).scores
    assert set(scores.columns[scores.loc["theirs.nc"].isna()]) == {*lacking, "daily_brier_skill"}
    assert scores.loc["linear"].notna().all()


def test_an_event_where_none_was_expected_is_explained(against, written):
    found = against(written.assign(expected=written["expected"] * 0), period=12)
    assert found.scores.loc["theirs.nc", "auc"] == 0.5
    assert "deviance of theirs.nc is infinite" in found.warnings[-1]


def later(content, hours):
    return content[["expected"]].assign_coords(time=content.time + np.timedelta64(hours, "h"))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.assign_coords(lon=f.lon + 0.05), "another grid"),
        (lambda f: f.isel(lon=[0, 2]), "another grid. Its cells are 0.2° × 0.1°"),
        (lambda f: f.assign_coords(lat=f.lat + 10), "lie elsewhere"),
        (lambda f: f[["expected"]].resample(time="1D").sum(), "periods of 24 hours"),
        (lambda f: f.assign(time_bounds=f.time_bounds.dt.floor("12h")), "periods of 0 hours"),
        (lambda f: later(f, 3), "starts at 2013-06-01T03:00"),
        (lambda f: later(f, 24 * 900), "no value for any voxel"),
        (lambda f: f[["expected"]] * np.nan, "no value for any voxel"),
        (lambda f: f[["expected"]] - 1, "A count is 0 or more"),
        (lambda f: f[["expected"]] * np.inf, "infinite"),
        (lambda f: f[["probability"]] * 100, "from 0 to 1"),
        (lambda f: f[["expected"]].expand_dims(member=2), "several maps for one time"),
        (lambda f: f[["expected"]].sum("time"), "no times"),
        (lambda f: f[["expected"]].rename(expected="mu"), "Its maps are: mu"),
    ],
)
def test_a_file_that_cannot_be_scored_says_why(against, written, spoil, message):
    with pytest.raises(InputError, match=f"^theirs.nc.*{message}"):
        against(spoil(written))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"baseline": "cap"}, "Did you mean 'cape'"),
        ({"baseline": 3}, "baseline"),
        ({"fom": "additive"}, "Did you mean 'form'"),
        ({"season": "winter"}, "too few days of winter"),
        ({"against": __file__}, "is not NetCDF"),
        ({"against": "absent.nc"}, "no file 'absent.nc'"),
        ({"against": 3}, "against must be"),
    ],
)
def test_a_mistake_is_named(dataset, arguments, message):
    with pytest.raises(InputError, match=message):
        zdsub.verify(dataset, **arguments)


def test_the_command_says_why_it_takes_no_training_days(zdsub_command):
    assert "every day" in zdsub_command("verify", "toy", "--train", 2013, status=2).stderr


@pytest.mark.slow
def test_a_model_that_no_fold_can_fit_is_an_error(toy):
    toy.events = toy.events[toy.events["time"].dt.hour >= 6]
    with pytest.raises(FitError, match="No fold has a model"):
        zdsub.verify(toy.write().open(), period=0)


AHEAD, BEHIND, LEVEL, UNKNOWN = (-2, -3, -1), (2, 1, 3), (1, -1, 3), (np.nan,) * 3


@pytest.mark.parametrize(
    ("brier_skill", "usual", "other", "words"),
    [
        (0.1, (AHEAD, AHEAD), (AHEAD, AHEAD), "A beats C and B, so there is no reason to change"),
        (0.1, (AHEAD, AHEAD), (BEHIND, BEHIND), "A beats C, and loses to B, so prefer B."),
        (0.1, (AHEAD, AHEAD), ((0.002, 0.001, 0.003),) * 2, "narrowly loses to B"),
        (0.1, (LEVEL, LEVEL), (LEVEL, LEVEL), "A cannot be told apart from C and B, so more days"),
        (0.1, (LEVEL, LEVEL), (AHEAD, BEHIND), "beats B on counts but loses on probabilities."),
        (0.1, (AHEAD, AHEAD), (UNKNOWN, BEHIND), "loses to B on probabilities, so prefer B."),
        (-0.02, (AHEAD, LEVEL), (LEVEL, LEVEL), "A's Brier skill is -2.0% despite a deviance"),
        (0.1, (UNKNOWN, UNKNOWN), (UNKNOWN, UNKNOWN), "Nothing can be concluded"),
    ],
)
def test_the_conclusion_claims_only_what_the_intervals_show(brier_skill, usual, other, words):
    rivals = [
        Rival(label, {"skill": counts, "brier_skill": chances})
        for label, (counts, chances) in (("C", usual), ("B", other))
    ]
    assert words in conclude("A", "years", {"skill": 0.33, "brier_skill": brier_skill}, rivals)
