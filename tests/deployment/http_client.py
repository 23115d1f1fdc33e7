"""Requests to a server that a test has started."""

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


def handshake(app_url, origin, cookies=""):
    """The status that a page from `origin` gets when it opens the websocket: 101 lets it in."""
    headers = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "A" * 22 + "==",
        "Sec-WebSocket-Protocol": f"bokeh, {generate_jwt_token(generate_session_id())}",
        "Origin": origin,
        "Cookie": cookies,
    }
    return ask(f"{app_url}/ws", headers)[0]


def visitor():
    """An opener that follows redirects and keeps cookies, and its cookies."""
    cookies = urllib.request.HTTPCookieProcessor()
    return urllib.request.build_opener(urllib.request.ProxyHandler({}), cookies), cookies.cookiejar


def assert_closed_but_healthy(app_url):
    """Without a login there is no page, no session, and so no download."""
    base = app_url.removesuffix("/app")
    for route in ("/", "/app", "/app/", "/app?page=data", "/app/autoload.js", "/app/metadata"):
        status, location = ask(base + route)
        assert (status, "/login?next=" in location) == (302, True), route
    assert handshake(app_url, f"http://{urlsplit(app_url).netloc}") == 403
    for route in ("/app/main.py", "/data_catalog.yaml", "/app/static/data_catalog.yaml"):
        assert ask(base + route)[0] == 404, route
    assert ask(f"{base}/liveness")[0] == 200
    assert ask(f"{base}/liveness?endpoint=/app")[0] == 400
