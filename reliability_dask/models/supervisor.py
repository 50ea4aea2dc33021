"""Runs one command, and ends it with all that it started once its worker lets go or dies.

    python supervisor.py LIFELINE_FD PASSED_FDS COMPLETION_FILE LABEL COMMAND...

This is a script with no import from the package, because it starts once for every evaluation.
"""

import contextlib
import ctypes
import json
import os
import select
import signal
import subprocess
import sys
import time

GRACE = 1.0  # seconds between SIGTERM and SIGKILL, for mpirun or srun to take its ranks down
SHARED_FATE = 0.3  # seconds; a batch system signals a job's processes one after another
PR_SET_CHILD_SUBREAPER = 36


def main(lifeline: int, passed: list[int], completion: str, label: str, command: list[str]) -> None:
    if sys.platform == "linux":  # a solver that detaches itself then becomes our child, and not init's
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    wakeups, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer)
    told_to_end: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda received, _: told_to_end.append(received))
    signal.signal(signal.SIGCHLD, lambda *_: None)

    started = time.time()
    try:
        child = subprocess.Popen(command, pass_fds=passed, process_group=0)
    except OSError as error:
        report(lifeline, {"error": f"{command[0]}: {error.strerror}"})
        return
    for descriptor in passed:
        os.close(descriptor)
    abandoned = False
    while child.poll() is None and not told_to_end and not abandoned:
        ready = select.select([lifeline, wakeups], [], [])[0]
        abandoned = lifeline in ready
        if wakeups in ready:
            os.read(wakeups, 4096)
    ending = {"status": child.poll(), "started": started, "seconds": time.time() - started, "label": label}
    if ending["status"] in (-signal.SIGTERM, -signal.SIGKILL, 128 + signal.SIGTERM, 128 + signal.SIGKILL):
        time.sleep(SHARED_FATE)
    if told_to_end:  # even a status of 0 may be that of a solver that stopped early, in good order
        ending["status"] = None
    end_descendants(child.pid)
    if completion and ending["status"] == 0:
        with contextlib.suppress(OSError):
            with open(f"{completion}.partial", "w") as file:
                json.dump(ending, file)
            os.replace(f"{completion}.partial", completion)
    report(lifeline, ending)


def report(lifeline: int, ending: dict) -> None:
    with contextlib.suppress(OSError):
        os.write(lifeline, json.dumps(ending).encode())


def end_descendants(group: int) -> None:
    deadline, asked = time.monotonic() + GRACE, False
    while has_children():
        forced = time.monotonic() > deadline
        if forced or not asked:
            for target in (-group, *own_children()):
                with contextlib.suppress(OSError):
                    os.kill(target, signal.SIGKILL if forced else signal.SIGTERM)
        asked = True
        time.sleep(0.005)
    if sys.platform != "linux":  # orphans are not ours there, and only their group can reach them
        with contextlib.suppress(OSError):
            os.killpg(group, signal.SIGKILL)


def has_children() -> bool:
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def own_children() -> list[int]:
    children = []
    for name in os.listdir("/proc") if sys.platform == "linux" else ():
        with contextlib.suppress(OSError, ValueError, IndexError), open(f"/proc/{int(name)}/stat", "rb") as stat:
            if int(stat.read().rpartition(b")")[2].split()[1]) == os.getpid():
                children.append(int(name))
    return children


if __name__ == "__main__":
    main(int(sys.argv[1]), [int(fd) for fd in sys.argv[2].split()], sys.argv[3], sys.argv[4], sys.argv[5:])
