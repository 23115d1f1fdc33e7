"""Adding or changing an entry of a catalog file, leaving all else in it as it was."""

import codecs
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from zdsub.catalog.dataset import NAME_PATTERN, NAME_RULE, DatasetSpec
from zdsub.catalog.loader import FILE_NAME, VERSION, load_catalog, packaged_catalog
from zdsub.catalog.yaml_document import flow_yaml, read_document
from zdsub.errors import CatalogError, InputError
from zdsub.files import detect_encoding, replacing
from zdsub.notices import Notice

# These keep the byte order and the mark, as text.
_MARKED = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def catalog_to_extend(path: Path | None) -> Path:
    """`path`, else ZDSUB_CATALOG, else ./data_catalog.yaml. It need not exist yet."""
    chosen = path or os.environ.get("ZDSUB_CATALOG", "").strip() or FILE_NAME
    found = Path(os.path.expanduser(chosen))  # noqa: PTH111 (Path's raises on "~name")
    found = found / FILE_NAME if found.is_dir() else found
    if found.resolve() == packaged_catalog().resolve():
        raise CatalogError(
            f"{found} is the catalog that comes with zdsub, and is never changed. Name a file of "
            "your own with --catalog, or run this in your data's folder."
        )
    if not found.parent.is_dir():
        raise CatalogError(f"There is no folder {found.parent}. Create it, or change --catalog.")
    return found.parent.resolve() / found.name


def datasets_in(path: Path) -> dict[str, DatasetSpec]:
    """Those of a catalog that may be absent, or have none yet."""
    content = read_document(path).content if path.exists() else None
    if content is None or (
        isinstance(content, dict)
        and set(content) <= {"version", "datasets"}
        and content.get("datasets") is None
    ):
        return {}
    return load_catalog(path).datasets


def name_from(file_name: str) -> str:
    """A valid name for a dataset, after a file or folder."""
    return re.sub(r"[\W_]+", "-", file_name.partition(".")[0])[:64].strip("-") or "my-data"


def check_new_name(name: str, taken: Collection[str]) -> None:
    if not re.fullmatch(NAME_PATTERN, name) or name != name.strip():
        raise InputError(f"'{name}' cannot name a dataset: {NAME_RULE}.")
    if name.casefold() in {other.casefold() for other in taken}:
        raise InputError(
            f"There is already a dataset called '{name}', and none is ever overwritten. "
            "Choose another name."
        )


def add_entry(path: Path, name: str, lines: list[str]) -> None:
    """Put an entry's lines after the last dataset. The file is replaced only by a valid one."""
    target = path.resolve()
    known, before = datasets_in(target), _content(target)
    check_new_name(name, known)
    with replacing(target) as draft:
        draft.write_bytes(_extended(target, before, lines))
        _check(draft, target, name, known)
        if target.exists():
            target.open("ab").close()  # Replacing it would get round its being read-only.
        if _content(target) != before:
            raise CatalogError(f"{path} changed meanwhile, and is left as it is. Try again.")


def with_entry_changed(path: Path, name: str, new_name: str, entry: Mapping[str, Any]) -> bytes:
    """The file with the entry's changed keys written anew. Comments on lines of their own stay."""
    document, content = read_document(path), path.read_bytes()
    lines = content.decode(detect_encoding(content)).splitlines()
    old, start = document.content["datasets"][name], document.lines["datasets", name] - 1
    places = {keys: line - 1 for keys, line in document.lines.items() if len(keys) <= 3}
    own = {key: places.get(("datasets", name, key), start) for key in old}
    if start in own.values():
        raise CatalogError("Its entry was rewritten by hand. Make this change there too.")
    indent = lines[min(own.values())].removesuffix(lines[min(own.values())].lstrip())
    changed = [key for key in {**old, **entry} if old.get(key) != entry.get(key)]
    for key in (key for key in changed if key in own):
        end = min((line for line in places.values() if line > own[key]), default=len(lines))
        # Emptied and not removed, so that the other keys keep their line numbers.
        lines[own[key] : end] = [
            line if line.lstrip().startswith("#") else "" for line in lines[own[key] : end]
        ]
    margin = lines[start].removesuffix(lines[start].lstrip())
    lines[start] = f"{margin}{flow_yaml(new_name)}:"
    for key in (key for key in changed if key in entry):
        lines[own.get(key, start)] += f"\n{indent}{key}: {flow_yaml(entry[key])}"
    return "".join(line.lstrip("\n") + "\n" for line in lines if line).encode()


def _content(path: Path) -> bytes:
    return path.read_bytes() if path.exists() else b""


def _extended(path: Path, content: bytes, entry: list[str]) -> bytes:
    """`content` with the entry at the end of `datasets`, in the file's encoding and layout."""
    encoding = _MARKED.get(content[:2]) or detect_encoding(content)
    text = content.decode(encoding)
    newline = "\r\n" if "\r\n" in text else "\n"
    lines = re.findall(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", text)
    places = read_document(path).lines if content else {}
    start = places.get(("datasets",), len(lines))
    later = [line - 1 for keys, line in places.items() if len(keys) == 1 and line > start]
    later += [at for at in range(start, len(lines)) if lines[at].startswith(("...", "\x1a"))]
    end = min(later, default=len(lines))
    while later and end > start and lines[end - 1].startswith("#"):  # They go with what follows.
        end -= 1
    entries = [line for keys, line in places.items() if len(keys) == 2 and keys[0] == "datasets"]
    first = lines[entries[0] - 1] if entries else "  "
    indent = " " * (len(first) - len(first.lstrip(" \xa0")))
    added = [indent + line for line in entry]
    if entries:
        added.insert(0, "")
    if ("datasets",) not in places:
        added.insert(0, "datasets:")
        if ("version",) not in places:
            added.insert(0, f"version: {VERSION}")
    if end and not lines[end - 1].endswith(("\n", "\r")):
        added.insert(0, "")
    lines.insert(end, "".join(line + newline for line in added))
    # What a legacy encoding lacks stands in comments or double quotes, where YAML reads escapes.
    return "".join(lines).encode(encoding, "backslashreplace")


def _check(draft: Path, target: Path, name: str, known: dict[str, DatasetSpec]) -> None:
    try:
        datasets = load_catalog(draft).datasets
        if datasets.pop(name, None) is not None and datasets == known:
            return
        fault = Notice("others_would_change", "the other entries would change")
    except CatalogError as error:
        fault = error.notice.edited(lambda text: text.replace(str(draft), "the result"))
    refusal = (
        f"The entry cannot be added to {target}, which is left as it was. If its datasets stand in "
        "braces, put each on a line of its own, or name a new file with --catalog."
    )
    raise CatalogError(fault.prefixed(f"{refusal} (").followed_by(")"))
