import sys

import pytest

from tests import loopback_guard


@pytest.mark.parametrize(
    "event",
    [("socket.getaddrinfo", "example.org", 443), ("socket.connect", None, ("192.0.2.1", 80))],
)
def test_another_host_fails_the_test(event):
    """It raises only the event that Python sends before it acts, so no socket is involved."""
    with pytest.raises(pytest.fail.Exception, match="A test addressed"):
        sys.audit(*event)
    assert loopback_guard.stopped.pop() in ("example.org", "192.0.2.1")
