"""Runs one command, and ends it with all that it started once its worker lets go or dies.

    python supervisor.py LIFELINE_FD PASSED_FDS COMPLETION_FILE LABEL SCRATCH_FOLDER COMMAND...

It starts once for every evaluation, so it imports nothing from the package, and next to nothing else:
subprocess, json and signal would double its cost.
"""

import _signal as signal  # type: ignore[import-not-found]
import ctypes
import errno
import os
import select
import sys
import time

GRACE = 1.0  # seconds between SIGTERM and SIGKILL, for mpirun or srun to take its ranks down
SHARED_FATE = 0.3  # seconds; a batch system signals a job's processes one after another
PR_SET_CHILD_SUBREAPER = 36


def main(lifeline: int, passed: list[int], completion: str, label: str, scratch: str, command: list[str]) -> None:
    """Reports one line: "status NUMBER", "errno NUMBER" if the command did not start, or "ended" from outside."""
    if sys.platform == "linux":  # a solver that detaches itself then becomes our child, and not init's
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    os.set_inheritable(lifeline, False)
    wakeups, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer)
    told_to_end: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda received, _: told_to_end.append(received))
    signal.signal(signal.SIGCHLD, lambda *_: None)

    started = time.time()
    try:
        child = spawn(command)
    except OSError as error:
        report(lifeline, f"errno {error.errno}")
        return
    for descriptor in passed:
        os.close(descriptor)
    let_go = False
    while (status := status_of(child)) is None and not told_to_end and not let_go:
        ready = select.select([lifeline, wakeups], [], [])[0]
        let_go = lifeline in ready
        if wakeups in ready:
            os.read(wakeups, 4096)
    seconds = time.time() - started
    if status in (-signal.SIGTERM, -signal.SIGKILL, 128 + signal.SIGTERM, 128 + signal.SIGKILL):
        time.sleep(SHARED_FATE)
    if told_to_end:  # even a status of 0 may be that of a solver that stopped early, in good order
        status = None
    detached = "true" if status == 0 and has_children() else "false"
    end_descendants(child)
    if completion and status == 0:
        leave(completion, f'{{"label": "{label}", "started": {started}, "seconds": {seconds}, "detached": {detached}}}')
    # A living worker says farewell before it lets go, and then sees to the folder itself.
    if scratch and status is None and (told_to_end or not os.read(lifeline, 1)):
        import shutil

        shutil.rmtree(scratch, ignore_errors=True)
    report(lifeline, "ended" if status is None else f"status {status}")


def spawn(command: list[str]) -> int:
    ignored_by_python = (signal.SIGPIPE, signal.SIGXFSZ)
    try:
        return os.posix_spawnp(command[0], command, os.environ, setpgroup=0, setsigdef=ignored_by_python)
    except OSError as error:
        if error.errno != errno.ENOEXEC:
            raise
    return spawn(["/bin/sh", "-c", '"$0" "$@"', *command])  # a script with no #! line, as a shell or Dakota runs it


def status_of(child: int) -> int | None:
    ended, status = os.waitpid(child, os.WNOHANG)
    return os.waitstatus_to_exitcode(status) if ended else None


def leave(name: str, text: str) -> None:
    try:
        with open(f"{name}.partial", "w") as file:
            file.write(text)
        os.replace(file.name, name)
    except OSError:  # the worker takes its absence for a full disk
        pass


def report(lifeline: int, line: str) -> None:
    try:
        os.write(lifeline, line.encode())
    except OSError:
        return


def end_descendants(group: int) -> None:
    deadline, asked = time.monotonic() + GRACE, False
    while has_children():
        forced = time.monotonic() > deadline
        if forced or not asked:
            for target in (-group, *own_children()):
                send(target, signal.SIGKILL if forced else signal.SIGTERM)
        asked = True
        time.sleep(0.005)
    if sys.platform != "linux":  # orphans are not ours there, and only their group can reach them
        send(-group, signal.SIGKILL)


def send(target: int, number: int) -> None:
    try:
        os.kill(target, number)
    except OSError:
        return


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
        try:
            with open(f"/proc/{int(name)}/stat", "rb") as stat:
                if int(stat.read().rpartition(b")")[2].split()[1]) == os.getpid():
                    children.append(int(name))
        except (OSError, ValueError, IndexError):
            continue
    return children


if __name__ == "__main__":
    lifeline, passed, completion, label, scratch, *command = sys.argv[1:]
    main(int(lifeline), [int(descriptor) for descriptor in passed.split()], completion, label, scratch, command)
