import socket
from urllib.parse import urlencode, urlsplit

import pytest

from tests.browser_support import free_port, serving
from tests.deployment.http_client import (
    COOKIE_SECRET,
    PASSWORD,
    SERVE,
    assert_closed_but_healthy,
    cookie_header,
    handshake,
    is_let_in,
    visitor,
)
from tests.support import ROOT
from zdsub.server import hosting
from zdsub.server.panel_server import _Dashboard


@pytest.fixture
def options_for(zdsub_command, monkeypatch):
    """What `zdsub serve` would hand to Panel."""

    def parse(*arguments):
        seen = []
        monkeypatch.setattr(_Dashboard, "invoke", lambda _self, options: seen.append(options))
        zdsub_command("serve", *arguments)
        return seen[0]

    return parse


def test_it_listens_on_loopback_only_and_takes_both_names(options_for):
    options = options_for("--port", 0)
    assert (options.address, options.prefix, options.basic_auth) == ("127.0.0.1", "", None)
    assert options.port > 0
    assert set(options.allow_websocket_origin) == {
        f"localhost:{options.port}",
        f"127.0.0.1:{options.port}",
    }


def test_the_environment_sets_options_and_the_command_line_wins(options_for, monkeypatch):
    first, second = free_port(), free_port()
    monkeypatch.setenv("ZDSUB_PORT", str(first))
    monkeypatch.setenv("ZDSUB_ADDRESS", "localhost")
    monkeypatch.setenv("ZDSUB_PREFIX", "maps/lightning/")
    monkeypatch.setenv("ZDSUB_ORIGINS", "https://A.example.org:443/maps/, b.example.org:8080")
    options = options_for()
    assert (options.address, options.port) == ("localhost", first)
    assert options.prefix == "/maps/lightning"
    assert options.allow_websocket_origin[:2] == ["a.example.org", "b.example.org:8080"]

    options = options_for(f"--port={second}", "--address", "127.0.0.1", "--prefix", "/")
    assert (options.address, options.port, options.prefix) == ("127.0.0.1", second, "")


@pytest.mark.parametrize(
    ("environment", "message"),
    [
        ({"ZDSUB_PORT": "http"}, "ZDSUB_PORT must be a number"),
        ({"ZDSUB_PORT": "70000"}, "ZDSUB_PORT must be a number"),
        ({"ZDSUB_ORIGINS": "example.org:web"}, "ZDSUB_ORIGINS holds 'example.org:web'"),
        ({"PANEL_BASIC_AUTH": "word"}, "Set PANEL_COOKIE_SECRET"),
        ({"PANEL_OAUTH_PROVIDER": "github"}, "Set PANEL_COOKIE_SECRET"),
        ({"PANEL_BASIC_AUTH": ""}, "would let everyone in"),
        ({"PANEL_BASIC_AUTH": "word", "PANEL_OAUTH_PROVIDER": "github"}, "not both"),
        ({"PANEL_BASIC_AUTH": "absent.json"}, "absent.json cannot be read"),
        ({"PANEL_BASIC_AUTH": str(ROOT / "Makefile")}, "should hold names and passwords"),
    ],
)
def test_a_bad_setting_gets_one_message(zdsub_command, monkeypatch, environment, message):
    monkeypatch.setattr(_Dashboard, "invoke", lambda *_: None)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    (line,) = zdsub_command("serve", status=2).output.splitlines()
    assert message in line


def test_a_port_in_use_gets_one_message(zdsub_command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        (line,) = zdsub_command("serve", "--port", port, status=2).output.splitlines()
    assert f"Port {port} is in use" in line


def test_the_folder_that_needs_no_login_holds_only_scripts_and_styles():
    assert {file.suffix for file in (ROOT / "app" / "static").rglob("*")} == {".js", ".css"}


def test_a_password_guards_everything_but_the_health_check(small_catalog, monkeypatch):
    login = {"PANEL_BASIC_AUTH": PASSWORD, "PANEL_COOKIE_SECRET": COOKIE_SECRET}
    with serving(command=SERVE, ZDSUB_CATALOG=small_catalog, **login) as server:
        port = urlsplit(server.url).port
        monkeypatch.setenv("ZDSUB_PORT", str(port))
        assert hosting.is_healthy()
        assert f"zdsub is running at {server.url} " in server.log()
        assert_closed_but_healthy(server.url)

        opener, jar = visitor()
        form = opener.open(f"http://127.0.0.1:{port}/").url.partition("?")[0]

        def log_in(password):
            fields = urlencode({"username": "forecaster", "password": password}).encode()
            return urlsplit(opener.open(form, fields).url).path

        assert log_in(PASSWORD.lower()) == "/login"
        assert log_in(PASSWORD) == "/app"
        cookies = cookie_header(jar)
        for host, status in {"localhost": 101, "127.0.0.1": 101, "example.org": 403}.items():
            assert handshake(server.url, f"http://{host}:{port}", cookies) == status

        opener.open(form.replace("/login", "/logout"))
        assert not is_let_in(server.url, cookies)
        assert log_in(PASSWORD) == "/app"
        assert not is_let_in(server.url, cookies)
    assert not hosting.is_healthy()
