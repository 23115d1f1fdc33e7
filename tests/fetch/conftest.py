import pytest


@pytest.fixture(autouse=True)
def no_waits(monkeypatch):
    monkeypatch.setattr("zdsub.fetch.service.WAITS", (0, 0))
    monkeypatch.setattr("zdsub.fetch.service.RATE_LIMIT_SECONDS", 0)
