"""Install zdsub as its users do, with pip and outside the checkout, and look at the dashboard.

`make check-package` runs this. It takes minutes, so it is not among the tests. When all six
installs pass, it notes a digest of the packaging in .ci/package-checked. Commit that file: while it
matches, `--if-changed` installs only the wheel, once for each Python.
"""

import argparse
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import expect

from tests.browser_support import ROOT, Visit, chromium, chromium_path, serving
from zdsub.figures.view import PAGES

OLDEST = (3, 11)
UV = shutil.which("uv", path=Path(sys.executable).parent) or "uv"
LARGEST_ARCHIVE_BYTES = 10_000_000
TEST_TOOLS = ("pytest", "pytest-xdist", "hypothesis", "openpyxl", "cfgrib")
IMPORT_CLIENTS = """
import sys, ecmwf.datastores, ecmwf.opendata
if sys.version_info >= (3, 12):
    import icechunk, pcodec
"""
FAILURE = re.compile("failed unexpectedly|ran out of memory|Try again|Rebuild the store")
CHECKED = ROOT / ".ci" / "package-checked"
PACKAGING_FILES = (".dockerignore", "Dockerfile", "uv.lock", "tests/deployment/check_package.py")


def run(*command, cwd=None):
    subprocess.run([str(part) for part in command], cwd=cwd, check=True)


def packaging_digest(root=ROOT):
    """It stands in for a diff, since CI may have no earlier commit to compare with."""
    pyproject = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))
    tools = pyproject["tool"]
    tables = [pyproject["build-system"], pyproject["project"], tools["hatch"], tools.get("uv")]
    files = [(root / name).read_text("utf-8") for name in PACKAGING_FILES]
    return hashlib.sha256(json.dumps([tables, files], sort_keys=True).encode()).hexdigest()


def interpreters():
    """The Pythons on the PATH and in pyenv that can make an environment, by version."""
    folders = [Path(folder) for folder in os.get_exec_path()]
    if shutil.which("pyenv"):
        root = subprocess.check_output(["pyenv", "root"], text=True).strip()
        folders += sorted(Path(root).glob("versions/*/bin"))
    found = {}
    for path in (path for folder in folders for path in folder.glob("python3.*")):
        if match := re.fullmatch(r"python3\.(\d+)", path.name):
            version = (3, int(match[1]))
            if version >= OLDEST and version not in found and works(path):
                found[version] = path
    return found


def works(python):
    """A pyenv shim may stand for a version that is not selected, and Debian's may lack venv."""
    probe = [python, "-c", "import ensurepip, ssl"]
    return subprocess.run(probe, capture_output=True, cwd=ROOT.anchor).returncode == 0


def build(scratch):
    """The wheel, which uv builds from the sdist, and that sdist unpacked as a git repository."""
    run(UV, "build", "--quiet", "--python", sys.executable, "--out-dir", scratch / "dist", ROOT)
    (wheel,), (sdist,) = scratch.glob("dist/*.whl"), scratch.glob("dist/*.tar.gz")
    assert max(wheel.stat().st_size, sdist.stat().st_size) < LARGEST_ARCHIVE_BYTES

    wanted = {"zdsub/data_catalog.yaml"}
    for folder, place in [(ROOT / "zdsub", "zdsub"), (ROOT / "app", "zdsub/app")]:
        files = [f for f in folder.rglob("*") if f.is_file() and "__pycache__" not in f.parts]
        wanted |= {f"{place}/{file.relative_to(folder).as_posix()}" for file in files}
    with zipfile.ZipFile(wheel) as archive:
        carried = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert carried == wanted, (
        f"Missing from the wheel: {wanted - carried}. Extra: {carried - wanted}"
    )

    with tarfile.open(sdist) as archive:
        archive.extractall(scratch, filter="data")
    source = scratch / sdist.name.removesuffix(".tar.gz")
    git = ["git", "-C", source, "-c", "user.name=zdsub", "-c", "user.email=zdsub@example.org"]
    run(*git, "init", "--quiet")
    run(*git, "add", "--all")
    run(*git, "commit", "--quiet", "--message", "The sdist")
    return wheel, source


def look(browser, server, pages):
    tab = Visit(browser, server.url)
    try:
        tab.settle()
        expect(tab.page.get_by_text("Simulated", exact=True)).to_be_visible()
        assert 50 < float(tab.table("Scores on")[0]["AUC"]) < 100
        for page in pages:
            earlier = tab.page.locator("section:visible h2").all_inner_texts()
            tab.go_to(page.capitalize())
            if page != PAGES[0]:
                expect(tab.page.locator("section:visible h2")).not_to_have_text(earlier)
            tab.settle()
            failures = tab.page.locator(".message:visible, button:visible", has_text=FAILURE)
            assert failures.all_inner_texts() == [], f"on the page {page}"
        assert tab.errors == []
        assert tab.outside_requests == []
        assert not server.faults()
    except Exception:
        print(server.log(), *tab.errors, sep="\n")
        raise
    finally:
        tab.close()


