"""The gallery's notebooks run in a real kernel, and each ends in a picture."""

import io

import numpy as np
import pytest
from PIL import Image

from tests.notebook.gallery import NOTEBOOKS, execute, pictures
from tests.support import ROOT


def test_the_manual_shows_every_notebook():
    page = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    assert page.count("../examples/") == len(NOTEBOOKS) > 0
    assert all(f"../examples/{path.name}" in page for path in NOTEBOOKS)


@pytest.mark.slow
@pytest.mark.usefixtures("demo")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_ends_in_a_picture(path, tmp_path):
    outputs = execute(path, tmp_path)
    (last,) = pictures(outputs[-1:])
    grey = np.asarray(Image.open(io.BytesIO(last)).convert("L"))
    assert min(grey.shape) > 200 and (grey < 200).mean() > 0.01
    assert not any("<progress" in each.get("data", {}).get("text/html", "") for each in outputs)
