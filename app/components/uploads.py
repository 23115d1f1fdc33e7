"""One visitor's files, and the places to drop them."""

import base64
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import panel as pn
import param

from zdsub.errors import InputError
from zdsub.text import counted, short_list
from zdsub.uploads.receiving import Upload, remove_abandoned, upload_limit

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

    def clear(self) -> None:
        """Empty the zones, and delete the files unless they have become a dataset."""
        self._files.discard()
        for zone in self._zones.values():
            zone.summary = ""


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
    """The browser sends a request, and waits for its answer before the next."""

    label = param.String("")
    hint = param.String("")
    summary = param.String("", doc="The files that have arrived.")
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

    def receive(self, message: Any) -> None:
        match message:
            case {"kind": "resume", "id": str(upload_id)}:  # needs no answer
                with suppress(InputError):
                    self._resume(upload_id)
            case _:
                self.send({"error": self.answer(message)})

    def _resume(self, upload_id: str) -> None:
        self._files.resume(upload_id)
        upload = self._files.upload
        if upload and not upload.is_published and upload.paths(self._kind) and not self.summary:
            self._describe(upload)
            self._changed()

    def answer(self, request: Any) -> str:
        """Carry out a request, and return why not if it is refused."""
        try:
            upload = self._files.open()
            self.upload_id = upload.folder.name
            self._carry_out(upload, request)
        except Exception as error:
            return error_message(error)
        return ""

    def _carry_out(self, upload: Upload, request: Any) -> None:
        match request:
            case {"kind": "offer", "size": int() | float() as size, "count": int(count)}:
                upload.check_room(int(size), count)
            case {"kind": "part", "name": str(name), "offset": int(offset), "data": str(text)}:
                try:
                    part = base64.b64decode(text, validate=True)
                except ValueError:
                    raise InputError("The file was damaged on the way. Send it again.") from None
                upload.receive(self._kind, name, offset, part, last=bool(request.get("last")))
            case {"kind": "done" | "remove" as kind}:
                if kind == "remove":
                    upload.remove(self._kind)
                self._describe(upload)
                self._changed()
            case _:
                raise InputError("The request was not understood. Reload the page.")

    def _describe(self, upload: Upload) -> None:
        files = [file for file in upload.files if file.kind == self._kind]
        if not files:
            self.summary = ""
            return
        size, names = sum(file.size for file in files), short_list((file.name for file in files), 3)
        self.summary = f"{counted(len(files), 'file')}, {size / 1e6:,.1f} MB: {names}"
