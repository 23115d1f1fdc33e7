"""The server's own record of who is signed in, which all its processes share and a restart keeps.

Each sign-in has a ticket: a random text, and a seal that ties it to the name and the password. It
is good while an empty file stands for it, so that even a full disk cannot prevent signing out.
"""

import hmac
import json
import os
import secrets
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from zdsub.errors import InputError
from zdsub.server.login import read_users
from zdsub.voxels.uploads_folder import uploads_folder


class Tickets:
    def __init__(self, secret: str, passwords: str, lifetime_seconds: float) -> None:
        """`passwords` is a users file, or else the one text that all names depend on."""
        self._secret, self._passwords, self._lifetime = secret, passwords, lifetime_seconds
        # Asked once: Panel would take the path of a deleted file for everybody's password.
        self._has_file = os.path.isfile(passwords)  # noqa: PTH113 (Path's raises on a long password)
        self._folders = (
            uploads_folder().parent / "sign-ins",
            # For a server whose data folder is read-only.
            Path(tempfile.gettempdir()) / f"zdsub-sign-ins-{self._digest('folder')[:16]}",
        )

    def issue(self, user: str) -> str:
        nonce = secrets.token_hex()
        ticket = f"{nonce}.{self._seal(nonce, user)}"
        for file in self._files(ticket):
            with suppress(OSError):
                file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                file.touch()
                self._clear_expired(file.parent)
                return ticket
        raise InputError(f"Nobody can log in, since {self._folders[0]} cannot be written.")

    def is_good(self, ticket: str, user: str) -> bool:
        """One that has outlived its password is revoked, so that it cannot come back with it."""
        nonce, _, seal = ticket.partition(".")
        with suppress(InputError, OSError):  # the users file may be half written
            if hmac.compare_digest(seal, self._seal(nonce, user)):
                return any(map(os.path.exists, self._files(ticket)))
            self.revoke(ticket)
        return False

    def revoke(self, ticket: str) -> None:
        for file in filter(os.path.exists, self._files(ticket)):
            file.unlink(missing_ok=True)

    def _digest(self, *values: object) -> str:
        return hmac.new(self._secret.encode(), json.dumps(values).encode(), "sha256").hexdigest()

    def _seal(self, nonce: str, user: str) -> str:
        password = read_users(self._passwords).get(user) if self._has_file else self._passwords
        return self._digest(nonce, user, password)

    def _files(self, ticket: str) -> list[Path]:
        return [folder / self._digest(ticket) for folder in self._folders]

    def _clear_expired(self, folder: Path) -> None:
        for file in folder.glob("[0-9a-f]" * 64):
            with suppress(OSError):
                if file.stat().st_mtime < time.time() - self._lifetime:
                    file.unlink()
