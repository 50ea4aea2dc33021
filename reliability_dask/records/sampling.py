"""What sampling is asked for, and what it finds."""

from dataclasses import dataclass
from typing import TypedDict


@dataclass(frozen=True)
class SamplingSettings:
    cov: float = 0.1
    max_evaluations: int = 5000
    seed: int = 0


class SamplingResult(TypedDict, total=False):
    failure_probability: float | None
    beta: float | None
    cov: float | None
    lower: float | None
    upper: float | None
    evaluations: int
    crashed: int
    method: str
    trusted: bool


class SamplingKeys(TypedDict, total=False):
    """The keys that sampling adds to a case's result."""

    sampling: SamplingResult | None
