"""The [analysis] table once validated. None means that the choice is left to the method."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from reliability_dask.records.methods.design import DesignSettings
from reliability_dask.records.methods.sampling import DEFAULT_CHECK, SamplingSettings

Tolerance: TypeAlias = float | Literal[False] | None  # False drops the test


@dataclass(frozen=True)
class Member:
    """A row of the sweep, for a method that solves them all together."""

    label: str = field(compare=False, repr=False)  # and so no part of a case's id
    inputs: tuple[tuple[str, float], ...]  # parameters and VARIABLE.key
    target_beta: float | None
    weight: float


@dataclass(frozen=True)
class AnalysisSettings(DesignSettings):
    method: str = "form"
    search: Literal["auto", "hlrf", "amv"] = "auto"
    target_beta: float | None = None  # a target_probability is converted to this
    minimise: str | None = None  # an expression: a design's cost, or the response whose extreme is wanted
    maximise: str | None = None  # a response, as written; g is its negative
    state_duration: float | None = None  # years; it turns a return period into a target
    tolerance_u: Tolerance = None
    tolerance_beta: Tolerance = None
    tolerance_gradient: Tolerance = None
    step: float | None = None
    differences: Literal["forward", "central"] | None = None
    start_x: Mapping[str, float] | None = None  # a variable left out starts at its median
    start_u: Mapping[str, float] | None = None
    max_iterations: int = 100
    max_evaluations: int | None = None
    speculate: bool = True
    verify: bool = True
    design_points: Literal["nearest", "all"] = "nearest"
    sampling: SamplingSettings | None = None  # as the study gives it; see `estimate`
    sensitivities: tuple[str, ...] = ()  # parameters inside the model to differentiate by, at one more round
    own: Mapping[str, Any] | None = None  # the method's own keys
    family: tuple[Member, ...] = ()  # here, so that a change of any member gives every case a new id

    @property
    def hunts_modes(self) -> bool:
        return self.search == "auto" and (self.verify or self.design_points == "all")

    @property
    def makes_no_runs(self) -> bool:
        """The answer comes from the store alone, and so needs no solver."""
        return self.method == "probability" and bool(self.sampling and not self.sampling.max_evaluations)

    @property
    def estimate(self) -> SamplingSettings | None:
        """How the probability is sampled, if it is."""
        return self.sampling or (DEFAULT_CHECK if self.hunts_modes else None)
