"""One visitor's files, and the places to drop them."""

import base64
import threading
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import panel as pn
import param

from zdsub.errors import InputError
from zdsub.files import size_text
from zdsub.text import counted
from zdsub.uploads.receiving import NOT_USED, Upload, UploadedFile, remove_abandoned, upload_limit

from ..runtime.access import require_uploads_allowed
from ..runtime.compat import Component
from ..runtime.dispatch import Dispatcher, error_message
from .cards import Card

KEPT_SECONDS = 30 * 60

# By the upload's id, which only its visitor's tab knows. A timer keeps a closed page's alive.
_holders: "WeakValueDictionary[str, VisitorUpload]" = WeakValueDictionary()


class UploadPanel:
    """A page's drop zones, with the visitor's files and their permission to send any.

    `purpose` tells the uploads of one browser tab apart. `zones` gives a label and a hint for each
    kind of file. `changed` gets the kind whose files have arrived or gone. A page uses it so:

        self.uploads = UploadPanel("outlook", {WEATHER: ("Weather", "Drop GRIB.")}, self._received)
        self.card = Card("Your own weather", controls=[*self.uploads.zones.values(), self.names])
        self.uploads.start(self.card, "Nobody else sees the files.")  # last in `__init__`

        def _received(self, kind: str) -> None:
            self.weather = tuple(self.uploads.open().paths(kind))

    Where the zones share a card with an exhibit, call `start()` without the card.
    """

    def __init__(
        self, purpose: str, zones: Mapping[str, tuple[str, str]], changed: Callable[[str], None]
    ) -> None:
        self.is_allowed = False  # until the page has connected
        self._files = VisitorUpload(purpose)
        self._labels, self._changed = zones, changed
        self._zones: dict[str, Dropzone] = {}

    @property
    def zones(self) -> "dict[str, Dropzone]":
        """By kind of file. They are made on first use, since each widget slows the page."""
        if not self._zones:
            for kind, (label, hint) in self._labels.items():
                changed = partial(self._changed, kind)
                self._zones[kind] = Dropzone(
                    kind, self._files, changed, label=label, hint=hint, visible=self.is_allowed
                )
        return self._zones

    def start(
        self, card: Card | None = None, caption: str = "", then: Callable[[], None] | None = None
    ) -> None:
        """Show the zones if this visitor may upload, which is known once the page has connected.

        `card` is one that is only for uploading. It shows its controls, the size limit and
        `caption`, or else why uploads are refused. `then` runs afterwards, in either case.
        """
        for control in card.controls if card else ():
            control.visible = False

        def connected() -> None:
            try:
                self._allow(card, caption)
            except InputError as error:
                if card is not None:
                    card.say(error.notice)
            if then is not None:
                then()

        Dispatcher().on_page(connected)

    def _allow(self, card: Card | None, caption: str) -> None:
        self.require_allowed()
        if card is not None:
            card.caption = f"Up to {upload_limit() / 1e6:,.0f} MB in all. {caption}".strip()
            for control in card.controls:
                control.visible = True
        self.is_allowed = True
        for zone in self._zones.values():
            zone.visible = True
        Dispatcher().in_background(remove_abandoned)

    @property
    def upload(self) -> Upload | None:
        """The place for the files, or None while nothing has needed one."""
        return self._files.upload

    def open(self) -> Upload:
        """The place for the files. Raises if this visitor may send none."""
        return self._files.open()

    def require_allowed(self) -> None:
        """Call it before each change to the server: a hidden button stops nobody."""
        self._files.require_allowed()

    @property
    def is_receiving(self) -> bool:
        """Whether files are on their way, so that `upload` has only some of them."""
        return any(zone.is_receiving for zone in self._zones.values())

    def mark(self, statuses: Mapping[Path, str]) -> None:
        """Write a short status beside these dropped files, and none beside the others.

        One that starts with `NOT_USED` stands out, and comes first in a long list.
        """
        for zone in self._zones.values():
            zone.mark(statuses)

    def list_stored(self, kind: str, names: Sequence[str], remove: Callable[[int], None]) -> None:
        """List a built upload's files of one kind, until the next call. `remove` gets an index."""
        self.zones[kind].list_stored(names, remove)

    def clear(self) -> None:
        """Forget the dropped files, and delete them unless they have become a dataset.

        Files and clicks that are still on their way are refused.
        """
        self._files.discard()
        for zone in self._zones.values():
            zone.start_anew()


