import pytest

from zdsub.notebook_bar import notebook_listener

# The work waits for the bar, and the cell for its end, so that nothing depends on speed.
SETUP = """
import queue
from zdsub import notebook_bar
from zdsub.parallel import thread_map
from zdsub.progress import report_progress, watching

sent, publish = queue.Queue(), get_ipython().display_pub.publish

def noting(data, **options):
    publish(data, **options)
    sent.put(data["text/html"])

get_ipython().display_pub.publish = noting

def wait_for(is_wanted):
    while not is_wanted(sent.get(timeout=60)):
        pass

def work(error):
    report_progress("<Fitting>", 1, 4)
    wait_for(lambda html: "Fitting" in html)
    if error:
        raise error
"""
CELLS = {
    "quick": "notebook_bar.DELAY_SECONDS = 600; list(thread_map(__import__('time').sleep, [0.5]))",
    "long": "notebook_bar.DELAY_SECONDS = 0; list(thread_map(work, [None])); wait_for(''.__eq__)",
    "heard": "with watching(id): list(thread_map(__import__('time').sleep, [0.5]))",
    "error": "list(thread_map(work, [ValueError]))",
    "interrupt": "list(thread_map(work, [KeyboardInterrupt]))",
}


def test_a_script_has_no_bar():
    assert notebook_listener() is None


@pytest.mark.slow
def test_a_kernel_shows_a_bar_only_while_long_work_runs():
    from nbclient import NotebookClient
    from nbformat import v4

    shown = {source: [] for source in (SETUP, *CELLS.values())}

    class Client(NotebookClient):
        def process_message(self, msg, cell, cell_index):
            if msg["msg_type"].endswith("display_data"):
                shown[cell.source].append(msg["content"]["data"]["text/html"])
            return super().process_message(msg, cell, cell_index)

    notebook = v4.new_notebook(cells=[v4.new_code_cell(source) for source in shown])
    Client(notebook, allow_errors=True).execute()
    errors = [out.ename for cell in notebook.cells for out in cell.outputs if "ename" in out]
    assert errors == ["ValueError", "KeyboardInterrupt"]
    assert shown[CELLS["quick"]] == shown[CELLS["heard"]] == []
    for name in ("long", "error", "interrupt"):
        *_, bar, last = shown[CELLS[name]]
        assert bar.startswith('<progress value="0.25">')
        assert bar.endswith("&lt;Fitting&gt;")
        assert last == ""
    assert "<progress" not in str([cell.outputs for cell in notebook.cells])
