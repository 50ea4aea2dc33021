"""The keys of [analysis]."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from reliability_dask.records.methods import Method, Traits, traits_of
from reliability_dask.study.analysis.contour import ContourKeys
from reliability_dask.study.analysis.design import DesignKeys, one_or_table
from reliability_dask.study.analysis.sampling import SamplingKeys
from reliability_dask.study.schema.common import (
    Count,
    Fraction,
    Texts,
    Word,
    key,
)

_BRITISH = {"minimize": "minimise", "maximize": "maximise"}


def _tolerance(value: Any) -> Any:
    if value is False or (type(value) in (int, float) and 0 < value < math.inf):
        return value if value is False else float(value)
    raise ValueError("give a positive number, or false to drop this test")


Tolerance = Annotated[
    Any, BeforeValidator(_tolerance), WithJsonSchema({"anyOf": [{"type": "number"}, {"const": False}]})
]
TargetBeta: Any = one_or_table(Annotated[float, Field(ge=-37, le=37)])
TargetProbability: Any = one_or_table(Fraction)


class AnalysisTable(SamplingKeys, ContourKeys, DesignKeys):
    method: Annotated[Method, Word] = "form"
    search: Annotated[Literal["auto", "hlrf", "amv"], Word] = key("The last two are the textbook iterations", "auto")
    target_beta: TargetBeta = key("For inverse-form and design; for design also a table by limit state")
    target_probability: TargetProbability = key("In place of target_beta")
    minimise: str | None = key("The cost of a design, or the response whose least value is wanted")
    tolerance_u: Tolerance = key("In standard normal space; false drops it")
    tolerance_beta: Tolerance = key("false drops it")
    tolerance_gradient: Tolerance = key("false drops it")
    step: Annotated[float, Field(gt=0, le=2)] | None = key("Of the differences, in standard normal space")
    differences: Annotated[Literal["forward", "central"], Word] | None = None
    start_x: dict[str, float] | None = key("By variable name; the others start at their medians")
    start_u: dict[str, Annotated[float, Field(ge=-37, le=37)]] | None = key("As start_x, in standard normal space")
    max_iterations: Count = key("For one case; raising it continues a stopped one", 100)
    max_evaluations: Count | None = key("For one case; raising it continues a stopped one")
    speculate: bool = key("false spends no evaluation only to save time", True)
    verify: bool = key("Look for a saddle and for a nearer design point", True)
    design_points: Annotated[Literal["nearest", "all"], Word] = "nearest"
    sensitivities: Texts = key("Parameters inside the model to differentiate β by, at one more round", [])

    @property
    def traits(self) -> Traits:
        return traits_of(self.method)

    @model_validator(mode="before")
    @classmethod
    def _in_british_spelling(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        twice = {name for name in given if _BRITISH.get(name) in given}  # left as it is, and so refused
        return {name if name in twice else _BRITISH.get(name, name): value for name, value in given.items()}
