"""What sampling is asked for, and what it finds."""

import math
from dataclasses import dataclass
from typing import TypedDict


@dataclass(frozen=True)
class SamplingSettings:
    cov: float = 0.1
    max_evaluations: int = 5000
    seed: int = 0
    surrogate: bool = False  # the loader makes it true, unless the study says otherwise


DECISIVE_COV = 0.05  # an estimate as good as this gives a verdict, even with the target inside its interval
DECISIVE_BOUND = 1.2  # the upper bound over such an estimate: 1.1 from its cov, and as much again from crashes
FREE_SAMPLES = 200_000  # the default budget of an expression
DEFAULT_CHECK = SamplingSettings(cov=0.15, max_evaluations=1000, surrogate=True)  # beside a search or a design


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
    source: str  # "search"; for method = "probability", which makes none, "surrogate" or "expression"


class SamplingResult(TypedDict, total=False):
    failure_probability: float | None
    beta: float | None
    cov: float | None
    lower: float | None
    upper: float | None
    evaluations: int
    crashed: int
    collapsed: int
    method: str  # "surrogate" or "importance"; in an older store also "line"
    no_surrogate: str  # why none was used
    corrected: bool  # only there, and false, where max_evaluations = 0 leaves the surrogate's own estimate
    trusted: bool
    cov_reached: bool
    target_beta: float | None  # that it sampled on to decide
    history: SamplingHistory
    validation: Validation
    form: FormComparison
    # For method = "probability" alone
    sensitivities: dict[str, float]  # dP_f/dθ, for the keys whose slope stands out from its noise
    sensitivity_errors: dict[str, float]  # their standard errors, for every key
    importance_errors: dict[str, float]  # likewise, of the result's importance_factors
    plane: Plane


def is_undecided(sampled: SamplingResult, target_beta: float | None) -> bool:
    """Whether the target lies inside an interval that is still too wide to go by."""
    if target_beta is None or sampled.get("lower") is None or sampled.get("upper") is None:
        return False
    allowed, upper = math.erfc(target_beta / math.sqrt(2)) / 2, sampled["upper"] or 0.0
    # The estimate and its cov take crashed runs for safe. Only the upper bound shows what they may hide.
    estimate = sampled.get("failure_probability") or 0.0
    rests_on_crashes = bool(sampled.get("crashed")) and estimate <= allowed and upper > DECISIVE_BOUND * estimate
    is_rough = (sampled.get("cov") or math.inf) > DECISIVE_COV
    return (sampled["lower"] or 0.0) <= allowed <= upper and (is_rough or rests_on_crashes)


class Quantile(TypedDict):
    """The response that is truly passed with the target probability, and its 95% interval."""

    value: float
    lower: float
    upper: float
    cov: float | None  # of the probability there


class SamplingKeys(TypedDict, total=False):
    """The keys that sampling adds to a case's result."""

    sampling: SamplingResult | None
    quantile: Quantile | None  # for inverse FORM
