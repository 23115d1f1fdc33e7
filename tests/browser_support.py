"""A real server and a real Chromium, for tests, benchmarks and screenshots."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from functools import partialmethod
from json import JSONDecodeError
from pathlib import Path
from tempfile import TemporaryFile
from urllib.parse import parse_qsl, urlencode, urlparse

from playwright.sync_api import Error as ScriptError
from playwright.sync_api import Locator, Mouse, expect, sync_playwright

ROOT = Path(__file__).parent.parent
PATIENCE_MS = 1000 * int(os.environ.get("ZDSUB_TEST_PATIENCE", "90"))
LAG_MS = int(os.environ.get("ZDSUB_TEST_LAG_MS", "0"))
CLICK_MS, KEY_MS = 100, 150
LAGGING_SOCKET = """lag => {
    const send = WebSocket.prototype.send
    WebSocket.prototype.send = function (data) {
        setTimeout(() => send.call(this, data), lag)
    }
}"""
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
]
WORKING = "section.stale:visible, .status:visible, .plots[aria-busy=true], .to-come"
expect.set_options(timeout=PATIENCE_MS)
# People hold a button down, and a page that moves meanwhile loses their click.
Locator.click = partialmethod(Locator.click, delay=CLICK_MS)
Mouse.click = partialmethod(Mouse.click, delay=CLICK_MS)


def chromium_path():
    names = [os.environ.get("ZDSUB_CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


class Server:
    def __init__(self, url, process, log):
        self.url, self.process, self._log = url, process, log

    def log(self):
        return os.pread(self._log.fileno(), 10_000_000, 0).decode(errors="replace")

    def faults(self, since=0):
        """Log entries of failures, but for Bokeh's own when it hears twice that a tab closed."""
        entries = re.split(r"^(?=\d{4}-\d\d-\d\d )", self.log()[since:], flags=re.M)
        failed = [entry for entry in entries if re.search("Traceback|could not be applied", entry)]
        return [entry for entry in failed if "session.notify_connection_lost()" not in entry]


@contextmanager
def serving(*options, command=None, prefix="", cwd=ROOT, **environment):
    """`panel serve app` on a free loopback port, with extra environment variables."""
    port = free_port()
    command = command or [sys.executable, "-m", "panel", "serve", "app", "--address", "127.0.0.1"]
    environment = os.environ | {name: str(value) for name, value in environment.items()}
    with TemporaryFile() as log:
        process = subprocess.Popen(
            [*command, "--port", str(port), *options],
            cwd=cwd,
            env=environment,
            stdout=log,
            stderr=log,
        )
        server = Server(f"http://localhost:{port}{prefix}/app", process, log)
        try:
            wait_for(f"http://127.0.0.1:{port}{prefix}/static/js/bokeh.min.js", server)
            yield server
        finally:
            process.kill()
            process.wait()


def once_started(process, ask, log):
    """What `ask()` returns, as soon as the process is far enough to answer it."""
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while process.poll() is None and time.monotonic() < deadline:
        try:
            return ask()
        except (OSError, JSONDecodeError):
            time.sleep(0.1)
    raise AssertionError(f"The server did not start:\n{log()}")


def wait_for(url, server):
    once_started(server.process, lambda: urllib.request.urlopen(url, timeout=5).close(), server.log)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium_path(), args=CHROMIUM_FLAGS)


