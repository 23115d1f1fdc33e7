"""A file server on loopback that stands in for a provider, and fails in the ways that they do."""

import re
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlparse


@dataclass
class Fault:
    kind: int | str
    pattern: str
    times: float
    after: int


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def handle(self):
        with suppress(ConnectionError):  # a client may hang up on what it did not ask for
            super().handle()

    def do_GET(self):
        path = unquote(urlparse(self.path).path).lstrip("/")
        self.server.requests.append((path, self.headers.get("Range")))
        fault, file = self.server.fault_for(path), self.server.folder / path
        if fault == "hang":
            self.server.closing.wait()
            self.close_connection = True
        elif isinstance(fault, int) or not file.is_file():
            self.reply(fault if isinstance(fault, int) else 404, b"")
        else:
            self.send_file(file, fault)

    do_HEAD = do_GET

    def send_file(self, file, fault):
        size = file.stat().st_size
        asked = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        first, last, headers = 0, size - 1, {"Last-Modified": self.date_time_string(0)}
        if is_part := asked and fault != "ignore ranges":
            first, last = int(asked[1]), min(int(asked[2] or last), last)
            headers["Content-Range"] = f"bytes {first}-{last}/{size}"
        with file.open("rb") as stream:
            stream.seek(first)
            body = stream.read(last - first + 1)
        if fault == "garble":
            body = body[::-1]
        self.reply(206 if is_part else 200, body, headers, cut=fault == "cut")

    def reply(self, status, body, headers=None, cut=False):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.close_connection = cut
        if self.command != "HEAD":
            sent = body[: len(body) // 2] if cut else body
            self.server.sent_bytes += len(sent)
            self.wfile.write(sent)


class StandIn(ThreadingHTTPServer):
    """Serves `folder`. `requests` lists each path that was asked for, with its range."""

    def __init__(self, folder, handler):
        super().__init__(("127.0.0.1", 0), handler)
        self.folder, self.url = folder, f"http://127.0.0.1:{self.server_port}"
        self.requests, self.faults, self.sent_bytes = [], [], 0
        self.closing, self._lock = threading.Event(), threading.Lock()

    def fail(self, kind, pattern="", times=float("inf"), after=0):
        """`kind` is a status, "hang", "cut", "garble" or "ignore ranges".

        It strikes the paths that match, `times` times, once `after` of them have been answered.
        """
        self.faults.append(Fault(kind, pattern, times, after))

    def fault_for(self, path):
        with self._lock:
            for fault in self.faults:
                if fault.times and re.search(fault.pattern, path):
                    fault.after -= 1
                    if fault.after < 0:
                        fault.times -= 1
                        return fault.kind
        return None


@contextmanager
def standing_in(folder, handler=Handler):
    with StandIn(folder, handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
