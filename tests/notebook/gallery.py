"""Running the notebooks in examples/, for their tests and for the manual's pictures."""

import base64
import os

import nbformat
from nbclient import NotebookClient

from tests.support import ROOT

NOTEBOOKS = sorted((ROOT / "examples").glob("*.ipynb"))


def execute(path, folder):
    """In a kernel that works in `folder`. Returns its outputs, or raises if a cell fails."""
    notebook = nbformat.read(path, as_version=4)
    settings = {"TMPDIR": str(folder), "IPYTHONDIR": str(folder), "PYTHONPATH": str(ROOT)}
    client = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}})
    client.execute(env=os.environ | settings)
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def pictures(outputs):
    shown = (output.get("data", {}) for output in outputs)
    return [base64.b64decode(data["image/png"]) for data in shown if "image/png" in data]
