import pytest
from hypothesis import given
from hypothesis import strategies as st

from zdsub.catalog.loader import load_catalog
from zdsub.catalog.yaml_document import read_document
from zdsub.errors import CatalogError
from zdsub.ingest.catalog_file import add_entry
from zdsub.ingest.entry_yaml import flow_yaml

SIMULATED = "{simulate: {seed: 0}, grid: {bounds: [0, 40, 1, 41], step: 0.5}}"


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("head", "tail"),
    [
        (f"# été\r\ndatasets:\r\n    old: {SIMULATED}  # mine\r\n", ""),
        (f"datasets:\n  old: {SIMULATED}\n", "# the format\nversion: 1\n"),
        (f"---\ndatasets:\n old: {SIMULATED}\n", "...\n"),
        (f"datasets:\n  old: {SIMULATED}", ""),
        ("version: 1\ndatasets:\n", ""),
        ("# to fill\n", ""),
    ],
)
def test_the_text_around_a_new_entry_is_untouched(tmp_path, head, tail, encoding):
    path = tmp_path / "catalog.yaml"
    path.write_bytes((head + tail).encode(encoding))
    add_entry(path, "new", ["new:", f"  <<: {SIMULATED}", f"  title: {flow_yaml('θ′w: é')}"])
    text = path.read_bytes().decode(encoding)
    assert (text[: len(head)], text[len(text) - len(tail) :]) == (head, tail)
    assert load_catalog(path).dataset("new").title == "θ′w: é"
    assert list(tmp_path.iterdir()) == [path]


def test_a_catalog_that_cannot_take_the_entry_stays_as_it_was(tmp_path):
    path, text = tmp_path / "catalog.yaml", f"datasets: {{old: {SIMULATED}}}\n"
    path.write_text(text)
    with pytest.raises(CatalogError, match="left as it was"):
        add_entry(path, "new", [f"new: {SIMULATED}"])
    assert (path.read_text(), list(tmp_path.iterdir())) == (text, [path])


@given(st.text() | st.sampled_from(["null", "True", "a\n", "*x", "1", "a:\xa0b", "a #b", "<<"]))
def test_any_text_is_read_back_as_it_was(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "flow.yaml"
    path.write_text(f"key: {flow_yaml({'inner': [text]})}\n", encoding="utf-8")
    assert read_document(path).content == {"key": {"inner": [text]}}
