"""The assessment of a structure over time or on evidence: what is asked, and what is found."""

from dataclasses import dataclass
from typing import Any, Literal, NotRequired, TypedDict

from reliability_dask.records.distributions import TERM_MARK, Formula

FRACTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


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
    inputs: tuple[str, ...]  # the variables and parameters that it reads besides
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
    reference: float
    period_start: float  # of the worst reference period, which the headline refers to
    period_end: float
    service_life: float | None
    service_life_lower: float | None
    service_life_upper: float | None


class Interval(TypedDict):
    failure_probability: float
    beta: float
    lower: float
    upper: float
    trusted: bool


class Posterior(TypedDict):
    """Of a lasting variable, or of a field's average over its points."""

    mean: float
    std: float
    fractiles: list[float]  # at FRACTILES
    prior_fractiles: list[float]
    means: NotRequired[list[float]]  # of a field, at each point
    stds: NotRequired[list[float]]


class AssessmentKeys(TypedDict, total=False):
    """The keys that time and evidence add to a case's result."""

    time: TimeResult | None
    prior: Interval | None  # without the evidence, but with survival
    posterior: dict[str, Posterior] | None
    # By the name of an inequality: the chance that it would not hold, given survival and the evidence before it
    violation: dict[str, Interval] | None
