"""One driver to a store.

A file lock turns away a second driver where locks work, but some file systems have none, and NFSv3 keeps those of a
dead node. So the holder also leaves a heartbeat, and has the store only while that is seen to change. Two hosts'
clocks are never compared to take a store over.
"""

import errno
import fcntl
import json
import logging
import os
import secrets
import socket
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypeAlias

from reliability_dask.records.durable import replace_file
from reliability_dask.records.errors import InputError

log = logging.getLogger(__name__)

LEASE, LOCK = "lease.json", "lock"
HEARTBEAT = 1.0  # seconds
EXPIRY = 20.0  # of silence, after which a store may be taken over
GLANCE = 3 * HEARTBEAT  # how long `status` watches a heartbeat that looks old, since the clocks may differ
STALL = 1800.0  # with no news from the driver's loop, after which the heart stops; a model's import may take as long
READ_TRIES = 5  # NFS fails a read with ESTALE when the file has just been replaced
JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "JOB_ID")

Holder: TypeAlias = dict[str, Any]
Health: TypeAlias = Literal["alive", "hung", "silent", "gone"]  # "silent": on another host, and either hung or dead

_locks: set[int] = set()


class StoreInUse(InputError):
    """By a driver that is alive."""


def _close_inherited_locks() -> None:
    """A forked child would hold the lock after its driver has died."""
    while _locks:
        os.close(_locks.pop())


os.register_at_fork(after_in_child=_close_inherited_locks)


def read_lease(store: Path) -> Holder | None:
    """The last word from the latest driver, unless it has left in good order or the file cannot be read."""
    try:
        return _read(store)
    except OSError:
        return None


def _read(store: Path, tries: int = READ_TRIES) -> Holder | None:
    try:
        lease = json.loads((store / LEASE).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    except OSError:
        if tries == 1:
            raise
        time.sleep(HEARTBEAT / 20)
        return _read(store, tries - 1)
    return lease if isinstance(lease, dict) and {"host", "pid", "token", "heartbeat"} <= lease.keys() else None


def examine(store: Path) -> tuple[Holder | None, Health]:
    """How the latest driver is, found without touching the lock, which could turn a starting driver away."""
    holder = read_lease(store)
    if holder is None or (process := _process_state(holder)) == "gone":
        return holder, "gone"
    if process == "stopped":
        return holder, "hung"
    if _looks_fresh(holder) or (process is None and _changes(store, holder, GLANCE)):
        return holder, "alive"
    return holder, "hung" if process else "silent"


def evict(store: Path, jobs: Collection[str]) -> None:
    """Take the store from a driver in one of these jobs, which the batch system has ended whether it knows or not."""
    holder = read_lease(store)
    if holder and holder.get("job") in jobs:
        log.info("The driver on %s did not leave in good order, and may write no more.", holder["host"])
        for name in (LOCK, LEASE):
            with suppress(OSError):
                (store / name).unlink()


def _process_state(holder: Holder) -> Literal["running", "stopped", "gone"] | None:
    """None for a process on another host."""
    import psutil

    if holder["host"] != socket.gethostname():
        return None
    try:
        process = psutil.Process(holder["pid"])
        is_another = holder.get("born", process.create_time()) < process.create_time() - EXPIRY  # with the same id
        if is_another or process.status() == psutil.STATUS_ZOMBIE:
            return "gone"
        return "stopped" if process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP) else "running"
    except psutil.Error as error:
        return "gone" if isinstance(error, psutil.NoSuchProcess) else "running"


def _looks_fresh(holder: Holder) -> bool:
    return abs(time.time() - holder["heartbeat"]) < EXPIRY


def _changes(store: Path, holder: Holder | None, seconds: float) -> bool:
    """Whether a new heartbeat comes in that time. A read that fails shows nothing, so silence is counted afresh."""
    silent_since, limit = time.monotonic(), time.monotonic() + 3 * seconds
    while time.monotonic() - silent_since < seconds:
        time.sleep(HEARTBEAT / 4)
        try:
            if (now := _read(store)) != holder:
                return now is not None
        except OSError:
            silent_since = time.monotonic()
            if silent_since > limit:
                return True
    return False


