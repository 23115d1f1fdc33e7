import pandas as pd

import zdsub
from zdsub.html_summary import summary_html


def test_all_text_is_escaped_and_hidden_from_mathjax():
    text = "<b>$x$"
    table = pd.DataFrame({text: [text]}, pd.Index([text], name=text))
    html = summary_html(text, {text: text}, table, [text])
    assert "<b>" not in html
    assert html.count("&lt;b&gt;$x$") == 8
    assert html.startswith('<div class="tex2jax_ignore mathjax_ignore">')
    assert "color" not in html


def test_a_fit_shows_its_intervals_or_why_it_has_none():
    table, counts = {"unstable": [0, 0, 1, 1] * 50}, [0, 1, 0, 4] * 50
    html = zdsub.fit(table, counts)._repr_html_()
    assert "250 events in 200 voxels" in html
    assert "<td>1.386</td>" in html  # log 4
    assert "<th>upper</th>" in html

    fit = zdsub.fit(table, counts, clusters=[0] * 100 + [1] * 100)
    html = fit._repr_html_()
    assert "<td>1.386</td>" in html
    assert "<th>upper</th>" not in html
    assert fit.why_no_errors[:30] in html
