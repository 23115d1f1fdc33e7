"""An upload's catalog entry while it is being changed."""

import copy
import json
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from zdsub.catalog.yaml_document import read_document
from zdsub.ingest.found_files import FoundEvents, find_events
from zdsub.uploads.contents import EARLIER_SETTINGS, files_matching
from zdsub.voxels.uploads_folder import uploaded_names
from zdsub.workspace.dataset_registry import RegisteredDataset

# What added files can change besides the paths, and the section that holds each key.
_BROUGHT = {"observed": "events", "duplicates": "events"} | dict.fromkeys(
    ("grid", "period_hours", "train", "test"), ""
)


class EntryEdit:
    """`entry` is as its YAML holds it. Archives are unpacked in `scratch`."""

    def __init__(self, old: RegisteredDataset, scratch: Path) -> None:
        assert old.spec.events is not None
        self.folder, self.scratch = old.catalog.parent, scratch
        self.entry = copy.deepcopy(read_document(old.catalog).content["datasets"][old.name])
        self.day_start = old.spec.day_start
        self.names = uploaded_names(self.folder)
        self.covariates = dict(old.spec.covariates)  # those of before, less any that were dropped
        self.event_files = files_matching(old.spec.events.path)

    def read_events(self, files: Sequence[Path], **changed: Any) -> FoundEvents:
        keys = {key: value for key, value in self.entry["events"].items() if key != "observed"}
        found = find_events(files, keys | changed, self.scratch).shifted(self.day_start)
        for file in found.read_report.files:  # a file's name may give its day
            file.name = self.names.get(file.name.rpartition("/")[2], file.name)
        return found

    def _section(self, key: str) -> dict[str, Any]:
        return self.entry[_BROUGHT[key]] if _BROUGHT[key] else self.entry

    def settings(self) -> dict[str, Any]:
        """Those that added files can change, in plain JSON values."""
        values = {key: self._section(key).get(key) for key in _BROUGHT}
        return json.loads(json.dumps(values, default=str))

    def keep_earlier(self, added: Path, files: Collection[Path], settings: dict[str, Any]) -> None:
        """Note the stored files and `settings` from before the files in `added` came."""
        earlier = {"files": _names(files), "before": settings, "after": self.settings()}
        (added / EARLIER_SETTINGS).write_text(json.dumps(earlier), encoding="utf-8")

    def restore_earlier(
        self, kept: Collection[Path], gone: Collection[Path], present: dict[str, Any]
    ) -> None:
        """If it once had just the `kept` files, undo what the next ones set, unless set since.

        For the keys of `events`, only the event files count.
        """
        for key, section in _BROUGHT.items():
            for added in {file.parent for file in gone if file.name.startswith(section)}:
                with suppress(OSError, ValueError):  # The first files have no such note.
                    earlier = json.loads((added / EARLIER_SETTINGS).read_bytes())
                    differing = set(earlier["files"]) ^ set(_names(kept))
                    is_as_then = not any(name.startswith(section) for name in differing)
                    if is_as_then and present[key] == earlier["after"][key]:
                        self._section(key)[key] = earlier["before"][key]
                        if earlier["before"][key] is None:
                            del self._section(key)[key]


def _names(files: Collection[Path]) -> list[str]:
    return sorted(file.name for file in files)
