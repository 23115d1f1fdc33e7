from app.pages import methods
from app.state import State
from zdsub.analysis import comparison
from zdsub.workspace.dataset_registry import DatasetRegistry


def test_a_slow_comparison_waits_and_then_fills_row_by_row(catalog, hail, monkeypatch, few_rows):
    monkeypatch.setattr(comparison, "_QUICK_VOXELS", 0)
    monkeypatch.setattr(methods, "_SECONDS_BETWEEN_ROWS", -1)
    state = State(
        DatasetRegistry(catalog), {"dataset": "plains-hail", "pi1": "0.5", "penalty": "cv"}
    )
    state.show_dataset(hail)
    page = methods.MethodsPage(state)
    page.enter()
    heading, auc = page._heading, page._tables[0]
    assert (heading.button, auc.table) == ("Compare the methods", {})

    awaited = []
    auc.param.watch(lambda event: awaited.append(str(event.new).count("…")), "table")
    heading.receive({"kind": "action"})
    assert awaited == list(range(7, -1, -1))

    auc.receive({"kind": "row", "row": 4, "column": 3})
    chosen = (state.method, state.pi0, state.bags, state.pi1, state.penalty)
    assert chosen == ("brl_cloglog", 0.01, 1, 1, 0)
    assert len(awaited) == 8  # applying a setting starts nothing

    state.choose(seed=1)
    assert (heading.button, auc.table) == ("Compare the methods", {})
    state.choose(seed=0)
    assert not heading.button
    assert len(auc.table["rows"]) == 10
