"""The public names: their types as a user's checker sees them, and their docstrings."""

import doctest
import inspect
import re
import subprocess
import sys
import tomllib

import pytest

import zdsub
from tests.support import ROOT

FUNCTIONS = {
    name: member for name in zdsub.__all__ if inspect.isfunction(member := getattr(zdsub, name))
}
METHODS = {
    **{f"Fit.{name}": member for name, member in vars(zdsub.Fit).items() if name[0] != "_"},
    **{f"Model.{name}": getattr(zdsub.Model, name) for name in ("predict", "predict_grid", "save")},
    **{
        f"Dataset.{name}": getattr(zdsub.Dataset, name)
        for name in ("voxels", "events", "to_xarray")
    },
}
CALLABLES = FUNCTIONS | {name: m for name, m in METHODS.items() if inspect.isfunction(m)}


def test_the_version_is_the_projects():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert zdsub.__version__ == project["version"]


@pytest.mark.parametrize("name", zdsub.__all__)
def test_the_manual_lists_each_public_name(name):
    assert f"`zdsub.{name}" in (ROOT / "docs" / "python.md").read_text(encoding="utf-8")


def test_a_type_checker_sees_the_types_and_refuses_a_misspelt_name(tmp_path):
    program = [
        "import zdsub",
        "zdsub.fitt",
        "zdsub.fit({'cape': [1.0]}, [1], pi0='1%')",
        "auc: str = zdsub.score([1], [1.0]).auc",
        "model: zdsub.Fit = zdsub.load_fit('model.json')",
        "dataset: zdsub.Dataset = zdsub.open_dataset('france-demo')",
        *(f"reveal_type(zdsub.{name})" for name in zdsub.__all__),
    ]
    (tmp_path / "program.py").write_text("\n".join(program))
    # Without the other packages, whose checking would take a minute.
    options = ["--config-file=", "--no-site-packages", "--follow-imports=silent"]
    command = [sys.executable, "-m", "mypy", *options, "--cache-dir", tmp_path / "cache"]
    command.append(tmp_path / "program.py")
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    errors = re.findall(r":(\d+): error: .*\[(.+)\]$", report, re.M)
    assert errors == [("2", "attr-defined"), ("3", "arg-type"), ("4", "assignment")], report
    revealed = re.findall(r'Revealed type is "(.*)"', report)
    assert len(revealed) == len(zdsub.__all__)
    assert "Any" not in revealed


def sections(docstring):
    _, *parts = re.split(r"^(\w+)\n-+\n", docstring, flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_gives_every_parameter_and_the_result(name):
    signature, found = inspect.signature(CALLABLES[name]), sections(inspect.getdoc(CALLABLES[name]))
    headings = re.findall(r"^\w.*", found.get("Parameters", ""), re.M)
    described = [word for heading in headings for word in heading.split(", ")]
    assert described == [parameter for parameter in signature.parameters if parameter != "self"]
    assert ("Returns" in found) == (signature.return_annotation is not None)


@pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_functions_examples_run_as_they_stand(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = sections(inspect.getdoc(FUNCTIONS[name]))["Examples"]
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert (failed, attempted > 1) == (0, True)
