from zdsub.analysis.spec import ModelSpec
from zdsub.figures.outlook_scores import verification_exhibits
from zdsub.figures.view import View


def test_the_scores_warn_where_high_probabilities_failed(workspace, demo, hail):
    assert verification_exhibits(View(workspace, demo, ModelSpec("summer", 12)))[0].notes == ()
    (warning,) = verification_exhibits(View(workspace, hail, ModelSpec()))[0].notes
    assert warning.startswith("High probabilities were too high")
