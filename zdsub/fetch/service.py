"""A provider's service: its address and credit, and requests with bounded retries and waits."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar

from zdsub.errors import FetchError
from zdsub.notices import Notice
from zdsub.progress import checkpoint
from zdsub.text import shorten

if TYPE_CHECKING:
    import requests

SILENCE_SECONDS: float = 60  # after which a service is taken to hang
WAITS: tuple[float, ...] = (2, 8, 20)  # seconds before each further try
RATE_LIMIT_SECONDS: float = 60  # the wait after too many requests, which are counted by the minute

_PASSING_STATUSES = {408, 429, 500, 502, 503, 504}
_CHUNK_BYTES = 1 << 16

Result = TypeVar("Result")


class Absent(FetchError):
    """The service has no such file."""


class Interrupted(FetchError):
    """A failure that may pass, so that it is worth another try."""

    least_wait: float = 0


def client_module(name: str) -> ModuleType:
    """A module that comes with the extra `fetch`."""
    try:
        return import_module(name)
    except ImportError:
        raise FetchError(
            f"Fetching needs {name}, which is not installed. In zdsub's folder, run "
            'pip install ".[fetch]".'
        ) from None


@dataclass
class Service:
    """`setting` is the environment variable that replaces its `usual_url`."""

    name: str
    setting: str
    usual_url: str
    credit: str
    licence: str
    is_patient: bool = True

    @property
    def url(self) -> str:
        url = os.environ.get(self.setting, "").strip().rstrip("/")
        if url and not url.startswith(("http://", "https://")):
            raise FetchError(f"{self.setting} must be an address that starts with https://.")
        return url or self.usual_url

    def as_credit(self) -> dict[str, str]:
        """For a catalog's `credits`. It names the provider, whichever mirror was used."""
        return {"source": self.usual_url, "licence": self.licence, "credit": self.credit}

    @cached_property
    def session(self) -> "requests.Session":
        """It has a time limit even in a provider's client that sets none."""
        requests = client_module("requests")

        class Limited(requests.adapters.HTTPAdapter):  # type: ignore[name-defined]
            def send(self, request: Any, **options: Any) -> Any:
                return super().send(request, **options | {"timeout": SILENCE_SECONDS})

        session = requests.Session()
        # A compressed reply would not have the bytes that a range names.
        session.headers.update({"User-Agent": "zdsub", "Accept-Encoding": "identity"})
        for scheme in ("http://", "https://"):
            session.mount(scheme, Limited())
        return session

    def unexpected(self, finding: str) -> FetchError:
        """For a reply that is not what the provider documents."""
        finding = f"{self.name}: {finding}"
        advice = (
            f"The service may have changed, or {self.setting} may be wrong. `zdsub fetch --check` "
            "tries every source."
        )
        return FetchError(Notice("unexpected_reply", f"{finding} {advice}", finding=finding))

    @contextmanager
    def trying_once(self) -> Iterator[None]:
        self.is_patient = False
        try:
            yield
        finally:
            self.is_patient = True

    def trying(self, action: Callable[[], Result]) -> Result:
        """The action's result. A failure that may pass is tried again after each of `WAITS`."""
        for wait in WAITS if self.is_patient else ():
            checkpoint()
            try:
                return self._once(action)
            except Interrupted as error:
                pause(max(wait, error.least_wait))
        try:
            return self._once(action)
        except Interrupted as error:
            finding = f"{self.name}: {error}"
            advice = (
                f"It was tried {len(WAITS) + 1} times. What has arrived is kept: try again later."
            )
            raise FetchError(Notice("no_reply", f"{finding} {advice}", finding=finding)) from None

    def _once(self, action: Callable[[], Result]) -> Result:
        """Says in plain words what went wrong. No address is shown, since it may hold a key."""
        errors = client_module("requests").exceptions
        try:
            return action()
        except errors.HTTPError as error:
            status = error.response.status_code
            answer = f"it answered {status} ({shorten(str(error.response.reason))})."
            if status in _PASSING_STATUSES:
                failure = Interrupted(answer)
                failure.least_wait = RATE_LIMIT_SECONDS if status == 429 else 0
                raise failure from None
            if status == 404:
                raise Absent(f"{self.name}: {answer}") from None
            raise self.unexpected(f"the request was refused: {answer}") from None
        except errors.SSLError:
            raise FetchError(f"{self.name}: its certificate could not be verified.") from None
        except errors.ChunkedEncodingError:
            raise Interrupted("its reply was cut short.") from None
        except (errors.ConnectionError, errors.Timeout) as error:
            if isinstance(error, errors.Timeout) or "timed out" in str(error):
                raise Interrupted(f"it was silent for {SILENCE_SECONDS:g} s.") from None
            raise Interrupted("it cannot be reached from this machine.") from None
        except errors.RequestException as error:
            raise self.unexpected(f"the request failed ({type(error).__name__}).") from None

    def chunks(self, url: str, part: range | None = None) -> Iterator[bytes]:
        """A file or a range of its bytes, in one try. A range may reach beyond the file's end."""
        headers = {"Range": f"bytes={part.start}-{part.stop - 1}"} if part else {}
        with self.session.get(url, headers=headers, stream=True) as reply:
            reply.raise_for_status()
            given = reply.headers.get("Content-Range", "")
            if part and not given.startswith(f"bytes {part.start}-"):
                raise self.unexpected("it ignores requests for a part of a file.")
            for chunk in reply.iter_content(_CHUNK_BYTES):
                checkpoint()
                yield chunk

    def read(self, url: str, part: range) -> bytes:
        return self.trying(lambda: b"".join(self.chunks(url, part)))

    def size(self, url: str) -> int:
        """Of a file, by asking for its first byte, since some services refuse a HEAD request."""

        def ask() -> int:
            with self.session.get(url, headers={"Range": "bytes=0-0"}, stream=True) as reply:
                reply.raise_for_status()
                stated = reply.headers.get("Content-Range") or reply.headers.get("Content-Length")
            size = (stated or "").rpartition("/")[2]
            if not size.isdecimal():
                raise self.unexpected("it does not say how large its file is.")
            return int(size)

        return self.trying(ask)


def pause(seconds: float) -> None:
    """A wait that can be abandoned."""
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        time.sleep(min(left, 0.2))
        checkpoint()
