"""Sessions that can end. Panel's login is a signed cookie alone, and any copy works for a day.

We add a ticket wherever Panel signs somebody in, and ask for it wherever Panel reads that cookie.
`panel serve` has no option for either, so its classes are changed as the server starts.
"""

import logging
from collections.abc import Callable
from typing import Any
from weakref import WeakSet

from panel import auth, config
from panel.io.server import WSHandler
from tornado.ioloop import PeriodicCallback
from tornado.web import HTTPError

from zdsub.errors import InputError
from zdsub.server.login.tickets import Tickets

_COOKIE = "zdsub-ticket"
_SWEEP_MILLISECONDS = 1000
_SECONDS_PER_DAY = 86_400
_POLICY_VIOLATION = 1008  # a websocket's reason to close


def guard_sessions() -> None:
    """Call it once, on the server's loop. Without Panel's login it does nothing."""
    if not (passwords := config.basic_auth or config.oauth_provider):
        return
    lifetime = config.oauth_expiry * _SECONDS_PER_DAY
    sessions = _Sessions(Tickets(config.cookie_secret, passwords, lifetime))
    _follow_sign_ins(sessions)
    _guard_requests(sessions)
    PeriodicCallback(sessions.close_ended, _SWEEP_MILLISECONDS).start()


def _cookie(handler: Any, name: str) -> str:
    return (handler.get_signed_cookie(name, max_age_days=config.oauth_expiry) or b"").decode()


class _Sessions:
    def __init__(self, tickets: Tickets) -> None:
        self._tickets = tickets
        self._sockets: WeakSet[Any] = WeakSet()  # of those who were signed in as they connected

    def begin(self, handler: Any, user: str) -> None:
        try:
            ticket = self._tickets.issue(user)
        except InputError as error:
            logging.getLogger(__name__).error("%s", error)
            raise HTTPError(503, reason="Nobody can log in. The server's log says why") from None
        self.end(handler)  # or signing out would miss the ticket that this one replaces
        options = auth.cookie_options(handler)
        handler.set_signed_cookie(_COOKIE, ticket, expires_days=config.oauth_expiry, **options)

    def end(self, handler: Any) -> None:
        self._tickets.revoke(_cookie(handler, _COOKIE))

    def screen(self, handler: Any) -> None:
        """Without a good ticket, Panel gets to see no login."""
        if not self._is_signed_in(handler):
            for name in auth.AUTH_COOKIES:
                handler.request.cookies.pop(name, None)
        elif isinstance(handler, WSHandler):
            self._sockets.add(handler)

    def close_if_ended(self, socket: Any) -> bool:
        """Whether it has ended. The page then loads again, and so comes to the login."""
        if has_ended := socket in self._sockets and not self._is_signed_in(socket):
            socket.close(_POLICY_VIOLATION, "Signed out")
        return has_ended

    def close_ended(self) -> None:
        for socket in list(self._sockets):
            if socket.ws_connection:
                self.close_if_ended(socket)

    def _is_signed_in(self, handler: Any) -> bool:
        ticket, user = _cookie(handler, _COOKIE), _cookie(handler, "user")
        return bool(ticket and user) and self._tickets.is_good(ticket, user)


def _follow_sign_ins(sessions: _Sessions) -> None:
    basic: Any = auth.BasicLoginHandler
    oauth: Any = auth.OAuthLoginHandler
    logout: Any = auth.LogoutHandler
    set_user, set_cookies = basic.set_current_user, oauth.set_auth_cookies

    def with_password(handler: Any, user: str) -> None:
        if user:
            sessions.begin(handler, user)
        set_user(handler, user)

    def with_oauth(handler: Any, *tokens: Any, **more: Any) -> str | None:
        if user := set_cookies(handler, *tokens, **more):  # None when tokens are only renewed
            sessions.begin(handler, str(user))
        return user

    basic.set_current_user = with_password
    oauth.set_auth_cookies = staticmethod(with_oauth)
    logout.prepare = lambda handler: sessions.end(handler)


def _guard_requests(sessions: _Sessions) -> None:
    provider: Any = auth.BasicAuthProvider  # OAuth's provider asks this one first
    sockets: Any = WSHandler
    user_reader, on_message = provider.get_user.fget, sockets.on_message

    def screened_reader(self: Any) -> Callable[[Any], str | None]:
        def get_user(handler: Any) -> str | None:
            sessions.screen(handler)
            return user_reader(self)(handler)

        return get_user

    async def on_screened_message(socket: Any, fragment: str | bytes) -> None:
        if not sessions.close_if_ended(socket):
            await on_message(socket, fragment)

    provider.get_user = property(screened_reader)
    sockets.on_message = on_screened_message
