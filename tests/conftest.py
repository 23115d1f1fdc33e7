import os
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner
from hypothesis import settings

from tests.support import REAL, ROOT, real_data

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test processes already fill the cores

# The last digit of the simulated weather decides which strikes are drawn. With the same arithmetic
# on every processor that has AVX2, a seed gives the tests the same demo. NumPy is not loaded yet.
CPU_INFO = Path("/proc/cpuinfo")
if CPU_INFO.exists() and " avx2 " in CPU_INFO.read_text():
    os.environ.setdefault("OPENBLAS_CORETYPE", "Haswell")
    os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")

pytest_plugins = ["tests.fixtures", "tests.loopback_guard"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def shared_home(tmp_path_factory):
    """One ZDSUB_HOME for all test processes, so that the demo is built once.

    ZDSUB_TEST_HOME keeps it between runs.
    """
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    home = Path(os.environ.get("ZDSUB_TEST_HOME", shared / "home"))
    home.mkdir(parents=True, exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZDSUB_HOME", str(home))
        for name in ("ZDSUB_CATALOG", "ZDSUB_SCHEDULER", "ZDSUB_CACHE_MB"):
            patch.delenv(name, raising=False)
        yield home


@pytest.fixture(scope="session")
def catalog(shared_home):
    """The packaged datasets, toy-hail and, where the public data is present, plains-hail."""
    from tests.toy_hail import toy_hail_entry

    content = yaml.safe_load((ROOT / "data_catalog.yaml").read_text(encoding="utf-8"))
    content["datasets"]["toy-hail"] = toy_hail_entry(shared_home / "toy-hail")
    folder = REAL / "plains-hail"
    if folder.exists():
        hail = yaml.safe_load((folder / "data_catalog.yaml").read_text())["datasets"]["plains-hail"]
        for source in (hail["events"], *hail["covariates"].values()):
            source["path"] = str(folder / source["path"])
        content["datasets"]["plains-hail"] = hail
    draft = shared_home / f"catalog-{os.getpid()}"
    draft.write_text(yaml.safe_dump(content, sort_keys=False), encoding="utf-8")
    return draft.replace(shared_home / "data_catalog.yaml")


@pytest.fixture(scope="session")
def demo(catalog):
    import zdsub

    return zdsub.open_dataset("france-demo", catalog)


@pytest.fixture(scope="session")
def hail(catalog):
    import zdsub

    real_data("plains-hail")
    return zdsub.open_dataset("plains-hail", catalog)


@pytest.fixture(scope="session")
def toy_hail(catalog):
    import zdsub

    return zdsub.open_dataset("toy-hail", catalog)


@pytest.fixture(scope="session")
def workspace():
    from zdsub.workspace.workspace import Workspace

    return Workspace(revisits=True)


@pytest.fixture
def zdsub_command(catalog):
    """Run the command line in this process, and check its exit status."""
    from zdsub.cli import main

    def run(*arguments, status=0):
        result = CliRunner(catch_exceptions=False).invoke(
            main, list(map(str, arguments)), env={"ZDSUB_CATALOG": str(catalog)}
        )
        assert result.exit_code == status, result.output
        return result

    return run
