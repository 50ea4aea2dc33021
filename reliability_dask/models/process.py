"""The worker's end of a supervised process."""

import errno
import math
import os
import selectors
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from reliability_dask.models.outputs import RunFailed
from reliability_dask.records.findings.evaluation import Cancelled

POLL = 0.05  # seconds between looks at `cancelled`
PASSING_ERRORS = (errno.EAGAIN, errno.ENOMEM, errno.ETXTBSY, errno.EIO, errno.ESTALE)  # in starting a command

_lifelines: set[socket.socket] = set()


def _drop_inherited_lifelines() -> None:
    """A fork of the worker would keep its solvers alive after it has died."""
    while _lifelines:
        _lifelines.pop().close()


os.register_at_fork(after_in_child=_drop_inherited_lifelines)


class Supervised:
    def __init__(
        self,
        command: Sequence[str],
        folder: Path,
        environment: Mapping[str, str],
        logs: tuple[IO[bytes], IO[bytes]],
        *,
        passed: Sequence[int] = (),
        completion: tuple[str, str] = ("", ""),  # a file for the supervisor to leave after a success, and its label
        is_scratch: bool = False,  # the supervisor then removes the folder if this worker dies
    ) -> None:
        self._program = os.path.join(folder, command[0]) if os.sep in command[0] else command[0]
        self.lifeline, far_end = socket.socketpair()
        _lifelines.add(self.lifeline)
        script = Path(__file__).with_name("supervisor.py")
        scratch = str(folder) if is_scratch else ""
        arguments = [str(far_end.fileno()), " ".join(map(str, passed)), *completion, scratch, *command]
        with far_end:
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", script, *arguments],
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=logs[0],
                stderr=logs[1],
                pass_fds=(far_end.fileno(), *passed),
                start_new_session=True,
            )

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def exit_status(self) -> int:
        """Wait for the command's end. Raises RunFailed unless it exited by itself."""
        with self.lifeline.makefile("rb") as reports:
            report, _, number = reports.read().decode().partition(" ")
        if not report:
            self._end_session()
            raise RunFailed("worker-lost", "The run's supervisor was killed.")
        if report == "errno":
            raise self._false_start(int(number))
        if report == "ended":
            raise RunFailed("worker-lost", "The run was ended from outside, together with its supervisor.")
        if (status := int(number)) < 0:
            hint = " It may have run out of memory." if status == -signal.SIGKILL else ""
            raise RunFailed("crash", f"The model was ended by signal {-status} ({signal.strsignal(-status)}).{hint}")
        return status

    def _false_start(self, number: int) -> RunFailed:
        """A node that lacks the program says nothing about the model at this point."""
        is_absent = number == errno.ENOENT and not shutil.which(self._program)
        problem = f"On {socket.gethostname()}, {self._program} could not be started: {os.strerror(number)}."
        return RunFailed("not-started" if is_absent or number in PASSING_ERRORS else "exit", problem)

    def close(self) -> None:
        """Returns once nothing that the command started is left."""
        _lifelines.discard(self.lifeline)
        with suppress(OSError):
            self.lifeline.send(b".")  # the farewell
        self.lifeline.close()
        with suppress(subprocess.TimeoutExpired):  # a process stuck in a dead file system cannot be killed
            self._process.wait(30)

    def _end_session(self) -> None:
        import psutil

        for pid in psutil.pids():
            with suppress(OSError):
                if os.getsid(pid) == self._process.pid:
                    os.kill(pid, signal.SIGKILL)


def await_readable(
    channel: socket.socket, timeout: float | None, cancelled: Cancelled, key: str = "model.timeout"
) -> None:
    deadline = time.monotonic() + (timeout or math.inf)
    with selectors.DefaultSelector() as selector:
        selector.register(channel, selectors.EVENT_READ)
        while not selector.select(min(POLL, max(0.0, deadline - time.monotonic()))):
            if time.monotonic() >= deadline:
                raise RunFailed("timeout", f"The run was ended after {key}, {timeout:g} s.")
            if cancelled():
                raise RunFailed("cancelled", "The run was no longer needed.")
