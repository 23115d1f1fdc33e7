"""A place to drop files. They come in small pieces, since a large message drops the socket."""

import base64
from collections.abc import Callable
from typing import Any

import param

from zdsub.errors import InputError
from zdsub.ingest.uploads import Upload
from zdsub.text import counted, short_list

from ..compat import Component
from ..errors import error_message


class Dropzone(Component):
    """The browser sends a request, and waits for its answer before the next."""

    label = param.String("")
    hint = param.String("")
    summary = param.String("", doc="The files that have arrived.")

    static_name = "dropzone"

    def __init__(
        self, kind: str, upload: Callable[[], Upload], changed: Callable[[], None], **params: Any
    ) -> None:
        """`upload` gives the place for the files, or raises if this visitor may send none."""
        styles = {"flex": "1 1 300px", "min-width": "0", "align-self": "stretch"}
        super().__init__(margin=(6, 2), styles=styles, sizing_mode="stretch_width", **params)
        self._kind, self._upload, self._changed = kind, upload, changed

    def receive(self, message: Any) -> None:
        self.send({"error": self.answer(message)})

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
