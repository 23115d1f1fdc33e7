"""Requests to a server that a test has started."""

import json
import re
import socket
import sys
import urllib.request
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

from bokeh.util.token import generate_jwt_token, generate_session_id

SERVE = [str(Path(sys.executable).with_name("zdsub")), "serve"]
PASSWORD = "Thunder & Éclair"
COOKIE_SECRET = "only-for-these-tests"


def ask(url, headers=None):
    """The status of one request, and where it redirects to."""
    parts = urlsplit(url)
    connection = HTTPConnection("127.0.0.1", parts.port, timeout=60)
    try:
        connection.request("GET", f"{parts.path}?{parts.query}".rstrip("?"), headers=headers or {})
        response = connection.getresponse()
        return response.status, response.getheader("Location", "")
    finally:
        connection.close()


def _upgrade(origin, cookies, token):
    return {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "A" * 22 + "==",
        "Sec-WebSocket-Protocol": f"bokeh, {token or generate_jwt_token(generate_session_id())}",
        "Origin": origin,
        "Cookie": cookies,
    }


def handshake(app_url, origin, cookies="", token=None):
    """The status that a page from `origin` gets when it opens the websocket: 101 lets it in."""
    return ask(f"{app_url}/ws", _upgrade(origin, cookies, token))[0]


class OpenPage:
    """A page with its websocket, but with no browser to close it when it is told to."""

    def __init__(self, app_url, cookies):
        request = urllib.request.Request(f"{app_url}?page=methods", headers={"Cookie": cookies})
        self.html = visitor()[0].open(request).read().decode()
        self.token = re.search(r'"token":"(.*?)"', self.html)[1]
        parts = urlsplit(app_url)
        headers = _upgrade(f"http://{parts.netloc}", cookies, self.token) | {"Host": parts.netloc}
        lines = [f"GET {parts.path}/ws HTTP/1.1", *map(": ".join, headers.items()), "", ""]
        self._socket = socket.create_connection(("127.0.0.1", parts.port), timeout=60)
        self._socket.sendall("\r\n".join(lines).encode())
        assert self._hears(b'"ACK"')

    def _hears(self, word):
        """Whether it comes before the frame that closes the websocket."""
        heard = b""
        while word not in heard and b"Signed out" not in heard:
            heard += (more := self._socket.recv(65536))
            assert more
        return word in heard

    def is_answered(self):
        for part in ({"msgid": "1", "msgtype": "SERVER-INFO-REQ"}, {}, {}):
            text = json.dumps(part).encode()
            self._socket.sendall(bytes([0x81, 0x80 + len(text), 0, 0, 0, 0]) + text)
        return self._hears(b"SERVER-INFO-REPLY")

    def is_closed_unasked(self):
        return self._hears(b"Signed out")

    def __del__(self):
        self._socket.close()


def cookie_header(jar):
    return "; ".join(f"{cookie.name}={cookie.value}" for cookie in jar)


def is_let_in(app_url, cookies, token=None):
    """The page and its websocket must agree."""
    statuses = (
        ask(f"{app_url}/metadata", {"Cookie": cookies})[0],
        handshake(app_url, f"http://{urlsplit(app_url).netloc}", cookies, token),
    )
    assert statuses in ((200, 101), (302, 403))
    return statuses[0] == 200


def visitor():
    """An opener that follows redirects and keeps cookies, and its cookies."""
    cookies = urllib.request.HTTPCookieProcessor()
    return urllib.request.build_opener(urllib.request.ProxyHandler({}), cookies), cookies.cookiejar


def assert_closed_but_healthy(app_url):
    """Without a login there is no page, no session, and so no download."""
    base = app_url.removesuffix("/app")
    for route in ("/", "/app", "/app?page=data", "/app/autoload.js", "/app/metadata"):
        status, location = ask(base + route)
        assert (status, "/login?next=" in location) == (302, True), route
    assert handshake(app_url, f"http://{urlsplit(app_url).netloc}") == 403
    assert ask(f"{app_url}/?page=data&site=1%2C2") == (302, "../app?page=data&site=1%2C2")
    for route in ("/app/main.py", "/data_catalog.yaml", "/app/static/data_catalog.yaml"):
        assert ask(base + route)[0] == 404, route
    assert ask(f"{base}/liveness")[0] == 200
    assert ask(f"{base}/liveness?endpoint=/app")[0] == 400
