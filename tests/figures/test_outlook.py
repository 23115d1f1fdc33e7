from zdsub.analysis.spec import ModelSpec
from zdsub.figures.outlook_day import OutlookDay
from zdsub.figures.outlook_scores import verification_exhibits
from zdsub.figures.view import View


def test_the_scores_warn_where_high_probabilities_failed(workspace, toy):
    def notes():
        return verification_exhibits(View(workspace, toy.write().open(), ModelSpec()))[0].notes

    assert notes() == ()
    toy.events = toy.events[(toy.events["time"] < "2014") | (toy.events.index % 4 == 0)]
    (warning,) = notes()
    assert warning.startswith("High probabilities were too high")


def test_a_map_of_probabilities_says_how_far_to_trust_them(workspace, gappy):
    view = View(workspace, gappy.open(), ModelSpec("summer"))
    skill = view.outlook.model.held_out_scores(whole_days=True).summary()["brier_skill"]
    sentence = f"whole days beat the usual frequency (Brier skill {skill:.1%})"
    assert sentence in OutlookDay.of(view).map_and_reasons()[0].caption
    assert "Brier" not in OutlookDay.of(view.but(expected=True)).map_and_reasons()[0].caption
