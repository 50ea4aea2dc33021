"""What `check` and `status` find, in the shape that their --json prints."""

from typing import Any, TypedDict

from reliability_dask.records.result import ByName, FailedRun
from reliability_dask.records.stored import VariableSummary


class ProbeResult(TypedDict):
    evaluations: int
    inputs: ByName
    decks: dict[str, str]
    outputs: ByName | None
    g: ByName | None
    seconds: float | None
    noise: float | None  # a standard deviation of g
    noise_in_beta: float | None
    unchanged_deck: list[str]  # the variables whose step does not show in it
    unchanged_output: list[str]
    failed_runs: list[FailedRun]
    folder: str | None


class ForecastResult(TypedDict):
    """Each range is a low and a high figure."""

    workers: int
    rounds: list[int]
    evaluations: list[int]
    core_hours: list[float] | None
    seconds: list[float] | None


class CheckResult(TypedDict):
    study: str
    method: str
    model: str
    cases: int
    variables: dict[str, VariableSummary]
    warnings: list[str]
    forecast: ForecastResult
    probe: ProbeResult | None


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
