"""Panel's OAuth login against a stand-in provider on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest
from cryptography.fernet import Fernet

from tests.browser_support import free_port, serving
from tests.deployment.http_client import (
    COOKIE_SECRET,
    SERVE,
    assert_closed_but_healthy,
    cookie_header,
    is_let_in,
    visitor,
)

pytestmark = pytest.mark.slow


class Provider(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        if url.path == "/user":
            return self.reply({"email": "forecaster@example.org"})
        asked = dict(parse_qsl(url.query))
        answer = urlencode({"code": "granted", "state": asked["state"]})
        self.send_response(302)
        self.send_header("Location", f"{asked['redirect_uri']}?{answer}")
        self.end_headers()

    def do_POST(self):
        self.server.forms.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
        self.reply({"access_token": "token"})

    def reply(self, content):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())


@pytest.fixture
def provider():
    with ThreadingHTTPServer(("127.0.0.1", 0), Provider) as server:
        server.forms = []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_oauth_is_set_by_the_environment(provider, small_catalog, monkeypatch):
    port = free_port()
    monkeypatch.setattr("tests.browser_support.free_port", lambda: port)
    at = f"http://127.0.0.1:{provider.server_port}"
    urls = {f"{name}_URL": f"{at}/{name.lower()}" for name in ("AUTHORIZE", "TOKEN", "USER")}
    with serving(
        command=SERVE,
        prefix="/zdsub",
        ZDSUB_CATALOG=small_catalog,
        ZDSUB_PREFIX="/zdsub",
        PANEL_COOKIE_SECRET=COOKIE_SECRET,
        PANEL_OAUTH_PROVIDER="generic",
        PANEL_OAUTH_KEY="client",
        PANEL_OAUTH_SECRET="Client-Secret",
        PANEL_OAUTH_ENCRYPTION=Fernet.generate_key().decode(),
        PANEL_OAUTH_REDIRECT_URI=f"http://localhost:{port}/zdsub/login",
        PANEL_OAUTH_EXTRA_PARAMS=urls,
    ) as server:
        assert_closed_but_healthy(server.url)
        opener, jar = visitor()
        link = f"{server.url}/metadata"
        assert opener.open(f"{server.url}?season=fall").url == f"{server.url}?season=fall"
        assert opener.open(link).url == link

        copied = cookie_header(jar)
        assert is_let_in(server.url, copied)
        opener.open(server.url.replace("/app", "/logout"))
        assert opener.open(link).url == link  # by way of the provider
        assert not is_let_in(server.url, copied)
    assert dict(parse_qsl(provider.forms[0]))["client_secret"] == "Client-Secret"
