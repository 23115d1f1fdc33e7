"""The examples in the manual run, and its links lead somewhere."""

import re
import shlex

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    """Blocks whose fence says more, such as `title="needs network"`, are not run."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if examples(page, language)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")
@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in examples(page, "python"):
        exec(compile(example, str(page), "exec"), namespace)


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("console"))
def test_command_examples_run(page, tmp_path, monkeypatch, zdsub_command):
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r"^\$ zdsub (.*)", "".join(examples(page, "console")), re.M)
    assert commands
    for command in commands:
        zdsub_command(*shlex.split(command))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
