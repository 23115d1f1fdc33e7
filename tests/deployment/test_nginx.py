"""The nginx block of docs/deployment.md, as it stands there."""

import json
import os
import re
import shutil
import subprocess
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

import zdsub
from tests.browser_support import (
    PATIENCE_MS,
    Server,
    Visit,
    chromium,
    chromium_path,
    free_port,
    serving,
    wait_for,
)
from tests.deployment.http_client import (
    COOKIE_SECRET,
    PASSWORD,
    SERVE,
    ask,
    assert_closed_but_healthy,
)
from tests.models import predict
from tests.support import ROOT, require
from zdsub.analysis.spec import ModelSpec

pytestmark = pytest.mark.slow

NGINX = shutil.which("nginx", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
CONFIGURATION = """
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {{}}
http {{
    access_log off;
    {temporary}
    server {{
        listen 127.0.0.1:{port};
        {block}
    }}
}}
"""


@contextmanager
def proxying(port, upstream, folder):
    manual = (ROOT / "docs" / "deployment.md").read_text(encoding="utf-8")
    (block,) = re.findall(r"```nginx\n(.*?)```", manual, re.DOTALL)
    assert "127.0.0.1:5006" in block
    block = block.replace("127.0.0.1:5006", f"127.0.0.1:{upstream}")
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temporary = " ".join(f"{kind}_temp_path {kind};" for kind in kinds)
    settings = folder / "nginx.conf"
    settings.write_text(CONFIGURATION.format(port=port, block=block, temporary=temporary))
    with (folder / "log").open("w+b") as log:
        process = subprocess.Popen([NGINX, "-p", folder, "-c", settings], stderr=log)
        try:
            proxy = Server(f"http://localhost:{port}/zdsub/app", process, log)
            wait_for(f"http://127.0.0.1:{port}/zdsub/liveness", proxy)
            yield proxy
        finally:
            process.kill()
            process.wait()


def log_in(tab, password):
    tab.page.get_by_label("Name").fill("forecaster")
    tab.page.get_by_label("Password").fill(password)
    tab.page.get_by_role("button", name="Log in").click()


def test_a_visitor_logs_in_behind_nginx_and_sees_scores(small_catalog, workspace, tmp_path):
    require(NGINX, "needs nginx")
    require(chromium_path(), "needs Chromium on the PATH, or ZDSUB_CHROMIUM")
    dataset = zdsub.open_dataset("small", small_catalog)
    scores = predict(workspace, dataset, ModelSpec(season="summer", period=18)).scores()
    users = tmp_path / "Users.json"
    users.write_text(json.dumps({"forecaster": PASSWORD}))
    port = free_port()
    with (
        serving(
            "--use-xheaders",
            "--log-level=debug",
            command=SERVE,
            prefix="/zdsub",
            ZDSUB_CATALOG=small_catalog,
            ZDSUB_PREFIX="/zdsub",
            ZDSUB_ORIGINS=f"localhost:{port}",
            PANEL_BASIC_AUTH=users,
            PANEL_COOKIE_SECRET=COOKIE_SECRET,
        ) as server,
        proxying(port, urlsplit(server.url).port, tmp_path) as proxy,
        chromium() as browser,
    ):
        assert_closed_but_healthy(proxy.url)
        assert ask(server.url.removesuffix("/app")) == (302, "/zdsub/")

        tab = Visit(browser, f"{proxy.url}/", season="summer", period=18)
        log_in(tab, "a guess")
        expect(tab.page.get_by_role("alert")).to_have_text("The name or the password is wrong.")
        tab.page.wait_for_load_state("networkidle")
        log_in(tab, PASSWORD)
        row = tab.settle().table("Scores on")[0]
        assert (row["AUC"], row["Observed"]) == (f"{100 * scores.auc:.1f}", f"{scores.observed:,}")
        assert b"AUC" in tab.download("Scores on", "CSV")[1]

        second = tab.context.new_page()
        second.goto(f"{proxy.url}?page=data")
        second.get_by_role("link", name="Sign out").click()
        second.get_by_role("link", name="Log in again").click()
        for page in (second, tab.page):  # the tab that was left open is shut out too
            expect(page.get_by_label("Password")).to_be_visible()
        assert (tab.errors, tab.outside_requests) == ([], [])

        # Well before the minute for which a page that never connected is kept.
        deadline = time.monotonic() + min(30, PATIENCE_MS / 1000)
        while "Discarding session" not in server.log():
            assert time.monotonic() < deadline, "The closed page's session was not freed"
            time.sleep(0.1)
        assert not server.faults()
