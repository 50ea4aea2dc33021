"""What sampling is asked for, and what it finds."""

from dataclasses import dataclass
from typing import TypedDict


@dataclass(frozen=True)
class SamplingSettings:
    cov: float = 0.1
    max_evaluations: int = 5000
    seed: int = 0
    surrogate: bool = False  # the loader makes it true for method = "probability", unless the study says otherwise


class SamplingHistory(TypedDict):
    """The estimate after each batch that gave one. Every number is above zero."""

    runs: list[int]
    failure_probability: list[float]
    lower: list[float]
    upper: list[float]


class EstimateSoFar(TypedDict):
    """Of sampling that is under way, with its 95% interval."""

    failure_probability: float
    lower: float
    upper: float


class Validation(TypedDict):
    """The latest runs, with what the surrogate said of each before it was run."""

    g: list[float]
    predicted: list[float]
    spread: list[float]  # one standard deviation


class PlaneRuns(TypedDict):
    x: list[float]
    y: list[float]
    failed: list[bool]  # g ≤ 0, or a collapse


class Plane(TypedDict, total=False):
    """The limit state over the two leading variables, in their own units. Without a surrogate, only samples of it."""

    variables: list[str]
    x: list[float]
    y: list[float]
    g: list[list[float | None]]  # a row for each y; the other variables are at their likeliest failing values
    runs: PlaneRuns  # projected on the plane


class FormComparison(TypedDict):
    beta: float
    failure_probability: float
    ratio: float  # the sampled probability over FORM's
    design_point_x: dict[str, float]
    source: str  # "surrogate": no search of the model itself stands behind it


class SamplingResult(TypedDict, total=False):
    failure_probability: float | None
    beta: float | None
    cov: float | None
    lower: float | None
    upper: float | None
    evaluations: int
    crashed: int
    collapsed: int
    method: str  # "surrogate", "importance" or "line"
    trusted: bool
    cov_reached: bool
    history: SamplingHistory
    validation: Validation
    # For method = "probability" alone
    sensitivities: dict[str, float]  # dP_f/dθ
    form: FormComparison
    plane: Plane


class SamplingKeys(TypedDict, total=False):
    """The keys that sampling adds to a case's result."""

    sampling: SamplingResult | None
