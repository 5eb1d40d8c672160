"""Tests marked `mpi` run inside test_under_mpirun.py's launches; all others in the outer process."""

import os
from pathlib import Path

import hypothesis
import pytest

import dist_loewner.svd
from dist_loewner.parallel import communicator
from dist_loewner.parallel.threads import blas_threads

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
hypothesis.settings.load_profile("seeded")


def pytest_ignore_collect(collection_path, config):
    """Every rank of every launch would import the files that have nothing for it."""
    if config.getoption("--only-mpi") and collection_path.match("test_*.py"):
        return "mark.mpi" not in collection_path.read_text() or None


def pytest_collection_modifyitems(config, items):
    inner = config.getoption("--only-mpi")
    if not config.getoption("--with-mpi"):
        items[:] = [item for item in items if bool(item.get_closest_marker("mpi")) == inner]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    # The public data is the one thing that CI cannot install.
    if report.skipped and os.environ.get("CI") and "DIST_LOEWNER_DATA" not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"a skip is a failure in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def comm():
    world = communicator()
    dist_loewner.svd.engine(world)
    with blas_threads(world):
        yield world


@pytest.fixture(scope="session")
def public():
    if not os.environ.get("DIST_LOEWNER_DATA"):
        pytest.skip("DIST_LOEWNER_DATA does not name the folder of public data")
    return Path(os.environ["DIST_LOEWNER_DATA"]).resolve()


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
