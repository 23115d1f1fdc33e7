"""`read_events` names the argument that is of the wrong kind."""

import io
import os

import numpy as np
import pandas as pd
import pytest

import zdsub
from tests.readers.events.reading import CLEAN, FORMS, assert_expected
from zdsub.errors import ZdsubError

FILE = FORMS / "expected.csv"
NEVER_RIGHT = [pd.DataFrame({"a": [1]}), np.arange(3), io.StringIO("a"), object(), [None], b"\xff"]
HALF_CHARACTER = "\udce9"  # as a shell passes an é in Latin-1
WRONG = {
    "path": [None, 2.5, str(FILE).encode(), CLEAN.encode(), {}, [], [[FILE]], ""],
    "columns": [5, "time", ["time"], {1: 2}, {"lon": ["a"]}, {HALF_CHARACTER: "a"}],
    "timezone": [5, True, b"x", {}, HALF_CHARACTER],
    "date_format": [5, True, b"x", ["%Y"], f"%Y{HALF_CHARACTER}"],
    "crs": [True, [4326], {}, HALF_CHARACTER],
    "keep": [5, "G", ["G"], {"type": None}, {"type": {"G"}}],
    "duplicates": [5, True, b"drop", ["drop"], 10**5000],
}
CASES = [(key, value) for key, values in WRONG.items() for value in [*values, *NEVER_RIGHT]]


@pytest.mark.parametrize(("key", "value"), CASES, ids=[key for key, _ in CASES])
def test_a_wrong_kind_of_argument_is_named(key, value):
    with pytest.raises(ZdsubError, match=rf"^{key}[.:]"):
        zdsub.read_events(**{"path": FILE, key: value})


@pytest.mark.parametrize(
    ("path", "cause"),
    [(5, "No file matches 5"), (CLEAN * 9, "name too long")],
    ids=["number", "content"],
)
def test_what_names_no_file(path, cause):
    with pytest.raises(ZdsubError, match=cause):
        zdsub.read_events(path)


def test_a_path_may_give_its_name_in_bytes():
    (entry,) = (each for each in os.scandir(bytes(FORMS)) if each.name == b"expected.csv")
    assert_expected(zdsub.read_events(entry))
