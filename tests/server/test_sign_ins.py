import json
import os
from urllib.error import HTTPError
from urllib.parse import urlencode

import pytest

from tests.browser_support import serving
from tests.deployment.http_client import (
    COOKIE_SECRET,
    PASSWORD,
    SERVE,
    OpenPage,
    cookie_header,
    is_let_in,
    visitor,
)
from zdsub.server.login.tickets import Tickets


def sign_in(server, name, password=PASSWORD, browser=None):
    opener, jar = browser or visitor()
    form = server.url.replace("/app", "/login")
    opener.open(f"{form}?next=/app/metadata")
    opener.open(form, urlencode({"username": name, "password": password}).encode())
    return cookie_header(jar)


@pytest.mark.slow
def test_a_session_ends_on_the_server_and_stays_ended(small_catalog, tmp_path):
    users, passwords = tmp_path / "users.json", dict.fromkeys(("ana", "bo", "chloé"), PASSWORD)
    users.write_text(json.dumps(passwords))
    settings = {"ZDSUB_CATALOG": small_catalog, "PANEL_COOKIE_SECRET": COOKIE_SECRET}

    with serving("--basic-auth", users, **settings) as server:
        browser = visitor()
        replaced, ana = (sign_in(server, "ana", browser=browser) for _ in range(2))
        elsewhere, bo, chloe = (sign_in(server, name) for name in passwords)
        page, bos_page = OpenPage(server.url, ana), OpenPage(server.url, bo)
        assert page.is_answered()

        browser[0].open(server.url.replace("/app", "/logout"))
        assert not page.is_answered()
        assert not is_let_in(server.url, ana, page.token)
        assert not is_let_in(server.url, replaced)
        assert bos_page.is_answered()

        users.write_text(json.dumps({"ana": PASSWORD, "chloé": "another"}))
        assert bos_page.is_closed_unasked()
        assert not is_let_in(server.url, chloe)
        assert is_let_in(server.url, sign_in(server, "chloé", "another"))

        users.unlink()  # Panel then takes the path for everybody's password
        assert not is_let_in(server.url, elsewhere)
        with pytest.raises(HTTPError, match="Nobody can log in"):
            sign_in(server, "bo", str(users))
        assert "users.json cannot be read" in server.log()
        assert not server.faults()

    users.write_text(json.dumps(passwords))
    with serving(command=SERVE, PANEL_BASIC_AUTH=users, **settings) as server:
        let_in = [is_let_in(server.url, each) for each in (elsewhere, ana, bo, chloe)]
        assert let_in == [True, False, False, False]


@pytest.fixture
def tickets_for(tmp_path, monkeypatch):
    """As one more process of a server would see them."""
    monkeypatch.setenv("ZDSUB_HOME", str(tmp_path / "home"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temporary"))
    return lambda passwords=PASSWORD, lifetime=3600: Tickets(COOKIE_SECRET, passwords, lifetime)


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_ticket_ends_for_every_process(tickets_for, tmp_path, home_is_writable):
    if not home_is_writable:
        (tmp_path / "home").touch()
    one, other = tickets_for(), tickets_for()
    ended, kept = one.issue("ana"), one.issue("ana")
    other.revoke(ended)
    assert [each.is_good(ended, "ana") for each in (one, other)] == [False, False]
    assert other.is_good(kept, "ana")
    assert not tickets_for("a new password").is_good(kept, "ana")


def test_a_users_file_that_is_being_saved_signs_nobody_out(tickets_for, tmp_path):
    users = tmp_path / "users.json"
    users.write_text('{"ana": "word"}')
    tickets = tickets_for(str(users))
    ticket = tickets.issue("ana")
    users.write_text('{"ana": "wo')
    assert not tickets.is_good(ticket, "ana")
    users.write_text('{"ana": "word", "bo": "more"}')
    assert tickets.is_good(ticket, "ana")
    assert not tickets.is_good(ticket, "bo")


def test_expired_tickets_leave_no_files(tickets_for, tmp_path):
    tickets_for().issue("ana")
    (old,) = (tmp_path / "home" / "sign-ins").iterdir()
    os.utime(old, (0, 0))
    tickets_for().issue("bo")
    (new,) = old.parent.iterdir()
    assert new != old