class VisitorUpload:
    """The files of an `UploadPanel`. They outlive its page for a while, in case of a reload."""

    def __init__(self, purpose: str) -> None:
        self.purpose = purpose
        self.upload: Upload | None = None
        self._session = pn.state.curdoc.session_context if pn.state.curdoc else None
        if self._session is not None:
            pn.state.on_session_destroyed(lambda _context: self.leave())

    def require_allowed(self) -> None:
        require_uploads_allowed(self._session)

    def open(self) -> Upload:
        """The place for the files. Raises if this visitor may send none."""
        self.require_allowed()
        if self.upload is None or self.upload.is_published:
            self._hold(Upload())
        assert self.upload is not None
        return self.upload

    def resume(self, upload_id: str) -> None:
        """Take over the files of the same tab's earlier page, if they are still there."""
        self.require_allowed()
        earlier = _holders.get(upload_id)
        if self.upload is None and earlier and earlier.upload and not earlier.upload.is_published:
            self._hold(earlier.upload)

    def _hold(self, upload: Upload) -> None:
        self.upload, _holders[upload.folder.name] = upload, self

    def leave(self) -> None:
        self._session = None  # or the timer would keep the whole page in memory
        if self.upload is not None:
            timer = threading.Timer(KEPT_SECONDS, self.discard)
            timer.daemon = True
            timer.start()

    def discard(self) -> None:
        """Delete the files, unless they became a dataset or a later page has them."""
        upload, self.upload = self.upload, None
        if upload is not None and _holders.get(upload.folder.name) is self:
            upload.discard()


