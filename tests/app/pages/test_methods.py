from app.pages import methods
from app.state import State
from tests.support import click_cell
from zdsub.workspace.dataset_registry import DatasetRegistry


def test_the_comparison_starts_by_itself_with_the_cheapest_rows(
    catalog, toy_hail, monkeypatch, few_rows
):
    monkeypatch.setattr(methods, "_SECONDS_BETWEEN_ROWS", -1)
    state = State(DatasetRegistry(catalog), {"dataset": "toy-hail", "pi1": "0.5", "penalty": "cv"})
    state.show_dataset(toy_hail)
    page = methods.MethodsPage(state)
    auc, awaited = page._tables[0], []

    def note_rows_awaited(event):
        awaited.append([row[0] for row in event.new["rows"] for cell in row if cell == "…"])

    auc.param.watch(note_rows_awaited, "table")
    page.enter()
    assert [len(rows) for rows in awaited] == list(range(7, -1, -1))
    assert awaited[3] == ["100%"] * 4

    click_cell(auc, 1, 3)
    chosen = (state.method, state.pi0, state.bags, state.pi1, state.penalty)
    assert chosen == ("brl_cloglog", 0.01, 1, 1, 0)
    assert len(awaited) == 8  # applying a setting starts nothing
