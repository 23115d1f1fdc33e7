"""Which changes make CI run the full package check."""

import shutil

import pytest

from tests.deployment.check_package import PACKAGING_FILES, packaging_digest
from tests.support import ROOT


@pytest.mark.parametrize(
    ("name", "old", "new", "counts"),
    [
        ("pyproject.toml", '"numpy>=', '"numpy>', True),
        ("pyproject.toml", '"hatchling>=', '"hatchling>', True),
        ("pyproject.toml", '"zdsub/app"', '"app"', True),
        ("uv.lock", 'name = "numpy"', 'name = "other"', True),
        ("tests/deployment/check_package.py", "lowest-direct", "lowest", True),
        ("pyproject.toml", "line-length = ", "line-length = 1", False),
        ("pyproject.toml", "[project]", "# A comment\n[project]", False),
    ],
)
def test_the_digest_follows_the_packaging_alone(tmp_path, name, old, new, counts):
    for each in ("pyproject.toml", *PACKAGING_FILES):
        (tmp_path / each).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(ROOT / each, tmp_path / each)
    text = (tmp_path / name).read_text("utf-8")
    assert old in text
    (tmp_path / name).write_text(text.replace(old, new), "utf-8")
    assert (packaging_digest(tmp_path) != packaging_digest()) == counts