class Dropzone(Component):
    """The browser sends files in requests, and waits for each answer before the next.

    A Remove names its files by keys that no other file ever gets, so it may come late or twice.
    """

    label = param.String("")
    hint = param.String("")
    summary = param.String("", doc="How many files have arrived.")
    dropped = param.List([], doc="Key, name and detail of each, and whether it is unused.")
    stored = param.List([], doc="Key and name of each file that the dataset has already.")
    passed_over = param.List([], doc="Name and reason, for those of the last drop.")
    use = param.Integer(0, doc="How often it was emptied. A transfer belongs to one use.")
    purpose = param.String("", doc="Set once the page has loaded, and so can send messages.")
    upload_id = param.String("", doc="The tab remembers it, to get its files back after a reload.")

    static_name = "dropzone"

    def __init__(
        self, kind: str, files: VisitorUpload, changed: Callable[[], None], **params: Any
    ) -> None:
        styles = {"flex": "1 1 300px", "min-width": "0", "align-self": "stretch"}
        super().__init__(margin=(6, 2), styles=styles, sizing_mode="stretch_width", **params)
        Dispatcher().on_page(lambda: self.param.update(purpose=files.purpose))
        self._kind, self._files, self._changed = kind, files, changed
        self.is_receiving = False
        self._statuses: Mapping[Path, str] = {}
        self._stored_keys = map("stored-{}".format, count())
        self._remove_stored: Callable[[int], None] = lambda _index: None

    def mark(self, statuses: Mapping[Path, str]) -> None:
        self._statuses = dict(statuses)
        self._describe()

    def list_stored(self, names: Sequence[str], remove: Callable[[int], None]) -> None:
        """A file keeps its key if its name leaves no doubt, so a click on its way still counts."""
        most = Counter(names) | Counter(row["name"] for row in self.stored)
        keys = {row["name"]: row["key"] for row in self.stored if most[row["name"]] == 1}
        self._remove_stored = remove
        self.stored = [{"name": n, "key": keys.get(n) or next(self._stored_keys)} for n in names]

    def start_anew(self) -> None:
        self.is_receiving = False
        self.use += 1
        self.stored = [row | {"key": next(self._stored_keys)} for row in self.stored]
        self.mark({})

    def receive(self, message: Any) -> None:
        match message:
            case {"kind": "resume", "id": str(upload_id)}:  # needs no answer
                with suppress(InputError):
                    self._resume(upload_id)
            case {"kind": "remove"}:
                self.send({"removal": True, "error": self.answer(message)})
            case _:
                self.send({"error": self.answer(message)})

    def _resume(self, upload_id: str) -> None:
        self._files.resume(upload_id)
        if self._listed() and not self.dropped:
            self._describe()
            self._changed()

    def answer(self, request: Any) -> str:
        """Carry out a request, and return why not if it is refused."""
        try:
            self._carry_out(request)
        except Exception as error:
            return error_message(error)
        return ""

    def _open(self) -> Upload:
        upload = self._files.open()
        self.upload_id = upload.folder.name
        return upload

    def _carry_out(self, request: Any) -> None:
        match request:
            case {"use": use} if use != self.use:
                raise InputError(
                    "The form was emptied while these files were on their way, so none was kept. "
                    "Add them again if they belong here."
                )
            case {"kind": "offer", "size": int() | float() as size, "count": int(number)}:
                upload = self._open()
                upload.check_room(int(size), number)
                upload.passed_over[self._kind].clear()
                self.is_receiving = True
            case {"kind": "part", "name": str(name), "offset": int(offset), "data": str(text)}:
                try:
                    part = base64.b64decode(text, validate=True)
                except ValueError:
                    raise InputError("The file was damaged on the way. Send it again.") from None
                self._open().receive(self._kind, name, offset, part, last=bool(request.get("last")))
            case {"kind": "done"}:
                self.is_receiving = False
                self._open()
                self._describe()
                self._changed()
            case {"kind": "remove", "keys": list(keys)}:
                self._remove(set(map(str, keys)))
            case _:
                raise InputError("The request was not understood. Reload the page.")

    def _remove(self, keys: set[str]) -> None:
        self._files.require_allowed()
        if paths := [file.path for file in self._listed() if _key(file) in keys]:
            upload = self._open()
            upload.remove(paths)
            upload.passed_over[self._kind].clear()  # a reason may name a file that has gone
            self._describe()
            self._changed()
        elif indices := [index for index, row in enumerate(self.stored) if row["key"] in keys]:
            self._remove_stored(indices[0])

    def _listed(self) -> list[UploadedFile]:
        upload = self._files.upload
        if upload is None or upload.is_published:
            return []
        return sorted((f for f in upload.files if f.kind == self._kind), key=_key)

    def _describe(self) -> None:
        upload, files = self._files.upload, self._listed()
        rows = [_row(file, self._statuses.get(file.path, "")) for file in files]
        summary = f"{counted(len(files), 'file')}, {_size_text(sum(f.size for f in files))}"
        if unused := sum(row["unused"] for row in rows):
            summary += f", {unused:,} {NOT_USED}"
        self.param.update(
            summary=summary if files else "",
            dropped=rows,
            passed_over=list(map(list, upload.passed_over[self._kind].items())) if upload else [],
        )


def _key(file: UploadedFile) -> str:
    return f"{file.path.parent.name}/{file.path.name}"


def _row(file: UploadedFile, status: str) -> dict[str, Any]:
    detail = " · ".join(filter(None, [_size_text(file.size), status]))
    unused = status.startswith(NOT_USED)
    return {"key": _key(file), "name": file.name, "detail": detail, "unused": unused}


def _size_text(size: int) -> str:
    return counted(size, "byte") if size < 1000 else size_text(size)
