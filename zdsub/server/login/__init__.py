"""Panel's login: checks of its settings, and pages for it that ask nothing of other hosts."""

import json
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from zdsub.errors import InputError

_PAGES = Path(__file__).parent
TEMPLATES = {
    "basic_login_template": str(_PAGES / "login.html"),
    "logout_template": str(_PAGES / "logout.html"),
    "oauth_error_template": str(_PAGES / "refused.html"),
}
_MALFORMED = 'The users file {} should hold names and passwords as JSON: {{"name": "password"}}.'


def settle_login(options: Namespace) -> None:
    """Complete `panel serve`'s options, and refuse a login that would not work as meant."""
    for name in ("PANEL_BASIC_AUTH", "PANEL_OAUTH_PROVIDER"):
        if name in os.environ and not os.environ[name].strip():
            raise InputError(
                f"{name} is set but empty, which would let everyone in. "
                "Give it a value, or unset it to serve without a login."
            )
    # Panel would read this variable itself, but turns the password or path to lower case.
    from_environment = os.environ.pop("PANEL_BASIC_AUTH", None)
    options.basic_auth = options.basic_auth or from_environment
    provider = options.oauth_provider or os.environ.get("PANEL_OAUTH_PROVIDER")
    if options.basic_auth and provider:
        raise InputError("Set either PANEL_BASIC_AUTH or PANEL_OAUTH_PROVIDER, not both.")
    if options.basic_auth:
        _check_users(options.basic_auth)
    secret = os.environ.get("PANEL_COOKIE_SECRET", os.environ.get("BOKEH_COOKIE_SECRET"))
    if (options.basic_auth or provider) and not (options.cookie_secret or secret):
        raise InputError(
            "A login needs a secret to sign its cookies. Set PANEL_COOKIE_SECRET to a long "
            "random text, such as `panel secret` prints."
        )


def read_users(path: str) -> dict[str, Any]:
    """The passwords in a users file, by name."""
    try:
        users = json.loads(Path(path).read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(
            f"The users file {path} cannot be read ({error.strerror}). "
            "Check its path and permissions."
        ) from None
    except ValueError:
        users = None
    if not isinstance(users, dict):
        raise InputError(_MALFORMED.format(path))
    return users


def _check_users(setting: str) -> None:
    """Panel takes the path of a missing file for the password, and reads a file only at login."""
    is_file = os.path.isfile(setting)  # noqa: PTH113 (Path's raises on a long password)
    if is_file or setting.lower().endswith(".json"):
        passwords = read_users(setting).values()
        if not passwords or not all(isinstance(word, str) and word for word in passwords):
            raise InputError(_MALFORMED.format(setting))
