from zdsub.analysis.model_spec import parse_share


def test_percentages_are_the_same_floats_as_fractions():
    assert [parse_share(text, "pi0") for text in ("0.7%", "0.1 %", "1e-3")] == [0.007, 0.001, 0.001]
