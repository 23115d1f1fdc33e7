"""The JSON file of a saved model: its kinds, its format number, and reading and writing it."""

import json
import os
from pathlib import Path
from typing import Any

from zdsub.errors import InputError
from zdsub.files import replacing

KIND = "zdsub model"
STRATA_KIND = "zdsub model by stratum"
FORMAT = 2


def _as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a model's file, not {path!r}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises on "~name")


def read_json(path: str | os.PathLike[str]) -> Any:
    """The content of a model file."""
    file = _as_path(path)
    try:
        return json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot read the model '{path}': {error.strerror}. Check the path."
        ) from None
    except (ValueError, RecursionError):
        raise InputError(
            f"'{path}' is damaged or is not a zdsub model: it is not complete JSON. "
            "Restore it, or fit and save the model again."
        ) from None


def write_json(content: Any, path: str | os.PathLike[str]) -> None:
    """Write a model file whole or not at all, so that a failure keeps the earlier one."""
    text = json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n"
    with replacing(_as_path(path)) as draft:
        draft.write_text(text, encoding="utf-8")
