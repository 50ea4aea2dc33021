"""What `status` finds, in the shape that its --json prints."""

from typing import Any, TypedDict

from reliability_dask.records.methods.sampling import EstimateSoFar


class Outage(TypedDict):
    reason: str  # the last failure
    seconds: float  # that it has lasted
    next_try: float  # seconds from now


class HostAside(TypedDict):
    host: str
    reason: str
    next_try: float


class Troubles(TypedDict):
    """With the machines, as a driver that is running sees them."""

    outage: Outage | None
    hosts_set_aside: list[HostAside]


class Awaited(TypedDict):
    table: str
    runs: list[int]


class StatusResult(Troubles):
    study: str
    state: str  # "running", "hung", "queued", "awaiting", "finished" or "interrupted"
    driver: dict[str, Any]  # alive and hung, and then its host, pid, job and seconds since its heartbeat
    advice: str | None  # what to do about a study that is not getting on
    jobs: list[dict[str, str]]
    ending: str | None  # why a submitted study has no further job
    cases: dict[str, int]
    evaluations: int
    awaited: Awaited | None  # the runs that an offline study has handed out
    busy: int
    slots: int
    beta_so_far: dict[str, float | None]  # by label
    probability_so_far: dict[str, EstimateSoFar]  # likewise, for the first few cases that a driver is sampling
    time_left: float | None  # of the job, in seconds
