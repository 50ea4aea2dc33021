"""Questions that only Slurm is asked."""

import os
import re
import subprocess


def _answer(*command: str) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return ""


def seconds_left(job: str) -> float | None:
    """None for a job with no limit, or where Slurm does not answer."""
    clock = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", _answer("squeue", "-h", "-j", job, "-o", "%L"))
    return clock and float(
        sum(int(n or 0) * unit for n, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True))
    )


def was_cancelled(job: str) -> bool:
    """By a person. The controller forgets a job within minutes, and not every site has accounting."""
    state = re.search(r"JobState=(\w+)", shown := _answer("scontrol", "show", "job", job))
    if state:
        return state[1] == "CANCELLED" and not _is_preempted(shown)
    return _answer("sacct", "-n", "-X", "-P", "-j", job, "-o", "State").startswith("CANCELLED by")


def is_being_displaced(job: str) -> bool:
    """Whether Slurm itself is ending this job: at its limit, by pre-emption, or to run it again."""
    shown = _answer("scontrol", "show", "job", job)
    restarts = re.search(r"\bRestarts=(\d+)", shown)
    is_requeued = restarts is not None and restarts[1] != os.environ.get("SLURM_RESTART_COUNT", "0")
    return is_requeued or _is_preempted(shown) or "Reason=TimeLimit" in shown


def _is_preempted(shown: str) -> bool:
    return bool(re.search(r"\bPreemptTime=\d|JobState=(PREEMPTED|NODE_FAIL)", shown))
