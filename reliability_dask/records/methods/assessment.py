"""The assessment of a structure over time or on evidence: what is asked, and what is found."""

from dataclasses import dataclass
from typing import Any, Literal, TypedDict

from reliability_dask.records.distributions import TERM_MARK, Formula


@dataclass(frozen=True)
class Time:
    """All but `step` are counts of steps. A study with evidence alone has one step."""

    step: float = 1.0
    end: int = 1
    survived: int = 0
    reference: int = 1
    parameter: str | None = None  # that holds the time

    @property
    def remaining(self) -> int:
        return self.end - self.survived

    def after(self, steps: int) -> float:
        """Rounded, so that three steps of 0.1 are 0.3 to the model and to the reader."""
        return float(f"{steps * self.step:.12g}")


@dataclass(frozen=True)
class Evidence:
    name: str
    key: str  # where the study file has it
    kind: Literal["holds", "measured", "likelihood"]
    expression: Any  # for `holds`, a margin that is above zero where it holds
    outputs: tuple[str, ...]  # those of the model that it reads
    at: tuple[tuple[str, Formula], ...]
    values: tuple[Formula, ...] = ()  # the readings
    std: Formula | None = None
    cov: Formula | None = None


@dataclass(frozen=True)
class Assessment:
    time: Time
    has_time: bool
    renewed: tuple[tuple[str, int], ...]  # variables and fields, each with the steps that a value lasts
    evidence: tuple[Evidence, ...]
    outputs: tuple[str, ...] | None  # those that the limit states read; None where the model's one output is g
    identity: str  # for the case's id

    def period_of(self, variable: str) -> int:
        """In steps, and 0 for one that lasts."""
        return dict(self.renewed).get(variable.partition(TERM_MARK)[0], 0)


class TimeResult(TypedDict, total=False):
    """Each list has a value for each of `t`, and the bounds are those of 95% intervals."""

    t: list[float]
    cumulative: list[float]
    cumulative_lower: list[float]
    cumulative_upper: list[float]
    per_step: list[float]
    per_step_lower: list[float]
    per_step_upper: list[float]
    per_reference: list[float]  # within the reference period that ends at t, or as much of it as lies after `survived`
    per_reference_lower: list[float]
    per_reference_upper: list[float]
    survived: float
    period_start: float  # of the worst reference period, which the headline refers to
    period_end: float
    service_life: float | None
    service_life_lower: float | None
    service_life_upper: float | None


class Estimated(TypedDict):
    failure_probability: float | None
    beta: float | None
    lower: float | None
    upper: float | None


class Moments(TypedDict):
    mean: float
    std: float


class Violation(TypedDict):
    """The chance that an inequality would not have held, given survival and the evidence that is listed before it."""

    violation_probability: float
    lower: float
    upper: float


class AssessmentKeys(TypedDict, total=False):
    """The keys that time and evidence add to a case's result."""

    time: TimeResult | None
    prior: Estimated | None
    posterior: dict[str, Moments] | None
    evidence: dict[str, Violation] | None
