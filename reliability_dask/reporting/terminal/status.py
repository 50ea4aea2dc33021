"""What `status` prints."""

from typing import TextIO

from reliability_dask.records.status import StatusResult
from reliability_dask.reporting.content.text import counted, duration, fixed, one_line
from reliability_dask.reporting.terminal.screen import Screen

_STATES = {
    "running": "running",
    "queued": "waiting in the queue",
    "finished": "finished",
    "interrupted": "not running; the same command continues it",
}


def print_status(status: StatusResult, stream: TextIO) -> None:
    screen, driver, cases = Screen(stream), status["driver"], status["cases"]
    screen.paragraph(f"{one_line(status['study'])}: {_state(status)}", "bold")
    if status["ending"]:
        screen.paragraph(status["ending"], "yellow")
    alive = f"alive, process {driver['pid']} on {driver['host']}" if driver["alive"] else "not running"
    screen.paragraph(alive, first="Driver:    ")
    for role in ("driver", "worker"):
        if jobs := [f"job {job['id']} {job['state']}" for job in status["jobs"] if job["role"] == role]:
            screen.paragraph(", ".join(jobs), first="Jobs:      " if role == "driver" else "Workers:   ")
    counts = ", ".join(f"{cases[key]:,} {key}" for key in ("done", "running", "failed", "pending"))
    screen.paragraph(f"{counts}, of {cases['total']:,}", first="Cases:     ")
    slots = f"; {status['busy']} of {counted(status['slots'], 'slot')} busy" if status["slots"] else ""
    screen.paragraph(f"{status['evaluations']:,} on record{slots}", first="Runs:      ")
    heading = "β:         " if status["state"] == "finished" else "β so far:  "
    for label, beta in status["beta_so_far"].items():
        if beta is not None:
            screen.paragraph(f"{fixed(beta, 3)} ({one_line(label)})", first=heading)
    if status["time_left"] is not None:
        screen.paragraph(f"{duration(status['time_left'])} in this job", first="Time left: ")


def _state(status: StatusResult) -> str:
    has_node = any(job["role"] == "driver" and job["state"] == "running" for job in status["jobs"])
    return "its job is starting or ending" if has_node and status["state"] == "queued" else _STATES[status["state"]]
