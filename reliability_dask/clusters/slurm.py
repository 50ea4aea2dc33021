"""Questions that only Slurm is asked."""

import os
import re
import subprocess


def _answer(*command: str) -> str | None:
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return None


def seconds_left(job: str) -> float | None:
    """None for a job with no limit, or where Slurm does not answer."""
    left = _answer("squeue", "-h", "-j", job, "-o", "%L") or ""
    clock = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", left)
    return clock and float(
        sum(int(n or 0) * unit for n, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True))
    )


def restarts() -> int:
    """How often the job of this process had been requeued when it started."""
    return int(os.environ.get("SLURM_RESTART_COUNT", "0"))


def requeue(job: str) -> bool:
    return _answer("scontrol", "requeue", job) is not None


def was_cancelled(job: str) -> bool:
    """By a person. The controller forgets a job within minutes, and not every site has accounting."""
    shown = _answer("scontrol", "show", "job", job) or ""
    if state := re.search(r"JobState=(\w+)", shown):
        return state[1] == "CANCELLED" and not _is_taken_away(shown)
    accounted = _answer("sacct", "-n", "-X", "-P", "-j", job, "-o", "State") or ""
    return accounted.startswith("CANCELLED by")


def is_being_displaced(job: str) -> bool:
    """Whether Slurm itself may be ending this job: at its limit, by pre-emption, with its node, or to run it again.

    Without an answer it is taken to be, since the successor asks again whether the job was cancelled.
    """
    shown = _answer("scontrol", "show", "job", job)
    if shown is None:
        return True
    count = re.search(r"\bRestarts=(\d+)", shown)
    return (count is not None and int(count[1]) != restarts()) or _is_taken_away(shown) or "Reason=TimeLimit" in shown


def _is_taken_away(shown: str) -> bool:
    """While its processes are being ended, a job whose node has failed shows as COMPLETING with Reason=NodeDown."""
    return bool(re.search(r"\bPreemptTime=\d|JobState=(PREEMPTED|NODE_FAIL|BOOT_FAIL)|Reason=NodeDown", shown))
