"""Who has a store, when locks outlive their holders, clocks differ and reads fail."""

import errno
import fcntl
import json
import time
from pathlib import Path

import pytest

from reliability_dask.store import lease
from reliability_dask.store.lease import Lease, StoreInUse, evict, examine
from tests.support.studies import cli, solved, study

STORE = Path("s.zarr")


@pytest.fixture(autouse=True)
def quick_hearts(in_own_folder, monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT", 0.05)
    STORE.mkdir()


@pytest.fixture
def remote(monkeypatch):
    """A live driver on another host, whose locks do not reach this one and whose clock is an hour behind."""
    now = time.time
    monkeypatch.setattr(lease.time, "time", lambda: now() - 3600 * (lease.threading.current_thread().name == "lease"))
    monkeypatch.setattr(lease, "_process_state", lambda holder: None)
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    holder = Lease(STORE)
    yield holder
    holder.release()


@pytest.mark.slow
def test_a_lock_that_a_dead_node_holds_is_taken_over(monkeypatch):
    monkeypatch.setattr(lease, "EXPIRY", 0.2)
    solved(study(max_iterations=1), STORE)
    with (STORE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        dead = {"host": "node7", "pid": 1, "token": "t", "heartbeat": time.time() - 3600}
        (STORE / "lease.json").write_text(json.dumps(dead))
        monkeypatch.setattr(lease, "GLANCE", 0.1)
        assert "dead, or cut off" in cli("status", STORE).stdout
        assert solved(study(), STORE)["status"] == "converged"


def test_a_clock_that_differs_displaces_nobody(remote):
    time.sleep(0.2)
    assert examine(STORE)[1] == "alive"
    with pytest.raises(StoreInUse):
        Lease(STORE)
    assert remote.confirm()


def test_a_read_that_fails_displaces_nobody(remote, monkeypatch):
    read, failures = Path.read_bytes, [errno.ESTALE] * 2

    def stale(path):
        if failures and lease.threading.current_thread().name != "lease":
            raise OSError(failures.pop(), "Stale file handle")
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", stale)
    with pytest.raises(StoreInUse):
        Lease(STORE)
    assert (failures, remote.confirm()) == ([], True)


def test_a_later_job_evicts_its_own_chains_driver_and_no_other(remote):
    evict(STORE, ["5", "6"])
    assert remote.confirm()
    evict(STORE, ["7", "8"])
    assert not remote.confirm()


def test_a_driver_whose_loop_is_stuck_falls_silent_and_has_lost_even_after_its_successor_left(monkeypatch):
    monkeypatch.setattr(lease, "STALL", 0.1)
    monkeypatch.setattr(lease, "EXPIRY", 0.5)
    stuck = Lease(STORE)
    stuck.news = {"progress": {}}
    try:
        while examine(STORE)[1] != "hung":
            time.sleep(0.05)
        Lease(STORE).release()
        assert not stuck.confirm()
    finally:
        stuck.release()
