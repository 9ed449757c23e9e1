import os
from pathlib import Path

import pytest
from hypothesis import settings
from postgres import new_server

ROOT = Path(__file__).resolve().parent.parent

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """The longest file starts first, so that the other worker is never left idle."""
    items.sort(key=lambda item: item.path.name != "test_install.py")


@pytest.fixture(scope="session")
def require():
    """Skip for an outsider who lacks something; fail in CI, where every test must run."""

    def check(present, reason):
        if not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)

    return check


@pytest.fixture(scope="session")
def shared(require):
    """The folder of public portfolios, which the repository does not hold."""
    folder = ROOT.parent / "shared" / "data"
    require(folder.is_dir(), "the public portfolios are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def server(require):
    """The address of a PostgreSQL server on loopback."""
    with new_server(require) as address:
        yield address


@pytest.fixture(scope="session", autouse=True)
def _scratch_cache(tmp_path_factory):
    """One cache for the whole test run, parallel workers included, apart from the user's."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WORKBENCH_CACHE", str(base / "cache"))
        patch.setenv("WORKBENCH_JOBS", "1")  # the tests themselves keep every core busy
        yield


@pytest.fixture(scope="session")
def small_study(_scratch_cache):
    """The small simulated study. Its stages are computed once for all tests."""
    from workbench import Study

    return Study.open(ROOT / "params" / "workers_comp_small.yaml")