class Visit:
    """One visitor's tab. It records script errors, and outside requests, which Chromium fails."""

    def __init__(
        self, browser, url, *, width=1440, height=900, touch=False, lag=0, pause=0, **query
    ):
        viewport = {"width": width, "height": height}
        self.context = browser.new_context(viewport=viewport, has_touch=touch, is_mobile=touch)
        self.context.set_default_timeout(PATIENCE_MS)
        if lag := max(lag, LAG_MS):
            self.context.add_init_script(f"({LAGGING_SOCKET})({lag})")
        self.page = self.context.new_page()
        self.errors, self.outside_requests = [], []
        self.page.on("pageerror", lambda error: self.errors.append(f"{error}\n{error.stack}"))
        self.page.on("request", self._note_outside)
        time.sleep(pause)
        self.page.goto(url if "?" in url else f"{url}?{urlencode(query)}")

    def _note_outside(self, request):
        address = urlparse(request.url)
        if address.scheme.startswith("http") and address.hostname not in ("localhost", "127.0.0.1"):
            self.outside_requests.append(request.url)

    def close(self):
        self.context.close()

    def card(self, title):
        """The card whose title contains this text or matches this pattern."""
        return self.page.locator("section").filter(has=self.page.locator("h2", has_text=title)).last

    def settle(self):
        """Wait until a page is shown and no card is working."""
        self.page.locator(".caption:visible, .message:visible").first.wait_for()
        for _ in range(2):  # one job's end can start the next
            expect(self.page.locator(WORKING)).to_have_count(0)
            self.page.wait_for_timeout(150)
        return self

    def go_to(self, page):
        self.page.get_by_role("tab", name=page, exact=True).click()

    def choose(self, label, option, *, wait=True):
        """Pick from the menu with this label."""
        field = self.page.locator(".MuiFormControl-root:visible").filter(
            has=self.page.locator("label", has_text=label)
        )
        field.get_by_role("combobox").click()
        self.page.locator("li.MuiMenuItem-root:visible").get_by_text(option, exact=True).click()
        if wait:
            expect(self.page.locator("li.MuiMenuItem-root:visible")).to_have_count(0)

    def type(self, label, text):
        """Replace a field's text key by key, and stay in the field."""
        field = self.page.get_by_label(label, exact=True)
        field.click()
        field.press("Control+a")
        field.press("Backspace")
        field.press_sequentially(str(text), delay=KEY_MS)

    def enter(self, label, text):
        """Type, and then click on a blank part of the header, as people do in place of Enter."""
        self.type(label, text)
        self.page.mouse.click(2, 2)

    def table(self, title):
        """A card's table, as a dict of texts for each row."""
        rows = self.card(title).locator("tr")
        header, *body = rows.evaluate_all(
            "rows => rows.map(r => [...r.cells].map(c => c.textContent))"
        )
        return [dict(zip(header, cells, strict=True)) for cells in body]

    def download(self, title, label):
        with self.page.expect_download() as started:
            self.card(title).get_by_role("button", name=label).click()
        return started.value.suggested_filename, Path(started.value.path()).read_bytes()

    def comes_to(self, read, wanted):
        """Assert that `read()` comes to equal `wanted`: plots and the URL can trail the text."""
        deadline = time.monotonic() + PATIENCE_MS / 1000
        while time.monotonic() < deadline:
            with suppress(LookupError, ValueError, ScriptError):  # not drawn yet
                if read() == wanted:
                    return
            self.page.wait_for_timeout(50)
        assert read() == wanted

    def query(self):
        return dict(parse_qsl(self.page.evaluate("location.search")[1:]))

    def plots(self, expression):
        """A JavaScript expression of `plot`, for each Bokeh figure on the page."""
        return self.page.evaluate(
            "() => [...Bokeh.index.all_views()]"
            ".filter(view => view.model.type === 'Figure' && view.el.isConnected)"
            f".map(view => view.model).map(plot => {expression})"
        )

    def screenshot(self, path, *, whole=False):
        """With `whole`, the window is first made as tall as the page."""
        size = self.page.viewport_size
        if whole:
            cards = self.page.locator("section:visible")
            bottom = max(
                cards.evaluate_all("all => all.map(c => c.getBoundingClientRect().bottom)")
            )
            self.page.set_viewport_size(size | {"height": max(size["height"], int(bottom) + 30)})
        self.page.wait_for_timeout(700)
        self.page.screenshot(path=path)
        self.page.set_viewport_size(size)
