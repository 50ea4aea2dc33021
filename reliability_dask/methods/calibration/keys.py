"""The keys of a calibration, which it shares with a design."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from reliability_dask.core.keys import Table, Texts, key
from reliability_dask.core.method import method_named
from reliability_dask.distributions import transform_of
from reliability_dask.methods.design import keys as design
from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.spelling import suggestion

MAX_FACTORS = 20


class CalibrationKeys(Table):
    solve_for: Texts | None = key("For design and calibration: a parameter or VARIABLE.key, or a list of them")
    bounds: design.Bounds = key("For design and calibration: [low, high], or a table of them by name")


def settings(table: Any, swept: Sequence[str]) -> dict[str, Any]:
    """One pair of bounds holds for every factor."""
    factors = tuple(table.solve_for or ())
    if not 0 < len(factors) <= MAX_FACTORS:
        raise BadKey("analysis.solve_for", f"name the parameters that are to be calibrated, from 1 to {MAX_FACTORS}.")
    bounds = dict.fromkeys(factors, table.bounds) if isinstance(table.bounds, list) else table.bounds or {}
    for name in (name for name in bounds if name not in factors):
        raise BadKey(f"analysis.bounds.{name}", f"it is not in solve_for. {suggestion(name, factors)}")
    for name in factors:
        if name in swept:
            raise BadKey("analysis.solve_for", f"{name} is swept as well. Take it out of the sweep.")
        if factors.count(name) > 1:
            raise BadKey("analysis.solve_for", f"{name} is named twice. Name it once.")
        if name not in bounds:
            raise BadKey(f"analysis.bounds.{name}", f"missing. Give its range, as in bounds = {{ {name} = [1, 2] }}.")
        if not (low := bounds[name][0]) < (high := bounds[name][1]):
            raise BadKey(f"analysis.bounds.{name}", f"{low:g} is not below {high:g}. Write [low, high].")
    return {"solve_for": factors, "bounds": {name: tuple(bounds[name]) for name in factors}}


def resolved(case: Case) -> Case:
    """The members carry the declared factors, which the result shows, so that a change of those is a new case."""
    design.check_against(case)
    _check_order(case)
    if case.assessment and case.assessment.evidence:
        raise BadKey("evidence", 'it is of one structure, and not of a family. Remove it, or use method = "design".')
    declared = tuple((name, case.value_of(name) + 0.0) for name in case.analysis.sizes)
    family = tuple(replace(member, inputs=(*member.inputs, *declared)) for member in case.analysis.family)
    return replace(case, analysis=replace(case.analysis, family=family))


def _check_order(case: Case) -> None:
    is_sampled = case.analysis.estimate is not None
    if is_sampled and case.has_model and not method_named("probability").uses_surrogate(case):
        raise BadKey(
            "analysis.method",
            "to calibrate a model by sampling takes a surrogate, which needs 1 to 50 inputs, none of them discrete, "
            "and sampling.surrogate left on. Give verify = false to calibrate to first order.",
        )
    if not is_sampled and (discrete := transform_of(case).discrete).any():
        name = case.variables[discrete.argmax()].name
        problem = "it is discrete, and a first-order calibration needs a slope to follow. Remove verify = false."
        raise BadKey(f"variables.{name}.distribution", problem)
