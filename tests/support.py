"""Where the tests' data is, and what to do on a machine that lacks something."""

import os
import resource
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
REAL = ROOT.parent / "shared" / "real"


def require(present, reason):
    """Skip where a program is missing, except under .ci/run, which installs them all."""
    if not present:
        if os.environ.get("ZDSUB_TEST_NO_SKIP"):
            pytest.fail(reason)
        pytest.skip(reason)


def real_data(name):
    """A file or folder of the public data that lies beside the checkout."""
    if not REAL.is_dir():
        pytest.skip("needs the public data in ../shared/real, which is not part of the repository")
    assert (REAL / name).exists(), f"../shared/real lacks {name}"
    return REAL / name


@contextmanager
def files_of_at_most(size):
    """Writes beyond that size fail, in every library, as they do on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def press(card, label=None):
    """Click the card's button with this label, or its first."""
    assert label in (None, *card.buttons)
    card.receive({"kind": "action", "label": label or card.buttons[0]})


def type_date(field, text):
    field.receive({"text": text})


def click_cell(card, row, column):
    card.receive({"kind": "row", "row": row, "column": column, "cells": card.table["rows"][row]})