def check(browser, python, ways, scratch, wheel, source, pages):
    """The first way fills a new environment. The later ones replace zdsub, or add its extra."""
    folder = scratch / python.name
    programs, elsewhere = folder / "environment" / "bin", folder / "elsewhere"
    elsewhere.mkdir(parents=True)
    run(python, "-m", "venv", programs.parent, cwd=elsewhere)
    serve = [programs / "zdsub", "serve"]
    panel_serve = [programs / "panel", "serve", "app", "--address", "127.0.0.1"]
    plans = {
        "wheel": (wheel, serve, elsewhere),
        "wheel[fetch]": (f"{wheel}[fetch]", serve, elsewhere),
        "git URL": (f"git+{source.as_uri()}", serve, elsewhere),
        "folder[fetch]": (".[fetch]", panel_serve, source),
    }
    for way in ways:
        requirement, command, cwd = plans[way]
        print(f"{python.name}, from a {way}", flush=True)
        # Compiling every dependency's bytecode would take longer than all the rest.
        run(programs / "pip", "install", "--quiet", "--no-compile", requirement, cwd=cwd)
        if way.endswith("[fetch]"):
            run(programs / "python", "-c", IMPORT_CLIENTS, cwd=elsewhere)
        with serving(command=command, cwd=cwd, ZDSUB_HOME=scratch / "home") as server:
            look(browser, server, pages if way.startswith("wheel") else [])
        run(programs / "pip", "uninstall", "--quiet", "--yes", "zdsub")


def check_lowest(browser, python, scratch, pages):
    """The oldest release of each dependency that pyproject.toml allows."""
    print(f"{python.name}, with the lowest versions", flush=True)
    programs = scratch / "lowest" / "bin"
    run(UV, "venv", "--quiet", "--python", python, programs.parent)
    install = [UV, "pip", "install", "--quiet", "--python", programs / "python"]
    project = ["-r", ROOT / "pyproject.toml", "--extra", "fetch", "-e", ROOT]
    run(*install, "--resolution", "lowest-direct", *project)
    run(programs / "python", "-c", IMPORT_CLIENTS)
    pins = scratch / "lowest.txt"
    pins.write_bytes(
        subprocess.check_output([UV, "pip", "freeze", *install[3:], "--exclude-editable"])
    )
    run(*install, "--constraint", pins, *TEST_TOOLS)
    for tests in (["tests/readers"], ["tests/fetch", "-m", "not slow"]):
        run(programs / "pytest", "-q", "-n", 2, "-p", "no:cacheprovider", *tests, cwd=ROOT)
    with serving(
        command=[programs / "zdsub", "serve"], ZDSUB_HOME=scratch / "lowest-home"
    ) as server:
        look(browser, server, pages)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pages", nargs="+", choices=PAGES, default=PAGES)
    parser.add_argument(
        "--if-changed", action="store_true", help="only the wheel, unless the packaging changed"
    )
    arguments = parser.parse_args()
    pages = sorted(set(arguments.pages), key=PAGES.index)
    for name in ("PYTHONPATH", "ZDSUB_CATALOG", "ZDSUB_SCHEDULER", "ZDSUB_PREBUILT"):
        os.environ.pop(name, None)
    if not chromium_path():
        sys.exit("This check needs Chromium on the PATH, or ZDSUB_CHROMIUM.")

    pythons = interpreters()
    oldest = pythons.pop(OLDEST, None)
    newer = pythons[max(pythons)] if pythons else None
    for python, name in [(oldest, "Python 3.11"), (newer, "Python newer than 3.11")]:
        if python is None:
            complaint = f"There is no {name} with venv, on the PATH or in pyenv."
            if os.environ.get("ZDSUB_TEST_NO_SKIP") or not (oldest or newer):
                sys.exit(f"{complaint} Install one.")
            print(f"{complaint} Its check is skipped.")

    digest = packaging_digest()
    is_checked = CHECKED.exists() and CHECKED.read_text("utf-8").strip() == digest
    with TemporaryDirectory() as folder, chromium() as browser:
        scratch = Path(folder)
        wheel, source = build(scratch)
        is_brief = arguments.if_changed and is_checked
        # Both Pythons even then: the tests see neither 3.11 nor the newest dependencies.
        for python, ways in [
            (oldest, ["wheel"] if is_brief else ["wheel", "git URL", "folder[fetch]"]),
            (newer, ["wheel[fetch]"] if is_brief else ["git URL", "wheel[fetch]"]),
        ]:
            if python:
                check(browser, python, ways, scratch, wheel, source, pages)
        if is_brief:
            print("The wheel shows the demo. The packaging is as it was at the last full check.")
            return
        if oldest:
            check_lowest(browser, oldest, scratch, pages)
    print("Every install shows the demo.")
    if oldest and newer and len(pages) == len(PAGES) and not is_checked:
        CHECKED.write_text(f"{digest}\n", "utf-8")
        print(f"Commit {CHECKED.relative_to(ROOT)}, which spares CI the full check.")


if __name__ == "__main__":
    main()
