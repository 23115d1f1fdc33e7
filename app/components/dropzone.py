"""A place to drop files. They come in small pieces, since a large message drops the socket."""

import base64
from collections.abc import Callable
from typing import Any, ClassVar

import param
from panel.custom import JSComponent

from zdsub.errors import InputError
from zdsub.ingest.uploads import Upload
from zdsub.text import counted, short_list

from ..errors import error_message
from .cards import STATIC


class Dropzone(JSComponent):
    """The browser sends a request, and waits for its answer before the next."""

    label = param.String("")
    hint = param.String("")
    summary = param.String("", doc="The files that have arrived.")

    _esm = (STATIC / "dropzone.js").read_text(encoding="utf-8")
    _stylesheets: ClassVar[list[str]] = [(STATIC / "dropzone.css").read_text(encoding="utf-8")]

    def __init__(
        self, kind: str, upload: Callable[[], Upload], changed: Callable[[], None], **params: Any
    ) -> None:
        """`upload` gives the place for the files, or raises if this visitor may send none."""
        styles = {"flex": "1 1 300px", "min-width": "0", "align-self": "stretch"}
        super().__init__(margin=(6, 2), styles=styles, sizing_mode="stretch_width", **params)
        self._kind, self._upload, self._changed = kind, upload, changed

    def _handle_msg(self, data: Any) -> None:
        self._send_msg({"error": self.answer(data)})

    def answer(self, request: Any) -> str:
        """Carry out a request, and return why not if it is refused."""
        try:
            self._carry_out(self._upload(), request)
        except Exception as error:
            return error_message(error)
        return ""

    def _carry_out(self, upload: Upload, request: Any) -> None:
        match request:
            case {"kind": "offer", "size": int() | float() as size, "count": int(count)}:
                upload.check_room(int(size), count)
            case {"kind": "piece", "name": str(name), "offset": int(offset), "data": str(text)}:
                try:
                    piece = base64.b64decode(text, validate=True)
                except ValueError:
                    raise InputError("The file was damaged on the way. Send it again.") from None
                upload.receive(self._kind, name, offset, piece, last=bool(request.get("last")))
            case {"kind": "done" | "remove" as kind}:
                if kind == "remove":
                    upload.remove(self._kind)
                self._describe(upload)
                self._changed()
            case _:
                raise InputError("The request was not understood. Reload the page.")

    def _describe(self, upload: Upload) -> None:
        files = [file for file in upload.files if file.kind == self._kind]
        size, names = sum(file.size for file in files), short_list((file.name for file in files), 3)
        self.summary = f"{counted(len(files), 'file')}, {size / 1e6:,.1f} MB: {names}" * bool(files)
