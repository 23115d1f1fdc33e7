from types import SimpleNamespace

import pytest
from tornado.httputil import HTTPHeaders

from app.runtime.access import require_uploads_allowed, sign_out_url
from zdsub.errors import InputError

pytestmark = pytest.mark.usefixtures("own_home")


def session(peer="127.0.0.1", origins=("localhost:5006",), prefix="", **headers):
    """A page that was fetched locally, and then connected as described."""
    local = {"Host": "localhost:5006", "Origin": "http://localhost:5006"}
    sent = local | {name.replace("_", "-"): value for name, value in headers.items()}
    socket = SimpleNamespace(
        request=SimpleNamespace(remote_ip=peer, headers=HTTPHeaders(sent)),
        application=SimpleNamespace(websocket_origins=set(origins), prefix=prefix),
    )
    first = SimpleNamespace(remote_ip="::1", headers=HTTPHeaders(local))
    return SimpleNamespace(
        request=SimpleNamespace(_request=first),
        session=SimpleNamespace(_subscribed_connections=[SimpleNamespace(_socket=socket)]),
    )


@pytest.mark.parametrize(
    "sign",
    [
        {"peer": "192.0.2.7"},
        {"peer": "0.0.0.0"},
        {"Host": "localhost.example.org", "Origin": "http://localhost.example.org"},
        {"Origin": "https://weather.example.org"},
        {"Origin": "http://localhost:8080"},
        {"Forwarded": "for=127.0.0.1"},
        {"X_Forwarded_Proto": "https"},
        {"X_Real_IP": "127.0.0.1"},
        {"Via": "1.1 proxy"},
        {"origins": ["localhost:5006", "weather.example.org:80"]},
        {"origins": ["*"]},
        {"prefix": "/zdsub"},
    ],
    ids=str,
)
def test_any_sign_of_a_proxy_or_another_host_stops_uploads(sign, monkeypatch):
    require_uploads_allowed(session())
    with pytest.raises(InputError, match="only from its own machine"):
        require_uploads_allowed(session(**sign))
    monkeypatch.setenv("ZDSUB_UPLOADS", "on")
    require_uploads_allowed(session(**sign))


def test_doubt_means_no_uploads(monkeypatch):
    with pytest.raises(InputError, match="only from its own machine"):
        require_uploads_allowed(None)
    monkeypatch.setattr("sys.orig_argv", ["panel", "serve", "--use-xheaders"])
    with pytest.raises(InputError, match="only from its own machine"):
        require_uploads_allowed(session())
    monkeypatch.setenv("ZDSUB_UPLOADS", "yes")
    with pytest.raises(InputError, match="none of local, on and off"):
        require_uploads_allowed(session())


@pytest.mark.parametrize(
    ("path", "logout_url", "link"),
    [
        ("/app", None, None),
        ("/app", "/logout", "logout"),
        ("/app/app", "/app/bye", "bye"),
        ("/zdsub/app/ws", "/zdsub/logout", "logout"),  # another process served the page
    ],
)
def test_the_link_to_sign_out_is_relative_to_the_page(monkeypatch, path, logout_url, link):
    context = SimpleNamespace(
        logout_url=logout_url,
        request=SimpleNamespace(path=path),
        server_context=SimpleNamespace(application_context=SimpleNamespace(url="/app")),
    )
    state = SimpleNamespace(curdoc=SimpleNamespace(session_context=context))
    monkeypatch.setattr("app.runtime.access.pn", SimpleNamespace(state=state))
    assert sign_out_url() == link
