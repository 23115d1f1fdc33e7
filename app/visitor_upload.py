"""One visitor's files. They outlive the page for a while, so that a reconnection finds them."""

import threading
from weakref import WeakValueDictionary

import panel as pn

from zdsub.uploads.receiving import Upload

from .access import require_uploads_allowed

KEPT_SECONDS = 30 * 60

# By the upload's id, which only its visitor's tab knows. A timer keeps a closed page's alive.
_holders: "WeakValueDictionary[str, VisitorUpload]" = WeakValueDictionary()


class VisitorUpload:
    """`purpose` tells a page's uploads apart."""

    def __init__(self, purpose: str) -> None:
        self.purpose = purpose
        self.upload: Upload | None = None
        self._session = pn.state.curdoc and pn.state.curdoc.session_context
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
