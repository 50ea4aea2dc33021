"""One driver to a store. A file lock settles it on one host, and a heartbeat where locks do not cross hosts."""

import errno
import fcntl
import json
import logging
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from reliability_dask.records.durable import replace_file
from reliability_dask.records.errors import InputError

log = logging.getLogger(__name__)

HEARTBEAT = 1.0  # seconds
EXPIRY = 20.0
CLOCK_SKEW = 600.0  # a heartbeat that seems older than EXPIRY is still watched for a moment, unless it is this old

_locks: set[int] = set()


def _close_inherited_locks() -> None:
    """A forked child would hold the lock after its driver has died."""
    while _locks:
        os.close(_locks.pop())


os.register_at_fork(after_in_child=_close_inherited_locks)


def read_lease(store: Path) -> dict[str, Any] | None:
    """The last word from the latest driver, unless it has left in good order."""
    try:
        lease = json.loads((store / "lease.json").read_bytes())
    except (OSError, ValueError):
        return None
    return lease if isinstance(lease, dict) and {"host", "pid", "token", "heartbeat"} <= lease.keys() else None


def live_lease(store: Path) -> dict[str, Any] | None:
    """That of a driver that is alive, found without touching the lock, which could turn a starting driver away."""
    lease = read_lease(store)
    return lease if lease and _is_alive(lease) else None


def _is_alive(lease: dict[str, Any]) -> bool:
    import psutil

    if time.time() - lease["heartbeat"] > EXPIRY:
        return False
    try:
        return lease["host"] != socket.gethostname() or psutil.Process(lease["pid"]).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


class Lease:
    def __init__(self, store: Path) -> None:
        self._store = store
        self._identity = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "job": os.environ.get("SLURM_JOB_ID"),
            "token": secrets.token_hex(8),
            "started": time.time(),
        }
        self.news: dict[str, Any] = {}  # goes out with the next heartbeat
        self.lost = False
        self._released = threading.Event()
        self._descriptor = os.open(store / "lock", os.O_RDWR | os.O_CREAT, 0o666)
        _locks.add(self._descriptor)
        try:
            self._take()
        except BaseException:
            self._unlock()
            raise
        self._heart = threading.Thread(target=self._beat, name="lease", daemon=True)
        self._heart.start()

    def confirm(self) -> bool:
        """Whether the store is still ours, as the disk has it now."""
        holder = read_lease(self._store)
        self.lost |= holder is not None and holder["token"] != self._identity["token"]
        return not self.lost

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        if self.confirm():
            with suppress(OSError):
                (self._store / "lease.json").unlink()
        self._unlock()

    def _take(self) -> None:
        locked = True
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise self._in_use(read_lease(self._store)) from None
            locked = False  # this file system has no locks
        holder = read_lease(self._store)
        if holder and not (locked and holder["host"] == self._identity["host"]) and self._still_beats(holder):
            raise self._in_use(holder)
        self._write()

    def _still_beats(self, holder: dict[str, Any]) -> bool:
        age = time.time() - holder["heartbeat"]
        if age > CLOCK_SKEW:
            return False
        patience = min(EXPIRY, max(3 * HEARTBEAT, EXPIRY - age))
        log.info("Waiting up to %.0f s for a sign of life from the driver on %s.", patience, holder["host"])
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT / 4)
            if (now := read_lease(self._store)) != holder:
                return now is not None
        return False

    def _in_use(self, holder: dict[str, Any] | None) -> InputError:
        who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
        return InputError(
            f"The store {self._store} is in use by another driver{who}. Watch it with `reliability-dask status`, "
            "end it with `reliability-dask stop`, or give another --store."
        )

    def _write(self) -> None:
        lease = self._identity | self.news | {"heartbeat": time.time()}
        replace_file(self._store / "lease.json", json.dumps(lease).encode(), sync=False)

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT) and self.confirm():
            with suppress(OSError):  # a full disk is reported by the next record
                self._write()

    def _unlock(self) -> None:
        _locks.discard(self._descriptor)
        os.close(self._descriptor)
