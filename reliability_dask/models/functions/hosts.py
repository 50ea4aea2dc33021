"""The child processes in which Python models live from one evaluation to the next."""

import socket
import sys
import tempfile
import threading
from collections import defaultdict
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from reliability_dask.models import python_host
from reliability_dask.models.environment import environment_for
from reliability_dask.models.outputs import RunFailed
from reliability_dask.models.process import Supervised, await_readable
from reliability_dask.records.findings.evaluation import Cancelled

LONGEST_IMPORT = 1800.0  # seconds; a cold network file system can take minutes
IDLE_SECONDS = 600.0  # a worker that is not ours may live on for days
LOG_BYTES = 2**20


class Host:
    def __init__(self, reference: str, study_dir: Path, cores: int, ranks: int = 1) -> None:
        self._log = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115
        self._channel, far_end = socket.socketpair()
        script = python_host.__file__
        command = [sys.executable, "-P", "-u", "-X", "faulthandler", script, str(far_end.fileno()), reference]
        with far_end:
            environment, logs = environment_for(study_dir, cores, ranks), (self._log, self._log)
            self._process = Supervised(command, study_dir, environment, logs, passed=[far_end.fileno()])
        self._greeting: dict[str, Any] | None = None
        self.expiry: threading.Timer | None = None

    @property
    def is_running(self) -> bool:
        return self._process.is_running

    def greeting(self, cancelled: Cancelled) -> dict[str, Any]:
        """The function's signature and its sources' hashes, or why it cannot be imported."""
        if self._greeting is None:
            self._greeting = self._receive(LONGEST_IMPORT, cancelled)
        return self._greeting

    def call(self, request: dict[str, Any], timeout: float | None, cancelled: Cancelled) -> dict[str, Any]:
        self._log.truncate(0)
        self._channel.sendall(python_host.dumps(request) + b"\n")
        return self._receive(timeout, cancelled)

    def log(self) -> bytes:
        """The end of what the latest call printed."""
        self._log.seek(max(0, self._log.seek(0, 2) - LOG_BYTES))
        return self._log.read()

    def close(self) -> None:
        self._channel.close()
        self._process.close()
        self._log.close()

    def _receive(self, timeout: float | None, cancelled: Cancelled) -> dict[str, Any]:
        line = bytearray()
        while not line.endswith(b"\n"):
            await_readable(self._channel, timeout, cancelled)
            if not (part := self._channel.recv(2**16)):
                raise RunFailed("exit", f"The model's process exited with status {self._process.exit_status()}.")
            line += part
        return python_host.loads(line)


_idle: defaultdict[Hashable, list[Host]] = defaultdict(list)
_lock = threading.Lock()


def take(key: Hashable) -> Host | None:
    while True:
        with _lock:
            if not _idle[key]:
                return None
            host = _idle[key].pop()
        if host.expiry:
            host.expiry.cancel()
        if host.is_running:
            return host
        host.close()


def put_back(key: Hashable, host: Host) -> None:
    host.expiry = threading.Timer(IDLE_SECONDS, _expire, (key, host))
    host.expiry.daemon = True
    host.expiry.start()
    with _lock:
        _idle[key].append(host)


def close_idle() -> None:
    for key in list(_idle):
        while host := take(key):
            host.close()


def _expire(key: Hashable, host: Host) -> None:
    with _lock:
        if host not in _idle[key]:
            return
        _idle[key].remove(host)
    host.close()
