"""The command line, in a process forked from one that has made the imports, so that a start costs a tenth as much.

Its workers are forked too. Each is a host of its own to the driver, and to the solver, through SLURMD_NODENAME.
"""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from reliability_dask import cli
from reliability_dask.clusters import worker, worker_processes
from reliability_dask.driver.scheduling import dispatch, host_health
from reliability_dask.store import disk, lease

FOLD_NOW = signal.SIGWINCH  # which is ignored until the driver listens
SPARE_WORKERS = 6  # forked before the driver has threads; any more start in the usual way
_LIBRARIES = (
    *("distributed", "distributed.http.routing", "tornado.platform.asyncio", "zarr", "scipy.stats", "scipy.optimize"),
    *("cryptography.x509", "cryptography.hazmat.backends.openssl", "cryptography.hazmat.primitives.serialization"),
    *("email.policy", "importlib_metadata._adapters"),
)
_PARTS = (
    "clusters",
    "driver",
    "methods",
    "models",
    "probability",
    "store",
    "study",
    "reporting/terminal",
    "reporting/export",
)
_ROOT = Path(cli.__file__).parents[2]
_IMPORTS = [
    ".".join(file.relative_to(_ROOT).with_suffix("").parts).removesuffix(".__init__")
    for part in _PARTS
    for file in sorted((_ROOT / "reliability_dask" / part).rglob("*.py"))
]


def start(folder: Path, name: str, arguments: list[str]) -> BaseProcess:
    """It writes to NAME.out and NAME.log, and its solvers find its name in DRIVER."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([*_LIBRARIES, *_IMPORTS, __name__])
    (folder / f"{name}.log").touch()
    process = context.Process(target=_drive, args=(folder, name, arguments))
    process.start()
    return process


def _drive(folder: Path, name: str, arguments: list[str]) -> None:
    gc.freeze()  # a collection would copy every page that the imports filled
    os.chdir(folder)
    os.environ["DRIVER"] = name
    for descriptor, suffix in ((1, "out"), (2, "log")):
        os.dup2(os.open(f"{name}.{suffix}", os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
    # The waits are shortened, and nothing else is changed.
    signal.signal(FOLD_NOW, lambda *_: setattr(disk, "FOLD_SECONDS", 0.0))
    lease.HEARTBEAT, lease.EXPIRY = 0.2, 1.0
    dispatch.SILENCE, host_health.LONGEST_PAUSE, host_health.FIRST_QUARANTINE = 1.5, 0.2, 0.5
    spares = [_Spare(f"node{number}") for number in range(SPARE_WORKERS)]
    launch = subprocess.Popen

    class Launcher:
        PIPE, TimeoutExpired = subprocess.PIPE, subprocess.TimeoutExpired

        @staticmethod
        def Popen(*command: Any, **options: Any) -> Any:
            return spares.pop(0) if spares else launch(*command, **options)

    worker_processes.subprocess = Launcher  # type: ignore[attr-defined, assignment]
    cli.main(arguments)


class _Spare:
    """A worker that waits for its invitation, with as much of Popen as the driver uses."""

    def __init__(self, host: str) -> None:
        reading, writing = os.pipe()
        self.returncode: int | None = None
        self.pid = os.fork()
        if self.pid == 0:
            try:
                os.setsid()
                os.dup2(reading, 0)
                os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
                os.closerange(3, 256)
                sys.stdin, os.environ["SLURMD_NODENAME"] = open(0), host  # noqa: SIM115
                worker.main("-")
            finally:
                os._exit(0)
        os.close(reading)
        self.stdin = open(writing, "wb", buffering=0)  # noqa: SIM115

    def poll(self) -> int | None:
        if self.returncode is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.returncode = os.waitstatus_to_exitcode(ended[1])
        return self.returncode

    def wait(self, timeout: float = float("inf")) -> None:
        limit = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > limit:
                raise subprocess.TimeoutExpired("worker", timeout)
            time.sleep(0.01)

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            os.kill(self.pid, signal.SIGKILL)