class Lease:
    def __init__(self, store: Path) -> None:
        import psutil

        self._store = store
        job = next((os.environ[name] for name in JOB_VARIABLES if name in os.environ), None)
        self._identity = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "born": psutil.Process().create_time(),
            "job": job and job.partition(".")[0],
            "token": secrets.token_hex(8),
            "started": time.time(),
        }
        self.news: dict[str, Any] = {}  # goes out with the next heartbeat
        self.lost = False
        self._displaced: str | None = None  # the earlier holder's token
        self._released = threading.Event()
        self._open_lock()
        try:
            self._take()
        except BaseException:
            self._unlock()
            raise
        self._heart = threading.Thread(target=self._beat, name="lease", daemon=True)
        self._heart.start()

    def confirm(self) -> bool:
        """Whether the store is still ours, as the disk has it now. Whoever takes it over replaces the lock file."""
        try:
            self.lost |= (self._store / LOCK).stat().st_ino != self._inode
        except OSError as error:
            self.lost |= isinstance(error, FileNotFoundError)
        holder = read_lease(self._store)
        # The earlier holder may have been frozen in the middle of a heartbeat, which then lands when it wakes.
        self.lost |= holder is not None and holder["token"] not in (self._identity["token"], self._displaced)
        return not self.lost

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        if self.confirm():
            with suppress(OSError):
                (self._store / LEASE).unlink()
        self._unlock()

    def _open_lock(self) -> None:
        self._descriptor = os.open(self._store / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        self._inode = os.fstat(self._descriptor).st_ino
        _locks.add(self._descriptor)

    def _lock(self) -> bool | None:
        """None on a file system that has no locks."""
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
        return True

    def _take(self) -> None:
        locked, holder = self._lock(), _read(self._store)
        if holder is not None or locked is False:
            if self._is_alive(holder, locked):
                raise self._in_use(read_lease(self._store) or holder)
            self._displaced = holder["token"] if holder else None
            self._replace_lock()
        self._write()

    def _is_alive(self, holder: Holder | None, locked: bool | None) -> bool:
        process = _process_state(holder) if holder else None
        if process is not None and (locked or (locked is None and process == "gone")):
            return False  # on one host, a lock that is free settles it
        if holder and process == "running" and _looks_fresh(holder):
            return True
        if _changes(self._store, holder, HEARTBEAT + HEARTBEAT / 2):
            return True
        if read_lease(self._store) is None and self._lock() is not False:
            return False  # it has just left
        where = f" on {holder['host']}" if holder else ""
        log.info("Waiting up to %.0f s for a sign of life from the driver%s.", EXPIRY, where)
        return _changes(self._store, holder, EXPIRY)

    def _replace_lock(self) -> None:
        """A dead node's lock stays with the old file, and a driver that wakes sees that its file has gone."""
        old = self._descriptor
        (self._store / LOCK).unlink(missing_ok=True)
        self._open_lock()
        _locks.discard(old)
        os.close(old)
        if self._lock() is False:
            raise self._in_use(read_lease(self._store))

    def _in_use(self, holder: Holder | None) -> StoreInUse:
        who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
        return StoreInUse(
            f"The store {self._store} is in use by another driver{who}. Watch it with `reliability-dask status`, "
            "end it with `reliability-dask stop`, or give another --store."
        )

    def _write(self) -> None:
        lease = self._identity | self.news | {"heartbeat": time.time()}
        replace_file(self._store / LEASE, json.dumps(lease).encode(), sync=False)

    def _beat(self) -> None:
        news, stale_for = self.news, 0.0
        while not self._released.wait(HEARTBEAT) and self.confirm():
            news, stale_for = self.news, stale_for + HEARTBEAT if news and self.news is news else 0.0
            if stale_for < STALL:
                with suppress(OSError):  # a full disk is reported by the next record
                    self._write()

    def _unlock(self) -> None:
        _locks.discard(self._descriptor)
        os.close(self._descriptor)
