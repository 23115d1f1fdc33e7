import json
import pickle

import pytest

from zdsub.errors import InputError
from zdsub.notices import Notice, Remedy, Setting, worded

CLOCK = Notice(
    "local_clock",
    "'`heure` {0}' suggests a local clock.",
    Remedy("If so, set ", Setting("timezone", "-06:00"), "."),
    Remedy("Or name another column with ", Setting("columns", text="'columns'"), "."),
    column="`heure` {0}",
)


def offering(*names):
    return lambda setting: f"--{setting.name}" if setting.name in names else None


def test_a_notice_is_its_sentence():
    assert CLOCK == (
        "'`heure` {0}' suggests a local clock. If so, set `timezone: -06:00`. Or name another "
        "column with 'columns'."
    )
    assert json.loads(json.dumps([CLOCK])) == [CLOCK]


def test_an_interface_words_what_it_offers_and_drops_the_rest():
    cause = "'`heure` {0}' suggests a local clock."
    assert worded(CLOCK, offering("timezone"), "Ask.") == f"{cause} If so, set --timezone."
    assert worded(CLOCK, offering(), "Ask.") == f"{cause} Ask."
    assert worded("Set `timezone`.", offering(), "Ask.") == "Set `timezone`."


@pytest.mark.parametrize(
    "carry",
    [
        lambda notice: pickle.loads(pickle.dumps(InputError(notice))).notice,
        lambda notice: Notice.from_json(json.loads(json.dumps(notice.to_json()))),
        lambda notice: notice.prefixed("").edited(str),
    ],
    ids=["to a worker", "to a file", "through edits"],
)
def test_it_keeps_its_code_values_and_settings(carry):
    carried = carry(CLOCK)
    assert (carried, carried.code, carried.values) == (CLOCK, CLOCK.code, CLOCK.values)
    assert worded(carried, offering("columns")).endswith(
        "clock. Or name another column with --columns."
    )


@pytest.mark.parametrize("content", ["text", {"code": "x", "parts": [[[]]], "values": {}}])
def test_a_damaged_one_is_refused(content):
    with pytest.raises(ValueError, match="notice"):
        Notice.from_json(content)
