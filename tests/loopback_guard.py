"""No test addresses another host.

In this process, Python's sockets are stopped before they look a name up or connect. Child processes
and clients that are written in Rust get a closed port on loopback, as every service and as a proxy.
"""

import ipaddress
import socket
import sys

import pytest

CLOSED_PORT = "http://127.0.0.1:9"
SERVICES = ("IFS", "ERA5", "WGLC", "NLDN")
ENVIRONMENT = {
    **{f"ZDSUB_{service}_URL": CLOSED_PORT for service in SERVICES},
    **dict.fromkeys(("CDSAPI_URL", "ECMWF_DATASTORES_URL"), CLOSED_PORT),
    **dict.fromkeys(("http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"), CLOSED_PORT),
    **dict.fromkeys(("no_proxy", "NO_PROXY"), "localhost,127.0.0.0/8,127.0.0.1,::1"),
}
stopped = []


def is_this_machine(host):
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host in (None, "", "localhost", socket.gethostname())
    return address.is_loopback or address.is_unspecified


def watch(event, arguments):
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    else:
        return
    if not is_this_machine(host):
        stopped.append(host)
        pytest.fail(f"A test addressed {host}.")


def pytest_configure():
    sys.addaudithook(watch)


@pytest.fixture(scope="session", autouse=True)
def closed_services():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in ENVIRONMENT.items():
            patch.setenv(name, value)
        yield


@pytest.fixture(autouse=True)
def only_loopback():
    """Fails the test even if another thread met the refusal."""
    yield
    hosts, stopped[:] = list(stopped), []
    assert not hosts, f"A test addressed {hosts}."
