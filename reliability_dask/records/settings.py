"""The [analysis] table once validated. None means that the choice is left to the method."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from reliability_dask.records.contour import ContourSettings
from reliability_dask.records.design import DesignSettings
from reliability_dask.records.methods import Method, Traits, traits_of
from reliability_dask.records.sampling import SamplingSettings

Tolerance: TypeAlias = float | Literal[False] | None  # False drops the test


@dataclass(frozen=True)
class AnalysisSettings(DesignSettings, ContourSettings):
    method: Method = "form"
    search: Literal["auto", "hlrf", "amv"] = "auto"
    target_beta: float | None = None  # a target_probability is converted to this
    minimise: str | None = None  # an expression: a design's cost, or the response whose extreme is wanted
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
    sampling: SamplingSettings | None = None
    sensitivities: tuple[str, ...] = ()  # parameters inside the model to differentiate by, at one more round

    @property
    def traits(self) -> Traits:
        return traits_of(self.method)
