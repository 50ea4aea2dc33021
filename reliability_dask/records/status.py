"""What `status` finds, in the shape that its --json prints."""

from typing import Any, TypedDict


class StatusResult(TypedDict):
    study: str
    state: str  # "running", "queued", "finished" or "interrupted"
    driver: dict[str, Any]  # alive, and then its host, pid, job and seconds since its heartbeat
    jobs: list[dict[str, str]]
    ending: str | None  # why a submitted study has no further job
    cases: dict[str, int]
    evaluations: int
    busy: int
    slots: int
    beta_so_far: dict[str, float | None]  # by label
    time_left: float | None  # of the job, in seconds
