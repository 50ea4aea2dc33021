"""The keys of [analysis]."""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema, create_model, model_validator

from reliability_dask.core.keys import (
    Count,
    Fraction,
    Natural,
    Texts,
    Word,
    key,
    one_or_table,
    respelt,
)
from reliability_dask.core.method import METHODS, method_named
from reliability_dask.study.analysis.sampling import SamplingTable
from reliability_dask.study.analysis.targets import ReturnPeriodKeys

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


MethodName: Any = Annotated[Literal[tuple(METHODS)], Word]


class AnalysisTable(ReturnPeriodKeys):
    """Those that every method has."""

    method: MethodName = "form"
    search: Annotated[Literal["auto", "hlrf", "amv"], Word] = key("The last two are the textbook iterations", "auto")
    target_beta: TargetBeta = key("For inverse-form and design; for design also a table by limit state")
    target_probability: TargetProbability = key("In place of target_beta")
    tolerance_u: Tolerance = key("In standard normal space; false drops it")
    tolerance_beta: Tolerance = key("false drops it")
    tolerance_gradient: Tolerance = key("false drops it")
    step: Annotated[float, Field(gt=0, le=2)] | None = key("Of the differences, in standard normal space")
    differences: Annotated[Literal["forward", "central"], Word] | None = None
    start_x: dict[str, float] | None = key("By variable name; the others start at their medians")
    start_u: dict[str, Annotated[float, Field(ge=-37, le=37)]] | None = key("As start_x, in standard normal space")
    max_iterations: Count = key("For one case; raising it continues a stopped one", 100)
    max_evaluations: Natural | None = key("For one case; raising it continues a stopped one. 0 uses the store alone.")
    speculate: bool = key("false spends no evaluation only to save time", True)
    verify: bool = key("Sample the true probability, and look for other design points", True)
    design_points: Annotated[Literal["nearest", "all"], Word] = "nearest"
    sensitivities: Texts = key("Parameters inside the model to differentiate β by, at one more round", [])
    sampling: SamplingTable | None = key("The precision and the budget of the sampled probability")

    @model_validator(mode="before")
    @classmethod
    def _in_british_spelling(cls, given: Any) -> Any:
        return respelt(given, _BRITISH)


def keys_of(method: str) -> dict[str, Any]:
    own = method_named(method).keys()
    return own.model_fields if own else {}


# With every method's keys, so that one which is given to the wrong method can be named as such.
_OWN_KEYS: dict[str, Any] = {
    name: (each.annotation, each) for method in METHODS for name, each in keys_of(method).items()
}
WholeAnalysisTable: Any = create_model("AnalysisTable", __base__=AnalysisTable, **_OWN_KEYS)
