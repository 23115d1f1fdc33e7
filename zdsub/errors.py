"""What zdsub raises and warns about. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches

from zdsub.notices import Notice, as_notice


class ZdsubError(Exception):
    """Base of every error that a user can cause. Give it a `Notice`, or else a plain sentence."""

    @property
    def notice(self) -> Notice:
        """Use it in place of `str(error)`, which loses the code, the values and the settings."""
        text = self.args[0] if self.args and isinstance(self.args[0], str) else str(self)
        return as_notice(text, type(self).__name__)


class CatalogError(ZdsubError):
    """The catalog cannot be read, or describes something impossible."""


class InputError(ZdsubError, ValueError):
    """A file, an array or an option cannot be used as it stands."""


class FitError(ZdsubError):
    """The data do not determine the model's coefficients."""


class StoreError(ZdsubError):
    """A voxel store is damaged, too new, or cannot be written."""


class ClusterError(ZdsubError):
    """The Dask cluster cannot be reached, or cannot do the work."""


class FetchError(ZdsubError):
    """A provider cannot be reached, or does not have what was asked for."""


class ZdsubWarning(UserWarning):
    """A result was produced, with a caveat."""


def suggest(word: object, choices: Iterable[object], most: int | None = None) -> str:
    """A sentence that gives the nearest valid choice, if one is near, and lists `most` of them."""
    names = [str(choice) for choice in choices]
    nearest = get_close_matches(str(word).lower(), names, n=1, cutoff=0.5)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    listed = names[:most]
    rest = f" and {len(names) - len(listed):,} more" if len(listed) < len(names) else ""
    return f"{hint}Choose from: {', '.join(listed)}{rest}."
