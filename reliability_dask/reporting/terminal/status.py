"""What `status` prints."""

from typing import Any, TextIO

from reliability_dask.records.findings.status import StatusResult
from reliability_dask.reporting.content.text import counted, duration, fixed, listed, one_line
from reliability_dask.reporting.terminal.progress import with_interval
from reliability_dask.reporting.terminal.screen import Screen

_STATES = {
    "running": "running",
    "queued": "waiting in the queue",
    "awaiting": "waiting for runs that are made elsewhere",
    "finished": "finished",
    "interrupted": "not running",
    "hung": "its driver hangs",
}


def print_status(status: StatusResult, stream: TextIO) -> None:
    screen, cases = Screen(stream), status["cases"]
    screen.paragraph(f"{one_line(status['study'])}: {_state(status)}", "bold")
    if status["ending"]:
        screen.paragraph(status["ending"], "yellow")
    if status["advice"]:
        screen.paragraph(status["advice"])
    if outage := status["outage"]:
        when = f"for {duration(outage['seconds'])}; the next try is in {duration(outage['next_try'])}"
        screen.paragraph(f"every run has failed {when}. {one_line(outage['reason'])}", "yellow", first="Outage:    ")
    for aside in status["hosts_set_aside"]:
        words = f"{one_line(aside['host'])}, until its next try in {duration(aside['next_try'])}."
        screen.paragraph(f"{words} {one_line(aside['reason'])}", "yellow", first="Set aside: ")
    screen.paragraph(_driver(status["driver"]), first="Driver:    ")
    for role in ("driver", "worker"):
        if jobs := [f"job {job['id']} {job['state']}" for job in status["jobs"] if job["role"] == role]:
            screen.paragraph(", ".join(jobs), first="Jobs:      " if role == "driver" else "Workers:   ")
    counts = ", ".join(f"{cases[key]:,} {key}" for key in ("done", "running", "failed", "pending"))
    screen.paragraph(f"{counts}, of {cases['total']:,}", first="Cases:     ")
    slots = f"; {status['busy']} of {counted(status['slots'], 'slot')} busy" if status["slots"] else ""
    screen.paragraph(f"{status['evaluations']:,} on record{slots}", first="Runs:      ")
    if awaited := status["awaited"]:
        runs = f"{counted(len(awaited['runs']), 'run')} in {one_line(awaited['table'])}"
        screen.paragraph(f"{runs}: {listed(list(map(str, awaited['runs'])), 8)}", first="Awaited:   ")
    heading = "β:         " if status["state"] == "finished" else "β so far:  "
    for label, beta in status["beta_so_far"].items():
        if beta is not None:
            screen.paragraph(fixed(beta, 3) + _of_case(label, status), first=heading)
    for label, sampled in status["probability_so_far"].items():
        screen.paragraph(f"{with_interval(sampled)} so far{_of_case(label, status)}", first="P_f:       ")
    if status["time_left"] is not None:
        screen.paragraph(f"{duration(status['time_left'])} in this job", first="Time left: ")


def _of_case(label: str, status: StatusResult) -> str:
    return f" ({one_line(label)})" if status["cases"]["total"] > 1 else ""


def _driver(driver: dict[str, Any]) -> str:
    if "pid" not in driver:
        return "not running"
    who, silence = f"process {driver['pid']} on {driver['host']}", f"silent for {duration(driver['silent_for'])}"
    if driver["hung"]:
        return f"hung, {who}, {silence}"
    return f"alive, {who}" if driver["alive"] else f"dead, or cut off with its node: {who}, {silence}"


def _state(status: StatusResult) -> str:
    if status["outage"]:
        return "waiting out an outage"
    has_node = any(job["role"] == "driver" and job["state"] == "running" for job in status["jobs"])
    return "its job is starting or ending" if has_node and status["state"] == "queued" else _STATES[status["state"]]
