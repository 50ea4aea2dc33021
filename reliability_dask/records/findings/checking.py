"""What `check` finds, in the shape that its --json prints."""

from typing import TypeAlias, TypedDict

from reliability_dask.records.findings.result import ByName, FailedRun
from reliability_dask.records.findings.variables import VariableSummary

Shown: TypeAlias = dict[str, float | list[float | None] | None]  # None in place of a number that is not finite


class ProbeResult(TypedDict):
    evaluations: int
    inputs: Shown
    decks: dict[str, str]
    outputs: Shown | None
    derived: Shown
    g: ByName | None
    loads: list[str]  # the variables that lower the first limit state as they grow
    resistances: list[str]
    seconds: float | None
    noise: float | None  # a standard deviation of g
    noise_in_beta: float | None
    unchanged_deck: list[str]  # the variables whose step does not show in it
    unchanged_output: list[str]
    failed_runs: list[FailedRun]
    collapsed_runs: list[FailedRun]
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
    assessment: dict[str, str]  # its time and evidence, in words
    warnings: list[str]
    forecast: ForecastResult
    probe: ProbeResult | None
