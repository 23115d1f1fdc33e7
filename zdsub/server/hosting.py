"""Where the server listens, as the environment says.

`python -m zdsub.server.hosting` is a container's health check. It runs often, so nothing heavy is
imported here.
"""

import os
import sys
from http.client import HTTPConnection, HTTPException

from zdsub.errors import InputError

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 5006
HIGHEST_PORT = 65535
_EVERY_ADDRESS = {"": LOOPBACK, "0.0.0.0": LOOPBACK, "::": "::1"}
_PATIENCE_SECONDS = 8


def _setting(name: str) -> str:
    return os.environ.get(name, "").strip()


def address() -> str:
    return _setting("ZDSUB_ADDRESS") or LOOPBACK


def port() -> int:
    setting = _setting("ZDSUB_PORT") or str(DEFAULT_PORT)
    if not setting.isdecimal() or int(setting) > HIGHEST_PORT:
        raise InputError(f"ZDSUB_PORT must be a number up to {HIGHEST_PORT}, not {setting!r}.")
    return int(setting)


def prefix() -> str:
    return tidy_prefix(_setting("ZDSUB_PREFIX"))


def tidy_prefix(text: str) -> str:
    """Empty, or with a slash before and none after."""
    return f"/{text.strip('/')}".rstrip("/")


def origins() -> list[str]:
    """The names that visitors type, as Bokeh wants them: host, or host:port."""
    listed = _setting("ZDSUB_ORIGINS").replace(",", " ").split()
    return [_origin(text) for text in listed]


def _origin(text: str) -> str:
    scheme, _, rest = text.lower().rpartition("://")
    origin = rest.partition("/")[0]
    host, colon, number = origin.partition(":")
    if not host or (colon and not number.isdecimal()):
        raise InputError(
            f"ZDSUB_ORIGINS holds {text!r}. List host names with their ports, "
            "such as weather.example.org,localhost:8080."
        )
    # Browsers leave the port of https out of the origin that they send.
    return host if (scheme, number) == ("https", "443") else origin


def local_host(listening_on: str) -> str:
    """The address at which this machine reaches a server that listens on `listening_on`."""
    return _EVERY_ADDRESS.get(listening_on, listening_on)


def is_healthy() -> bool:
    # Not urllib, which would send the request to any proxy that the environment names.
    connection = HTTPConnection(local_host(address()), port(), timeout=_PATIENCE_SECONDS)
    try:
        connection.request("GET", f"{prefix()}/liveness")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


if __name__ == "__main__":
    sys.exit(0 if is_healthy() else 1)
