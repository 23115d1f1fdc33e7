"""Whether the server gives back the memory of closed pages."""

import sys
import time
from itertools import cycle, islice

import psutil

from tests.benchmarks.harness import Row
from tests.browser_support import Visit, chromium, serving
from zdsub.figures.view import PAGES

VISITS = 50
SESSIONS_END_SECONDS = 8


def megabytes_after(browser, server, visits):
    for page in islice(cycle(PAGES), visits):
        Visit(browser, server.url, page=page).settle().close()
    time.sleep(SESSIONS_END_SECONDS)
    return psutil.Process(server.process.pid).memory_info().rss / 1e6


def run():
    command = [sys.executable, "-c", "from zdsub.cli import main; main()", "serve"]
    with chromium() as browser, serving(command=command) as server:
        warm = megabytes_after(browser, server, len(PAGES))
        after = megabytes_after(browser, server, VISITS)
    yield Row(
        f"Server's memory after {VISITS} pages of the demo were opened and closed",
        f"{after:,.0f} MB, {after / warm - 1:+.1%} on {warm:,.0f} MB",
        "+10%",
        after <= 1.1 * warm,
    )
