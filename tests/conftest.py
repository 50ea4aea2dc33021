import fcntl
import os
import shutil
import subprocess
import sys

import pytest
from hypothesis import settings

from tests.support.installation import Installation, output

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def _slurm_answers():
    return bool(shutil.which("sinfo")) and subprocess.run(["sinfo"], capture_output=True, check=False).returncode == 0


NEEDS = {
    "calculix": (lambda: shutil.which("ccx"), "CalculiX is not installed (Debian: calculix-ccx)"),
    "chromium": (lambda: shutil.which("chromium"), "Chromium is not installed (Debian: chromium)"),
    "slurm": (
        lambda: "SLURM_CONF" in os.environ and _slurm_answers(),
        'no test Slurm is running; as root: eval "$(scripts/local-slurm start /tmp/slurm)"',
    ),
    "multi_node_slurm": (
        lambda: "MULTI_NODE_SLURM" in os.environ,
        'no Slurm of several nodes is running; as root: eval "$(scripts/multi-node-slurm start /tmp/nodes)"',
    ),
    "sge": (
        lambda: "LOCAL_SGE" in os.environ,
        'no test Grid Engine is running; as root: eval "$(scripts/local-sge start /tmp/sge)"',
    ),
    "mpi": (lambda: shutil.which("mpirun"), "Open MPI is not installed (Debian: openmpi-bin)"),
}


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that take long")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("it takes long: run it with --slow")
    for marker, (present, reason) in NEEDS.items():
        if item.get_closest_marker(marker) and not present():
            if os.environ.get("CI"):
                pytest.fail(reason)
            pytest.skip(reason)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def client():
    """Real worker processes, shared by all tests."""
    from distributed import Client, LocalCluster

    address = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=2, worker_dashboard_address="127.0.0.1:0", **address)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="session")
def installed(tmp_path_factory, pytestconfig):
    """A wheel of the checkout, built and installed once for all the processes of a session."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    installation = Installation(shared / "installed")
    with (shared / "installed.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (shared / "installed.done").exists():
            output(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", shared, cwd=pytestconfig.rootpath)
            installation.install(*shared.glob("*.whl"))
            (shared / "installed.done").touch()
    return installation
